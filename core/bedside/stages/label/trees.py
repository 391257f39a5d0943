"""Boosted trees, as arrays."""

from typing import NamedTuple

import numpy as np

from bedside.engine.kernel import kernel

DEPTH = 5
FORKS = 2**DEPTH - 1
# Trees are complete. Fork i leads to 2 i + 1, or to 2 i + 2 if its feature is over its threshold.
TREE = np.dtype(
    [("feature", "u1", (FORKS + 1,)), ("threshold", "<f4", (FORKS + 1,)), ("leaf", "<f4", (FORKS + 1,))]
)


class Forests(NamedTuple):
    trees: np.ndarray
    stops: np.ndarray  # where each question's trees end


@kernel
def forest_odds(forests: Forests, question: int, features: np.ndarray) -> float:
    """The log odds of a yes."""
    odds = 0.0
    for t in range(forests.stops[question - 1] if question else 0, forests.stops[question]):
        tree, fork = forests.trees[t], np.uint64(0)
        for _ in range(DEPTH):
            over = features[tree["feature"][fork]] > tree["threshold"][fork]
            fork = fork + fork + np.uint64(1) + np.uint64(over)
        odds += tree["leaf"][fork - np.uint64(FORKS)]
    return odds
