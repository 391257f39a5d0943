"""The machine's label for each beat."""

from collections.abc import Sequence

import numpy as np

from bedside.beat import Q
from bedside.channel import Channel
from bedside.signals import Signals
from bedside.snapshot import Stateful


class Labeller(Stateful):
    def __init__(self, channels: Sequence[Channel]) -> None:
        self.state = {}

    def process(self, signals: Signals, beats: np.ndarray) -> None:
        """Fill `rr_typical`, `machine_label` and `label_confidence`."""
        beats["machine_label"] = Q

    def adapt(self, confirmed: np.ndarray, counts: np.ndarray) -> None:
        """Refit the local model to all confirmed beats, each with its `label` and standing for `counts`."""
