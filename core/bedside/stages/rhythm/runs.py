"""Whether a few fast beats are a run of ventricular tachycardia, or artefact, or the usual beat hurrying.

In a true run every lead shows wide complexes that are like each other and unlike the usual beat, and the
pulse falters. A logistic model weighs these signs and the beats' labels.
"""

import math
from typing import NamedTuple

import numpy as np

from bedside.engine.beat import Q, S, V
from bedside.engine.kernel import lean_kernel
from bedside.stages.rhythm.complexes import CUT, MIDDLE, cut, match
from bedside.stages.rhythm.pulse import STEADY, steadiness
from bedside.stages.rhythm.state import COMPLEX
from bedside.stages.rhythm.waves import View
from bedside.stages.rhythm.witnesses import STILL

_PULSE_FROM_S, _PULSE_UNTIL_S = 0.3, 0.5  # after the first and the last beat: the run's own pulses
_TINY = 1e-30


class RunSigns(NamedTuple):
    """The run model's inputs."""

    usual_best: float  # likeness to the usual beat, on the lead where it is greatest
    usual_mean: float  # and over all leads
    usual_beat: float  # of the run's most usual beat
    alike_mean: float  # likeness of each beat to the last
    alike_worst: float  # on the lead where it is least
    sharp: float  # mean frequency of the slopes
    huge: float  # height beyond three usual beats
    uneven: float  # spread of the intervals
    steady: float  # a pulse goes on as before
    faltering: float  # there was a pulse, and it does not
    labelled_v: float
    labelled_n_or_s: float
    labelled_q: float


@lean_kernel
def describe_run(view: View, run: np.ndarray, now: float, ongoing: bool) -> RunSigns | None:
    """None if no lead shows the beats of `run`."""
    count, began, ended, leads = len(run), run[0].time, run[-1].time, 0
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
        return None
    usual_beat = uneven = 0.0
    mean_rr, ventricular, other, unseen = (ended - began) / (count - 1), 0, 0, 0
    for i in range(count):
        usual_beat = max(usual_beat, usual_each[i] / leads)
        uneven += abs((run[i].time - run[i - 1].time) / mean_rr - 1) / (count - 1) if i else 0.0
        ventricular += run[i].label == V
        other += run[i].label <= S
        unseen += run[i].label == Q
    # In a run that lasts, the pulse settles to the new rate and says nothing more.
    steady = 0.0
    if not ongoing:
        steady = steadiness(view, now, began + _PULSE_FROM_S, min(ended + _PULSE_UNTIL_S, now), math.inf)
    return RunSigns(
        usual_best=usual_best,
        usual_mean=usual_sum / leads,
        usual_beat=usual_beat,
        alike_mean=alike_sum / leads,
        alike_worst=alike_worst,
        sharp=sharp_sum / leads,
        huge=min(huge, 1.0),
        uneven=uneven,
        steady=max(steady - STEADY, 0.0) / (1 - STEADY),
        faltering=1.0 if 0 <= steady < STEADY else 0.0,
        labelled_v=ventricular / count,
        labelled_n_or_s=other / count,
        labelled_q=unseen / count,
    )
