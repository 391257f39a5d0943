"""The machine's label for each beat.

A beat is described by Alvarado's LDA on its pulses, by the sparsity score, and by its likeness to the
patient's own dominant shape, P wave and rhythm. Boosted trees and two small networks weigh that.
"""

import numpy as np

from bedside.engine.chain import GO_ON
from bedside.engine.kernel import routine_kernel
from bedside.engine.routine import Held, Routine
from bedside.engine.scratch import numbers_of, scratch
from bedside.engine.snapshot import State
from bedside.engine.span import Span, newest
from bedside.engine.stage import Stage, run_on
from bedside.stages.label.decide import decide
from bedside.stages.label.describe import describe_beats
from bedside.stages.label.features import FEATURES
from bedside.stages.label.lda import Lda, lda_inputs
from bedside.stages.label.memory import Memory, get_acquainted
from bedside.stages.label.model import Model, shipped_model
from bedside.stages.label.shapes import cut_shapes
from bedside.stages.label.view import VIEW


class Labeller(Stage):
    name, version = "label", 3

    def __init__(self, model: Model | None = None) -> None:
        self._model = model or shipped_model()
        self.model_hash = self._model.hash
        self.memory = Memory(self._model.describer)
        judges = self._model.forests, self._model.for_v, self._model.for_s
        self.routines = [Routine(cut_shapes), Routine(_label, self.memory.known, judges)]

    def learnt(self) -> State:
        return self.memory.state

    def relearn(self, past: Span) -> None:
        self.label(past.beats)

    def label(self, beats: np.ndarray) -> None:
        """Fill `rr_typical`, `machine_label` and `label_confidence`."""
        run_on(self.routines[1], beats)

    def adapt(self, confirmed: np.ndarray, counts: np.ndarray) -> None:
        """Refit the local model to all confirmed beats, each with its `label` and standing for `counts`."""
        local = Lda.fit(lda_inputs(confirmed), confirmed["label"], counts)
        self.memory.state["lda"][...] = self._model.describer.lda.blend(local).discriminants()


@routine_kernel
def _label(own: Held, spans: Held) -> int:
    (known, (forests, for_v, for_s)), beats = own[0], spans[0].beats[newest(spans[0])]
    get_acquainted(beats, known)
    for k in range(len(beats)):
        features, view = scratch(1, FEATURES), scratch(1, VIEW)
        describe_beats(beats[k : k + 1], known, features, view)
        decide(beats[k], numbers_of(features), numbers_of(view), forests, for_v, for_s)
    return GO_ON
