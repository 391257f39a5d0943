"""Everything known about a recording, whether it comes from a file or from the store."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from bedside.channel import Channel
from bedside.engine.beat import CLASSES
from bedside.results import Alarm, Beat, Representative, unpack_beats

if TYPE_CHECKING:
    from bedside.clustering import Cluster

DISCLAIMER = "Made by Bedside, research software that is not a certified medical device."

_BEATS_AT_ONCE = 4096  # unpacked together, so that a day of beats is never held as objects


@dataclass(frozen=True, eq=False)
class Results:
    """What every export is written from.

    `read_samples(start, end)` gives, per channel and in its units, the samples numbered from
    `round(start * fs)` up to `round(end * fs)`, counting gaps. They are NaN where missing or expired.
    """

    name: str
    channels: Sequence[Channel]
    seconds: float
    beats: np.ndarray  # packed, with their final labels; their shapes are not needed
    representatives: Sequence[Representative] = ()
    alarms: Sequence[Alarm] = ()  # each once, as it last stood
    clusters: "Sequence[Cluster] | None" = None  # None if they were not computed
    started_at: datetime | None = None
    bed: str | None = None
    read_samples: Callable[[float, float], Sequence[np.ndarray]] | None = None

    def counts(self) -> dict[str, int]:
        return dict(
            zip(CLASSES, np.bincount(self.beats["label"], minlength=len(CLASSES)).tolist(), strict=True)
        )

    def beat_batches(self) -> Iterator[list[Beat]]:
        names = [channel.name for channel in self.channels]
        for first in range(0, len(self.beats), _BEATS_AT_ONCE):
            yield unpack_beats(self.beats[first : first + _BEATS_AT_ONCE], names)

    def intervals(self) -> tuple[np.ndarray, np.ndarray]:
        """Each RR interval's end and length, less those in fibrillation, which has no true beats."""
        ends, lengths = self.beats["time"], self.beats["rr_before"].astype(float)
        counted = lengths > 0
        for alarm in self.alarms:
            if alarm.kind == "ventricular_fibrillation":
                counted &= (ends <= alarm.start) | (ends - lengths >= (alarm.end or np.inf))
        return ends[counted], lengths[counted]

    def heart_rates(self, period: float) -> tuple[np.ndarray, np.ndarray]:
        """The start of each `period` seconds that has RR intervals, and its mean beats a minute."""
        ends, lengths = self.intervals()
        slots, slot_of = np.unique(ends // period, return_inverse=True)
        return slots * period, 60 * np.bincount(slot_of) / np.bincount(slot_of, lengths)

    def samples(self, start: float, end: float) -> list[np.ndarray]:
        """`read_samples`, with NaN for whatever it leaves off at the end."""
        windows = [
            np.full(round(end * c.fs) - round(start * c.fs), np.nan, np.float32) for c in self.channels
        ]
        if self.read_samples:
            for window, samples in zip(windows, self.read_samples(start, end), strict=True):
                window[: len(samples)] = samples[: len(window)]
        return windows
