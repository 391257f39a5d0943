"""The envelope of a stroke volume or EOG channel: its slope, through a whitened matched filter.

The filter is the mean slope around the beats that other channels found. The heart is faint here, so it is
weighed against the spectrum of the channel's own background.
"""

import math

import numpy as np

from bedside.engine.kernel import lean_kernel, lean_reduction, single
from bedside.stages.detect.envelope import ENVELOPE_LAG, WAVE_LAG
from bedside.stages.detect.track import DETECT_RATE, MATCHED_TAPS, TICKS, WHITENING_ORDER

SPANS = {"sv": (MATCHED_TAPS, 32), "eog": (48, 22)}  # taps, and how many of them precede the R wave
REACH = ENVELOPE_LAG - WAVE_LAG - 1  # ticks that the filter looks past the envelope sample it writes
PRIOR_BEATS = 2.0
MEMORY_BEATS = 150.0
BACKGROUND_RATE = 0.02  # per step
WHITE_FLOOR = 0.05  # keeps whitening from lifting what the low-pass removed


def matched_delay(taps: int, before: int) -> float:
    """Seconds from the R wave to the peak of the filter's output."""
    return (taps - 1 - before - REACH) / DETECT_RATE


@lean_reduction
def filter_step(track: np.recarray, wave: np.ndarray, at: int, out: np.ndarray) -> None:
    """Write the step of envelope that starts at column `at` of `wave`."""
    around = wave[at + REACH + 1 - track.taps :]
    for i in range(TICKS):
        window, total = around[i:], single(0)
        for k in range(track.taps):
            total += track.matched[k] * (window[k + 1] - window[k])
        out[i] = total if total > 0 else single(0)
    power = 0.0
    for lag in range(WHITENING_ORDER + 1):
        later, total = around[lag:], single(0)
        for i in range(TICKS + WHITENING_ORDER - lag):
            total += (around[i + 1] - around[i]) * (later[i + 1] - later[i])
        if lag == 0:
            power = total
        if power > 0:
            # Each step counts alike, so that a blink does not become the background.
            track.autocorrelation[lag] += BACKGROUND_RATE * (total / power - track.autocorrelation[lag])


@lean_kernel
def learn_beat(track: np.recarray, wave: np.ndarray, at: int) -> None:
    """Add the beat whose R wave is at column `at` to the mean, and design the filter anew."""
    around, energy = wave[at - track.taps_before :], 0.0
    for k in range(track.taps):
        energy += float(around[k + 1] - around[k]) ** 2
    if energy == 0:
        return
    track.taught = min(track.taught + 1, MEMORY_BEATS)
    for k in range(track.taps):
        slope = (around[k + 1] - around[k]) / math.sqrt(energy)
        track.mean_beat[k] += (slope - track.mean_beat[k]) / (track.taught + PRIOR_BEATS)
    whitener, white = track.whitener, track.matched
    _design_whitener(track.autocorrelation, whitener)
    for k in range(track.taps):
        white[k] = 0
        for lag in range(WHITENING_ORDER + 1 if k >= WHITENING_ORDER else 0):
            white[k] += whitener[lag] * track.mean_beat[k - lag]
    # Whitening the signal as well is the same as running the whitener back over the filter.
    energy = 1e-30
    for k in range(track.taps):
        total = 0.0
        for lag in range(min(WHITENING_ORDER + 1, track.taps - k)):
            total += whitener[lag] * white[k + lag]
        track.matched[k] = total
        energy += total * total
    for k in range(track.taps):
        track.matched[k] /= math.sqrt(energy)


@lean_kernel
def _design_whitener(autocorrelation: np.ndarray, taps: np.ndarray) -> None:
    """The prediction-error filter, by Levinson's recursion."""
    taps[0], error = 1.0, autocorrelation[0] * (1 + WHITE_FLOOR) + 1e-12
    for order in range(1, WHITENING_ORDER + 1):
        residue = taps[order] = 0.0
        for k in range(order):
            residue += taps[k] * autocorrelation[order - k]
        reflection = min(max(-residue / error, -0.99), 0.99)
        for k in range(order // 2 + 1):
            low, high = taps[k], taps[order - k]
            taps[k], taps[order - k] = low + reflection * high, high + reflection * low
        error *= 1 - reflection * reflection
