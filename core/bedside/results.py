"""What a Monitor reports. Times are seconds from the start of the recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, make_dataclass
from typing import Any, Self

import numpy as np

from bedside.engine.artefacts import bridge
from bedside.engine.beat import ARTEFACT, CLASSES, NO_BEATS, NO_PULSES, NO_REPRESENTATIVE, ORIGINS
from bedside.engine.records import reader_of
from bedside.stages.rhythm.kinds import KINDS

_unpacked = reader_of(
    "index", "time", "label", "source", "representative", "confidence", "machine_label", "label_confidence",
    "origin", "rr_before",
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class Beat:
    """One heartbeat.

    Attributes:
        index: Counts from 0 in a recording.
        time: Of its R wave, in seconds.
        label: N, S, V, F or Q, after any teaching.
        source: The name of the channel on which it was timed.
        representative: The id of the one that stands for it. None if no ECG lead shows the beat.
        confidence: How likely it is that there is a beat here, from 0 to 1.
        machine_label: The label that the analysis gave, whatever was taught.
        label_confidence: How likely `machine_label` is to be right, from 0 to 1.
        label_source: `machine`; or `confirmed` if a person labelled this beat, or one that it follows.
        rr: Seconds since the last beat that is no artefact. None for the first beat, after a gap, and for an
            artefact.
        artefact: A person says that it is no beat. Its label is then Q.
    """

    index: int
    time: float
    label: str
    source: str
    representative: int | None
    confidence: float
    machine_label: str
    label_confidence: float
    label_source: str
    rr: float | None
    artefact: bool = False


@dataclass(frozen=True, slots=True)
class Representative:
    """A real beat that stands for the beats like it.

    Attributes:
        id: Always means the same beat, and is never used again.
        beat: That beat's index.
        time: That beat's time, in seconds.
        count: How many beats it stands for.
        label: The label that it was taught, or else `machine_label`.
        confirmed: Whether it has been taught.
        machine_label: The label that the analysis gave.
        waveform: Its samples in mV, less the baseline.
        fs: The rate of `waveform`, in Hz.
        offset: Seconds from the R wave to the first sample. It is negative.
        lead: The name of the channel that `waveform` is from.
        artefact: A person says that it is no beat.
        doubt: How many of its beats the analysis expects to have labelled wrongly.
    """

    id: int
    beat: int
    time: float
    count: int
    label: str
    confirmed: bool
    machine_label: str
    waveform: list[float]
    fs: float
    offset: float
    lead: str
    artefact: bool = False
    doubt: float = 0.0


@dataclass(frozen=True, slots=True)
class Alarm:
    """One episode. It is reported when it begins, and again when it ends.

    Attributes:
        id: Counts from 0 in a recording. Both reports have the same.
        kind: Such as `asystole`. Later versions may add kinds.
        start: When the episode began, in seconds.
        end: When it ended. None while it lasts.
        raised: When the analysis knew of it.
        technical: It is about the signal, and not about the patient.
        evidence: What was measured, and the limit, as plain JSON values.
        priority: `high`, `medium` or `low`.
    """

    id: int
    kind: str
    start: float
    end: float | None
    raised: float
    technical: bool
    evidence: dict[str, Any]
    priority: str = ""

    def __post_init__(self) -> None:
        if not self.priority:
            object.__setattr__(self, "priority", KINDS[self.kind].priority if self.kind in KINDS else "low")

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Read an alarm back.

        Args:
            stored: Its fields, as any version stored them.

        Returns:
            The alarm.
        """
        return cls(**{name: stored[name] for name in cls.__dataclass_fields__ if name in stored})


class _Beats:
    """As `functools.cached_property`, whose lock in Python 3.11 costs more than a live update."""

    def __get__(self, update: "Update", _: Any = None) -> list[Beat]:
        if update is None:
            return self
        beats: list[Beat] = []
        if len(packed := update.packed):
            if update.skipped or ARTEFACT in packed["origin"].tobytes():
                bridge(packed := packed.copy(), update.skipped)
            beats = unpack_beats(packed, update.channel_names)
        vars(update)["beats"] = beats
        return beats


@dataclass(eq=False)
class Update:
    """What became known during one call to a Monitor.

    Attributes:
        beats: A list of the new `Beat`s, in order of time.
        alarms: A list of the `Alarm`s that began or ended.
        pulses: The encoder's new pulses, as an array with the fields `time` (seconds) and `sign`.
        retired: For each representative that left the library, its id and its successor's.
        packed: The same beats as one array, for `cluster_beats`. Its fields are not public.
    """

    channel_names: Sequence[str] = field(repr=False)
    packed: np.ndarray = field(default_factory=lambda: NO_BEATS, repr=False)
    pulses: np.ndarray = field(default_factory=lambda: NO_PULSES, repr=False)
    alarms: list[Alarm] = field(default_factory=list)
    retired: list[tuple[int, int]] = field(default_factory=list)  # representative id, its successor
    skipped: float = field(default=0.0, repr=False)  # s that artefacts took just before its first beat

    beats = _Beats()


_WHOLE = 1.5 * 2**52  # a sum with it has no fraction, so it rounds as `round` does
# A frozen class takes five times as long to fill.
_Unfrozen = make_dataclass("_Unfrozen", [each.name for each in fields(Beat)], slots=True)


def unpack_beats(packed: np.ndarray, channel_names: Sequence[str]) -> list[Beat]:
    """Rounds by hand, and passes by position: either would otherwise double the time."""
    beats = [
        _Unfrozen(
            index,
            time,
            CLASSES[label],
            channel_names[source],
            None if representative == NO_REPRESENTATIVE else representative,
            (confidence * 1000 + _WHOLE - _WHOLE) / 1000,
            CLASSES[machine],
            (certainty * 1000 + _WHOLE - _WHOLE) / 1000,
            ORIGINS[origin],
            (rr * 1000 + _WHOLE - _WHOLE) / 1000 if rr == rr else None,
            origin == ARTEFACT,
        )
        for index, time, label, source, representative, confidence, machine, certainty, origin, rr in (
            _unpacked(packed)
        )
    ]
    for beat in beats:
        beat.__class__ = Beat
    return beats
