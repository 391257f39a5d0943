"""Redundant dictionaries: approximating beats with them, learning them, and choosing between two."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pywt
from scipy import sparse

from bedside.errors import InputError
from bedside.stages.label.sparse.pursuit import matching_pursuit
from studies.labelling.pursuit import orthogonal_pursuit

Pursuit = Literal["MP", "OMP", "OOMP"]
Criterion = Literal["Ia", "Ib", "II", "III"]
PURSUITS: tuple[Pursuit, ...] = get_args(Pursuit)
CRITERIA: tuple[Criterion, ...] = get_args(Criterion)

PRDN = 9.0  # %: the paper's quality of approximation
MAX_STEPS = 20_000  # MP converges slowly in the wrong dictionary, and cut short it looks sparse there
WAVELET_SHIFT = 0.25  # between neighbouring atoms, in units of their scale
COARSEST_LEVEL = 2
SMALLEST_PART = 0.1  # of its norm that a wavelet cut by the window's edge must keep
RIDGE = 1e-9  # keeps the least squares solvable when two atoms serve only the same beat
BLOCK = 1024  # beats approximated at once: bounds memory


@dataclass(frozen=True)
class Sparsity:
    """Three measures of an approximation, per beat. Smaller is sparser."""

    atoms: np.ndarray
    entropy: np.ndarray
    norm: np.ndarray


class Dictionary:
    """Atoms as rows; they are scaled to unit norm."""

    def __init__(self, atoms: np.ndarray) -> None:
        atoms = np.asarray(atoms, np.float64)
        if atoms.ndim != 2 or not atoms.size or not np.isfinite(atoms).all() or not atoms.any(axis=1).all():
            raise InputError("a dictionary needs a 2-D array of finite atoms, none of them all zero")
        self.atoms = atoms / np.linalg.norm(atoms, axis=1, keepdims=True)
        self.gram = self.atoms @ self.atoms.T

    def approximate(
        self, beats: np.ndarray, pursuit: Pursuit = "MP", prdn: float = PRDN, max_steps: int = MAX_STEPS
    ) -> sparse.csr_array:
        """Coefficients, a row per beat, that leave an error of `prdn` % of the beat less its mean."""
        beats, length = np.asarray(beats, np.float64), self.atoms.shape[1]
        if beats.ndim != 2 or beats.shape[1] != length or not len(beats) or not np.isfinite(beats).all():
            raise InputError(f"give one or more beats as rows of {length} finite samples")
        if pursuit not in PURSUITS:
            raise InputError(f"the pursuit is {pursuit!r}; use one of {', '.join(PURSUITS)}")
        # Matching pursuit divides by nothing, so single precision will do.
        kind = np.float32 if pursuit == "MP" else np.float64
        atoms, gram, blocks = self.atoms.astype(kind), self.gram.astype(kind), []
        for start in range(0, len(beats), BLOCK):
            block = beats[start : start + BLOCK]
            products = block.astype(kind) @ atoms.T
            energies, goals = (block**2).sum(axis=1), (prdn / 100) ** 2 * length * block.var(axis=1)
            weights = np.zeros_like(products)
            for row, energy, goal, out in zip(products, energies, goals, weights, strict=True):
                if pursuit == "MP":
                    matching_pursuit(row, gram, energy, goal, max_steps, out)
                else:
                    orthogonal_pursuit(
                        row, gram, energy, goal, min(length, max_steps), out, pursuit == "OOMP"
                    )
            cells = np.flatnonzero(weights != 0)
            blocks.append(
                sparse.csr_array((weights.flat[cells], divmod(cells, len(atoms))), weights.shape, float)
            )
        return sparse.vstack(blocks, format="csr")

    def sparsity(self, beats: np.ndarray, pursuit: Pursuit = "MP", prdn: float = PRDN) -> Sparsity:
        sizes = abs(self.approximate(beats, pursuit, prdn))
        atoms, norm = np.diff(sizes.indptr), sizes.sum(axis=1)
        shares = sizes.data / np.repeat(norm, atoms)
        sizes.data = -shares * np.log(shares)
        return Sparsity(atoms, sizes.sum(axis=1), norm)


def prefers_second(first: Sparsity, second: Sparsity, criterion: Criterion = "III") -> np.ndarray:
    """Per beat, whether the second dictionary gives the sparser approximation.

    I counts atoms and breaks ties by entropy (a) or 1-norm (b); II is entropy alone, III the 1-norm alone.
    """
    if criterion not in CRITERIA:
        raise InputError(f"the criterion is {criterion!r}; use one of {', '.join(CRITERIA)}")
    smaller = second.entropy < first.entropy if criterion in ("Ia", "II") else second.norm < first.norm
    if criterion in ("II", "III"):
        return smaller
    return np.where(first.atoms == second.atoms, smaller, second.atoms < first.atoms)


def learn_dictionary(
    beats: np.ndarray,
    size: int,
    pursuit: Pursuit = "MP",
    *,
    prdn: float = PRDN,
    max_steps: int = MAX_STEPS,
    iterations: int = 10,
    tolerance: float = 1e-3,
    seed: int = 0,
) -> Dictionary:
    """Start from `size` random beats; then alternate pursuit and least squares. Unused atoms are dropped."""
    if not 0 < size <= len(beats):
        raise InputError(f"{len(beats)} beats cannot give a dictionary of {size} atoms")
    beats = np.asarray(beats, np.float64)
    dictionary = Dictionary(np.random.default_rng(seed).choice(beats, size, replace=False))
    for _ in range(iterations):
        weights = dictionary.approximate(beats, pursuit, prdn, max_steps)
        used = np.flatnonzero(np.bincount(weights.indices))
        weights = weights[:, used]
        normal = (weights.T @ weights).toarray()
        normal[np.diag_indices_from(normal)] *= 1 + RIDGE
        atoms = np.linalg.solve(normal, weights.T @ beats)
        change = np.linalg.norm(atoms - dictionary.atoms[used])
        dictionary = Dictionary(atoms)
        if change < tolerance:
            break
    return dictionary


def wavelet_dictionary(length: int) -> Dictionary:
    """CDF 9/7 scaling functions and wavelets, down to a scale of about four samples."""
    _, _, scaling, wavelet, grid = pywt.Wavelet("bior4.4").wavefun(level=8)
    levels = range(COARSEST_LEVEL, math.ceil(math.log2(length)) - 1)
    window = np.linspace(0, 1, length)
    atoms = []
    for prototype, level in [(scaling, COARSEST_LEVEL), *((wavelet, level) for level in levels)]:
        shifts = np.arange(-grid[-1], 2**level, WAVELET_SHIFT)
        rows = np.interp(2**level * window - shifts[:, None], grid, prototype, left=0, right=0)
        norms = np.linalg.norm(rows, axis=1)
        atoms.append(rows[norms > SMALLEST_PART * norms.max()])
    return Dictionary(np.vstack(atoms))


def screen(beats: np.ndarray, deviations: float, prdn: float = PRDN) -> np.ndarray:
    """Which beats are fit to learn from: those that need an ordinary number of wavelets."""
    atoms = wavelet_dictionary(beats.shape[1]).sparsity(beats, "OOMP", prdn).atoms
    return np.abs(atoms - atoms.mean()) <= deviations * atoms.std()
