"""One step of the rhythm stage: look at the channels, take the beats, judge every alarm."""

import math

import numpy as np

from bedside.kernel import kernel
from bedside.rhythm import pulse
from bedside.rhythm.episodes import settle
from bedside.rhythm.fibrillation import FEATURES, SPAN
from bedside.rhythm.rates import heart_rate, judge_asystole, judge_rate, last_beat
from bedside.rhythm.runs import can_cut, learn_usual
from bedside.rhythm.state import (
    ASYSTOLE,
    BRADYCARDIA,
    FIBRILLATION,
    KINDS,
    LEAD_OFF,
    NOISE,
    RING,
    TACHYCARDIA,
    UNLABELLED,
    VENTRICULAR,
)
from bedside.rhythm.technical import judge_lead_off, judge_noise
from bedside.rhythm.ventricular import RUN_FEATURES, judge_fibrillation, judge_run, weigh_fibrillation
from bedside.rhythm.witnesses import bit, observe
from bedside.signals import FLAT
from bedside.timing import RATE, STEP

# Seconds for which each kind stays up after its condition last held, so that it is seen and does not flicker.
LINGER_S = (0.0, 3.0, 6.0, 5.0, 5.0, 1.0, 4.0)
EVENTS_PER_STEP = len(KINDS) + 1  # a lead-off alarm may end and begin again in one step
TRUST_RATE = 0.05  # per beat
UNSEEN_S = 1.0  # a shorter loss of sight hides no more than one beat
FOLLOWED_S = 3.0  # a pulse that stopped longer than this before the last beat has merely been lost
_FEATURES = max(len(FEATURES), RUN_FEATURES)


@kernel
def run_steps(
    memory: np.ndarray, witnesses: np.ndarray, samples: np.ndarray, start: int, quality: np.ndarray,
    quality_start: int, first_step: int, duration: float, beats: np.ndarray, outlooks: np.ndarray,
    fibrillation_weights: np.ndarray, run_weights: np.ndarray, events: np.ndarray, examples: np.ndarray,
) -> int:  # fmt: skip
    """Return how many `events` were written."""
    heart, ring, alarms, limits = memory[0].heart, memory[0].ring, memory[0].alarms, memory[0].limits
    scratch, features = np.empty(pulse.SCRATCH, np.float32), np.empty(_FEATURES)
    heart.events = taken = 0
    for step in range(first_step, first_step + len(outlooks)):
        outlook, stop = outlooks[step - first_step], (step + 1) * STEP
        heart.now = now = min(stop / RATE, duration)
        # After the end of a recording only the last beats are still to come.
        if stop / RATE <= duration:
            for witness in witnesses:
                witness.quality = quality[witness.channel, step - quality_start]
                observe(
                    witness,
                    samples[witness.channel],
                    stop - start,
                    now,
                    fibrillation_weights,
                    scratch[:SPAN],
                    features,
                )
            weigh_fibrillation(heart, witnesses)
            _note_sight(heart, ring, witnesses)
            judge_fibrillation(
                heart, witnesses, alarms[FIBRILLATION], limits.fibrillation_seconds, samples, start, scratch
            )
        fibrillating = alarms[FIBRILLATION].active or alarms[FIBRILLATION].confirmed == now

        first_new = heart.decided
        while taken < len(beats) and beats[taken].step <= step:
            _take(heart, ring, witnesses, beats[taken], samples, start, scratch)
            taken += 1
        heart.known = heart.decided
        for time in outlook.tail:
            if time > last_beat(heart, ring):
                _remember(heart, ring, time, UNLABELLED)

        for number in range(first_new, heart.known):
            time = ring[number % RING].time
            if fibrillating or (number >= heart.decided and time <= heart.judged_until):
                continue
            heart.judged_until = max(heart.judged_until, time + 0.01)
            judge_run(
                heart, ring, witnesses, alarms[VENTRICULAR], limits, number + 1, run_weights, samples, start,
                scratch, features, examples,
            )  # fmt: skip
            judge_rate(
                heart,
                ring,
                alarms[BRADYCARDIA],
                number + 1,
                limits.bradycardia_bpm,
                limits.bradycardia_beats,
                -1,
            )
            if alarms[TACHYCARDIA].active or not alarms[VENTRICULAR].active:
                judge_rate(
                    heart,
                    ring,
                    alarms[TACHYCARDIA],
                    number + 1,
                    limits.tachycardia_bpm,
                    limits.tachycardia_beats,
                    1,
                )
        if not fibrillating and (alarms[ASYSTOLE].active or heart.fibrillation_odds <= 0):
            judge_asystole(
                heart, ring, witnesses, alarms[ASYSTOLE], limits.asystole_seconds, outlook.decided_until
            )
        _settle_all(heart, witnesses, alarms, events)

        if alarms[ASYSTOLE].active:
            heart.rate = 0.0 if heart.unseen_until < now else math.nan
        else:
            heart.rate = math.nan if fibrillating else heart_rate(heart, ring, outlook.seen_until)
    return heart.events


@kernel
def _note_sight(heart: np.recarray, ring: np.ndarray, witnesses: np.ndarray) -> None:
    heart.alive, heart.watching = False, np.uint64(0)
    for witness in witnesses:
        heart.alive |= witness.quality < FLAT
        if witness.watching and (
            witness.is_lead or witness.beat_at > last_beat(heart, ring) - FOLLOWED_S - 2.8
        ):
            heart.watching |= bit(witness)
    if heart.watching:
        heart.seen_at = heart.now
    elif heart.now - heart.seen_at > UNSEEN_S or not heart.alive:
        heart.unseen_until = heart.now


@kernel
def _remember(heart: np.recarray, ring: np.ndarray, time: float, label: int) -> None:
    beat, last = ring[heart.known % RING], last_beat(heart, ring)
    beat.time, beat.label = time, label
    beat.rr = time - last if heart.known else math.nan
    heart.known += 1


@kernel
def _take(
    heart: np.recarray, ring: np.ndarray, witnesses: np.ndarray, beat: np.recarray, samples: np.ndarray, start: int,
    scratch: np.ndarray,
) -> None:  # fmt: skip
    recent = ring[heart.decided % RING]
    recent.time, recent.label, recent.rr = beat.time, beat.label, beat.rr_before
    heart.decided += 1
    for witness in witnesses:
        seen = beat.seen_on & bit(witness) != 0
        if seen:
            witness.beat_at = beat.time
        if heart.fibrillation == 0:
            witness.trust += TRUST_RATE * (seen - witness.trust)
            if seen and witness.is_lead and can_cut(beat.time, heart.now):
                learn_usual(witness, samples[witness.channel], start, beat, scratch)


@kernel
def _settle_all(heart: np.recarray, witnesses: np.ndarray, alarms: np.ndarray, events: np.ndarray) -> None:
    critical = False
    for kind in range(LEAD_OFF):
        if not alarms[kind].active:
            alarms[kind].channels = heart.watching
        settle(heart, alarms, kind, LINGER_S[kind], events)
        critical |= alarms[kind].active and kind <= VENTRICULAR
    if judge_lead_off(heart.now, witnesses, alarms[LEAD_OFF]):
        settle(heart, alarms, LEAD_OFF, -1.0, events)
        judge_lead_off(heart.now, witnesses, alarms[LEAD_OFF])
    settle(heart, alarms, LEAD_OFF, LINGER_S[LEAD_OFF], events)
    if critical or heart.fibrillation > 0:
        for witness in witnesses:
            witness.good_at = heart.now  # what reads as noise is the arrhythmia
    judge_noise(heart.now, witnesses, alarms[NOISE])
    settle(heart, alarms, NOISE, LINGER_S[NOISE], events)
