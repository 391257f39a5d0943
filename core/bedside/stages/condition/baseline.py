"""Takes the wandering baseline and the mains out of the shape leads.

The baseline is a 200 ms median followed by a 600 ms one. Both run on 20 ms means, which is far cheaper.
"""

import math

import numpy as np

from bedside.engine.kernel import kernel
from bedside.engine.signals import ECG_LAG, Signals
from bedside.engine.timing import RATE, STEP

BLOCK = 5  # samples
SHORT, LONG = 11, 29  # blocks
REACH = SHORT // 2 + LONG // 2 + 1  # blocks needed on either side, with one to interpolate
MAINS_HZ = (50.0, 60.0)
NOTCH_RADIUS = 0.975  # 2 Hz wide


def _notch(hertz: float) -> tuple[float, float, float]:
    """Gain, and the first-order terms of the zeros and the poles."""
    zeros = -2 * math.cos(2 * math.pi * hertz / RATE)
    poles = NOTCH_RADIUS * zeros
    return (1 + poles + NOTCH_RADIUS**2) / (2 + zeros), zeros, poles


GAIN_50, ZEROS_50, POLES_50 = _notch(MAINS_HZ[0])
GAIN_60, ZEROS_60, POLES_60 = _notch(MAINS_HZ[1])


class Baseline:
    def __init__(self, leads: list[int]) -> None:
        self._leads = np.array(leads, np.int64)
        self.notches = np.zeros((len(leads), 4))

    def remove(self, signals: Signals) -> None:
        count = (signals.stop_step - signals.first_step) * STEP
        source = signals.first_step * STEP - ECG_LAG - signals.samples.start
        column = signals.ecg.extend(count)
        _clean(signals.samples.data, self._leads, source, count, self.notches, signals.ecg.data, column)


@kernel
def _clean(
    samples: np.ndarray,
    leads: np.ndarray,
    source: int,
    count: int,
    notches: np.ndarray,
    ecg: np.ndarray,
    column: int,
) -> None:
    means = np.empty(count // BLOCK + 2 * REACH, np.float32)
    for row in range(len(leads)):
        around, out = samples[leads[row], source - REACH * BLOCK :], ecg[row, column : column + count]
        for block in range(len(means)):
            total = 0.0
            for i in range(BLOCK):
                total += around[np.uint64(block * BLOCK + i)]
            means[block] = total / BLOCK
        baseline = _running_median(_running_median(means, SHORT), LONG)
        raw = samples[leads[row], source:]
        for block in range(count // BLOCK):
            centre = baseline[block + 1]
            for i in range(BLOCK):
                side = baseline[block] if i < BLOCK // 2 else baseline[block + 2]
                at = np.uint64(block * BLOCK + i)
                out[at] = raw[at] - (centre + (side - centre) * np.float32(abs(i - BLOCK // 2) / BLOCK))
        _remove_mains(out, notches[row])


@kernel
def _running_median(values: np.ndarray, width: int) -> np.ndarray:
    """Keeps the window sorted with selections alone, since an ECG makes branches unpredictable."""
    out = np.empty(len(values) - width + 1, np.float32)
    window = np.full(LONG + 2, np.inf, np.float32)
    without = np.full(LONG + 2, -np.inf, np.float32)
    for i in range(len(values)):
        new = values[i]
        old = values[i - width] if i >= width else np.float32(np.inf)
        for k in range(LONG + 1):
            here, above = window[k], window[k + 1]
            without[k + 1] = here if here < old else above
        for k in range(LONG + 1):
            below, here = without[k], without[k + 1]
            lower = new if new < here else here
            window[k] = below if below > lower else lower
        if i >= width - 1:
            out[i - width + 1] = window[width // 2]
    return out


@kernel
def _remove_mains(values: np.ndarray, memory: np.ndarray) -> None:
    last_50, older_50, last_60, older_60 = memory[0], memory[1], memory[2], memory[3]
    for i in range(len(values)):
        # The tiny offset keeps a dead lead's decay out of the slow subnormal numbers.
        inner_50 = (values[i] + 1e-20 - NOTCH_RADIUS**2 * older_50) - POLES_50 * last_50
        between = inner_50 + ZEROS_50 * last_50 + older_50
        inner_60 = (between - NOTCH_RADIUS**2 * older_60) - POLES_60 * last_60
        values[i] = GAIN_50 * GAIN_60 * (inner_60 + ZEROS_60 * last_60 + older_60)
        last_50, older_50, last_60, older_60 = inner_50, last_50, inner_60, last_60
    memory[0], memory[1], memory[2], memory[3] = last_50, older_50, last_60, older_60
