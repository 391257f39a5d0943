"""The Monitor's beat detector, on its own."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from bedside.channel import Channel
from bedside.engine.signals import Signals
from bedside.stages.condition import Conditioner
from bedside.stages.detect import Detector
from bedside.stages.detect.fusion import Fusion


def detect_beats(ecg: ArrayLike, fs: float) -> np.ndarray:
    """Sample numbers of the R waves in one ECG lead. Any units; NaN where missing; `fs` in Hz."""
    channels = [Channel("ECG", fs, kind="ecg")]
    times = [beats["time"].copy() for beats in find_beats(channels, [ecg], Fusion(channels))]
    numbers = np.rint(np.concatenate(times) * fs).astype(np.int64)
    return np.minimum(numbers, np.size(ecg) - 1)


def find_beats(
    channels: Sequence[Channel], samples: Sequence[ArrayLike], fusion: Fusion
) -> Iterator[np.ndarray]:
    """Run the Monitor's stages up to fusion over a whole recording."""
    signals, conditioner, detector = Signals(channels), Conditioner(channels), Detector(channels)
    conditioner.accept(samples, 0.0)
    for ending in (False, True):
        if ending:
            conditioner.end(signals)
        while conditioner.advance(signals):
            detector.process(signals)
            yield fusion.process(signals, detector)
