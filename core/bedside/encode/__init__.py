"""Integrate-and-fire encoding of the first shape lead (Alvarado et al. 2012)."""

from collections.abc import Sequence

import numpy as np

from bedside.channel import Channel
from bedside.results import NO_PULSES
from bedside.signals import Signals
from bedside.snapshot import Stateful


class Encoder(Stateful):
    def __init__(self, channels: Sequence[Channel]) -> None:
        self.state = {}

    def process(self, signals: Signals, beats: np.ndarray) -> np.ndarray:
        """Return the new steps' pulses, and fill the beats' `pulse_bins`."""
        return NO_PULSES
