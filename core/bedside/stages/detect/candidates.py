"""Finds the peaks of one step of an envelope, times them, and scores them."""

import math

import numpy as np

from bedside.engine.kernel import lean_kernel, lean_reduction, single
from bedside.stages.detect.envelope import ENVELOPE_LAG
from bedside.stages.detect.features import (
    LOOK_AHEAD,
    describe_context,
    describe_shape,
    describe_sharpness,
    describe_twins,
)
from bedside.stages.detect.network import FUSION, INPUTS, log_odds
from bedside.stages.detect.track import DETECT_RATE, ECG, FAINT, RECENT_STEPS, RING, TICKS

CANDIDATE_LAG = ENVELOPE_LAG + LOOK_AHEAD  # ticks
PEAK_REACH = 9  # ticks within which a peak is the highest: 72 ms, so that a QRS survives beside a spike
SMALLEST = 0.1  # of the usual beat, or of the last seconds' peak if that is lower
ROUNDING = 2e-6  # of the signal's offset: a smaller envelope is the filters' rounding error
R_REACH, R_BASE = 7, 8  # ticks: where the R wave may lie, and how far its base is taken to be
KEEP_POLARITY = 1.5  # how much taller the other wave must be before the R time moves to it
MAX_ODDS = 10.0
SLOW_RATE, FAST_RATE = 0.03, 0.2  # per step: 13 s and 2 s

# What a scorer saw. Only training gives room for these.
EXAMPLE = np.dtype(
    [
        ("time", "<f8"),
        ("own_time", "<f8"),
        ("network", "<i4"),
        ("channel", "<i4"),
        ("odds", "<f4"),
        ("inputs", "<f4", (INPUTS,)),
    ],
    align=True,
)


@lean_kernel
def keep_example(
    examples: np.ndarray, network: int, channel: int, found: np.recarray, odds: float, inputs: np.ndarray
) -> None:
    """The first record counts the others in its `channel`."""
    if len(examples) > 0 and examples[0].channel + 1 < len(examples):
        examples[0].channel += 1
        example = examples[examples[0].channel]
        example.network, example.channel, example.odds = network, channel, odds
        example.own_time, example.time = found.own_time, found.time if network == FUSION else found.own_time
        for i in range(INPUTS):
            example.inputs[i] = inputs[i]


@lean_kernel
def find_candidates(
    track: np.recarray,
    ring: np.ndarray,
    step: int,
    samples: np.ndarray,
    samples_start: int,
    wave: np.ndarray,
    wave_start: int,
    envelope: np.ndarray,
    envelope_start: int,
    network: np.ndarray,
    scratch: np.ndarray,
    examples: np.ndarray,
) -> None:
    now = (step + 1) * TICKS
    recent_peak = _summarise(track, step, envelope[now - ENVELOPE_LAG - TICKS - envelope_start :])
    first = max(now - CANDIDATE_LAG - TICKS, 0)
    floor = SMALLEST * (min(track.level, recent_peak) if track.learnt > 0 else recent_peak)
    floor = single(max(floor, ROUNDING * abs(wave[first - wave_start]), 1e-15))
    mass = sure_mass = 0.0
    for tick in range(first, now - CANDIDATE_LAG):
        at = tick - envelope_start
        height = envelope[np.uint64(at)]
        if not (
            (height > floor)
            & (height > envelope[np.uint64(at - 1)])
            & (height >= envelope[np.uint64(at + 1)])
        ):
            continue
        beaten = False
        for k in range(2, PEAK_REACH + 1):
            beaten |= (envelope[np.uint64(at - k)] >= height) | (envelope[np.uint64(at + k)] > height)
        if beaten:
            continue
        found = ring[track.count % RING]
        found.height, found.sign = height, 1
        position = tick + _vertex(envelope[at - 1], height, envelope[at + 1])
        if track.family == ECG:
            position = wave_start + _r_wave(track, found, wave, tick - wave_start)
        found.own_time = position / DETECT_RATE
        found.time = found.own_time - track.delay
        centre = int(position + 0.5)
        if track.family == FAINT:
            swing = describe_shape(track, found, envelope, at, scratch)
        else:
            swing = describe_shape(track, found, wave, centre - wave_start, scratch)
        describe_twins(track, ring, found, scratch)
        describe_context(track, found, envelope, at, step, scratch)
        describe_sharpness(
            found, samples, 2 * centre - samples_start, 1e30 if track.family == FAINT else swing, scratch
        )
        found.odds = min(max(log_odds(network, scratch), -MAX_ODDS), MAX_ODDS)
        found.probability = 1 / (1 + math.exp(-found.odds))
        if len(examples):
            keep_example(examples, track.family, track.channel, found, found.odds, scratch)
        if found.odds > 0:
            track.last_sure = found.own_time
        mass, sure_mass = mass + found.probability, sure_mass + found.probability**2
        track.count += 1
    # The small addition keeps a dead channel's decay out of the slow subnormal numbers.
    track.mass += SLOW_RATE * (mass + 1e-9 - track.mass)
    track.sure_mass += SLOW_RATE * (sure_mass + 1e-9 - track.sure_mass)
    track.doubt += FAST_RATE * (mass - sure_mass + 1e-9 - track.doubt)


@lean_reduction
def _summarise(track: np.recarray, step: int, envelope: np.ndarray) -> float:
    """Note the newest step's peak and mean. Returns the peak of the last 2.4 s."""
    # The envelope is never negative, so its bits sort as it does, and whole numbers take SIMD maxima.
    bits, peak_bits, total = envelope.view(np.int32), np.int32(0), single(0)
    for i in range(TICKS):
        peak_bits = max(peak_bits, bits[i])
        total += envelope[i]
    peak = single(np.int32(peak_bits).view(np.float32))
    track.step_peak[step % RECENT_STEPS], track.step_mean[step % RECENT_STEPS] = peak, total / TICKS
    for age in range(1, 6):
        peak = max(peak, track.step_peak[(step - age) & (RECENT_STEPS - 1)])
    return peak


@lean_kernel
def _r_wave(track: np.recarray, found: np.recarray, wave: np.ndarray, at: int) -> float:
    """The column of the main deflection near `at`. It keeps to the side that past beats took."""
    top = bottom = single(0)
    top_at = bottom_at = at
    for i in range(at - R_REACH, at + R_REACH + 1):
        rise = _deflection(wave, i)
        if rise > top:
            top, top_at = rise, i
        if rise < bottom:
            bottom, bottom_at = rise, i
    upright = top * KEEP_POLARITY >= -bottom if track.polarity >= 0 else top >= -bottom * KEEP_POLARITY
    found.sign, peak = (1, top_at) if upright else (-1, bottom_at)
    return peak + _vertex(_deflection(wave, peak - 1), _deflection(wave, peak), _deflection(wave, peak + 1))


@lean_kernel
def _deflection(wave: np.ndarray, at: int) -> float:
    return wave[np.uint64(at)] - single(0.5) * (wave[np.uint64(at - R_BASE)] + wave[np.uint64(at + R_BASE)])


@lean_kernel
def _vertex(before: float, centre: float, after: float) -> float:
    bend = before - 2.0 * centre + after
    return min(max(0.5 * (before - after) / bend, -0.49), 0.49) if bend != 0 else 0.0
