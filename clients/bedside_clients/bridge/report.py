"""What a bridge has received for one bed, in no protocol's terms. Times are Unix seconds."""

from collections.abc import Sequence
from statistics import median_high
from typing import NamedTuple

import numpy as np

from bedside.channel import MIN_WAVE_FS, Channel

_STRAY_S = 600.0


class Signal(NamedTuple):
    """Some samples of one channel: a stretch of a wave, or the reading of a numeric."""

    channel: Channel
    start: float
    values: np.ndarray  # as the channel's gain has them; NaN where missing
    path: str = ""  # tells it from another of the same name
    rate_is_guessed: bool = False

    @property
    def is_wave(self) -> bool:
        return self.channel.fs >= MIN_WAVE_FS

    @property
    def seconds(self) -> float:
        return len(self.values) / self.channel.fs


class Report(NamedTuple):
    bed: str
    signals: Sequence[Signal]
    patient: str = ""  # never stored or logged; empty if unknown
    digest: int = 0  # the same for a report that is sent again; 0 if none ever is
    timed: bool = True  # or else its times are only those of its sending

    @property
    def waves(self) -> list[Signal]:
        """Without any whose time is far from the others', so that it cannot take them with it."""
        waves = [signal for signal in self.signals if signal.is_wave]
        middle = median_high(wave.start for wave in waves) if waves else 0.0
        return [wave for wave in waves if abs(wave.start - middle) <= _STRAY_S]

    @property
    def start(self) -> float:
        """Of its waves, or else of its newest reading: a cuff pressure is repeated with its old time."""
        starts = [wave.start for wave in self.waves]
        return min(starts) if starts else max(signal.start for signal in self.signals)
