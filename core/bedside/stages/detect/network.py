"""The small fitted networks that score candidates, and the priors that templates start from."""

import functools
from importlib import resources
from typing import NamedTuple

import numpy as np

from bedside.engine.kernel import lean_reduction

INPUTS, HIDDEN, NARROW = 96, 64, 16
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


@lean_reduction
def log_odds(network: np.ndarray, scratch: np.ndarray) -> float:
    hidden = scratch[INPUTS:]
    for unit in range(HIDDEN):
        total = network[FIRST_BIAS + unit]
        for i in range(INPUTS):
            total += scratch[i] * network[unit * INPUTS + i]
        hidden[unit] = total
    for unit in range(HIDDEN):
        hidden[unit] = hidden[unit] if hidden[unit] > 0 else np.float32(0)
    out = network[LAST + NARROW]
    for unit in range(NARROW):
        total = network[SECOND_BIAS + unit]
        for i in range(HIDDEN):
            total += hidden[i] * network[SECOND + unit * HIDDEN + i]
        # Half of the sum with its own size is the rectifier, with no branch to mispredict.
        out += network[LAST + unit] * np.float32(0.5) * (total + abs(total))
    return out
