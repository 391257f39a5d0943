"""Polyphase resampling to the analysis rate. An output depends on its number, never on the chunk."""

import functools
import math

import numpy as np

from bedside.engine.kernel import kernel
from bedside.engine.timing import RATE

PHASES = 256
HOLD_BELOW_HZ = 20.0  # looking ahead on so slow a channel would hold up all the others
WIDEN_ABOVE = 1.5  # times the analysis rate; below it, aliases fall above the ECG's band anyway


@functools.lru_cache(maxsize=64)
def phase_table(fs: float) -> np.ndarray:
    """Row `p` weighs the inputs from `1 - taps / 2` to `taps / 2` around a position of `p / PHASES`."""
    if fs < HOLD_BELOW_HZ or fs == RATE:
        return np.zeros((PHASES, 0), np.float32)
    stretch = fs / RATE if fs > WIDEN_ABOVE * RATE else 1.0
    taps = 4 * math.ceil(stretch)
    offsets = np.arange(1 - taps // 2, taps // 2 + 1) - np.arange(PHASES)[:, None] / PHASES
    x = np.abs(offsets) / stretch
    catmull_rom = np.where(x < 1, (1.5 * x - 2.5) * x * x + 1, ((2.5 - 0.5 * x) * x - 4) * x + 2) * (x < 2)
    return (catmull_rom / catmull_rom.sum(axis=1, keepdims=True)).astype(np.float32)


@kernel
def resample(
    values: np.ndarray, origin: int, ratio: float, table: np.ndarray, taps: int, first: int, out: np.ndarray
) -> None:
    """Fill `out` with the outputs from number `first`. `values[0]` is input number `origin`."""
    if taps == 0:
        for i in range(len(out)):
            out[i] = values[np.uint64(int((first + i) * ratio) - origin)]
        return
    # Unsigned indexes spare the test for a negative one, which would double the cost.
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for i in range(len(out)):
        position = int((first + i) * ratio * PHASES)
        at = np.uint64(position // PHASES - origin + 1 - taps // 2)
        tap = np.uint64((position % PHASES) * taps)
        total = np.float32(0)
        for _ in range(taps // 4):
            total += (values[at] * table[tap] + values[at + one] * table[tap + one]) + (
                values[at + two] * table[tap + two] + values[at + three] * table[tap + three]
            )
            at += np.uint64(4)
            tap += np.uint64(4)
        out[i] = total
