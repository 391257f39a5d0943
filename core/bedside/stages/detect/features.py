"""Describes a candidate to its scorer. Features are ratios and shapes, so units and gain do not matter."""

import math

import numpy as np

from bedside.engine.kernel import lean_kernel, lean_reduction, single
from bedside.stages.detect.track import (
    CYCLE_LENGTH,
    DETECT_RATE,
    ECG,
    RECENT_STEPS,
    RING,
    SHAPE,
    TEMPLATES,
    TIMINGS,
    TO_MAXIMUM,
    TO_MINIMUM,
)

CONTEXT = 22  # envelope readings, half on either side
CONTEXT_STRIDE = 4  # ticks
LOOK_AHEAD = CONTEXT // 2 * CONTEXT_STRIDE
PULSE_STRIDE = 2  # ticks between the samples of a pulse's shape, which is slower than a QRS
TWIN_WITHIN_S, TWIN_HEIGHT = 5.0, 1.6  # the factor by which a twin may be taller or shorter
TWINS_TRIED = 6
AFTERMATH_FROM, AFTERMATH_TO = 5, 21  # ticks
SHARP_REACH = 12  # samples at the analysis rate
KNEE = single(0.4)  # values are compressed above it, so that a small QRS shows beside a tall spike
TINY = single(1e-30)

# Layout of the scorer's input
AT_SHAPE = 0
AT_CONTEXT = AT_SHAPE + SHAPE
AT_RECENT = AT_CONTEXT + CONTEXT
AT_SURROUNDINGS = AT_RECENT + RECENT_STEPS
AT_TEMPLATES = AT_SURROUNDINGS + 8
AT_HISTORY = AT_TEMPLATES + 3 * TEMPLATES
AT_TIMINGS = AT_HISTORY + 4
AT_TWINS = AT_TIMINGS + TIMINGS
SIZE_AMONG_RECENT, SIZE_AMONG_BEATS, SINCE_LAST = AT_SURROUNDINGS, AT_HISTORY, AT_HISTORY + 3


@lean_kernel
def share(part: float, other: float) -> float:
    """A ratio squeezed into 0 to 1, where a half means equal. Much cheaper than a logarithm."""
    return single(part) / (single(part) + single(other) + TINY)


@lean_reduction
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
    level = single(0)
    for i in range(SHAPE):
        energy += slopes[i] * slopes[i]
        level += out[AT_SHAPE + i] * single(1 / SHAPE)
    to_unit, upright = single(1) / math.sqrt(energy), found.sign / (high - low + TINY)
    for i in range(SHAPE):
        slopes[i] *= to_unit
        value = (out[AT_SHAPE + i] - level) * upright
        out[AT_SHAPE + i] = value / (abs(value) + KNEE)
    found.timing[TO_MAXIMUM] = (highest - SHAPE // 2) * stride / DETECT_RATE
    found.timing[TO_MINIMUM] = (lowest - SHAPE // 2) * stride / DETECT_RATE

    found.likeness = -1
    for k in range(TEMPLATES):
        template = track.templates[k]
        aligned = early = late = single(0)
        for i in range(SHAPE):
            aligned += template[i] * slopes[i]
        for i in range(SHAPE - 8):
            early += template[i + 4] * slopes[i + 3]
            late += template[i + 4] * slopes[i + 5]
        likeness = max(aligned, early, late)
        out[AT_TEMPLATES + 3 * k] = likeness
        out[AT_TEMPLATES + 3 * k + 1] = math.sqrt(track.template_share[k])
        out[AT_TEMPLATES + 3 * k + 2] = share(found.height, track.template_level[k])
        found.likeness = max(found.likeness, likeness)
    # A pacing spike that captures the heart is followed by more than came before it.
    before = after = single(0)
    wider = trace[at - AFTERMATH_TO :]
    for i in range(AFTERMATH_TO - AFTERMATH_FROM):
        before += abs(wider[i] - wider[i + 2])
        after += abs(
            wider[i + (AFTERMATH_TO + AFTERMATH_FROM)] - wider[i + (AFTERMATH_TO + AFTERMATH_FROM + 2)]
        )
    out[AT_SURROUNDINGS + 7] = share(after, before + 0.1 * (high - low))
    return high - low


@lean_reduction
def describe_context(
    track: np.recarray, found: np.recarray, envelope: np.ndarray, at: int, step: int, out: np.ndarray
) -> None:
    """The envelope's height against that close by, that of the last seconds, and that of past beats."""
    height = found.height
    around = envelope[at - LOOK_AHEAD :]
    for i in range(CONTEXT):
        out[AT_CONTEXT + i] = around[(i + (i >= CONTEXT // 2)) * CONTEXT_STRIDE]
    tallest = runner_up = peaks = means = single(0)
    quietest = quietest_near = single(np.inf)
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
        out[i] = out[i] / (out[i] + KNEE * height)
    out[SIZE_AMONG_RECENT] = share(height, runner_up)
    out[AT_SURROUNDINGS + 2] = share(height, 4 * quietest_near)
    out[AT_SURROUNDINGS + 3] = share(height, 4 * quietest)
    out[AT_SURROUNDINGS + 4] = share(height, means / 4)
    out[AT_SURROUNDINGS + 5] = share(peaks, 2 * means)

    found.relative_height = share(height, track.level)
    found.timing[CYCLE_LENGTH] = min(found.own_time - track.last_sure, 3.0)
    out[SIZE_AMONG_BEATS] = found.relative_height
    out[AT_HISTORY + 1] = track.likeness
    out[AT_HISTORY + 2] = share(track.learnt, 4)
    out[SINCE_LAST] = share(found.timing[CYCLE_LENGTH], 0.4)
    for k in range(TIMINGS):
        deviation = abs(found.timing[k] - track.timing_mean[k])
        out[AT_TIMINGS + k] = share(deviation, 2 * track.timing_spread[k] + 0.02)


@lean_reduction
def describe_twins(track: np.recarray, ring: np.ndarray, found: np.recarray, out: np.ndarray) -> None:
    """The two best correlations with recent candidates of a like height. Beats repeat and noise does not.

    This needs no accepted beat, so it lets the detector start, and start again.
    """
    best = second = single(0)
    slopes, compared = found["shape"], 0
    for age in range(1, min(track.count + 1, RING)):
        other = ring[(track.count - age) & (RING - 1)]
        if found.own_time - other.own_time > TWIN_WITHIN_S or compared == TWINS_TRIED:
            break
        if other.height > TWIN_HEIGHT * found.height or found.height > TWIN_HEIGHT * other.height:
            continue
        likeness, theirs = single(0), other["shape"]
        for i in range(SHAPE):
            likeness += slopes[i] * theirs[i]
        second, best, compared = max(second, min(best, likeness)), max(best, likeness), compared + 1
    out[AT_TWINS], out[AT_TWINS + 1] = best * best, second * second


@lean_reduction
def describe_sharpness(
    found: np.recarray, samples: np.ndarray, at: int, swing: float, out: np.ndarray
) -> None:
    """Corners before any filtering: a pacing spike has more than its surroundings."""
    around = samples[at - 3 * SHARP_REACH - 1 :]
    whole = near = single(0)
    for i in range(6 * SHARP_REACH):
        whole += abs(around[i] + around[i + 2] - around[i + 1] - around[i + 1])
    for i in range(2 * SHARP_REACH, 4 * SHARP_REACH):
        near += abs(around[i] + around[i + 2] - around[i + 1] - around[i + 1])
    beside = max(whole - near, single(0)) / 2
    found.sharpness = share(max(near - 1.2 * beside, 0.0), 2 * swing)
    out[AT_SURROUNDINGS + 6] = found.sharpness
