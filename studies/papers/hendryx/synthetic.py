"""The twelve synthetic classes, each a sum of six Gaussian waves, and Table 1."""

import numpy as np

from bedside.library import cur
from studies.papers.hendryx.beats import cut, standardise

FS = 1000  # Hz; the paper does not give its rate
BEAT_S = 0.5
BEATS = 500  # of each class
BEAT_LENGTH = 125  # samples
TOLERANCE = 1e-5
LEVELS = (1, 2, 5, 10, 20, 30, 50)  # per cent

# Table A.14: shift, amplitude and width of P, Q, R, S, T and R'. P and T shift by a share of the beat.
CLASSES = np.array([
    [.25, .1, .02, .01, .2, .01, 0, 1, .01, .01, .25, .01, .3, .15, .03, 0, 0, .008],
    [.25, .1, .02, .01, .25, .01, 0, 1, .01, .01, 0, .01, .3, .15, .03, .0225, .5, .006],
    [.25, 0, .02, .01, .2, .01, 0, 1, .01, .01, .25, .01, .3, .15, .03, 0, 0, .008],
    [.25, .1, .02, .01, .25, .01, 0, 1, .01, .01, .2, .01, .3, .15, .03, .0225, .7, .006],
    [.25, .1, .02, .01, .25, .01, 0, 1, .01, .01, .4, .01, .15, .15, .03, 0, 0, .008],
    [.25, .1, .02, .01, .2, .01, 0, 0, .01, .01, .5, .01, .15, .15, .03, 0, 0, .008],
    [.25, .04, .02, .011, .35, .01, 0, 0, .01, .013, -.02, .07, .25, -.05, .05, 0, 0, .008],
    [.25, .04, .03, .011, .05, .01, 0, .4, .01, .03, .02, .08, .25, .005, .05, 0, 0, .008],
    [.25, .02, .03, .011, 0, .01, 0, .4, .01, .04, .02, .06, .28, -.06, .04, 0, 0, .008],
    [.25, .02, .02, .01, 0, .01, 0, .2, .01, .01, .3, .01, .3, .03, .035, 0, 0, .008],
    [.45, .02, .02, .01, 0, .01, 0, .2, .01, .01, .3, .01, .4, .03, .035, 0, 0, .008],
    [.4, .1, .02, .01, .25, .01, 0, 1, .01, .01, .2, .01, .4, .15, .03, .0225, .7, .006],
]).reshape(12, 6, 3)  # fmt: skip
SIGNS = np.array([1, -1, 1, -1, 1, 1])
VARIED = {"placement": 0, "magnitude": 1, "width": 2}

# Table 1, by level: dimension reduction in per cent, and classes missed.
PUBLISHED = {
    "heart rate": ("99.25 0", "99.05 0", "98.73 0", "98.47 0", "98.13 0", "98.02 0", "97.93 0"),
    "placement": ("99.42 0", "99.35 0", "99.25 0", "99.15 0", "99.07 1", "99.07 0", "99.03 2"),
    "magnitude": ("99.58 0", "99.55 0", "99.53 0", "99.50 0", "99.40 0", "99.22 0", "none"),
    "width": ("99.40 0", "99.33 0", "99.27 0", "99.20 0", "99.07 0", "99.02 0", "98.77 1"),
    "noise": ("97.93 1", "97.93 2", "97.93 3", "97.93 3", "97.93 0", "97.93 0", "97.93 0"),
}


def class_matrix(control: np.ndarray, kind: str, level: float, rng: np.random.Generator) -> np.ndarray:
    waves = np.repeat(control[None], BEATS + 1, axis=0)
    seconds = np.full(BEATS + 1, BEAT_S)
    if kind == "heart rate":
        seconds /= 1 + rng.uniform(0, level, BEATS + 1)
    elif kind in VARIED:
        spread = level / 2 if kind == "placement" else level
        waves[..., VARIED[kind]] *= 1 - rng.uniform(-spread, spread, (BEATS + 1, 6))
    shift, amplitude, width = waves.transpose(2, 1, 0)
    first, last = np.minimum(0, shift[5]), np.maximum(0, shift[5])
    p_and_q = first - shift[0] * seconds, first - shift[1]
    s_and_t = last + shift[3], last + shift[4] * seconds
    centres = np.array([*p_and_q, shift[2], *s_and_t, shift[5]]) + seconds / 2

    times = np.arange(round(BEAT_S * FS)) / FS
    bells = np.exp(-np.minimum(((times - centres[..., None]) / width[..., None]) ** 2, 100))
    beats = np.einsum("w,wb,wbt->bt", SIGNS, amplitude, bells)
    lengths = np.rint(seconds * FS).astype(int)
    peaks = np.cumsum(lengths) - lengths + np.abs(beats).argmax(axis=1)
    return cut(beats[np.arange(len(times)) < lengths[:, None]], peaks, BEAT_LENGTH)


def trial(kind: str, level: float, rng: np.random.Generator) -> str:
    matrix = np.hstack([class_matrix(control, kind, level, rng) for control in CLASSES])
    if kind == "noise":
        noise = rng.normal(size=matrix.shape)
        matrix += noise * level * np.linalg.norm(matrix, 2) / np.linalg.norm(noise, 2)
    picked = cur(standardise(matrix), TOLERANCE).columns
    return f"{100 - 100 * len(picked) / matrix.shape[1]:.2f} {len(CLASSES) - len(set(picked // BEATS))}"


def table_1() -> list[list[str]]:
    rng = np.random.default_rng(0)
    return [["change", *PUBLISHED]] + [
        [f"{level} %", *(f"{trial(kind, level / 100, rng)} ({row[i]})" for kind, row in PUBLISHED.items())]
        for i, level in enumerate(LEVELS)
    ]
