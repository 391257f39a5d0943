"""What each channel says of the heart at one step, without looking at beats."""

import math

import numpy as np

from bedside.kernel import kernel
from bedside.rhythm.fibrillation import SPAN, describe_lead, log_odds
from bedside.rhythm.waves import COARSE_RATE, STRIDE
from bedside.signals import FLAT, GOOD
from bedside.timing import STEP, STEP_S

WINDOW_S = SPAN / COARSE_RATE
MAX_ODDS = 4.0  # no single window is taken as surer than this
SLOWEST_FIBRILLATION_HZ = 2.2  # slower swings are movement, or an agonal baseline
FINEST_FIBRILLATION = 0.02  # RMS over the height of the usual beat; anything finer counts as asystole
BUSY = 0.4  # of the usual beat's steepest slope: above P and T waves
STILL = 1e-4  # of the usual beat's height: less than the noise of any lead on a patient
TRUSTED = 0.5  # share of the beats that a pulse must have shown for its word to count


@kernel
def bit(witness: np.recarray) -> np.uint64:
    return np.uint64(1) << np.uint64(witness.channel)


@kernel
def observe(
    witness: np.recarray, row: np.ndarray, stop: int, now: float, weights: np.ndarray,
    wave: np.ndarray, features: np.ndarray,
) -> None:  # fmt: skip
    """Take in the step that ends at column `stop` of `row`. `wave` and `features` are scratch space."""
    witness.odds, witness.watching = math.nan, False
    if witness.quality >= FLAT:
        witness.dead_at = now
        return
    witness.alive_at = now
    if witness.quality == GOOD:
        witness.good_at = now
    if not witness.is_lead:
        witness.watching = witness.quality == GOOD and witness.trust > TRUSTED and _moves(row, stop, 0.0)
        return

    rms = describe_lead(row, stop, wave, features)
    steepest = 0.0
    for i in range(SPAN - STEP // STRIDE, SPAN):
        steepest = max(steepest, abs(wave[i] - wave[i - 1]))
    if steepest > BUSY * witness.usual_slope:
        witness.busy_at = now
    if witness.quality == GOOD or witness.busy_at < now:
        witness.watching = _moves(row, stop, STILL * witness.usual_height)
    if now - witness.dead_at < WINDOW_S - STEP_S or rms <= FINEST_FIBRILLATION * witness.usual_height:
        return
    witness.frequency = features[3] * COARSE_RATE / (2 * math.pi)
    odds = min(max(log_odds(weights, features), -MAX_ODDS), MAX_ODDS)
    witness.odds = odds if witness.frequency >= SLOWEST_FIBRILLATION_HZ else min(odds, -1.0)


@kernel
def _moves(row: np.ndarray, stop: int, least: float) -> bool:
    """A channel that has just fallen off is constant for a while before it is called flat."""
    for i in range(stop - STEP, stop):  # noqa: SIM110 (numba has no generator expressions)
        if abs(row[i] - row[stop - 1]) > least + 1e-5 * abs(row[i]):
            return True
    return False
