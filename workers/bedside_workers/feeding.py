"""Chunks regrouped for the Monitor, to which the cutting makes no difference."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bedside.protocol.frame import Frame

# A few milliseconds of work, after which the other beds get their turn.
_SLICE_S = 120.0
_SLICE_SAMPLES = 250_000


def slice_seconds(rates: Sequence[float]) -> float:
    return min(_SLICE_S, _SLICE_SAMPLES / sum(rates))


def slices(frames: Sequence[Frame], rates: Sequence[float]) -> Iterator[tuple[list[np.ndarray], float]]:
    """Samples, each with the gap before them. Small chunks are joined and large ones cut."""
    start = 0
    for stop in range(1, len(frames) + 1):
        if stop == len(frames) or frames[stop].gap:
            yield from _cut(_join(frames[start:stop]), frames[start].gap, rates)
            start = stop


def _join(frames: Sequence[Frame]) -> list[np.ndarray]:
    if len(frames) == 1:
        return frames[0].samples()
    return [np.concatenate(parts) for parts in zip(*(frame.samples() for frame in frames), strict=True)]


def _cut(
    samples: list[np.ndarray], gap: float, rates: Sequence[float]
) -> Iterator[tuple[list[np.ndarray], float]]:
    pieces = math.ceil(sum(map(len, samples)) / sum(rates) / slice_seconds(rates))
    if pieces <= 1:
        yield samples, gap
        return
    for piece in zip(*(np.array_split(channel, pieces) for channel in samples), strict=True):
        yield list(piece), gap
        gap = 0.0
