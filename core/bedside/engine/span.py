"""What the stages pass on to each other."""

from typing import Any, NamedTuple

import numpy as np

from bedside.engine.beat import ATRIAL_VERDICT, BEAT, MOST_BEATS, MOST_PULSES, NO_BEATS, NO_PULSES, PULSE
from bedside.engine.kernel import kernel
from bedside.engine.records import fields_of
from bedside.engine.routine import Bundle
from bedside.engine.signals import OUTLOOK, Signals
from bedside.engine.timing import LEARNING_STEPS
from bedside.results import Alarm

COUNTS = np.dtype(
    [
        (name, "<i8")
        for name in (
            "beats", "pulses",  # since they were last collected
            "first_beat",  # of the new steps
            "assigned",  # beats that have been through the library
            "sifted",  # of the new beats, if `heartbeats` stands in for them; or else -1
            "judged",  # of the new steps, by the rhythm stage
        )
    ]
)  # fmt: skip
_SPARE_STEPS = 4  # of room, so that results can wait for a commit


class Rooms(NamedTuple):
    """A span as kernels see it."""

    clock: np.ndarray
    samples: np.ndarray
    ecg: np.ndarray
    quality: np.ndarray
    counts: np.ndarray
    outlook: np.ndarray  # one for each new step
    beats: np.ndarray
    atria: np.ndarray  # a verdict beside each beat
    heartbeats: np.ndarray  # the new beats that are no artefacts, with the intervals between them
    pulses: np.ndarray


@kernel
def newest(span: Rooms) -> slice:
    """The places of the new steps' beats."""
    return slice(span.counts[0].first_beat, span.counts[0].beats)


@kernel
def open_steps(span: Rooms, steps: int) -> bool:
    """Begin so many new steps, unless there may be no room for their results."""
    counts = span.counts[0]
    counts.first_beat = counts.assigned = counts.beats
    counts.sifted, counts.judged = -1, 0
    return counts.beats + (steps + LEARNING_STEPS + 1) * MOST_BEATS <= len(
        span.beats
    ) and counts.pulses + steps * MOST_PULSES <= len(span.pulses)


class Span:
    """Some new steps of signal, and what the stages have made of them and of the steps before.

    Given `beats` are worked on in place, and leave no room for more.
    """

    def __init__(
        self, signals: Signals, beats: np.ndarray | None = None, outlook: np.ndarray | None = None
    ) -> None:
        self.signals = signals
        self.alarms: list[Alarm] = []  # that began or ended
        self.retired: list[tuple[int, int]] = []  # representative id, its successor
        self.skipped = 0.0  # s that artefacts took just before the first beat
        self._counts = np.zeros(1, COUNTS)
        self.counts: Any = fields_of(self._counts)
        self.counts.sifted, self.counts.beats = -1, 0 if beats is None else len(beats)
        self.bundle = Bundle(self._rooms(signals.stop_step - signals.first_step, beats, outlook))

    def _rooms(self, steps: int, beats: np.ndarray | None = None, outlook: np.ndarray | None = None) -> Rooms:
        signals, most = self.signals, (steps + LEARNING_STEPS + 1 + _SPARE_STEPS) * MOST_BEATS
        beats = np.empty(most, BEAT) if beats is None else beats
        verdicts = np.frombuffer(bytearray(_NO_VERDICT * len(beats)), ATRIAL_VERDICT)
        self.rooms = rooms = Rooms(
            signals.clock, signals.samples.data, signals.ecg.data, signals.quality.data, self._counts,
            np.zeros(steps, OUTLOOK) if outlook is None else outlook,
            beats, verdicts, NO_BEATS, np.empty((steps + 1) * MOST_PULSES, PULSE),
        )  # fmt: skip
        self._beat_bytes, self._pulse_bytes = beats.view(np.uint8).data, rooms.pulses.view(np.uint8).data
        return rooms

    def resize(self, steps: int) -> None:
        """Room for so many new steps at a time, in its signals too. It must hold no results."""
        self.signals.resize(steps)
        self.bundle.replace(self._rooms(steps))

    @property
    def capacity(self) -> int:
        return len(self.rooms.outlook)

    @property
    def has_results(self) -> bool:
        return bool(self.counts.pulses or self.counts.beats or self.alarms)

    @property
    def beats(self) -> np.ndarray:
        """Those of the new steps, in place."""
        return self.rooms.beats[self.counts.first_beat : self.counts.beats]

    @property
    def outlook(self) -> np.ndarray:
        return self.rooms.outlook[: self.signals.stop_step - self.signals.first_step]

    def sift(self, heartbeats: np.ndarray) -> None:
        """Let later stages take these for the new beats."""
        self.rooms, self.counts.sifted = self.rooms._replace(heartbeats=heartbeats), len(heartbeats)
        self.bundle.replace(self.rooms)

    def collect(self) -> tuple[np.ndarray, np.ndarray, list[Alarm], list[tuple[int, int]], float]:
        """Hand over all beats, pulses, alarms and retirements, and `skipped`."""
        counts, beats, pulses = self.counts, NO_BEATS, NO_PULSES
        if count := counts.beats:  # as bytes, since NumPy copies records field by field
            beats = np.frombuffer(bytearray(self._beat_bytes[: count * _BEAT_SIZE]), BEAT)
            counts.beats = counts.first_beat = counts.assigned = 0
        if count := counts.pulses:
            pulses, counts.pulses = (
                np.frombuffer(bytearray(self._pulse_bytes[: count * _PULSE_SIZE]), PULSE),
                0,
            )
        results = beats, pulses, self.alarms, self.retired, self.skipped
        self.alarms, self.retired, self.skipped = [], [], 0.0
        return results


_BEAT_SIZE, _PULSE_SIZE = BEAT.itemsize, PULSE.itemsize
_NO_VERDICT = np.array((np.iinfo(np.int64).max, 0, 0, 0, 0), ATRIAL_VERDICT).tobytes()  # its step never comes
