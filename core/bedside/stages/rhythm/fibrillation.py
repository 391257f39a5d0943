"""How much two seconds of one lead look like ventricular fibrillation or flutter. No beats are needed.

An organised rhythm rests on its baseline between sharp complexes; fibrillation swings all the time at
3 to 8 Hz. Every feature is a ratio, so the units do not matter.
"""

import math

import numpy as np

from bedside.engine.kernel import lean_kernel, lean_reduction
from bedside.stages.rhythm.waves import coarsen

WINDOW = 125  # coarse samples: 2 s, which holds a beat of any rhythm above 30 a minute
_BLOCK = 25  # coarse samples: longer than a wave of fibrillation, shorter than most diastoles
_SETTLE = 20  # coarse samples in which the high-pass filter forgets its start
SPAN = _SETTLE + WINDOW
_POLE = 0.88  # of the high-pass filter: 1.3 Hz, above breathing and below the slowest flutter
_TINY = 1e-30

FEATURES = (
    "fullness", "slope_fullness", "bend_fullness", "frequency", "slope_frequency",
    "leak", "slope_crest", "evenness", "skew", "rest",
)  # fmt: skip


@lean_reduction
def describe_lead(row: np.ndarray, stop: int, wave: np.ndarray, features: np.ndarray) -> float:
    """Fill `features` for the window that ends at column `stop`, and return its RMS.

    `wave` is scratch space of `SPAN` samples.
    """
    coarsen(row, stop, wave)
    level = wave[0]
    for i in range(SPAN):
        value = wave[i]
        wave[i] = value - level
        level = np.float32(_POLE) * level + np.float32(1 - _POLE) * value
    x, x1, x2 = wave[_SETTLE:], wave[_SETTLE - 1 :], wave[_SETTLE - 2 :]

    size = power = cube = slope_size = slope_power = bend_size = bend_power = _TINY
    for i in range(WINDOW):
        height = float(x[i])
        slope, bend = height - x1[i], height - 2.0 * x1[i] + x2[i]
        size += abs(height)
        power += height * height
        cube += height * height * height
        slope_size += abs(slope)
        slope_power += slope * slope
        bend_size += abs(bend)
        bend_power += bend * bend

    steepest, least, most, resting = 0.0, math.inf, _TINY, 0
    gentle = 0.25 * math.sqrt(slope_power / WINDOW)
    for first in range(0, WINDOW, _BLOCK):
        block, before, travel = x[first:], x1[first:], 0.0
        for i in range(_BLOCK):
            slope = abs(block[i] - before[i])
            travel += slope
            steepest = max(steepest, slope)
            resting += slope < gentle
        least, most = min(least, travel), max(most, travel)

    # A sine wave cancels itself half a period later (Kuo and Dillman's filter).
    half_period = min(int(math.pi * size / slope_size + 0.5), _SETTLE)
    earlier, leak, whole = wave[_SETTLE - half_period :], 0.0, _TINY
    for i in range(WINDOW):
        leak += abs(x[i] + earlier[i])
        whole += abs(x[i]) + abs(earlier[i])

    rms = math.sqrt(power / WINDOW)
    features[0] = size / math.sqrt(power * WINDOW)
    features[1] = slope_size / math.sqrt(slope_power * WINDOW)
    features[2] = bend_size / math.sqrt(bend_power * WINDOW)
    features[3] = math.sqrt(slope_power / power)
    features[4] = math.sqrt(bend_power / slope_power)
    features[5] = leak / whole
    features[6] = slope_size / (WINDOW * steepest + _TINY)
    features[7] = least / most
    features[8] = abs(cube) / (power * rms)
    features[9] = resting / WINDOW
    return rms


@lean_kernel
def log_odds(weights: np.ndarray, features: np.ndarray) -> float:
    """A logistic model. The last weight is its bias."""
    total = weights[-1]
    for i in range(len(weights) - 1):
        total += weights[i] * features[i]
    return total
