"""Whether a few fast beats are a run of ventricular tachycardia, or artefact, or the usual beat hurrying.

In a true run every lead shows wide complexes that are like each other and unlike the usual beat, and the
pulse falters. A logistic model weighs these signs and the beats' labels.
"""

import math

import numpy as np

from bedside.engine.beat import Q, S, V
from bedside.engine.kernel import lean_kernel
from bedside.stages.rhythm.complexes import CUT, MIDDLE, cut, match
from bedside.stages.rhythm.pulse import STEADY, steadiness
from bedside.stages.rhythm.state import COMPLEX
from bedside.stages.rhythm.waves import View
from bedside.stages.rhythm.witnesses import STILL

# Each with the side that it speaks for, which fitting may not change.
FEATURES = {
    "usual_best": -1,  # likeness to the usual beat, on the lead where it is greatest
    "usual_mean": -1,  # and over all leads
    "usual_beat": -1,  # of the run's most usual beat
    "alike_mean": 1,  # likeness of each beat to the last
    "alike_worst": 1,  # on the lead where it is least
    "sharp": -1,  # mean frequency of the slopes
    "huge": -1,  # height beyond three usual beats
    "uneven": -1,  # spread of the intervals
    "steady": -1,  # a pulse goes on as before
    "faltering": 1,  # there was a pulse, and it does not
    "labelled_v": 1,
    "labelled_n_or_s": -1,
    "labelled_q": -1,
}

_PULSE_FROM_S, _PULSE_UNTIL_S = 0.3, 0.5  # after the first and the last beat: the run's own pulses
_TINY = 1e-30


@lean_kernel
def describe_run(view: View, run: np.ndarray, now: float, ongoing: bool) -> bool:
    """Fill the view's `features` for the beats of `run`. False if no lead shows them."""
    if not _describe_shapes(view, run):
        return False
    count, began, ended = len(run), run[0].time, run[-1].time
    mean_rr, uneven, ventricular, other, unseen = (ended - began) / (count - 1), 0.0, 0, 0, 0
    for i in range(count):
        uneven += abs((run[i].time - run[i - 1].time) / mean_rr - 1) / (count - 1) if i else 0.0
        ventricular += run[i].label == V
        other += run[i].label <= S
        unseen += run[i].label == Q
    # In a run that lasts, the pulse settles to the new rate and says nothing more.
    steady = 0.0
    if not ongoing:
        steady = steadiness(view, now, began + _PULSE_FROM_S, min(ended + _PULSE_UNTIL_S, now), math.inf)
    features = view.features
    features[7], features[8] = uneven, max(steady - STEADY, 0.0) / (1 - STEADY)
    features[9] = 0 <= steady < STEADY
    features[10], features[11], features[12] = ventricular / count, other / count, unseen / count
    return True


@lean_kernel
def _describe_shapes(view: View, run: np.ndarray) -> bool:
    count, leads = len(run), 0
    slopes, previous, usual_each = view.scratch[:CUT], view.scratch[CUT : 2 * CUT], view.scratch[2 * CUT :]
    for beat in range(count):
        usual_each[beat] = 0
    usual_best = usual_sum = alike_sum = sharp_sum = huge = 0.0
    alike_worst = 1.0
    for lead in view.witnesses:
        if not lead.is_lead or lead.dead_at > run[0].time:
            continue
        usual = alike = tallest = bend_power = 0.0
        slope_power = _TINY
        for beat in range(count):
            tallest = max(tallest, cut(view, lead, run[beat].time, slopes))
            likeness = match(lead.usual, slopes)
            usual += likeness / count
            usual_each[beat] += likeness
            alike += match(previous[MIDDLE:], slopes) / (count - 1) if beat else 0.0
            for i in range(MIDDLE, MIDDLE + COMPLEX):
                slope_power += float(slopes[i]) ** 2
                bend_power += float(slopes[i] - slopes[i - 1]) ** 2
            slopes, previous = previous, slopes
        if tallest <= STILL * lead.usual_height:
            continue
        leads, sharp_sum = leads + 1, sharp_sum + math.sqrt(bend_power / slope_power)
        usual_best, usual_sum = max(usual_best, usual), usual_sum + usual
        alike_worst, alike_sum = min(alike_worst, alike), alike_sum + alike
        huge = max(huge, math.log(tallest / (3 * lead.usual_height)) if lead.usual_height else 0.0)
    if leads == 0:
        return False
    features = view.features
    features[0], features[1], features[2] = usual_best, usual_sum / leads, 0.0
    for beat in range(count):
        features[2] = max(features[2], usual_each[beat] / leads)
    features[3], features[4] = alike_sum / leads, alike_worst
    features[5], features[6] = sharp_sum / leads, min(huge, 1.0)
    return True
