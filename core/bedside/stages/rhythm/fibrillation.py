"""How much two seconds of one lead look like ventricular fibrillation or flutter. No beats are needed.

An organised rhythm rests on its baseline between sharp complexes; fibrillation swings all the time at
3 to 8 Hz. Every sign is a ratio, so the units do not matter.
"""

import math
from typing import NamedTuple

import numpy as np

from bedside.engine.kernel import lean_kernel, lean_reduction
from bedside.stages.rhythm.waves import coarsen

WINDOW = 125  # coarse samples: 2 s, which holds a beat of any rhythm above 30 a minute
_BLOCK = 25  # coarse samples: longer than a wave of fibrillation, shorter than most diastoles
_SETTLE = 20  # coarse samples in which the high-pass filter forgets its start
SPAN = _SETTLE + WINDOW
_POLE = 0.88  # of the high-pass filter: 1.3 Hz, above breathing and below the slowest flutter
_TINY = 1e-30


class LeadSigns(NamedTuple):
    """The fibrillation model's inputs."""

    fullness: float  # mean size over RMS: low for spikes, high for a sine wave
    slope_fullness: float
    bend_fullness: float
    frequency: float  # radians a coarse sample
    slope_frequency: float
    leak: float  # what is left when the wave is added to itself half a period later
    slope_crest: float  # mean slope over the steepest
    evenness: float  # the stillest block's travel over the busiest one's
    skew: float
    rest: float  # share of the time with a gentle slope


@lean_reduction
def describe_lead(row: np.ndarray, stop: int, wave: np.ndarray) -> tuple[float, LeadSigns]:
    """The RMS and the signs of the window that ends at column `stop`. `wave` is room for `SPAN` samples."""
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
    return rms, LeadSigns(
        fullness=size / math.sqrt(power * WINDOW),
        slope_fullness=slope_size / math.sqrt(slope_power * WINDOW),
        bend_fullness=bend_size / math.sqrt(bend_power * WINDOW),
        frequency=math.sqrt(slope_power / power),
        slope_frequency=math.sqrt(bend_power / slope_power),
        leak=leak / whole,
        slope_crest=slope_size / (WINDOW * steepest + _TINY),
        evenness=least / most,
        skew=abs(cube) / (power * rms),
        rest=resting / WINDOW,
    )


@lean_kernel
def log_odds(weights: np.ndarray, signs: tuple[float, ...]) -> float:
    """A logistic model. The last weight is its bias."""
    total = weights[-1]
    for i in range(len(signs)):
        total += weights[i] * signs[i]
    return total
