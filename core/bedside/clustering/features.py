"""The chapter's 100 features of a beat (its Table 2)."""

import math
from functools import cache

import numpy as np
import pywt
from numpy.polynomial.hermite import hermvander
from scipy.interpolate import CubicSpline

from bedside.clustering.warping import dtw
from bedside.engine.beat import SHAPE_BEFORE, SHAPE_RATE

QRS_REACH = 12  # samples either side of the R time: the chapter's 200 ms window
QRS = slice(SHAPE_BEFORE - QRS_REACH, SHAPE_BEFORE + QRS_REACH + 1)
QRS_POINTS = 62  # the length at which four levels of db2 give the 71 coefficients of Table 2
WAVELET_LEVELS = 4
HERMITE_FUNCTIONS = 10
HERMITE_WIDTH = 0.02  # s; the tenth function then just fills the window
RECENT_BEATS = 8  # averaged into the template of the DTW feature
SMALLEST_WAVE = 0.05  # of the usual QRS height; keeps the polarity of a one-sided complex finite


def rhythm_features(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """x1 to x6, from the RR intervals (s) before and after each of a run of beats."""
    previous = np.concatenate([before[:1], before[:-1]])
    intervals = np.column_stack([before, previous, after])
    entropy = np.mean(intervals**2 * np.log(intervals**2), axis=1)
    run = (after / before) ** 2 + (previous / before) ** 2 - entropy
    return np.column_stack([intervals, before - previous, after - before, run])


def shape_features(shapes: np.ndarray) -> np.ndarray:
    """x7 to x100, from one lead of a run of beats, (beats, samples)."""
    qrs = shapes[:, QRS]
    resample, hermite = _bases()
    fine = qrs @ resample
    bands = pywt.wavedec(fine, "db2", level=WAVELET_LEVELS)
    return np.column_stack(
        [
            np.sqrt(dtw(qrs[:, None], _recent_mean(qrs)[:, None])),
            np.maximum(qrs.max(axis=1), SMALLEST_WAVE) / np.maximum(-qrs.min(axis=1), SMALLEST_WAVE),
            np.sum(qrs**2, axis=1),
            fine @ hermite,
            *bands,
            *(band.var(axis=1) for band in bands),
            *(band.max(axis=1) for band in bands),
        ]
    )


def _recent_mean(qrs: np.ndarray) -> np.ndarray:
    """The mean of the complexes before each; the first stands for itself."""
    padded = np.concatenate([np.repeat(qrs[:1], RECENT_BEATS, axis=0), qrs[:-1]])
    return np.lib.stride_tricks.sliding_window_view(padded, RECENT_BEATS, axis=0).mean(axis=2)


@cache
def _bases() -> tuple[np.ndarray, np.ndarray]:
    """The matrix that resamples a QRS complex, and orthonormal Hermite functions at the new points."""
    coarse = np.arange(-QRS_REACH, QRS_REACH + 1) / SHAPE_RATE
    times, step = np.linspace(coarse[0], coarse[-1], QRS_POINTS, retstep=True)
    resample = CubicSpline(coarse, np.eye(len(coarse)))(times).T
    t = times / HERMITE_WIDTH
    norms = [2**i * math.factorial(i) * math.sqrt(math.pi) for i in range(HERMITE_FUNCTIONS)]
    hermite = hermvander(t, HERMITE_FUNCTIONS - 1) * np.exp(-(t**2) / 2)[:, None] / np.sqrt(norms)
    return resample, hermite * math.sqrt(step / HERMITE_WIDTH)
