"""What the labeller knows of one patient, against which it describes each beat."""

import numpy as np

from bedside.engine.kernel import kernel
from bedside.engine.scratch import scratch
from bedside.stages.label.atrial import ATRIUM
from bedside.stages.label.describe import PATIENT, Known, describe_beats
from bedside.stages.label.families import FAMILIES, FAMILY
from bedside.stages.label.features import FEATURES
from bedside.stages.label.intervals import INTERVALS
from bedside.stages.label.model import Describer
from bedside.stages.label.view import VIEW


class Memory:
    def __init__(self, describer: Describer) -> None:
        self.state = {
            "patient": np.zeros(1, PATIENT),
            "families": np.zeros(FAMILIES, FAMILY),
            "intervals": np.zeros(1, INTERVALS),
            "atrium": np.zeros(1, ATRIUM),
            "lda": describer.discriminants.copy(),
            "opened": np.zeros(1, bool),
        }
        self.known = *self.state.values(), *describer.dictionaries

    def describe(self, beats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Learn from the beats. Return a row for each of its FEATURES, and of its VIEW, as plain numbers."""
        features, views = np.zeros(len(beats), FEATURES), np.zeros(len(beats), VIEW)
        get_acquainted(beats, self.known)
        describe_beats(beats, self.known, features, views)
        return features[:, None].view(np.float32), views[:, None].view(np.float32)


@kernel
def get_acquainted(beats: np.ndarray, known: Known) -> None:
    """The opening's beats come all at once, so even the first can be judged against the others."""
    opened = known[5]
    for k in range(0 if opened[0] else len(beats)):
        if beats[k].step == beats[0].step:
            describe_beats(beats[k : k + 1], known, scratch(1, FEATURES), scratch(1, VIEW))
        opened[0] = True
