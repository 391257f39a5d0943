"""The stream's shape score: matching pursuit and the 1-norm (criterion III) on the shipped dictionaries."""

import math

import numpy as np

from bedside.engine.kernel import reduction
from bedside.stages.label.sparse.pursuit import matching_pursuit

STREAM_PRDN = 12.0  # %; looser than the paper's 9, which at the bedside is spent on noise
MAX_STEPS = 12  # bounds the time that a noisy beat takes


def with_grams(atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The N and V atoms, `[class, atom, sample]`, and their Gram matrices, as `sparsity_score` takes them."""
    # Not BLAS, whose last bits vary between machines that may share a recording.
    grams = np.einsum("cas,cbs->cab", atoms, atoms, dtype=np.float64)
    return np.ascontiguousarray(atoms, np.float32), grams.astype(np.float32)


@reduction
def sparsity_score(shape: np.ndarray, atoms: np.ndarray, grams: np.ndarray) -> float:
    """The log of the 1-norm in the N dictionary over that in the V one: positive for a ventricular shape."""
    total = energy = 0.0
    for i in range(len(shape)):
        total += shape[i]
        energy += shape[i] * shape[i]
    goal = (STREAM_PRDN / 100) ** 2 * (energy - total * total / len(shape))
    size = atoms.shape[1]
    products, weights = np.empty(size, np.float32), np.empty(size, np.float32)
    score = 0.0
    for which in range(2):
        for atom in range(size):
            product = np.float32(0)
            for i in range(len(shape)):
                product += atoms[which, atom, i] * shape[i]
            products[atom], weights[atom] = product, 0
        matching_pursuit(products, grams[which], energy, goal, MAX_STEPS, weights)
        norm = 0.0
        for atom in range(size):
            norm += abs(weights[atom])
        if norm == 0:
            return 0.0
        score += (1 - 2 * which) * math.log(norm)
    return score
