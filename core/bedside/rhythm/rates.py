"""The heart rate, and the alarms that follow from the times of beats: asystole, bradycardia, tachycardia."""

import math

import numpy as np

from bedside.kernel import kernel
from bedside.rhythm.episodes import give_evidence, hold
from bedside.rhythm.state import RING

RATE_INTERVALS, RATE_SPAN_S = 8, 6.0  # the rate is the mean over this many intervals, or fewer if slow
STALE_S = 2.0  # a rate is not shown for longer than this once no channel can show the heart
HYSTERESIS = 1.05  # a rate must come this far back inside its limit to end the alarm
T_WAVE_S = 0.9  # a beat's own waves are over by the end of the step that holds this moment


@kernel
def last_beat(heart: np.recarray, ring: np.ndarray) -> float:
    return ring[(heart.known - 1) % RING].time if heart.known else 0.0


@kernel
def heart_rate(heart: np.recarray, ring: np.ndarray, seen_until: float) -> float:
    last = last_beat(heart, ring)
    count, span = 0, 0.0
    while count < min(RATE_INTERVALS, heart.known) and span < RATE_SPAN_S:
        rr = ring[(heart.known - 1 - count) % RING].rr
        if math.isnan(rr):
            break
        count, span = count + 1, span + rr
    if count < 2 or not heart.alive or heart.unseen_until - last > STALE_S:
        return math.nan
    # A pause counts as soon as it is longer than the intervals before it.
    return 60 * min(count / span, (count + 1) / (span + seen_until - last))


@kernel
def judge_asystole(
    heart: np.recarray, ring: np.ndarray, witnesses: np.ndarray, alarm: np.recarray, limit: float,
    decided_until: float,
) -> None:  # fmt: skip
    last = last_beat(heart, ring)
    silent_since = max(last, heart.unseen_until)
    if alarm.active and last > alarm.start:
        alarm.until = last
        # One undecided beat may yet be withdrawn.
        if ring[(heart.decided - 1) % RING].time < alarm.start:
            alarm.confirmed = heart.now
        return
    if heart.now - silent_since < limit and not (alarm.active and heart.alive):
        return
    # The last seconds are not decided yet, but need not be waited for if every lead is quiet in them.
    leads, quiet = 0, True
    for witness in witnesses:
        if witness.is_lead and witness.watching:
            leads += 1
            quiet = quiet and witness.busy_at < max(decided_until, last + T_WAVE_S)
    if alarm.active or (leads > 0 and quiet) or decided_until - silent_since >= limit:
        rr = ring[(heart.known - 1) % RING].rr if heart.known else math.nan
        due = last + (rr if rr < 1.0 else 1.0)
        if hold(alarm, heart.now, max(due, silent_since), heart.now):
            give_evidence(alarm, heart.now - silent_since, limit, 0, math.nan)


@kernel
def judge_rate(
    heart: np.recarray, ring: np.ndarray, alarm: np.recarray, stop: int, limit: float, beats: int, sign: int
) -> None:
    """Hold `alarm` if the `beats` beats before `stop` are faster (`sign` 1) or slower (-1) than `limit`."""
    intervals = beats - 1
    # Beats that no channel could have shown make a rate look slow.
    if stop < beats or (sign < 0 and ring[(stop - beats) % RING].time < heart.unseen_until):
        return
    bound = 60 / limit * (HYSTERESIS**sign if alarm.active else 1.0)
    span, beyond, onset = 0.0, 0, math.nan
    for number in range(stop - intervals, stop):
        beat = ring[number % RING]
        span += beat.rr
        if sign * (bound - beat.rr) > 0:
            beyond += 1
            onset = beat.time if beyond == 1 else onset
    # The mean lets an irregular rhythm count; the majority keeps one pause or burst from doing so.
    if sign * (bound * intervals - span) > 0 and 2 * beyond > intervals:
        if hold(alarm, heart.now, onset, ring[(stop - 1) % RING].time):
            give_evidence(alarm, 60 * intervals / span, limit, beats, math.nan)
