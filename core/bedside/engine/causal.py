"""The later layers of a network that looks back only, run on a few new rows at a time."""

import math
from collections.abc import Sequence

import numpy as np

from bedside.engine.kernel import kernel
from bedside.engine.lanes import LANES, copy_lanes
from bedside.engine.layers import ROWS, WIDTH, apply_layer
from bedside.engine.scratch import unset_scratch

TAPS = 3  # rows that a layer reads: the newest, and two that lie its dilation apart
MOST_DILATION, MOST_ROWS = 32, 10
_ROOM = ((TAPS - 1) * MOST_DILATION + MOST_ROWS) * WIDTH


def past_size(dilations: Sequence[int]) -> int:
    if max(dilations) > MOST_DILATION:
        raise ValueError(f"a dilation is {MOST_DILATION} at most")
    return (TAPS - 1) * sum(dilations) * WIDTH


@kernel
def apply_layers(
    units: np.ndarray, rows: int, past: np.ndarray, dilations: np.ndarray, weights: np.ndarray, depth: int
) -> None:
    """Turn `rows` of the first layer's `units`, which has room for a multiple of ROWS, into outputs.

    `rows` is MOST_ROWS at most. `past` holds what each layer still needs of its earlier input. All but
    `weights` are flat. It applies `depth` layers, and gives outputs only if those are all.
    """
    room = unset_scratch(_ROOM, np.float32)
    for layer in range(len(dilations) + 1):
        spacing = dilations[layer] * WIDTH if layer < len(dilations) else 0
        count, taps = (TAPS - 1) * spacing, TAPS if spacing else 1
        _copy(past, room, count)
        _copy(units, room[count:], (rows + ROWS - 1) // ROWS * ROWS * WIDTH)
        _copy(room[rows * WIDTH :], past, count)
        if layer == depth < len(dilations):
            return
        for at in range(0, rows * WIDTH, ROWS * WIDTH):
            apply_layer(
                room[at:], (WIDTH, taps, spacing, WIDTH), weights, 0.0 if spacing else -math.inf, units[at:]
            )
        past, weights = past[count:], weights[1 + TAPS * WIDTH :]


@kernel
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for at in range(0, count, LANES):
        copy_lanes(source, at, target, at)
