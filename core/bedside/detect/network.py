"""The small fitted networks that score candidates, and the priors that templates start from."""

import functools
from importlib import resources
from typing import NamedTuple

import numpy as np

from bedside.kernel import reduction

INPUTS, HIDDEN, NARROW = 96, 48, 16
FUSION = 3  # the network after those of the three families

# A network is one flat array. Each layer has its weights, a row per unit, then its biases.
FIRST_BIAS = INPUTS * HIDDEN
SECOND = FIRST_BIAS + HIDDEN
SECOND_BIAS = SECOND + HIDDEN * NARROW
LAST = SECOND_BIAS + NARROW
PARAMETERS = LAST + NARROW + 1
# The scratch array holds the inputs, then the first layer's outputs.
SCRATCH = INPUTS + HIDDEN


class Model(NamedTuple):
    networks: np.ndarray  # (4, PARAMETERS)
    delays: np.ndarray  # s from the R wave to the upstroke, for bp and ppg: mean and spread
    mean_beats: np.ndarray  # slopes around the R wave, for sv and eog


@functools.cache
def shipped_model() -> Model:
    with resources.files(__package__).joinpath("model.npz").open("rb") as file, np.load(file) as arrays:
        return Model(**arrays)


@reduction
def log_odds(network: np.ndarray, scratch: np.ndarray) -> float:
    """Four units at a time, so that each input is loaded once for all four."""
    zero = np.float32(0)
    for group in range(HIDDEN // 4):
        a = b = c = d = zero
        at = np.uint64(4 * group * INPUTS)
        for i in range(INPUTS):
            x = scratch[i]
            a += x * network[at + np.uint64(i)]
            b += x * network[at + np.uint64(i + INPUTS)]
            c += x * network[at + np.uint64(i + 2 * INPUTS)]
            d += x * network[at + np.uint64(i + 3 * INPUTS)]
        unit = 4 * group
        scratch[INPUTS + unit], scratch[INPUTS + unit + 1] = a, b
        scratch[INPUTS + unit + 2], scratch[INPUTS + unit + 3] = c, d
    for unit in range(HIDDEN):
        value = scratch[INPUTS + unit] + network[FIRST_BIAS + unit]
        scratch[INPUTS + unit] = value if value > 0 else zero
    out = network[LAST + NARROW]
    for unit in range(NARROW):
        total = network[SECOND_BIAS + unit]
        for i in range(HIDDEN):
            total += scratch[INPUTS + i] * network[np.uint64(SECOND + unit * HIDDEN + i)]
        out += network[LAST + unit] * (total if total > 0 else zero)
    return out
