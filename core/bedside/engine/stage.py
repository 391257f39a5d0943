"""What a stage is, and what the stages pass on to each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from bedside.engine.beat import NO_BEATS, NO_PULSES, NO_VERDICTS
from bedside.engine.signals import NO_OUTLOOK, Signals
from bedside.engine.snapshot import State
from bedside.engine.tape import Tape
from bedside.results import Alarm


@dataclass(slots=True)
class Span:
    """Some new steps of signal, and what the stages have made of them so far."""

    signals: Signals
    beats: np.ndarray = field(default_factory=lambda: NO_BEATS)  # decided in these steps
    outlook: np.ndarray = field(default_factory=lambda: NO_OUTLOOK)  # one for each step
    pulses: np.ndarray = field(default_factory=lambda: NO_PULSES)
    atria: np.ndarray = field(default_factory=lambda: NO_VERDICTS)  # one for each beat
    alarms: list[Alarm] = field(default_factory=list)  # that began or ended
    retired: list[tuple[int, int]] = field(default_factory=list)  # representative id, its successor
    skipped: float = 0.0  # s that artefacts took just before these beats
    sifted: np.ndarray | None = None  # set if some of the beats are artefacts, or come after one

    @property
    def heartbeats(self) -> np.ndarray:
        """The beats that are no artefacts, with the intervals between them."""
        return self.beats if self.sifted is None else self.sifted


class Stage(Protocol):
    """One part of the analysis. docs/upgrading.md says what to do after changing one.

    Its state is of two sorts. What it has *learnt* is restored only into the same version and model, and
    is otherwise learnt again. What it *owes*, since users have seen or set it, is always carried over.
    """

    name: str
    version: int  # rises when the same samples give other results, or when learnt state changes its meaning
    model_hash: str = ""

    def process(self, span: Span) -> None:
        """Read what earlier stages put in the span, and add to it."""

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
