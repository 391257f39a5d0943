"""Describes a candidate to its scorer. Every feature is a ratio or a shape, so units and gain do not matter."""

import math

import numpy as np

from bedside.detect.track import (
    CYCLE_LENGTH,
    DETECT_RATE,
    ECG,
    RECENT_STEPS,
    SHAPE,
    TEMPLATES,
    TIMINGS,
    TO_MAXIMUM,
    TO_MINIMUM,
)
from bedside.kernel import kernel, reduction

CONTEXT = 22  # envelope readings, half on either side
CONTEXT_STRIDE = 4  # ticks
LOOK_AHEAD = CONTEXT // 2 * CONTEXT_STRIDE
PULSE_STRIDE = 2  # ticks between the samples of a pulse's shape, which is slower than a QRS
SHARP_REACH = 12  # samples at the analysis rate
TINY = np.float32(1e-30)

# Layout of the scorer's input
AT_SHAPE = 0
AT_CONTEXT = AT_SHAPE + SHAPE
AT_RECENT = AT_CONTEXT + CONTEXT
AT_SURROUNDINGS = AT_RECENT + RECENT_STEPS
AT_TEMPLATES = AT_SURROUNDINGS + 8
AT_HISTORY = AT_TEMPLATES + 9
SIZE_AMONG_RECENT = AT_SURROUNDINGS


@kernel
def share(part: float, other: float) -> float:
    """A ratio squeezed into 0 to 1, where a half means equal. Much cheaper than a logarithm."""
    return np.float32(part) / (np.float32(part) + np.float32(other) + TINY)


@reduction
def describe_shape(
    track: np.recarray, found: np.recarray, trace: np.ndarray, at: int, out: np.ndarray
) -> float:
    """The waveform around column `at`, turned upright, and how it compares with the templates.

    Returns its peak-to-peak height.
    """
    stride = 1 if track.family == ECG else PULSE_STRIDE
    around = trace[at - SHAPE // 2 * stride :]
    slopes, centre = found["shape"], trace[at]
    energy, low, high, lowest, highest = TINY, centre, centre, SHAPE // 2, SHAPE // 2
    for i in range(SHAPE):
        value = around[np.uint64(i * stride)]
        out[AT_SHAPE + i] = value - centre
        slopes[i] = around[np.uint64((i + 1) * stride)] - value
        if value < low:
            low, lowest = value, i
        if value > high:
            high, highest = value, i
    for i in range(SHAPE):
        energy += slopes[i] * slopes[i]
    to_unit, upright = np.float32(1) / math.sqrt(energy), found.sign / (high - low + TINY)
    for i in range(SHAPE):
        slopes[i] *= to_unit
        out[AT_SHAPE + i] *= upright
    found.timing[TO_MAXIMUM] = (highest - SHAPE // 2) * stride / DETECT_RATE
    found.timing[TO_MINIMUM] = (lowest - SHAPE // 2) * stride / DETECT_RATE

    found.likeness = -1
    for k in range(TEMPLATES):
        template = track.templates[k]
        level = early = late = np.float32(0)
        for i in range(SHAPE):
            level += template[i] * slopes[i]
        for i in range(SHAPE - 8):
            early += template[i + 4] * slopes[i + 3]
            late += template[i + 4] * slopes[i + 5]
        likeness = max(level, early, late)
        out[AT_TEMPLATES + 3 * k] = likeness
        out[AT_TEMPLATES + 3 * k + 1] = math.sqrt(track.template_share[k])
        out[AT_TEMPLATES + 3 * k + 2] = share(found.height, track.template_level[k])
        found.likeness = max(found.likeness, likeness)
    return high - low


@reduction
def describe_context(
    track: np.recarray, found: np.recarray, envelope: np.ndarray, at: int, step: int, out: np.ndarray
) -> None:
    """The envelope's height against that close by, that of the last seconds, and that of past beats."""
    height = found.height
    around = envelope[at - LOOK_AHEAD :]
    for i in range(CONTEXT):
        out[AT_CONTEXT + i] = around[(i + (i >= CONTEXT // 2)) * CONTEXT_STRIDE]
    tallest = runner_up = peaks = means = np.float32(0)
    quietest = quietest_near = np.float32(np.inf)
    for age in range(RECENT_STEPS):
        slot = (step - age) & (RECENT_STEPS - 1)
        peak, mean = track.step_peak[slot], track.step_mean[slot]
        out[AT_RECENT + age] = peak
        runner_up, tallest = max(runner_up, min(tallest, peak)), max(tallest, peak)
        peaks, means, quietest = peaks + peak, means + mean, min(quietest, mean)
        if age == 3:
            quietest_near = quietest
            out[AT_SURROUNDINGS + 1] = share(height, means)
    for i in range(AT_CONTEXT, AT_SURROUNDINGS):
        out[i] = out[i] / (out[i] + height)
    out[SIZE_AMONG_RECENT] = share(height, runner_up)
    out[AT_SURROUNDINGS + 2] = share(height, 4 * quietest_near)
    out[AT_SURROUNDINGS + 3] = share(height, 4 * quietest)
    out[AT_SURROUNDINGS + 4] = share(height, means / 4)
    out[AT_SURROUNDINGS + 5] = share(peaks, 2 * means)

    found.size = share(height, track.level)
    found.timing[CYCLE_LENGTH] = min(found.own_time - track.last_sure, 3.0)
    out[AT_HISTORY] = found.size
    out[AT_HISTORY + 1] = track.level_spread
    out[AT_HISTORY + 2] = track.likeness
    out[AT_HISTORY + 3] = share(track.learnt, 4)
    out[AT_HISTORY + 4] = share(max(found.time - track.last_beat - 2, 0.0), 4)
    out[AT_HISTORY + 5] = share(found.timing[CYCLE_LENGTH], 0.4)
    for k in range(TIMINGS):
        deviation = abs(found.timing[k] - track.timing_mean[k])
        out[AT_HISTORY + 6 + k] = share(deviation, 2 * track.timing_spread[k] + 0.02)


@reduction
def describe_sharpness(
    found: np.recarray, samples: np.ndarray, at: int, swing: float, out: np.ndarray
) -> None:
    """Corners before any filtering: a pacing spike has them at the candidate, muscle noise all around it."""
    around = samples[at - 3 * SHARP_REACH - 1 :]
    whole = near = np.float32(0)
    for i in range(6 * SHARP_REACH):
        whole += abs(around[i] + around[i + 2] - around[i + 1] - around[i + 1])
    for i in range(2 * SHARP_REACH, 4 * SHARP_REACH):
        near += abs(around[i] + around[i + 2] - around[i + 1] - around[i + 1])
    beside = max(whole - near, np.float32(0)) / 2
    found.sharpness = share(max(near - beside, 0.0), 2 * swing)
    out[AT_SURROUNDINGS + 6] = found.sharpness
    out[AT_SURROUNDINGS + 7] = share(beside, 2 * swing)
