"""The later layers of a network that looks back only, run on a few new rows at a time."""

import math

import numpy as np

from bedside.engine.kernel import lean_kernel
from bedside.engine.layers import ROWS, WIDTH, apply_layer

TAPS = 3  # rows that a layer reads: the newest, and two that lie its dilation apart


def past_size(dilations: tuple[int, ...]) -> int:
    return (TAPS - 1) * sum(dilations) * WIDTH


def room_size(dilations: tuple[int, ...], rows: int) -> int:
    return ((TAPS - 1) * max(dilations) + rows + ROWS) * WIDTH


@lean_kernel
def apply_layers(
    units: np.ndarray,
    rows: int,
    past: np.ndarray,
    dilations: tuple[int, ...],
    weights: np.ndarray,
    room: np.ndarray,
) -> None:
    """Turn `rows` of the first layer's `units`, which has room for a multiple of ROWS, into outputs.

    `past` holds what each layer still needs of its earlier input. All but `weights` are flat.
    """
    for dilation in dilations:
        count = (TAPS - 1) * dilation * WIDTH
        _copy(past, room, count)
        _copy(units, room[count:], rows * WIDTH)
        _copy(room[rows * WIDTH :], past, count)
        for at in range(0, rows * WIDTH, ROWS * WIDTH):
            apply_layer(room[at:], (WIDTH, TAPS, dilation * WIDTH, WIDTH), weights, 0.0, units[at:])
        past, weights = past[count:], weights[1 + TAPS * WIDTH :]
    _copy(units, room, rows * WIDTH)
    for at in range(0, rows * WIDTH, ROWS * WIDTH):
        apply_layer(room[at:], (WIDTH, 1, 0, WIDTH), weights, -math.inf, units[at:])


@lean_kernel
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]
