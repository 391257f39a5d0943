"""The thesis's ways to doubt a beat. Each learns from training beats, then gives any beat a misfit."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy import spatial, stats
from sklearn.cluster import KMeans

RATE = 250  # Hz; the thesis resamples everything to this
LONGEST = 300  # samples of a beat that a full template keeps
LETTERS = 20  # of the SAX alphabet
CLUSTERS = 20  # for each training record
QRS_SPAN = 25  # samples either side of a beat, in which patterns are mined
MAX_GAP = 3  # samples from one letter of a pattern to the next
MIN_SUPPORT = 0.3  # share of the training beats that hold a frequent pattern
BEAM = 30  # frequent patterns of each length that are grown further
MAX_PATTERN = 12  # letters

Example = tuple[np.ndarray, np.ndarray]  # a signal, and its beats as sample numbers
Misfit = Callable[[Example], np.ndarray]


def spans(example: Example) -> list[np.ndarray]:
    """The signal from each beat to the next. The last beat has no span."""
    signal, beats = example
    return [signal[start : max(stop, start + 2)] for start, stop in pairwise(beats)]


def statistical(training: Sequence[Example], extremes: Sequence[Callable]) -> Misfit:
    """Beat length and time to each extreme, against the nearest template, scaled by each feature's spread."""

    def features(example: Example) -> np.ndarray:
        return np.array([[len(span), *(find(span) for find in extremes)] for span in spans(example)])

    templates = np.vstack([features(example) for example in training])
    spread = templates.std(axis=0)
    tree = spatial.KDTree(np.unique(templates, axis=0) / spread)
    return lambda example: tree.query(features(example) / spread)[0]


def full_beat(training: Sequence[Example], clustered: bool = False) -> Misfit:
    """The derivative from beat to beat, by its cosine with the best training beat or cluster centre."""
    by_record = [_slopes(example) for example in training]
    if clustered:
        by_record = [
            KMeans(CLUSTERS, n_init=1, random_state=0).fit(each).cluster_centers_ for each in by_record
        ]
    templates = _unit(np.vstack(by_record))
    return lambda example: 1 - (_slopes(example) @ templates.T).max(axis=1)


def _slopes(example: Example) -> np.ndarray:
    rows = np.zeros((len(example[1]) - 1, LONGEST), np.float32)
    for row, span in zip(rows, spans(example), strict=True):
        slope = np.diff(span)[:LONGEST]
        row[: len(slope)] = slope
    return _unit(rows)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12)


def sequential_pattern(training: Sequence[Example]) -> Misfit:
    """How many letters of the richest frequent pattern a beat's SAX word lacks.

    As in SPADE, a pattern is held as the places where it ends, and grows by a temporal join.
    """
    words = np.vstack([_sax(example) for example in training])
    best: tuple[int, ...] = ()
    level = [(best, np.ones(words.shape, bool))]
    while level and len(level[0][0]) < MAX_PATTERN:
        grown = []
        for pattern, starts in level:
            for letter in range(LETTERS):
                ends = starts & (words == letter)
                if (support := ends.any(axis=1).mean()) >= MIN_SUPPORT:
                    grown.append((len({*pattern, letter}), support, (*pattern, letter), ends))
        grown.sort(key=lambda each: each[:2], reverse=True)
        level = [(pattern, _soon_after(ends)) for _, _, pattern, ends in grown[:BEAM]]
        best = max([best, *(pattern for pattern, _ in level)], key=lambda each: (len(set(each)), len(each)))

    def misfit(example: Example) -> np.ndarray:
        tested = _sax(example)[:-1]
        starts, lacking = np.ones(tested.shape, bool), np.zeros(len(tested))
        for letter in best:
            ends = starts & (tested == letter)
            lacking += ~ends.any(axis=1)
            starts = _soon_after(ends)
        return lacking

    return misfit


def _sax(example: Example) -> np.ndarray:
    signal, beats = example
    windows = signal.take(beats[:, None] + np.arange(-QRS_SPAN, QRS_SPAN + 1), mode="clip")
    scores = (windows - windows.mean(axis=1, keepdims=True)) / (windows.std(axis=1, keepdims=True) + 1e-12)
    return np.digitize(scores, stats.norm.ppf(np.arange(1, LETTERS) / LETTERS)).astype(np.int8)


def _soon_after(ends: np.ndarray) -> np.ndarray:
    starts = np.zeros_like(ends)
    for gap in range(1, MAX_GAP + 1):
        starts[:, gap:] |= ends[:, :-gap]
    return starts
