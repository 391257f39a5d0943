"""The steps of the rhythm stage: look at the channels, take the beats, judge every alarm."""

import math

import numpy as np

from bedside.engine.kernel import kernel, lean_kernel
from bedside.engine.timing import RATE, STEP
from bedside.stages.rhythm.complexes import can_cut, learn_usual
from bedside.stages.rhythm.episodes import settle
from bedside.stages.rhythm.fibrillation import FEATURES
from bedside.stages.rhythm.pulse import SCRATCH
from bedside.stages.rhythm.rates import heart_rate, judge_asystole, judge_pause, judge_rate, last_beat
from bedside.stages.rhythm.state import (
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
from bedside.stages.rhythm.technical import judge_lead_off, judge_noise
from bedside.stages.rhythm.ventricular import RUN_FEATURES, judge_fibrillation, judge_run, weigh_fibrillation
from bedside.stages.rhythm.waves import View
from bedside.stages.rhythm.witnesses import bit, note_sight, observe

# Seconds for which each kind stays up after its condition last held, so that it is seen and does not flicker.
LINGER_S = (0.0, 3.0, 6.0, 5.0, 5.0, 1.0, 4.0)
EVENTS_PER_STEP = len(KINDS) + 1  # a lead-off alarm may end and begin again in one step
TRUST_RATE = 0.05  # per beat
_FEATURES = max(len(FEATURES), RUN_FEATURES)


@kernel
def run_steps(
    memories: np.ndarray,
    witnesses: np.ndarray,
    samples: np.ndarray,
    samples_start: int,
    quality: np.ndarray,
    quality_start: int,
    first_step: int,
    duration: float,
    beats: np.ndarray,
    outlooks: np.ndarray,
    fibrillation_weights: np.ndarray,
    run_weights: np.ndarray,
    events: np.ndarray,
    examples: np.ndarray,
) -> int:
    """Return how many `events` were written."""
    memory, taken = memories[0], 0
    heart, alarms = memory.heart, memory.alarms
    view = View(witnesses, samples, samples_start, np.empty(SCRATCH, np.float32), np.empty(_FEATURES))
    heart.events = 0
    for step in range(first_step, first_step + len(outlooks)):
        outlook, step_end = outlooks[step - first_step], (step + 1) * STEP / RATE
        heart.now = min(step_end, duration)
        # After the end of a recording only its last beats are still to come.
        if step_end <= duration:
            for witness in witnesses:
                witness.quality = quality[witness.channel, step - quality_start]
                observe(witness, view, step, fibrillation_weights)
            note_sight(heart, witnesses)
            weigh_fibrillation(heart, witnesses)
            judge_fibrillation(memory, view)
        fibrillating = alarms[FIBRILLATION].active or alarms[FIBRILLATION].confirmed == heart.now

        first_new = heart.decided
        while taken < len(beats) and beats[taken].step <= step:
            _take(memory, view, beats[taken])
            taken += 1
        _take_undecided(memory, outlook.tail)

        for number in range(first_new, heart.known):
            # A beat is judged when it is first proposed, and again when it is decided.
            time = memory.ring[number % RING].time
            if number >= heart.decided and time <= heart.judged_until:
                continue
            heart.judged_until = max(heart.judged_until, time)
            if alarms[VENTRICULAR].active or not fibrillating:
                judge_run(memory, view, number + 1, run_weights, examples)
            if not fibrillating:
                if number < heart.decided:
                    judge_pause(memory, view, number)
                for kind in range(BRADYCARDIA, TACHYCARDIA + 1):
                    judge_rate(memory, kind, number + 1)
        if not fibrillating and (alarms[ASYSTOLE].active or heart.fibrillation_odds <= 0):
            judge_asystole(memory, view, outlook.decided_until)
        _settle_all(memory, witnesses, events)

        if alarms[ASYSTOLE].active:
            heart.rate = 0.0 if heart.watching else math.nan
        else:
            heart.rate = math.nan if fibrillating else heart_rate(memory, outlook.seen_until)
    return heart.events


@lean_kernel
def _take(memory: np.recarray, view: View, beat: np.recarray) -> None:
    heart = memory.heart
    recent = memory.ring[heart.decided % RING]
    recent.time, recent.label, recent.rr = beat.time, beat.label, beat.rr_before
    heart.decided += 1
    for witness in view.witnesses:
        seen = beat.seen_on & bit(witness) != 0
        if seen:
            witness.beat_at = beat.time
        if heart.fibrillation == 0 or (witness.is_lead and witness.usual_beats == 0):
            witness.trust += TRUST_RATE * (seen - witness.trust)
            if seen and witness.is_lead and can_cut(beat.time, heart.now):
                learn_usual(view, witness, beat)


@lean_kernel
def _take_undecided(memory: np.recarray, times: np.ndarray) -> None:
    heart = memory.heart
    heart.known = heart.decided
    for time in times:
        last = last_beat(memory)
        if time > last:
            recent = memory.ring[heart.known % RING]
            recent.time, recent.label, recent.rr = time, UNLABELLED, time - last
            if heart.known == 0 or last < heart.dead_until < time:
                recent.rr = math.nan
            heart.known += 1


@lean_kernel
def _settle_all(memory: np.recarray, witnesses: np.ndarray, events: np.ndarray) -> None:
    heart, alarms = memory.heart, memory.alarms
    explained = False
    for kind in range(len(KINDS)):
        alarm = alarms[kind]
        if kind == LEAD_OFF:
            while judge_lead_off(heart.now, witnesses, alarm):
                settle(heart, alarm, -1.0, events)
        elif kind == NOISE:
            judge_noise(heart.now, witnesses, alarm, explained)
        elif not alarm.active:
            alarm.channels = heart.fibrillating if kind == FIBRILLATION else heart.watching
        settle(heart, alarm, LINGER_S[kind], events)
        explained |= alarm.active and kind <= VENTRICULAR
