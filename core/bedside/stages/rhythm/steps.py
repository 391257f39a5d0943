"""The steps of the rhythm stage: look at the channels, take the beats, judge every alarm."""

import math
import pkgutil

import numpy as np

from bedside.engine.kernel import in_turn, kernel, lean_kernel
from bedside.engine.timing import RATE, STEP
from bedside.stages.rhythm.complexes import can_cut, learn_usual
from bedside.stages.rhythm.episodes import settle
from bedside.stages.rhythm.kinds import JUDGED
from bedside.stages.rhythm.pulse import SCRATCH
from bedside.stages.rhythm.rates import heart_rate, is_fibrillating, last_beat
from bedside.stages.rhythm.state import ASYSTOLE, RING, UNLABELLED
from bedside.stages.rhythm.ventricular import weigh_fibrillation
from bedside.stages.rhythm.waves import View
from bedside.stages.rhythm.witnesses import bit, note_sight, observe

EVENTS_PER_STEP = 2 * len(JUDGED)  # an episode may end and another begin in one step
TRUST_RATE = 0.05  # per beat

_run_rules = in_turn([pkgutil.resolve_name(str(kind.rule)) for kind in JUDGED])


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
    heart, episodes = memory.heart, memory.episodes
    view = View(witnesses, samples, samples_start, np.empty(SCRATCH, np.float32), run_weights, examples)
    heart.events = 0
    for step in range(first_step, first_step + len(outlooks)):
        outlook, step_end = outlooks[step - first_step], (step + 1) * STEP / RATE
        heart.now, heart.decided_until = min(step_end, duration), outlook.decided_until
        # After the end of a recording only its last beats are still to come.
        if step_end <= duration:
            for witness in witnesses:
                witness.quality = quality[witness.channel, step - quality_start]
                observe(witness, view, step, fibrillation_weights)
            note_sight(heart, witnesses)
            weigh_fibrillation(heart, witnesses)

        heart.first_new = heart.decided
        while taken < len(beats) and beats[taken].step <= step:
            _take(memory, view, beats[taken])
            taken += 1
        _take_undecided(memory, outlook.tail)

        for episode in episodes:
            if not episode.active:
                episode.channels = heart.watching  # unless its rule knows better
        _run_rules(memory, view, episodes)
        fibrillating = is_fibrillating(memory)
        for episode in episodes:
            settle(heart, episode, events)

        if episodes[ASYSTOLE].active:
            heart.rate = 0.0 if heart.watching else math.nan
        else:
            heart.rate = math.nan if fibrillating else heart_rate(memory, outlook.seen_until)
    return heart.events


@lean_kernel
def _take(memory: np.recarray, view: View, beat: np.recarray) -> None:
    heart = memory.heart
    recent = memory.ring[heart.decided % RING]
    recent.time, recent.label, recent.rr = beat.time, beat.label, beat.rr_before
    recent.unseen_on, recent.due = ~beat.seen_on, True
    heart.decided, heart.judged_until = heart.decided + 1, max(heart.judged_until, beat.time)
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
            recent.due = time > heart.judged_until
            heart.known, heart.judged_until = heart.known + 1, max(heart.judged_until, time)
