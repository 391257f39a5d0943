"""Rebollo-Neira, Battikh and Watt, Tests I and II.

As in the paper: the first channel at 360 Hz, 110 samples before each reference beat and 145 after it,
dictionaries of 512 atoms, prdn 9. It does not say how long they learn, or what it does with the baseline;
its counts of wavelets per beat are nearest to those of beats less their mean.
"""

import argparse
from collections.abc import Iterable

import numpy as np

from studies import corpus
from studies.labelling.dictionary import (
    CRITERIA,
    PURSUITS,
    learn_dictionary,
    prefers_second,
    screen,
)

BEFORE, AFTER = 110, 145  # samples
ATOMS = 512
SCREEN_DEVIATIONS = (3, 2)  # N, V
# Se, +P and F1 for V, for each pursuit and criterion (Tables 2 and 4).
PUBLISHED = {
    "I": (
        ((95.7, 94.9, 95.3), (95.7, 94.9, 95.3), (96.9, 94.6, 95.7), (97.6, 94.1, 95.8)),
        ((96.5, 86.4, 91.2), (96.5, 86.6, 91.3), (96.7, 88.6, 92.5), (97.0, 90.4, 93.4)),
        ((97.6, 82.5, 89.4), (97.6, 82.5, 89.4), (97.3, 79.5, 87.5), (95.3, 68.4, 79.6)),
    ),
    "II": (
        ((86.5, 69.0, 76.7), (86.6, 69.2, 76.9), (90.0, 71.7, 79.8), (92.4, 75.6, 83.2)),
        ((91.4, 47.7, 62.7), (91.0, 49.2, 63.8), (91.5, 52.9, 67.0), (90.0, 69.0, 78.1)),
        ((93.8, 57.8, 71.5), (94.3, 59.4, 72.8), (92.8, 45.6, 61.2), (92.2, 36.7, 52.5)),
    ),
}

Sets = list[np.ndarray]  # the N beats and the V beats


def cut_beats(numbers: tuple[int, ...], classes: tuple[str, str], baseline: str) -> Sets:
    sets: list[Sets] = [[], []]
    for name in corpus.mitdb(numbers):
        record = corpus.load(name)
        ecg = record.signals[0]
        peaks = np.rint(record.times * record.channels[0].fs).astype(int)
        inside = (peaks >= BEFORE) & (peaks + AFTER < len(ecg))
        for found, symbols in zip(sets, classes, strict=True):
            chosen = peaks[inside & np.isin(record.symbols, list(symbols))]
            beats = ecg[chosen[:, None] + np.arange(-BEFORE, AFTER + 1)].astype(np.float32)
            found.append(beats - beats.mean(axis=1, keepdims=True) if baseline == "mean" else beats)
    return [np.vstack(found) for found in sets]


def screened(sets: Iterable[np.ndarray]) -> Sets:
    return [beats[screen(beats, limit)] for beats, limit in zip(sets, SCREEN_DEVIATIONS, strict=True)]


def split(test: str, baseline: str) -> tuple[Sets, Sets]:
    rng = np.random.default_rng(0)
    if test == "I":
        # The paper's counts, 3 % short of the database's, show that it screened these before splitting.
        beats = cut_beats(corpus.DS1 + corpus.DS2, ("NLR", "VE"), baseline)
        normal, ventricular = screened(map(rng.permutation, beats))
        half = len(ventricular) // 2
        return [normal[:30_000], ventricular[:half]], [normal[30_000:], ventricular[half:]]
    normal, ventricular = screened(cut_beats(corpus.DS1, ("N", "V"), baseline))
    return [rng.permutation(normal)[:15_000], ventricular], cut_beats(corpus.DS2, ("N", "V"), baseline)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", nargs="+", choices=PUBLISHED, default=list(PUBLISHED))
    parser.add_argument("--pursuits", nargs="+", choices=PURSUITS, default=PURSUITS)
    parser.add_argument("--baseline", choices=("kept", "mean"), default="mean", help="of each beat")
    parser.add_argument("--iterations", type=int, default=40, help="of dictionary learning")
    parser.add_argument("--starts", type=int, default=1, help="random initial dictionaries to average over")
    options = parser.parse_args()

    for test in options.tests:
        training, testing = split(test, options.baseline)
        print(
            f"Test {test}: N, V beats {[*map(len, training)]} to learn from, {[*map(len, testing)]} to test"
        )
        print("Pursuit, criterion, then Se, +P and F1 for V. Published figures are in brackets.")
        beats, is_v = np.vstack(testing), np.repeat([False, True], [*map(len, testing)])
        for pursuit in options.pursuits:
            scores = np.zeros((options.starts, len(CRITERIA), 3))
            for seed in range(options.starts):
                normal, ventricular = (
                    learn_dictionary(
                        examples, ATOMS, pursuit, iterations=options.iterations, seed=seed
                    ).sparsity(beats, pursuit)
                    for examples in training
                )
                for k, criterion in enumerate(CRITERIA):
                    called = prefers_second(normal, ventricular, criterion)
                    wholes = np.array([is_v.sum(), called.sum(), (is_v.sum() + called.sum()) / 2])
                    scores[seed, k] = 100 * (called & is_v).sum() / wholes
            published = PUBLISHED[test][PURSUITS.index(pursuit)]
            for criterion, ours, theirs in zip(CRITERIA, scores.mean(axis=0), published, strict=True):
                cells = (f"{a:5.1f} ({b:4.1f})" for a, b in zip(ours, theirs, strict=True))
                print(f"{pursuit:5}{criterion:4}", *cells, flush=True)


if __name__ == "__main__":
    main()
