"""Alarms about the signals, not the patient."""

import math

import numpy as np

from bedside.engine.kernel import lean_kernel
from bedside.engine.signals import FLAT
from bedside.stages.rhythm.episodes import give_evidence, hold
from bedside.stages.rhythm.witnesses import bit

LEAD_OFF_S = 2.0  # shorter dropouts are not worth a call
NOISE_S = 6.0  # long enough that fibrillation, which also reads as noise, is recognised first
FLAT_LAG_S = 2.0  # a channel has been constant for this long when it is first called flat


@lean_kernel
def judge_lead_off(now: float, witnesses: np.ndarray, alarm: np.recarray) -> bool:
    """Watch the ECG leads, or on a bed with none its pulses. True if one more has gone during the alarm."""
    off, since = np.uint64(0), 0.0
    for witness in witnesses:
        if witness.is_lead == witnesses[0].is_lead and witness.quality >= FLAT:
            began = witness.alive_at - (FLAT_LAG_S if witness.quality == FLAT else 0.0)
            if now - began > LEAD_OFF_S - 0.01:
                off, since = off | bit(witness), max(since, began)
    if alarm.active and off & ~alarm.channels:
        return True
    if off and hold(alarm, now, since, now):
        give_evidence(alarm, now - since, LEAD_OFF_S, 0, math.nan)
        alarm.channels = off
    return False


@lean_kernel
def judge_noise(now: float, witnesses: np.ndarray, alarm: np.recarray, explained: bool) -> None:
    """Noise is worth an alarm only when it leaves no good lead, and is not `explained` by an arrhythmia."""
    noisy, since = np.uint64(0), 0.0
    for witness in witnesses:
        if explained:
            witness.good_at = now
        if witness.is_lead == witnesses[0].is_lead and witness.quality < FLAT:
            noisy, since = noisy | bit(witness), max(since, witness.good_at, witness.dead_at)
    holds = noisy and (since < now if alarm.active else now - since >= NOISE_S)
    if holds and hold(alarm, now, since, now):
        give_evidence(alarm, now - since, NOISE_S, 0, math.nan)
        alarm.channels = noisy
