"""One channel's part of a chunk, once it has been placed."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

STALLED = math.inf  # stands for a sample that the analysis did not wait for; no sender's sample is infinite


@dataclass(frozen=True, slots=True)
class Run:
    """Missing samples, then real ones, then `STALLED` ones. Only a slice takes memory: a hole can be days."""

    hole: int
    values: np.ndarray
    padding: int

    def __len__(self) -> int:
        return self.hole + len(self.values) + self.padding

    def __getitem__(self, part: slice) -> np.ndarray:
        first, stop, _ = part.indices(len(self))
        hole = max(0, min(stop, self.hole) - first)
        values = self.values[max(0, first - self.hole) : max(0, stop - self.hole)]
        if len(values) == stop - first:
            return values
        padding = stop - first - hole - len(values)
        return np.concatenate([np.full(hole, np.nan), values, np.full(padding, STALLED)])


class Piece(NamedTuple):
    first: int  # slot of the first sample
    overlap: int  # samples that fall before the channel's end, or before the recording's start
    span: int  # slots that the others take: a few more or fewer than they are, if the clock drifts
    given: int  # slots that the analysis had before
    padding: int  # slots that it then goes through without this channel

    @property
    def start(self) -> int:
        """The slot of the first sample after the overlap."""
        return self.first + self.overlap

    def picks(self, count: int) -> np.ndarray:
        """For each slot of the span, which of `count` samples it has: a few are repeated or left out."""
        return (2 * np.arange(self.span) + 1) * count // (2 * max(self.span, 1))

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """A value for each slot of the span."""
        new = values[self.overlap :]
        return new if len(new) == self.span else new[self.picks(len(new))]

    def run(self, values: np.ndarray) -> Run:
        """What the analysis gets."""
        hole = self.start - self.given if self.span else 0
        return Run(max(0, hole), self.on_grid(values)[max(0, -hole) :], self.padding)
