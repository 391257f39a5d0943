"""What each channel says of the heart at one step, without looking at beats."""

import math

import numpy as np

from bedside.engine.kernel import lean_kernel
from bedside.engine.signals import FLAT, GOOD
from bedside.engine.timing import RATE, STEP, STEP_S
from bedside.stages.rhythm.fibrillation import SPAN, describe_lead, log_odds
from bedside.stages.rhythm.state import LONG_AGO
from bedside.stages.rhythm.waves import COARSE_RATE, STRIDE, View

WINDOW_S = SPAN / COARSE_RATE
MAX_ODDS = 4.0  # no single window is taken as surer than this
SLOWEST_FIBRILLATION_HZ = 2.2  # slower swings are movement, or an agonal baseline
FINEST_FIBRILLATION = 0.02  # RMS over the height of the usual beat; anything finer counts as asystole
SUBSIDED = 0.5  # of a window's RMS: the mean size of its latest samples, once a burst is over
_LATEST = 30  # coarse samples: a whole wave of the slowest fibrillation
BUSY = 0.4  # of the usual beat's steepest slope: above P and T waves
STILL = 1e-4  # of the usual beat's height: less than the noise of any lead on a patient
FOLLOWED_S = 3.0  # a pulse that stopped longer than this before the last beat has merely been lost
GLANCE_S = 1.0  # a shorter loss of sight hides no more than one beat
TRUSTED = 0.5  # share of the beats that a pulse must have shown for its word to count


@lean_kernel
def bit(witness: np.recarray) -> np.uint64:
    return np.uint64(1) << np.uint64(witness.channel)


@lean_kernel
def observe(witness: np.recarray, view: View, step: int, weights: np.ndarray) -> None:
    """Take in one step, whose quality has been set."""
    row, wave = view.samples[witness.channel], view.scratch[:SPAN]
    stop, now = (step + 1) * STEP - view.start, (step + 1) * STEP / RATE
    witness.odds, witness.watching = math.nan, False
    if witness.quality >= FLAT:
        witness.dead_at = now
        return
    witness.alive_at = now
    if witness.quality == GOOD:
        witness.good_at = now
    if not witness.is_lead:
        believed = witness.is_pulse and witness.quality == GOOD and witness.trust > TRUSTED
        witness.watching = believed and _moves(row, stop, 0.0)
        return

    rms, signs = describe_lead(row, stop, wave)
    steepest = 0.0
    for i in range(SPAN - STEP // STRIDE, SPAN):
        steepest = max(steepest, abs(wave[i] - wave[i - 1]))
    if steepest > BUSY * witness.usual_slope:
        witness.busy_at = now
    if witness.quality == GOOD or witness.busy_at < now:
        witness.watching = _moves(row, stop, STILL * witness.usual_height)
    if now - witness.dead_at < WINDOW_S - STEP_S or rms <= FINEST_FIBRILLATION * witness.usual_height:
        return
    latest = 0.0
    for i in range(SPAN - _LATEST, SPAN):
        latest += abs(wave[i]) / _LATEST
    witness.subsided = latest < SUBSIDED * rms
    witness.frequency = signs.frequency * COARSE_RATE / (2 * math.pi)
    odds = min(max(log_odds(weights, signs), -MAX_ODDS), MAX_ODDS)
    witness.odds = odds if witness.frequency >= SLOWEST_FIBRILLATION_HZ else min(odds, -1.0)


@lean_kernel
def _moves(row: np.ndarray, stop: int, least: float) -> bool:
    """A channel that has just fallen off is constant for a while before it is called flat."""
    for i in range(stop - STEP, stop):  # noqa: SIM110 (numba has no generator expressions)
        if abs(row[i] - row[stop - 1]) > least + 1e-5 * abs(row[i]):
            return True
    return False


@lean_kernel
def note_sight(heart: np.recarray, witnesses: np.ndarray) -> None:
    """Keep track of whether any channel would show a beat, without which silence means nothing."""
    heart.alive, heart.watching, latest = False, np.uint64(0), LONG_AGO
    for witness in witnesses:
        latest = max(latest, witness.beat_at)
    for witness in witnesses:
        heart.alive |= witness.quality < FLAT
        if witness.watching and (witness.is_lead or witness.beat_at > latest - FOLLOWED_S):
            heart.watching |= bit(witness)
    if not heart.alive:
        heart.dead_until = heart.now
    if heart.watching:
        heart.seen_at = heart.now
    elif heart.now - heart.seen_at > GLANCE_S or not heart.alive:
        heart.unseen_until = heart.now
