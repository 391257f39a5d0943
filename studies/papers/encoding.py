"""The integrate-and-fire sampler and its classifier as the paper runs them: alone, on a whole signal."""

import math

import numpy as np

from bedside.engine.beat import PULSE, PULSE_BINS
from bedside.stages.encode.fire import NEURON, THRESHOLD, bin_pulses, fire, most_pulses
from bedside.stages.label.lda import Lda


def encode(
    signal: np.ndarray, fs: float, beat_times: np.ndarray, threshold: float = THRESHOLD, signed: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The pulses of a whole baseline-free signal in mV, and their bins around each of `beat_times`.

    The Monitor's bins are `signed`. The paper's count a pulse of either sign as one.
    """
    pulses = np.empty(most_pulses(len(signal) / fs), PULSE)
    net = np.zeros(len(signal) + math.ceil(fs), np.int8)  # the spare second reads as silence at both ends
    neuron = np.zeros(1, NEURON)[0]
    count = fire(neuron, np.asarray(signal, np.float64), 0, float(fs), threshold, net, pulses, 0)
    net = net if signed else np.abs(net)
    bins = np.zeros((len(beat_times), PULSE_BINS), np.int16)
    for time, row in zip(beat_times, bins, strict=True):
        bin_pulses(net, float(fs), time, row)
    return pulses[:count].copy(), bins


def classify(model: Lda, inputs: np.ndarray) -> np.ndarray:
    rows = model.discriminants()
    return np.argmax(inputs @ rows[:, :-1].T + rows[:, -1], axis=1)
