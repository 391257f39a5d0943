"""Cuts each beat's waveform from the shape leads, and measures its noise and pacing spike."""

import math

import numpy as np

from bedside.engine.beat import SHAPE_BEFORE, SHAPE_LENGTH, SHAPE_RATE
from bedside.engine.kernel import kernel
from bedside.engine.signals import Signals
from bedside.engine.timing import RATE

STRIDE = RATE // SHAPE_RATE
QRS_REACH = 25  # samples on either side of the R time: 100 ms
SPIKE_FROM, SPIKE_TO = -40, 8  # samples from the R time in which a ventricular pacing spike falls
SPIKE_HALF = 0.5  # a spike this tall, over the QRS height, gives evidence of one half
SILENT_MV = 1e-12


def cut_shapes(signals: Signals, beats: np.ndarray) -> None:
    _cut(signals.ecg.data, signals.ecg.start, beats)


@kernel
def _cut(ecg: np.ndarray, start: int, beats: np.ndarray) -> None:
    smooth = np.empty(SHAPE_LENGTH, np.float32)
    for beat in beats:
        centre = round(beat.time * RATE) - start
        for lead in range(len(ecg)):
            x = ecg[lead]
            tallest = height = SILENT_MV
            roughness, rough_count = 0.0, 0
            for i in range(SHAPE_LENGTH):
                offset = (i - SHAPE_BEFORE) * STRIDE
                at = centre + offset
                # A half-band filter, so that a narrow QRS does not alias.
                smooth[i] = (
                    0.5 * x[at] + 0.28125 * (x[at - 1] + x[at + 1]) - 0.03125 * (x[at - 3] + x[at + 3])
                )
                tallest = max(tallest, abs(smooth[i]))
                if abs(offset) <= QRS_REACH:
                    height = max(height, abs(smooth[i]))
                else:
                    roughness += (x[at] - 0.5 * (x[at - 3] + x[at + 3])) ** 2
                    rough_count += 1
            if tallest <= SILENT_MV:
                continue
            beat.scale[lead] = tallest / 127
            shape = beat["shape"][lead]
            for i in range(SHAPE_LENGTH):
                shape[i] = math.floor(smooth[i] * (127 / tallest) + 0.5)
            beat.noise[lead] = math.sqrt(roughness / rough_count) / height
            spike = _spike_height(x, centre) / height
            beat.spike = max(beat.spike, spike / (spike + SPIKE_HALF))


@kernel
def _spike_height(x: np.ndarray, centre: int) -> float:
    """The sharpest corner near the QRS onset, by the fourth difference, less what noise gives later on."""
    sharpest = background = 0.0
    for offset in range(SPIKE_FROM, 2 * SPIKE_TO - SPIKE_FROM + QRS_REACH):
        at = centre + offset
        corner = abs(6.0 * x[at] - 4.0 * (x[at - 1] + x[at + 1]) + x[at - 2] + x[at + 2]) / 2
        if offset <= SPIKE_TO:
            sharpest = max(sharpest, corner)
        elif offset > QRS_REACH:
            background = max(background, corner)
    return max(sharpest - background, 0.0)
