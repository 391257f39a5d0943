"""The space in which beats are compared: shape and size on each lead, timing, and the machine's label.

Vectors and lead shares lie on binary grids, so every sum in a distance is exact. A distance is then the same
in NumPy and in a kernel, alone or in a batch, and stored beats relabel exactly as live ones would.
"""

import numpy as np

from bedside.engine.beat import CLASSES, SHAPE_BEFORE, SHAPE_LENGTH, SHAPE_RATE

GRID = 256  # steps per unit of a vector
SHARES = 8  # steps in which two leads share the weight of a beat's shape

SHAPE_SIZE = 39
LEAD_SIZE = SHAPE_SIZE + 1  # a shape of length 1, then its size
TIMING = 2 * LEAD_SIZE  # where the three timing values start
LABEL = TIMING + 3  # where the machine's label starts, one place a class
VECTOR_SIZE = LABEL + len(CLASSES)

# Distances are squared: shapes with correlation r are 2 (1 - r) apart. Weights were chosen on DS1 and svdb.
SIZE_WEIGHT = 0.3  # per e-fold of amplitude
EARLY_WEIGHT = 2.25  # the RR interval before, against the typical one
PAUSE_WEIGHT = 0.75  # the RR interval after, likewise
RATE_WEIGHT = 1.25  # the RR interval before, against RESTING_RR: marks a long run, which becomes typical
LABEL_WEIGHT = 0.125
RESTING_RR = 0.8  # s
QUIET = 0.05  # of the QRS height; leads with less noise than this count about alike

# Seconds from the R time, the place in a shape vector, and the weight there. Both ends are played down, since
# at fast rates they hold the neighbouring beats.
LANDMARKS = (
    (-0.304, 0, 0.3),
    (-0.24, 2, 1.3),
    (-0.08, 10, 1.0),
    (0.1, 29, 1.0),
    (0.392, SHAPE_SIZE - 1, 0.4),
)
BLUR = 0.9  # of the spacing between places; forgives jitter in the R time


def _projection() -> np.ndarray:
    """Rows that average a shape over overlapping spans: short in the QRS complex, long in the T wave."""
    times, places, weights = np.transpose(LANDMARKS)
    seconds = (np.arange(SHAPE_LENGTH) - SHAPE_BEFORE) / SHAPE_RATE
    centres = np.interp(np.arange(SHAPE_SIZE), places, times)[:, None]
    rows = np.exp(-0.5 * ((seconds - centres) / (BLUR * np.gradient(centres, axis=0))) ** 2)
    rows /= rows.sum(axis=1, keepdims=True)
    rows -= rows.mean(axis=0)  # blind to what is left of the baseline
    return rows * np.interp(centres, times, weights)


PROJECTION = _projection()
_PARTS = np.repeat(np.eye(3), [LEAD_SIZE, LEAD_SIZE, VECTOR_SIZE - TIMING], axis=1)


def beat_vectors(beats: np.ndarray) -> np.ndarray:
    """A row for each packed beat. A lead that does not show the beat gives zeros."""
    count = len(beats)
    vectors = np.zeros((count, VECTOR_SIZE))
    for lead in range(2):
        shapes = beats["shape"][:, lead].astype(np.float64) @ PROJECTION.T
        length = np.sqrt(np.einsum("ij,ij->i", shapes, shapes))
        size = length * beats["scale"][:, lead]
        shown = (beats["usable"] >> lead & 1 == 1) & (size > 0) & (size < np.inf)
        start = lead * LEAD_SIZE
        vectors[:, start : start + SHAPE_SIZE] = shapes / np.where(shown, length, np.inf)[:, None]
        vectors[:, start + SHAPE_SIZE] = SIZE_WEIGHT * np.log(np.where(shown, size, 1.0))
    before, typical = beats["rr_before"].astype(np.float64), beats["rr_typical"].astype(np.float64)
    vectors[:, TIMING] = EARLY_WEIGHT * _contrast(before, typical)
    vectors[:, TIMING + 1] = PAUSE_WEIGHT * _contrast(beats["rr_after"].astype(np.float64), typical)
    vectors[:, TIMING + 2] = RATE_WEIGHT * _contrast(np.where(before > 0, before, typical), RESTING_RR)
    vectors[np.arange(count), LABEL + beats["machine_label"]] = LABEL_WEIGHT
    return np.rint(vectors * GRID) / GRID


def _contrast(interval: np.ndarray, other: np.ndarray | float) -> np.ndarray:
    """Half the log of the ratio, bounded so that a long pause is no outlier; 0 if either is unknown."""
    known = (interval > 0) & (other > 0)
    return np.where(known, (interval - other) / np.where(known, interval + other, 1.0), 0.0)


def first_lead_shares(beats: np.ndarray) -> np.ndarray:
    """How much of each beat's shape is judged on the first lead: the quieter lead counts for more."""
    noise = np.fmin(beats["noise"].astype(np.float64), 1.0) ** 2 + QUIET * QUIET
    usable = beats["usable"]
    both = np.rint(SHARES * noise[:, 1] / (noise[:, 0] + noise[:, 1])) / SHARES
    return np.where(usable == 3, both, usable & 1)


def distances(vectors: np.ndarray, shares: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each beat (a row), judged on its own good leads, to each of `others` (a column)."""
    # One product gives |x|² + |y|² - 2 x.y for each of the three parts, weighted and summed.
    left = np.empty((len(vectors), VECTOR_SIZE + 4), vectors.dtype)
    right = np.empty((len(others), VECTOR_SIZE + 4), vectors.dtype)
    parts = _PARTS.astype(vectors.dtype)
    left[:, -4], left[:, -3], left[:, -2] = shares, 1 - shares, 1
    weighted = np.multiply(left[:, -4:-1] @ parts, vectors, out=left[:, :-4])
    left[:, -1] = np.einsum("ij,ij->i", weighted, vectors)
    right[:, :-4], right[:, -4:-1], right[:, -1] = -2 * others, (others * others) @ parts.T, 1
    return (right @ left.T).T  # so that the distances to one of `others` lie together
