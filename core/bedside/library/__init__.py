"""A small set of real beats that stands for all beats so far (Hendryx et al. 2018)."""

from collections.abc import Sequence

import numpy as np

from bedside.beat import NO_REPRESENTATIVE
from bedside.channel import Channel
from bedside.errors import InputError
from bedside.results import NO_BEATS, Representative
from bedside.signals import Signals
from bedside.snapshot import Stateful


class Codebook:
    """The library as far as relabelling needs it."""

    def resolve(self, beats: np.ndarray) -> np.ndarray:
        """A copy of packed beats with today's `representative`, `label` and `origin`."""
        return beats.copy()

    def to_bytes(self) -> bytes:
        return b""

    @classmethod
    def from_bytes(cls, data: bytes) -> "Codebook":
        return cls()


class Library(Stateful):
    def __init__(self, channels: Sequence[Channel], size: int) -> None:
        self.state = {}
        self.version = 0

    def process(self, signals: Signals, beats: np.ndarray) -> list[tuple[int, int]]:
        """Fill `representative`, `label` and `origin`. Return the retired ids with their successors."""
        beats["representative"] = NO_REPRESENTATIVE
        beats["label"] = beats["machine_label"]
        return []

    def finish(self) -> list[tuple[int, int]]:
        return []

    def representatives(self) -> list[Representative]:
        return []

    def confirm(self, representative: int, label: int) -> None:
        raise InputError(f"there is no representative {representative}")

    def withdraw(self, representative: int) -> None:
        raise InputError(f"there is no representative {representative}")

    def confirmed_beats(self) -> tuple[np.ndarray, np.ndarray]:
        """The confirmed representatives as packed beats with their `label`, and their counts."""
        return NO_BEATS, np.zeros(0, np.int64)

    def codebook(self) -> Codebook:
        return Codebook()
