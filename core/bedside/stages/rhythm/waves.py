"""A coarse view of any channel, cut afresh from the recent samples, so that it needs no state."""

from typing import NamedTuple

import numpy as np

from bedside.engine.kernel import lean_kernel
from bedside.engine.timing import RATE

STRIDE = 4  # analysis samples per coarse sample
COARSE_RATE = RATE / STRIDE  # Hz
_TAPS = 8  # boxcars of 4 and 5 samples in cascade, whose zeros remove mains at 50 and 60 Hz


class View(NamedTuple):
    """What the kernels look at, and room for their working."""

    witnesses: np.ndarray
    samples: np.ndarray
    start: int  # number of the sample in the first column
    scratch: np.ndarray
    run_weights: np.ndarray
    examples: np.ndarray


@lean_kernel
def coarsen(row: np.ndarray, stop: int, out: np.ndarray) -> None:
    """Fill `out` with the smoothed samples of `row` that end before column `stop`."""
    x = row[stop - _TAPS - STRIDE * (len(out) - 1) : stop]
    for i in range(len(out)):
        j = STRIDE * i
        outer = (x[j] + x[j + 7]) + np.float32(2) * (x[j + 1] + x[j + 6])
        inner = np.float32(3) * (x[j + 2] + x[j + 5]) + np.float32(4) * (x[j + 3] + x[j + 4])
        out[i] = (outer + inner) * np.float32(0.05)
