"""The beat-by-beat confusion matrix and the statistics that EC57 takes from it."""

import math
from dataclasses import dataclass, field

import numpy as np

from bedside.engine.beat import CLASSES, F, Q, S, V

UNMATCHED = len(CLASSES)  # the last row holds false beats, the last column missed ones


@dataclass(frozen=True)
class Score:
    """Counts, and percentages that are NaN where nothing was there to count."""

    tp: int
    fn: int
    fp: int

    @property
    def se(self) -> float:
        return _percent(self.tp, self.tp + self.fn)

    @property
    def ppv(self) -> float:
        """Positive predictivity, +P."""
        return _percent(self.tp, self.tp + self.fp)

    @property
    def f1(self) -> float:
        return _percent(2 * self.tp, 2 * self.tp + self.fn + self.fp)

    def __str__(self) -> str:
        return f"Se {self.se:.2f} +P {self.ppv:.2f} F1 {self.f1:.2f}"


@dataclass(frozen=True, eq=False)
class Confusion:
    """Rows are the reference and columns the test: N S V F Q, then unmatched. `sum` gives gross totals."""

    matrix: np.ndarray = field(default_factory=lambda: np.zeros((UNMATCHED + 1, UNMATCHED + 1), np.int64))

    def __add__(self, other: "Confusion") -> "Confusion":
        return Confusion(self.matrix + other.matrix)

    def __radd__(self, other: int) -> "Confusion":
        return self if other == 0 else NotImplemented

    @property
    def qrs(self) -> Score:
        matched, missed = self.matrix[:UNMATCHED, :UNMATCHED], self.matrix[:, UNMATCHED]
        return Score(int(matched.sum()), int(missed.sum()), int(self.matrix[UNMATCHED].sum()))

    @property
    def v(self) -> Score:
        return self._class_score(V, excused=[F, Q])

    @property
    def s(self) -> Score:
        return self._class_score(S, excused=[Q])

    def _class_score(self, label: int, excused: list[int]) -> Score:
        tp = int(self.matrix[label, label])
        called = int(self.matrix[:, label].sum() - self.matrix[excused, label].sum())
        return Score(tp, int(self.matrix[label].sum()) - tp, called - tp)

    def __str__(self) -> str:
        return f"QRS {self.qrs} | V {self.v} | S {self.s}"


def _percent(part: int, whole: int) -> float:
    return 100 * part / whole if whole else math.nan
