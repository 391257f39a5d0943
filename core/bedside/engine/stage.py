"""What a stage is."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from bedside.engine.chain import ATTEND, Chain
from bedside.engine.routine import Routine
from bedside.engine.signals import NO_SIGNALS
from bedside.engine.snapshot import State
from bedside.engine.span import Span
from bedside.engine.tape import Tape


class Stage(Protocol):
    """One part of the analysis. docs/upgrading.md says what to do after changing one.

    Its state is of two sorts. What it has *learnt* is restored only into the same version and model, and
    is otherwise learnt again. What it *owes*, since users have seen or set it, is always carried over.
    """

    name: str
    version: int  # rises when the same samples give other results, or when learnt state changes its meaning
    model_hash: str = ""
    routines: Sequence[Routine]  # in turn, they read what earlier stages put in a span, and add to it

    def attend(self, span: Span) -> None:
        """Do the rare work for which one of its routines has stopped."""
        return

    def process(self, span: Span) -> None:
        """Run this stage alone."""
        chain = Chain(self.routines, span.bundle, repeats=False)
        while chain.run() == ATTEND:
            self.attend(span)

    def finish(self, span: Span) -> None:
        """The recording has ended."""
        return

    def learnt(self) -> Mapping[str, np.ndarray | Tape]:
        """The very arrays that it works on: a snapshot is copied out of them, and back into them."""

    def owed(self) -> State:
        return {}

    def inherit(self, owed: State) -> None:
        """Take over what any earlier version owed. Names and fields may be missing, or unknown."""
        return

    def relearn(self, past: Span) -> None:
        """Start afresh in mid-stream. `past` has the last 12 s, and beats that are typical of the patient."""
        return


def run_on(routine: Routine, beats: np.ndarray) -> Span:
    """For a routine that needs no signals."""
    span = Span(NO_SIGNALS, beats)
    Chain([routine], span.bundle, repeats=False).run()
    return span
