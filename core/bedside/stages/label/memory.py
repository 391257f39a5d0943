"""What the labeller knows of one patient, against which it describes each beat."""

import numpy as np

from bedside.stages.label.atrial import ATRIUM
from bedside.stages.label.describe import PATIENT, describe_beats
from bedside.stages.label.families import FAMILIES, FAMILY, WORK
from bedside.stages.label.features import FEATURES, NAMES
from bedside.stages.label.intervals import INTERVALS
from bedside.stages.label.model import Describer
from bedside.stages.label.view import VIEW
from bedside.stages.label.waves import MEASURES


class Memory:
    def __init__(self, describer: Describer) -> None:
        self._dictionaries = describer.dictionaries
        self.state = {
            "patient": np.zeros(1, PATIENT),
            "families": np.zeros(FAMILIES, FAMILY),
            "intervals": np.zeros(1, INTERVALS),
            "atrium": np.zeros(1, ATRIUM),
            "lda": describer.discriminants.copy(),
            "opened": np.zeros(1, bool),
        }
        self._scratch = np.zeros(1, WORK), np.zeros(2, MEASURES)

    def describe(self, beats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Learn from the beats. Return a row for each of its FEATURES, and of its VIEW, as plain numbers."""
        if not self.state["opened"][0] and len(beats):
            self.state["opened"][0] = True
            # The opening's beats come all at once, so even the first can be judged against the others.
            self._describe(beats[beats["step"] == beats["step"][0]])
        return self._describe(beats)

    def _describe(self, beats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        features = np.zeros((len(beats), len(NAMES)), np.float32)
        views = np.zeros((len(beats), VIEW.itemsize // 4), np.float32)
        patient, families, intervals, atrium, lda, _ = self.state.values()
        describe_beats(
            beats, patient, families, intervals, atrium, lda, *self._dictionaries, *self._scratch,
            np.frombuffer(features, FEATURES), np.frombuffer(views, VIEW),
        )  # fmt: skip
        return features, views
