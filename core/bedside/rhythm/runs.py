"""Whether a few fast beats are a run of ventricular tachycardia, or artefact, or the usual beat hurrying.

In a true run every lead shows wide complexes that are like each other and unlike the usual beat, and the
pulse falters. A logistic model weighs these signs and the beats' labels.
"""

import math

import numpy as np

from bedside.beat import Q, V
from bedside.kernel import kernel, reduction
from bedside.rhythm.pulse import steadiness
from bedside.rhythm.state import COMPLEX, RING, UNLABELLED
from bedside.rhythm.waves import STRIDE, coarsen
from bedside.signals import GOOD
from bedside.timing import HISTORY, RATE

RUN_BEATS = 5  # judged together
# Each with the side that it speaks for, which fitting may not change.
FEATURES = {
    "usual_best": -1,  # likeness to the usual beat, on the lead where it is greatest
    "usual_mean": -1,  # and over all leads
    "usual_beat": -1,  # of the run's most usual beat
    "alike_mean": 1,  # likeness of each beat to the last
    "alike_worst": 1,  # on the lead where it is least
    "sharp": -1,  # mean frequency of the slopes
    "rough": -1,  # on the lead where it is highest
    "huge": -1,  # height beyond three usual beats
    "uneven": -1,  # spread of the intervals
    "steady": -1,  # a pulse goes on as before
    "faltering": 1,  # there was a pulse, and it does not
    "votes": 1,  # V labels less N and S labels
    "unseen": -1,  # Q labels
    "fast": 1,
}

_SHIFTS = 5  # coarse samples over which two complexes are aligned
_SLOPE = 2  # coarse samples over which a slope is taken; it passes the QRS band and drops the baseline
CUT = COMPLEX + _SHIFTS - 1 + _SLOPE
_AFTER = 16 * STRIDE  # samples of a cut after the R time
_MIDDLE = _SHIFTS // 2
_USUAL_BEATS = 16  # memory of the usual beat
_PULSE_AFTER_S = 0.5  # the last beat's pulse has risen by then
_TINY = 1e-30


@kernel
def can_cut(time: float, now: float) -> bool:
    return now - HISTORY / RATE + 0.5 < time < now - _AFTER / RATE


@kernel
def _cut(row: np.ndarray, start: int, time: float, slopes: np.ndarray) -> float:
    """Fill `slopes` with those of the complex at `time`, and return its height."""
    coarsen(row, int(time * RATE) + _AFTER - start, slopes[:CUT])
    low = high = slopes[0]
    for i in range(CUT - _SLOPE):
        low, high = min(low, slopes[i]), max(high, slopes[i])
        slopes[i] = slopes[i + _SLOPE] - slopes[i]
    return high - low


@reduction
def _match(shape: np.ndarray, slopes: np.ndarray) -> float:
    """The best correlation of `shape` with a cut."""
    best = 0.0
    for shift in range(_SHIFTS):
        other, product, power, other_power = slopes[shift:], 0.0, _TINY, _TINY
        for i in range(COMPLEX):
            product += float(shape[i]) * other[i]
            power += float(shape[i]) * shape[i]
            other_power += float(other[i]) * other[i]
        best = max(best, product / math.sqrt(power * other_power))
    return best


@kernel
def learn_usual(
    lead: np.recarray, row: np.ndarray, start: int, beat: np.recarray, slopes: np.ndarray
) -> None:
    if lead.quality != GOOD or (beat.label == V and lead.usual_beats >= _USUAL_BEATS // 2):
        return
    height = _cut(row, start, beat.time, slopes)
    lead.usual_beats = min(lead.usual_beats + 1, _USUAL_BEATS)
    # One huge artefact must not become the usual beat.
    shrink = 2 * lead.usual_height / height if height > 2 * lead.usual_height > 0 else 1.0
    rate, steepest = 1 / lead.usual_beats, 0.0
    for i in range(COMPLEX):
        slope = shrink * slopes[_MIDDLE + i]
        lead.usual[i] += rate * (slope - lead.usual[i])
        steepest = max(steepest, abs(slope) / _SLOPE)
    lead.usual_height += rate * (shrink * height - lead.usual_height)
    lead.usual_slope += rate * (steepest - lead.usual_slope)


@kernel
def describe_run(
    witnesses: np.ndarray, ring: np.ndarray, first: int, stop: int, samples: np.ndarray, start: int, now: float,
    scratch: np.ndarray, features: np.ndarray,
) -> bool:  # fmt: skip
    """Fill `features` for beats `first` to `stop`. False if no lead shows them, or they are all usual."""
    count, began, ended = stop - first, ring[first % RING].time, ring[(stop - 1) % RING].time
    if not (can_cut(began, now) and can_cut(ended, now)):
        return False
    slopes, previous, usual_each = scratch[:CUT], scratch[CUT : 2 * CUT], scratch[2 * CUT :]
    for beat in range(count):
        usual_each[beat] = 0
    leads, usual_best, usual_sum, alike_sum, alike_worst, sharp, rough, huge = (
        0,
        0.0,
        0.0,
        0.0,
        1.0,
        0.0,
        0.0,
        0.0,
    )
    for lead in witnesses:
        if not lead.is_lead or lead.dead_at > began:
            continue
        usual = alike = tallest = 0.0
        height_power = slope_power = bend_power = _TINY
        for beat in range(count):
            height = _cut(samples[lead.channel], start, ring[(first + beat) % RING].time, slopes)
            match = _match(lead.usual, slopes)
            usual += match / count
            usual_each[beat] += match
            if beat:
                alike += _match(previous[_MIDDLE:], slopes) / (count - 1)
            tallest = max(tallest, height)
            height_power += height * height
            for i in range(_MIDDLE, _MIDDLE + COMPLEX):
                slope_power += float(slopes[i]) ** 2
                bend_power += float(slopes[i] - slopes[i - 1]) ** 2
            slopes, previous = previous, slopes
        if tallest <= 1e-3 * lead.usual_height:
            continue
        leads += 1
        usual_best, usual_sum = max(usual_best, usual), usual_sum + usual
        alike_worst, alike_sum = min(alike_worst, alike), alike_sum + alike
        sharp += math.sqrt(bend_power / slope_power)
        rough = max(rough, math.sqrt(bend_power / slope_power))
        huge = max(huge, math.log(tallest / (3 * lead.usual_height)) if lead.usual_height else 0.0)
    if leads == 0:
        return False

    mean_rr, uneven, votes, unseen, usual_beat = (ended - began) / (count - 1), 0.0, 0.0, 0.0, 0.0
    for beat in range(count):
        recent = ring[(first + beat) % RING]
        uneven += abs(recent.rr / mean_rr - 1) / (count - 1) if beat else 0.0
        votes += (1.0 if recent.label == V else 0.0 if recent.label in (Q, UNLABELLED) else -1.0) / count
        unseen += (recent.label == Q) / count
        usual_beat = max(usual_beat, usual_each[beat] / leads)
    steady = steadiness(
        witnesses, samples, start, now, began + 0.3, min(ended + _PULSE_AFTER_S, now), scratch
    )
    features[0], features[1], features[2] = usual_best, usual_sum / leads, usual_beat
    features[3], features[4] = alike_sum / leads, alike_worst
    features[5], features[6], features[7], features[8] = sharp / leads, rough, min(huge, 1.0), uneven
    features[9] = max(steady - 0.7, 0.0) / 0.3
    features[10] = 0 <= steady < 0.7
    features[11], features[12], features[13] = votes, unseen, math.log(0.6 / mean_rr)
    return True
