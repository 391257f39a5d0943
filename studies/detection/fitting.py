"""Fits a stack of the engine's layers by gradient descent.

The engine's own kernel does most of the arithmetic. For layers this narrow it is several times as fast as a
general library.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bedside.engine.kernel import lean_kernel
from bedside.engine.layers import ROWS, WIDTH, aligned, apply_layer

RUN = 500  # rows that are read together
RUNS = 16  # in a batch
MARGIN = 30  # rows of zeros around a run, for the widest layer
OFFSET_WEIGHT = 0.5

# What is wanted of a row. Output 0 is added to `base` to give log odds; output 1 is the offset.
TARGET = np.dtype([(name, "<f4") for name in ("truth", "weight", "base", "offset", "offset_weight")])

# A layer after the first: how many rows it reads, how far apart, and which of them is passed straight on.
Layer = tuple[int, int, int]
Arrays = tuple[np.ndarray, ...]
Batch = tuple[np.ndarray, np.ndarray]  # inputs (RUNS, RUN, any) and targets (RUNS, RUN)


def _blocks(table: np.ndarray, layers: Sequence[Layer]) -> list[np.ndarray]:
    """Each layer's part of the table, with its row of biases. The last gives the outputs."""
    sizes = [1 + taps * WIDTH for taps, _, _ in layers] + [1 + WIDTH]
    return np.split(table, len(table) - np.cumsum(sizes[::-1])[::-1])


def _identity(inputs: int, layers: Sequence[Layer]) -> np.ndarray:
    """Layers that pass their input on. Weights start near these and decay to them: a residual network."""
    table = np.zeros((2 + inputs + WIDTH + sum(1 + taps * WIDTH for taps, _, _ in layers), WIDTH), np.float32)
    for block, (_, _, straight) in zip(_blocks(table, layers)[1:], layers, strict=False):
        block[1 + straight * WIDTH :][:WIDTH] = np.eye(WIDTH)
    return table


def untrained(rng: np.random.Generator, inputs: int, layers: Sequence[Layer]) -> np.ndarray:
    """Its outputs are zero."""
    table = _identity(inputs, layers)
    for number, block in enumerate(_blocks(table, layers)[:-1]):
        block[1:] += rng.normal(0, (0.4 if number else 1.2) / math.sqrt(len(block)), block[1:].shape)
    return table


def fit(
    start: np.ndarray, layers: Sequence[Layer], draw: Callable[[], Batch], updates: int, pace: float = 0.012
) -> np.ndarray:
    """Hidden layers move along their momentum made orthogonal (Muon); biases and outputs move by Adam."""
    table, shapes = aligned(start), np.array([*layers, (1, 0, 0)])
    rest = _identity(len(_blocks(table, layers)[0]) - 1, layers)
    momentum, square, loss = np.zeros_like(table), np.zeros_like(table), 0.0
    units, errors = (aligned(np.zeros((len(shapes) + 1, RUN + 2 * MARGIN, WIDTH))) for _ in range(2))
    room = units, errors, aligned(np.zeros((ROWS, WIDTH))), np.ones(1, np.float32)
    for update in range(1, updates + 1):
        slope, backward = np.zeros_like(table), aligned(table)
        for block in _blocks(backward, layers)[1:]:
            block[0], block[1:] = 0, block[1:].reshape(-1, WIDTH, WIDTH)[::-1].mT.reshape(-1, WIDTH)
        loss += (_add_slopes(*draw(), shapes, (table, backward, slope), room) - loss) / min(update, 500)
        momentum += 0.07 * (slope - momentum)
        square += max(0.005, 1 / update) * (slope * slope - square)
        move = 0.25 * momentum / (np.sqrt(square) + 1e-12)
        ahead = _blocks(momentum + 0.07 * (slope - momentum), layers)
        for block, direction in zip(_blocks(move, layers)[:-1], ahead, strict=False):
            powers, axes = np.linalg.eigh(direction[1:].T @ direction[1:])
            block[1:] = direction[1:] @ (axes / np.sqrt(np.abs(powers) + 1e-4 * powers[-1] + 1e-30)) @ axes.T
        rate = pace * min(update / 100, 1.01 - update / updates)
        table -= rate * (move + 0.02 * (table - rest))
    print(f"  {updates:,} updates, loss {1000 * loss:.2f} per 1,000 rows", flush=True)
    return table


@lean_kernel
def _add_slopes(
    inputs: np.ndarray, targets: np.ndarray, layers: np.ndarray, tables: Arrays, room: Arrays
) -> float:
    """Back-propagation. `backward` has each layer transposed. Returns the mean loss."""
    (table, backward, slope), (units, errors, _, one), count, loss = tables, room, inputs.shape[2], 0.0
    for run in range(len(inputs)):
        for row in range(0, RUN, ROWS):
            apply_layer(inputs[run, row:], (count, 1, 0, count), table, 0.0, units[0, MARGIN + row :])
        at = 1 + count
        for layer in range(len(layers)):
            taps, dilation = layers[layer, 0], layers[layer, 1]
            floor = -np.inf if layer == len(layers) - 1 else 0.0
            for row in range(MARGIN, MARGIN + RUN, ROWS):
                source, out = units[layer, row - (taps - 1) * dilation :], units[layer + 1, row:]
                apply_layer(source, (WIDTH, taps, dilation * WIDTH, WIDTH), table[at:], floor, out)
            at += 1 + taps * WIDTH
        loss += _compare(units[-1, MARGIN:], targets[run], errors[-1, 1:])
        for layer in range(len(layers) - 1, -1, -1):
            taps, dilation = layers[layer, 0], layers[layer, 1]
            at -= 1 + taps * WIDTH
            _add_products(one, 0, errors[layer + 1], slope[at : at + 1], room[2])
            for tap in range(taps):
                read = units[layer, MARGIN - (taps - 1 - tap) * dilation :].reshape(-1)
                _add_products(read, WIDTH, errors[layer + 1], slope[at + 1 + tap * WIDTH :][:WIDTH], room[2])
            for row in range(1, 1 + RUN, ROWS):
                source, out = errors[layer + 1, row:], errors[layer, row:]
                apply_layer(source, (WIDTH, taps, dilation * WIDTH, WIDTH), backward[at:], -np.inf, out)
            passed, lit = errors[layer, 1:].reshape(-1), units[layer, MARGIN:].reshape(-1)
            for i in range(RUN * WIDTH):
                passed[i] *= np.float32(lit[i] > 0)
        _add_products(one, 0, errors[0], slope[:1], room[2])
        _add_products(inputs[run].reshape(-1), count, errors[0], slope[1 : 1 + count], room[2])
    return loss / (len(inputs) * RUN)


@lean_kernel
def _add_products(
    read: np.ndarray, width: int, errors: np.ndarray, slope: np.ndarray, sums: np.ndarray
) -> None:
    """Add the transpose of `read` times `errors`, which lie under a row of zeros as a layer's weights do."""
    for done in range(0, len(slope), ROWS):
        first = max(min(done, len(slope) - ROWS), 0)
        apply_layer(read[first:], (min(width, 1), RUN, width, 1), errors, -np.inf, sums)
        for row in range(done, min(done + ROWS, len(slope))):
            for unit in range(WIDTH):
                slope[row, unit] += sums[row - first, unit]


@lean_kernel
def _compare(outputs: np.ndarray, targets: np.ndarray, errors: np.ndarray) -> float:
    """Cross-entropy for the odds, and Huber's loss for the offset."""
    loss = 0.0
    for row in range(RUN):
        target = targets[row]
        chance = 1 / (1 + math.exp(-min(max(outputs[row, 0] + target.base, -15.0), 15.0)))
        errors[row, 0] = target.weight * (chance - target.truth)
        errors[row, 1] = (
            OFFSET_WEIGHT * target.offset_weight * min(max(outputs[row, 1] - target.offset, -0.3), 0.3)
        )
        loss -= target.weight * math.log(chance if target.truth else 1 - chance)
    return loss
