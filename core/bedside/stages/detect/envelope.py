"""Detection functions: each channel low-passed to half the rate, and an envelope that peaks at its beats.

All filters are FIR, so they have no state of their own, and an artefact is forgotten in a third of a second.
"""

from collections.abc import Sequence

import numpy as np

from bedside.channel import Channel
from bedside.engine.kernel import kernel
from bedside.engine.signals import Signals
from bedside.engine.tape import Tape
from bedside.engine.timing import LEARNING_STEPS, RATE, STEP
from bedside.stages.detect.track import DETECT_RATE, ECG, FAMILY, PULSE, TICKS, heart_channels

TAPS = 15
HALF = TAPS // 2
WAVE_LAG = 4  # ticks by which `wave` trails the samples
ENVELOPE_LAG = WAVE_LAG + 2 * HALF
KEPT = (LEARNING_STEPS + 4) * TICKS  # the learning period is read twice
LOW_PASS, UPSTROKE, SMOOTHING = range(3)
SLOPE_WEIGHT = np.float32(0.2)  # lets wide, slow complexes through beside the curvature of narrow ones


def _filters() -> np.ndarray:
    offsets = np.arange(TAPS) - HALF
    # Least squares: flat to 24 Hz, nothing from 48 Hz, and least of all at the two mains frequencies.
    hertz = np.r_[np.arange(0, 25), np.arange(48, RATE // 2 + 1)]
    weight = np.where(np.isin(hertz, (0, 50, 60)), 100.0, 1.0)
    response = np.cos(2 * np.pi * np.outer(hertz, offsets) / RATE)
    low_pass = np.linalg.lstsq(response * weight[:, None], (hertz < 25) * weight)[0]
    upstroke = offsets * np.exp(-0.5 * (offsets / (0.024 * DETECT_RATE)) ** 2)
    smoothing = np.hanning(TAPS + 2)[1:-1]
    rows = [low_pass / low_pass.sum(), upstroke / np.abs(upstroke).sum(), smoothing / smoothing.sum()]
    return np.round(rows, 6).astype(np.float32)


FILTERS = _filters()


class Envelopes:
    """A row per heart channel. The envelope of a FAINT channel adapts, so fusion writes it step by step."""

    def __init__(self, channels: Sequence[Channel], step: int = 0) -> None:
        self._rows = np.array(heart_channels(channels), np.int64)
        self._families = np.array([FAMILY[channels[row].kind or ""] for row in self._rows], np.int64)
        self.wave = Tape(len(self._rows), KEPT, end=step * TICKS - WAVE_LAG)
        self.envelope = Tape(len(self._rows), KEPT, end=step * TICKS - ENVELOPE_LAG)

    def process(self, signals: Signals) -> None:
        count = (signals.stop_step - signals.first_step) * TICKS
        source = signals.first_step * STEP - 2 * WAVE_LAG - signals.samples.start
        wave_column, envelope_column = self.wave.extend(count), self.envelope.extend(count)
        _filter(
            signals.samples.data, source, self._rows, self._families, FILTERS, count, signals.first_step == 0,
            self.wave.data, wave_column, self.envelope.data, envelope_column,
        )  # fmt: skip


@kernel
def _filter(
    samples: np.ndarray,
    source: int,
    rows: np.ndarray,
    families: np.ndarray,
    filters: np.ndarray,
    count: int,
    opening: bool,
    waves: np.ndarray,
    wave_column: int,
    envelopes: np.ndarray,
    envelope_column: int,
) -> None:
    activity = np.empty(count + 2 * HALF, np.float32)
    for row in range(len(rows)):
        wave = waves[row]
        _halve(
            samples[rows[row], source - HALF :], filters[LOW_PASS], wave[wave_column : wave_column + count]
        )
        if opening:
            for i in range(wave_column):
                wave[i] = wave[wave_column]
        around = wave[wave_column - 4 * HALF :]
        if families[row] == ECG:
            _curvature(around, activity)
        elif families[row] == PULSE:
            _convolve(around, filters[UPSTROKE], activity)
            for i in range(len(activity)):
                activity[i] = activity[i] if activity[i] > 0 else np.float32(0)
        else:
            for i in range(len(activity)):
                activity[i] = 0
        _convolve(activity, filters[SMOOTHING], envelopes[row, envelope_column : envelope_column + count])


@kernel
def _halve(values: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        total = taps[HALF] * values[2 * i + HALF]
        for k in range(HALF):
            total += taps[k] * (values[2 * i + k] + values[2 * i + (TAPS - 1 - k)])
        out[i] = total


@kernel
def _convolve(values: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        total = np.float32(0)
        for k in range(TAPS):
            total += taps[k] * values[i + k]
        out[i] = total


@kernel
def _curvature(wave: np.ndarray, out: np.ndarray) -> None:
    """Bend over 48 ms, which is greatest at 21 Hz, and some of the slope over the same span."""
    for i in range(len(out)):
        before, centre, after = wave[i + (HALF - 3)], wave[i + HALF], wave[i + (HALF + 3)]
        out[i] = abs(centre - np.float32(0.5) * (before + after)) + SLOPE_WEIGHT * abs(after - before)
