"""Whether a pulse goes on unchanged, which it cannot do if the ventricles have run away."""

import numpy as np

from bedside.kernel import kernel, reduction
from bedside.rhythm.waves import COARSE_RATE, STRIDE, coarsen
from bedside.rhythm.witnesses import TRUSTED
from bedside.timing import HISTORY, RATE

LONGEST_WINDOW = 190  # coarse samples: 3 s
_PERIODS = 110  # coarse samples of shifts to try: one period at 34 a minute
_SLOPE = 3  # coarse samples over which a slope is taken: half an upstroke
SCRATCH = 2 * LONGEST_WINDOW + _PERIODS + _SLOPE


@reduction
def _best_match(wave: np.ndarray, window: int) -> float:
    """How well the last `window` slopes repeat any that came wholly before them, in shape and in size."""
    for i in range(len(wave) - _SLOPE):
        wave[i] = wave[i + _SLOPE] - wave[i]
    latest, best = wave[window + _PERIODS :], 0.0
    for shift in range(_PERIODS):
        earlier, product, power = wave[shift:], np.float32(0), np.float32(1e-30)
        for i in range(window):
            product += latest[i] * earlier[i]
            power += latest[i] * latest[i] + earlier[i] * earlier[i]
        best = max(best, 2 * product / power)
    return best


@kernel
def steadiness(
    witnesses: np.ndarray, samples: np.ndarray, start: int, now: float, first: float, last: float, wave: np.ndarray
) -> float:  # fmt: skip
    """From 0 to 1: how well the best pulse between two times repeats what it did before. -1 with no pulse."""
    window = min(int((last - first) * COARSE_RATE), LONGEST_WINDOW)
    length = 2 * window + _PERIODS + _SLOPE
    stop, best = int(last * RATE), -1.0
    if stop - (length + 2) * STRIDE < now * RATE - HISTORY:
        return best
    for witness in witnesses:
        if not witness.is_lead and witness.trust > TRUSTED and witness.alive_at > first:
            coarsen(samples[witness.channel], stop - start, wave[:length])
            best = max(best, _best_match(wave[:length], window))
    return best
