"""Systolic, diastolic and mean pressure, beat by beat, from a pressure wave and the times of the beats."""

import math
from typing import NamedTuple

import numpy as np

EARLIEST_S, LATEST_S = 0.04, 0.5  # after a beat, between which its wave rises
RISE_S = 0.04  # over which steepness is measured
FOOT_S = 0.15  # before the steepest rise, within which the pressure is lowest
LONGEST_BEAT_S = 3.0
REACH_S = LONGEST_BEAT_S + LATEST_S + RISE_S  # of signal after a beat that its figures can depend on
QUIET_S = 2.0  # over which a pressure without beats is averaged


class BeatPressure(NamedTuple):
    beat: int  # its place among the times that were given
    systolic: float
    diastolic: float
    mean: float


def beat_pressures(wave: np.ndarray, fs: float, times: np.ndarray) -> list[BeatPressure]:
    """For beats at `times`, in seconds from the wave's first sample.

    A beat's wave runs from its foot to the next one's. So the last beat has no figures, nor has one before a
    pause, or with a missing sample.
    """
    rise = max(1, round(RISE_S * fs))
    slopes = wave[rise:] - wave[:-rise]
    firsts = np.ceil((times + EARLIEST_S) * fs).astype(int)
    stops = np.minimum(np.ceil((times + LATEST_S) * fs), np.append(firsts[1:], math.inf)).astype(int)
    feet: list[int | None] = []
    for first, stop in zip(firsts.tolist(), stops.tolist(), strict=True):
        if not 0 <= first < stop <= len(slopes):
            feet.append(None)
            continue
        steepest = first + int(slopes[first:stop].argmax())
        since = max(0, steepest - round(FOOT_S * fs))
        foot = since + int(wave[since : steepest + 1].argmin())
        feet.append(None if math.isnan(slopes[steepest] + wave[foot]) else foot)
    found = []
    for beat, (foot, following) in enumerate(zip(feet, feet[1:], strict=False)):  # noqa: RUF007
        if foot is not None and following is not None and 0 < following - foot <= LONGEST_BEAT_S * fs:
            span = wave[foot:following]
            if not math.isnan(mean := float(span.mean())):
                found.append(BeatPressure(beat, float(span.max()), float(wave[foot]), mean))
    return found


def typical_pressure(
    beats: list[BeatPressure], wave: np.ndarray, fs: float
) -> dict[str, float | None] | None:
    """The medians of some beats' figures. Without any, the mean of the wave's end, unless that is missing."""
    if beats:
        medians = np.median([each[1:] for each in beats], axis=0).round(2).tolist()
        return dict(zip(BeatPressure._fields[1:], medians, strict=True))
    if not len(wave) or math.isnan(mean := float(wave[-math.ceil(QUIET_S * fs) :].mean())):
        return None
    return {"systolic": None, "diastolic": None, "mean": round(mean, 2)}
