"""Checks what a caller feeds, and cuts it into pieces of bounded size."""

import math
import numbers
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from bedside.channel import Channel, gap_samples
from bedside.errors import InputError
from bedside.timeline import Run

PIECE_S = 96.0  # long enough to hide Python's overhead, short enough to stay in the processor's cache
MAX_GAP_S = 7 * 86_400.0
_LIVE_SAMPLES = 2000  # of a channel
_NUMBERS = frozenset(map(np.dtype, ("f8", "f4", "i8", "i4", "i2", "u2")))


def live_counts(samples: Sequence[ArrayLike]) -> list[int] | None:
    """Their lengths, if they are a list of short rows of numbers, as a live bed gives them."""
    if type(samples) not in (list, tuple):
        return None
    counts = []
    for row in samples:
        if (
            type(row) is not np.ndarray
            or row.ndim != 1
            or row.dtype not in _NUMBERS
            or len(row) > _LIVE_SAMPLES
        ):
            return None
        counts.append(len(row))
    return counts


def checked(channels: Sequence[Channel], samples: Sequence[ArrayLike], gap: float) -> list[np.ndarray]:
    if not isinstance(gap, (float, numbers.Real)) or not 0 <= gap <= MAX_GAP_S:
        raise InputError(f"gap is {gap!r}; give 0 to {MAX_GAP_S:g} seconds")
    count = len(samples) if hasattr(samples, "__len__") else 0
    if count != len(channels):
        raise InputError(f"got {count} arrays for {len(channels)} channels; give one 1-D array per channel")
    return [_checked(channel.name, values) for channel, values in zip(channels, samples, strict=True)]


def _checked(name: str, values: ArrayLike) -> np.ndarray:
    if type(values) is np.ndarray and values.dtype.kind in "fiu" and values.ndim == 1:  # nearly always
        array = values.astype(np.float64, "C", "unsafe", True, not values.flags.writeable)
    else:
        array = _as_floats(name, values)
    if (infinite := np.isinf(array)).any():
        position = infinite.argmax()
        raise InputError(f"channel {name!r}: sample {position} is infinite; use NaN for a missing sample")
    return array


def _as_floats(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "fiuO":
            raise TypeError
        array = array.astype(np.float64, order="C", copy=not array.flags.writeable)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"channel {name!r}: samples must be numbers, with NaN where missing") from None
    if isinstance(values, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    if array.ndim != 1:
        raise InputError(f"channel {name!r}: samples must be a 1-D array, not of shape {array.shape}")
    return array


def gap_pieces(channels: Sequence[Channel], lost_before: float, gap: float) -> Iterator[list[np.ndarray]]:
    counts = [gap_samples(channel.fs, lost_before, gap) for channel in channels]
    for piece in pieces(channels, [np.broadcast_to(np.nan, count) for count in counts]):
        yield [part.copy() for part in piece]


def pieces(channels: Sequence[Channel], arrays: Sequence[np.ndarray | Run]) -> Iterator[list[np.ndarray]]:
    count = math.ceil(max(len(x) / channel.fs for x, channel in zip(arrays, channels, strict=True)) / PIECE_S)
    for i in range(count):
        yield [x[len(x) * i // count : len(x) * (i + 1) // count] for x in arrays]
