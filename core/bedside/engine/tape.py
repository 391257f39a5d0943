"""A sliding window over rows of samples, addressed by sample number."""

import numpy as np
from numpy.typing import DTypeLike

from bedside.engine.snapshot import State


class Tape:
    """`data[row, n - start]` is sample `n`, for `n` from `history` before the newest span up to `end`.

    Samples before the recording exist and are zero, unless their writer sets them.
    """

    def __init__(self, rows: int, history: int, dtype: DTypeLike = np.float32, end: int = 0) -> None:
        self.history = history
        self.data = np.zeros((rows, history), dtype)
        self.start = end - history
        self.end = end

    def extend(self, count: int) -> int:
        """Make room for `count` more samples, and return the column of the first."""
        column = self.end - self.start
        if column + count > self.data.shape[1]:
            kept = self.data[:, column - self.history : column]
            # The slack makes moves rare when spans are short.
            width = self.history + max(count, self.history // 2)
            if not width <= self.data.shape[1] <= 2 * width:
                self.data = np.zeros((len(kept), width), kept.dtype)
            self.data[:, : self.history] = kept
            self.start, column = self.end - self.history, self.history
        self.end += count
        return column

    def window(self, first: int, stop: int) -> np.ndarray:
        return self.data[:, first - self.start : stop - self.start]

    def save(self) -> State:
        return {"data": self.window(self.end - self.history, self.end), "end": np.array([self.end])}

    def load(self, saved: State) -> None:
        """What was saved may be longer or shorter. Before it, its first sample repeats."""
        data = saved["data"][:, -self.history :]
        self.data = np.pad(data, ((0, 0), (self.history - data.shape[1], 0)), "edge").astype(self.data.dtype)
        self.end = int(saved["end"][0])
        self.start = self.end - self.history

    def doubled(self) -> "Tape":
        """A copy with twice the history, so that the history itself can be read as a span."""
        copy = Tape(len(self.data), 2 * self.history, self.data.dtype)
        copy.load(self.save())
        return copy
