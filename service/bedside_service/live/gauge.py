"""A watched bed's present blood pressure, from the samples and beats that pass to its viewer anyway."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from bedside.pressures import beat_pressures, typical_pressure
from bedside.results import Beat

_WINDOW_S = 8.0  # holds a whole beat at 30 a minute, though beats are reported up to 3 s late
_EVERY_S = 1.0


class Gauge:
    def __init__(self, channel: int) -> None:
        self.channel = channel
        self.reading: dict[str, Any] | None = None
        self._fs, self._stop, self._wave = 1.0, 0, np.zeros(0)
        self._beats: list[float] = []
        self._due = 0.0

    def add(self, traces: Sequence[dict[str, Any]], beats: Sequence[Beat], now: float) -> bool:
        """Whether the reading has changed. `now` is how far the recording has come."""
        for trace in traces:
            if trace["channel"] == self.channel:
                self._append(trace["fs"], round(trace["start"] * trace["fs"]), trace["samples"])
        times = self._beats + [beat.time for beat in beats if not beat.artefact]
        self._beats = [each for each in times if each > now - _WINDOW_S]
        self._wave = self._wave[max(0, round((now - _WINDOW_S) * self._fs) - self._first) :]
        if time.monotonic() < self._due:
            return False
        self._due = time.monotonic() + _EVERY_S
        found = beat_pressures(self._wave, self._fs, np.array(self._beats) - self._first / self._fs)
        before, typical = self.reading, typical_pressure(found, self._wave, self._fs)
        self.reading = typical and {"channel": self.channel, **typical}
        return self.reading != before

    @property
    def _first(self) -> int:
        return self._stop - len(self._wave)

    def _append(self, fs: float, first: int, samples: np.ndarray) -> None:
        self._wave = np.concatenate([self._wave, samples]) if first == self._stop else samples
        self._fs, self._stop = fs, first + len(samples)
