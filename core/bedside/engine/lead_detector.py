"""The engine up to its detector, for one lead."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bedside.channel import Channel
from bedside.engine.records import joined
from bedside.engine.stage import Span
from bedside.stages.condition import Conditioner
from bedside.stages.detect import Detector


def detect_beats(ecg: ArrayLike, fs: float) -> np.ndarray:
    """Sample numbers of the R waves in one ECG lead. Any units; NaN where missing; `fs` in Hz."""
    channels = [Channel("ECG", fs, kind="ecg")]
    numbers = np.rint(find_beats(channels, [ecg], Detector(channels))["time"] * fs).astype(np.int64)
    return np.minimum(numbers, np.size(ecg) - 1)


def find_beats(channels: Sequence[Channel], samples: Sequence[ArrayLike], detector: Detector) -> np.ndarray:
    """The packed beats of a whole recording, with no shapes and no labels."""
    conditioner, beats = Conditioner(channels), []
    conditioner.accept(samples, 0.0)
    for ending in (False, True):
        if ending:
            conditioner.end()
        while conditioner.advance():
            detector.process(span := Span(conditioner.signals))
            beats.append(span.beats)
    return joined(beats)
