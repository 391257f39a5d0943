"""The alarms for ventricular fibrillation and ventricular tachycardia."""

import math

import numpy as np

from bedside.kernel import kernel
from bedside.rhythm.episodes import give_evidence, hold
from bedside.rhythm.fibrillation import log_odds
from bedside.rhythm.pulse import steadiness
from bedside.rhythm.runs import FEATURES, RUN_BEATS, describe_run
from bedside.rhythm.state import RING
from bedside.rhythm.witnesses import MAX_ODDS
from bedside.signals import GOOD

# Evidence of fibrillation is the sum of its log odds at each step, kept between 0 and a ceiling.
ENOUGH_EVIDENCE = 4.0
MOST_EVIDENCE = 24.0  # an organised rhythm undoes this in 2.4 s
FIRST_WINDOW_S = 1.7  # fibrillation fills about this much of the first window that shows it
STEADY_PULSE = 0.85  # a pulse that repeats itself so well rules fibrillation out
SLOW_INTERVAL = 1.2  # of the limit's: one interval may be this long, if the mean is fast enough
FLUTTER_BPM = 240.0  # faster waves are left to the fibrillation alarm

RUN_FEATURES = len(FEATURES)
EXAMPLE = np.dtype([("start", "<f8"), ("end", "<f8"), ("decided", "?"), ("features", "<f8", (RUN_FEATURES,))])


@kernel
def weigh_fibrillation(heart: np.recarray, witnesses: np.ndarray) -> None:
    """Add this step's evidence. A good lead with an organised rhythm speaks against it; a bad one cannot."""
    total, leads = 0.0, 0
    for lead in witnesses:
        if lead.odds > 0 or (lead.odds <= 0 and lead.quality == GOOD):
            total, leads = total + lead.odds, leads + 1
    if leads == 0:
        total, leads = -MAX_ODDS / 4, 1
    if heart.fibrillation == 0:
        heart.fibrillation_since = max(heart.now - FIRST_WINDOW_S, 0.0)
    heart.fibrillation_odds = total / leads
    heart.fibrillation = min(max(heart.fibrillation + heart.fibrillation_odds, 0.0), MOST_EVIDENCE)


@kernel
def judge_fibrillation(
    heart: np.recarray, witnesses: np.ndarray, alarm: np.recarray, limit: float, samples: np.ndarray, start: int,
    scratch: np.ndarray,
) -> None:  # fmt: skip
    now, since = heart.now, heart.fibrillation_since
    if alarm.active and heart.fibrillation > 0:
        hold(alarm, now, since, now if heart.fibrillation_odds > 0 else alarm.until)
    elif heart.fibrillation >= ENOUGH_EVIDENCE and heart.fibrillation_odds > 0 and now - since >= limit:
        if steadiness(witnesses, samples, start, now, now - 3.0, now, scratch) < STEADY_PULSE:
            hold(alarm, now, since, now)
            frequency, most = math.nan, -math.inf
            for lead in witnesses:
                if lead.odds > most:
                    frequency, most = lead.frequency, lead.odds
            give_evidence(alarm, frequency, limit, 0, heart.fibrillation_odds)


@kernel
def judge_run(
    heart: np.recarray, ring: np.ndarray, witnesses: np.ndarray, alarm: np.recarray, limits: np.recarray, stop: int,
    weights: np.ndarray, samples: np.ndarray, start: int, scratch: np.ndarray, features: np.ndarray,
    examples: np.ndarray,
) -> None:  # fmt: skip
    """Judge the run that ends with the beat before `stop`."""
    needed, limit = limits.ventricular_tachycardia_beats, limits.ventricular_tachycardia_bpm
    count, decided = min(needed, RUN_BEATS), stop <= heart.decided
    first, earlier_beats = stop - count, heart.run_beats
    if decided:
        heart.run_beats = 0
    if first < 0:
        return
    for number in range(first + 1, stop):
        if not ring[number % RING].rr < SLOW_INTERVAL * 60 / limit:
            return
    began, ended = ring[first % RING].time, ring[(stop - 1) % RING].time
    rate = 60 * (count - 1) / (ended - began)
    if rate * (1.05 if alarm.active else 1.0) <= limit:
        return
    if not describe_run(witnesses, ring, first, stop, samples, start, heart.now, scratch, features):
        return
    if heart.examples < len(examples):
        example = examples[heart.examples]
        example.start, example.end, example.decided = began, ended, decided
        for i in range(RUN_FEATURES):
            example.features[i] = features[i]
        heart.examples += 1
    odds = log_odds(weights, features)
    if odds <= 0:
        return
    if decided:
        heart.run_beats = max(earlier_beats + 1, count)
        heart.run_since = heart.run_since if earlier_beats else began
        count, began = heart.run_beats, heart.run_since
    if not alarm.active and (count < needed or (rate > FLUTTER_BPM and heart.fibrillation > 0)):
        return
    if hold(alarm, heart.now, began, ended):
        give_evidence(alarm, rate, limit, count, odds)
