"""When the simulated heart beats, and how."""

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

from bedside_clients.simulator.scenarios import Scenario

BREATH = 4.0  # s; one breath, which sways the rate, the amplitudes and the baseline
FIRST_BEAT = 0.5  # s
OPENING = 12.0  # s without ectopic beats, in which a monitor meets the patient's own beat
VT_RR = 60 / 165  # s
ECTOPIC_SHARE = 0.08  # of the beats after a normal one, for V and for S each


class TrueBeat(NamedTuple):
    time: float  # s, at the peak of the QRS complex
    label: str  # AAMI class


class Contraction(NamedTuple):
    time: float
    shape: str  # a key of shapes.FORMS
    pace: float  # s; the cycle length to which the waves have adapted
    stroke: float  # volume ejected, as a share of this patient's usual one


def contractions(scenario: Scenario, rate: float, rng: random.Random) -> Iterator[Contraction]:
    """Every beat, for ever."""
    rr = 60 / rate
    usual = {"paced": "paced", "af": "conducted"}.get(scenario.rhythm, "sinus")
    episode = scenario.episode
    beat = Contraction(FIRST_BEAT, usual, rr, 1.0)
    interval, drift = rr, 0.0
    while True:
        yield beat
        drift = 0.9 * drift + rng.gauss(0, 0.005)
        sinus = rr * (1 + drift + 0.02 * math.sin(math.tau * beat.time / BREATH))
        may_be_early = beat.time > OPENING and beat.shape == "sinus"
        chance = rng.random() if scenario.rhythm == "ectopic" else 1.0
        shape, pace = usual, rr
        if episode and episode.kind == "vt" and episode.covers(beat.time + VT_RR):
            shape, pace = "ventricular", VT_RR
            interval = VT_RR * rng.uniform(0.98, 1.02) if beat.shape == shape else max(0.6 * rr, VT_RR)
        elif beat.shape == "ventricular":  # the sinus node kept its time: a full compensatory pause
            interval = max(2 * sinus - interval, sinus)
        elif beat.shape == "atrial":  # the sinus node was reset
            interval = 1.1 * sinus
        elif may_be_early and (scenario.rhythm == "bigeminy" or chance < ECTOPIC_SHARE):
            shape, interval = "ventricular", rr * rng.uniform(0.60, 0.65)
        elif may_be_early and chance < 2 * ECTOPIC_SHARE:
            shape, interval = "atrial", rr * rng.uniform(0.60, 0.70)
        elif scenario.rhythm == "af":
            interval = rr * (0.55 + rng.gammavariate(3.5, 0.45 / 3.5))
        else:
            interval = rr if scenario.rhythm == "paced" else sinus
        time = beat.time + interval
        while episode and episode.kind in ("asystole", "vf") and episode.covers(time):
            time += rr
        filling = min(interval / rr, 1.25)
        beat = Contraction(time, shape, pace, filling * (0.75 if shape == "ventricular" else 1.0))
