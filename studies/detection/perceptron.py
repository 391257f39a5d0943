"""Fits one of the detector's networks by Adam, in the flat layout that its kernel reads."""

import numpy as np
from scipy.special import expit

from bedside.stages.detect.network import (
    FIRST_BIAS,
    HIDDEN,
    INPUTS,
    LAST,
    NARROW,
    PARAMETERS,
    SECOND,
    SECOND_BIAS,
)

BATCH = 512
DECAY = 0.02
SCALE = 4.0  # inputs are shares and shapes that vary by about a quarter


def layers(network: np.ndarray) -> list[np.ndarray]:
    """Views: the weights and biases of each of the three layers."""
    first, first_bias, second, second_bias, last, last_bias = np.split(
        network, [FIRST_BIAS, SECOND, SECOND_BIAS, LAST, LAST + NARROW]
    )
    return [
        first.reshape(HIDDEN, INPUTS),
        first_bias,
        second.reshape(NARROW, HIDDEN),
        second_bias,
        last,
        last_bias,
    ]


def straight_line(feature: int, slope: float, zero_at: float) -> np.ndarray:
    """A network that gives `slope * (input - zero_at)` for one input of -1 or more."""
    network = np.zeros(PARAMETERS, np.float32)
    first, first_bias, second, _, last, last_bias = layers(network)
    first[0, feature] = first_bias[0] = second[0, 0] = 1
    last[0], last_bias[0] = slope, -slope * (1 + zero_at)
    return network


def fit(
    rng: np.random.Generator,
    inputs: np.ndarray,
    truth: np.ndarray,
    weights: np.ndarray,
    updates: int,
    start: np.ndarray | None,
) -> np.ndarray:
    centre = inputs[::17].mean(axis=0)
    network, gradient = np.zeros((2, PARAMETERS), np.float32)
    w1, b1, w2, b2, w3, b3 = layers(network)
    g1, gb1, g2, gb2, g3, gb3 = layers(gradient)
    if start is None:
        for layer in (w1, w2, w3):
            layer[:] = rng.normal(size=layer.shape) / np.sqrt(layer.shape[-1])
    else:
        network[:] = start
        b1 += w1 @ centre
        w1 /= SCALE
    mean, square = np.zeros((2, PARAMETERS), np.float32)
    weights = (weights / weights.mean() / BATCH).astype(np.float32)
    for update in range(1, updates + 1):
        rows = rng.integers(len(inputs), size=BATCH)
        x = (inputs[rows] - centre) * np.float32(SCALE)
        h1 = np.maximum(x @ w1.T + b1, 0)
        h2 = np.maximum(h1 @ w2.T + b2, 0)
        error = (expit(h2 @ w3 + b3) - truth[rows]) * weights[rows]
        e2 = error[:, None] * w3 * (h2 > 0)
        e1 = (e2 @ w2) * (h1 > 0)
        g1[:], g2[:], g3[:] = e1.T @ x, e2.T @ h1, error @ h2
        gb1[:], gb2[:], gb3[:] = e1.sum(axis=0), e2.sum(axis=0), error.sum()
        gradient += np.float32(1e-12)  # an unused weight's moments must not decay into subnormals
        mean += 0.1 * (gradient - mean)
        square += 0.002 * (gradient * gradient - square)
        rate = (4e-3 if start is None else 2.5e-3) * min(update / 200, 1) * (1 - update / (updates + 1))
        network -= rate * (mean / (np.sqrt(square / (1 - 0.998**update)) + 1e-7) + DECAY * network)
    w1 *= SCALE
    b1 -= w1 @ centre
    network[np.abs(network) < 1e-6] = 0
    return network
