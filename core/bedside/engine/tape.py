"""A sliding window over rows of samples, addressed by sample number."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from bedside.engine.snapshot import State
from bedside.engine.timing import HISTORY_STEPS


class Tape:
    """`data[row, n - start]` is sample `n`, for `n` from `history` before the new steps up to `end`.

    Samples before the recording exist and are zero, unless their writer sets them. The tapes of one bed move
    together, by its `clock`.
    """

    def __init__(self, clock: Any, rows: int, per_step: int, dtype: DTypeLike, lag: int = 0) -> None:
        self._clock, self._per_step, self._lag = clock, per_step, lag
        self.history = HISTORY_STEPS * per_step
        self.data = np.zeros((rows, self.history), dtype)

    @property
    def start(self) -> int:
        return self._clock.origin * self._per_step - self._lag

    @property
    def end(self) -> int:
        return self._clock.stop_step * self._per_step - self._lag

    def window(self, first: int, stop: int) -> np.ndarray:
        return self.data[:, first - self.start : stop - self.start]

    def recent(self) -> np.ndarray:
        return self.window(self.end - self.history, self.end)

    def resize(self, steps: int) -> None:
        """To the history and so many steps. The clock's origin must then move to where the history begins."""
        recent, self.data = self.recent(), np.empty_like(self.data, shape=self._shape(steps))
        self.data[:, : self.history] = recent

    def _shape(self, steps: int) -> tuple[int, int]:
        return len(self.data), self.history + steps * self._per_step

    def save(self) -> State:
        return {"data": self.recent(), "end": np.array([self.end])}

    def load(self, saved: State) -> None:
        """What was saved may be longer or shorter. Before it, its first sample repeats."""
        data = saved["data"][:, -self.history :]
        self.recent()[...] = np.pad(data, ((0, 0), (self.history - data.shape[1], 0)), "edge")
