"""The machine's label for each beat.

Boosted trees weigh three groups of features: Alvarado's LDA on the beat's pulses, the sparsity score, and
the beat's likeness to the patient's own dominant shape, P wave and rhythm.
"""

import numpy as np

from bedside.engine.snapshot import State
from bedside.engine.stage import Span, Stage
from bedside.stages.label.atrial import ATRIUM
from bedside.stages.label.describe import PATIENT, describe_beats
from bedside.stages.label.families import FAMILIES, FAMILY, WORK
from bedside.stages.label.features import FEATURES, NAMES
from bedside.stages.label.intervals import INTERVALS
from bedside.stages.label.lda import Lda, lda_inputs
from bedside.stages.label.model import Model, shipped_model
from bedside.stages.label.shapes import cut_shapes
from bedside.stages.label.trees import decide
from bedside.stages.label.waves import MEASURES


class Labeller(Stage):
    name, version = "label", 1

    def __init__(self, model: Model | None = None) -> None:
        self._model = model or shipped_model()
        self.model_hash = self._model.hash
        self._state = {
            "patient": np.zeros(1, PATIENT),
            "families": np.zeros(FAMILIES, FAMILY),
            "intervals": np.zeros(1, INTERVALS),
            "atrium": np.zeros(1, ATRIUM),
            "lda": self._model.discriminants.copy(),
            "opened": np.zeros(1, bool),
        }
        self._scratch = np.zeros(1, WORK), np.zeros(2, MEASURES)

    def process(self, span: Span) -> None:
        if len(span.beats):
            cut_shapes(span.signals, span.beats)
            self.label(span.beats)

    def learnt(self) -> State:
        return self._state

    def relearn(self, past: Span) -> None:
        self.describe(past.beats)

    def label(self, beats: np.ndarray) -> None:
        """Fill `rr_typical`, `machine_label` and `label_confidence`."""
        decide(beats, self.describe(beats), *self._model.forests)

    def describe(self, beats: np.ndarray) -> np.ndarray:
        """Learn from the beats, and return a row of features for each."""
        if not self._state["opened"][0] and len(beats):
            self._state["opened"][0] = True
            # The opening's beats come all at once, so even the first can be judged against the others.
            self._describe(beats[beats["step"] == beats["step"][0]])
        return self._describe(beats)

    def _describe(self, beats: np.ndarray) -> np.ndarray:
        features = np.zeros((len(beats), len(NAMES)), np.float32)
        patient, families, intervals, atrium, lda, _ = self._state.values()
        describe_beats(
            beats, patient, families, intervals, atrium, lda, *self._model.dictionaries, *self._scratch,
            np.frombuffer(features, FEATURES),
        )  # fmt: skip
        return features

    def adapt(self, confirmed: np.ndarray, counts: np.ndarray) -> None:
        """Refit the local model to all confirmed beats, each with its `label` and standing for `counts`."""
        local = Lda.fit(lda_inputs(confirmed), confirmed["label"], counts)
        self._state["lda"][...] = self._model.lda.blend(local).discriminants()
