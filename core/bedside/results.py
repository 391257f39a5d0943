"""What a Monitor reports. Times are seconds from the start of the recording."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from bedside.engine.artefacts import bridge
from bedside.engine.beat import ARTEFACT, CLASSES, NO_BEATS, NO_PULSES, NO_REPRESENTATIVE, ORIGINS
from bedside.stages.rhythm.kinds import KINDS

_UNPACKED = (
    "index", "time", "label", "source", "representative", "confidence", "machine_label", "label_confidence",
    "origin", "rr_before",
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class Beat:
    index: int
    time: float
    label: str
    source: str  # name of the channel that gave the time
    representative: int | None
    confidence: float  # that there is a beat here
    machine_label: str
    label_confidence: float  # of the machine's label
    label_source: str  # "machine", or "confirmed" when a clinician gave it or it follows one that they gave
    rr: float | None  # s since the last beat that is no artefact; None after a gap, and for an artefact
    artefact: bool = False  # a clinician says that it is no beat; its label is then Q


@dataclass(frozen=True, slots=True)
class Representative:
    id: int
    beat: int  # index of the real beat that it is
    time: float
    count: int
    label: str
    confirmed: bool
    machine_label: str
    waveform: list[float]  # mV, baseline removed
    fs: float  # of the waveform, Hz
    offset: float  # s from the R time to the first sample of the waveform; negative
    lead: str
    artefact: bool = False
    doubt: float = 0.0  # how many of its beats the machine expects to have labelled wrongly


@dataclass(frozen=True, slots=True)
class Alarm:
    id: int  # counts from 0 in a recording; the same when the alarm begins and when it ends
    kind: str
    start: float
    end: float | None  # None while it lasts
    raised: float  # when the Monitor knew
    technical: bool  # about the signal, not the patient
    evidence: dict[str, Any]  # plain JSON values
    priority: str = ""  # high, medium or low; its kind's, unless given

    def __post_init__(self) -> None:
        if not self.priority:
            object.__setattr__(self, "priority", KINDS[self.kind].priority if self.kind in KINDS else "low")

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """As any version stored it."""
        return cls(**{each.name: stored[each.name] for each in fields(cls) if each.name in stored})


@dataclass(eq=False)
class Update:
    """What became known during one call. `beats`, `alarms` and `pulses` are the public fields."""

    channel_names: Sequence[str] = field(repr=False)
    packed: np.ndarray = field(default_factory=lambda: NO_BEATS, repr=False)
    pulses: np.ndarray = field(default_factory=lambda: NO_PULSES, repr=False)
    alarms: list[Alarm] = field(default_factory=list)
    retired: list[tuple[int, int]] = field(default_factory=list)  # representative id, its successor
    skipped: float = field(default=0.0, repr=False)  # s that artefacts took just before its first beat

    @cached_property
    def beats(self) -> list[Beat]:
        bridged = self.packed
        if self.skipped or ARTEFACT in bridged["origin"]:
            bridge(bridged := bridged.copy(), self.skipped)
        return unpack_beats(bridged, self.channel_names)


def unpack_beats(packed: np.ndarray, channel_names: Sequence[str]) -> list[Beat]:
    return [
        Beat(
            index=index,
            time=time,
            label=CLASSES[label],
            source=channel_names[source],
            representative=None if representative == NO_REPRESENTATIVE else representative,
            confidence=round(confidence, 3),
            machine_label=CLASSES[machine],
            label_confidence=round(certainty, 3),
            label_source=ORIGINS[origin],
            rr=None if math.isnan(rr) else round(rr, 3),
            artefact=origin == ARTEFACT,
        )
        for index, time, label, source, representative, confidence, machine, certainty, origin, rr in zip(
            *(packed[name].tolist() for name in _UNPACKED), strict=True
        )
    ]
