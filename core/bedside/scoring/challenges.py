"""The scores of the PhysioNet/CinC challenges, from 0 to 100."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bedside.errors import InputError
from bedside.scoring.confusion import Confusion

SUPPRESSED_ALARM_COST = 5  # false alarms that one suppressed true alarm is worth


def challenge2014_score(records: Iterable[Confusion]) -> float:
    """The mean of gross and per-record QRS Se and +P. Score the records with `start=0`.

    A record in which no beat was found has a +P of 0, so that silence earns nothing.
    """
    records = list(records)
    with_beats = [record.qrs for record in records if record.qrs.tp + record.qrs.fn]
    if not with_beats:
        return math.nan
    gross = sum(records, Confusion()).qrs
    per_record = np.nan_to_num([(score.se, score.ppv) for score in with_beats]).mean(axis=0)
    return float(np.nan_to_num([gross.se, gross.ppv, *per_record]).mean())


def challenge2015_score(true_alarms: ArrayLike, raised: ArrayLike) -> float:
    """(TP + TN) / (TP + TN + FP + 5 FN), from two flags per record: the alarm was true; we raised it."""
    truth, ours = np.asarray(true_alarms, bool), np.asarray(raised, bool)
    if truth.shape != ours.shape:
        raise InputError("give one verdict for each alarm")
    right, false, suppressed = (truth == ours).sum(), (ours & ~truth).sum(), (truth & ~ours).sum()
    return (
        float(100 * right / (right + false + SUPPRESSED_ALARM_COST * suppressed)) if truth.size else math.nan
    )
