"""NumPy records: moving them between layouts by field name, and quick ways with the few of a live step."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np


def carry(old: np.ndarray, new: np.ndarray) -> None:
    """Copy into `new` each field that `old` has under the same name and in the same shape."""
    if new.dtype.names is None:
        if old.shape == new.shape and old.dtype.names is None:
            new[...] = old
    elif old.dtype == new.dtype and old.shape == new.shape:
        new[...] = old
    else:
        for name in set(new.dtype.names) & set(old.dtype.names or ()):
            carry(old[name], new[name])


def converted(records: np.ndarray, layout: np.dtype) -> np.ndarray:
    """Fields that the records lack are zero."""
    if records.dtype == layout:
        return records.view(layout)
    new = np.zeros(records.shape, layout)
    carry(records, new)
    return new


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """At least one part, all of one layout. As bytes, since NumPy copies records field by field."""
    if len(parts) == 1:
        return parts[0]
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), parts[0].dtype)


def blank(count: int, layout: np.dtype) -> np.ndarray:
    """`np.zeros`, which takes five times as long for a few records."""
    return np.frombuffer(bytearray(count * layout.itemsize), layout)


def reader_of(*names: str) -> Callable[[np.ndarray], list[tuple[Any, ...]]]:
    """Gives some fields of each record as plain values. For a few records NumPy takes ten times as long."""
    part_of = cache(lambda layout: layout[list(names)])
    return lambda records: np.frombuffer(records.tobytes(), part_of(records.dtype)).tolist()
