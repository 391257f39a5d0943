"""The steps of the rhythm stage: look at the channels, take the beats, judge every alarm."""

import math
import pkgutil

import numpy as np

from bedside.engine.chain import ATTEND, GO_ON
from bedside.engine.kernel import in_turn, kernel, routine_kernel
from bedside.engine.routine import Held
from bedside.engine.scratch import scratch
from bedside.engine.signals import GOOD
from bedside.engine.span import newest
from bedside.engine.timing import RATE, STEP
from bedside.stages.rhythm.blood import SCRATCH as BLOOD_SCRATCH
from bedside.stages.rhythm.complexes import can_cut, learn_usual
from bedside.stages.rhythm.episodes import settle
from bedside.stages.rhythm.kinds import JUDGED
from bedside.stages.rhythm.network import SCRATCH as NETWORK_SCRATCH
from bedside.stages.rhythm.rates import SAME_BEAT_S, heart_rate, is_fibrillating, last_beat
from bedside.stages.rhythm.readings import mark_at
from bedside.stages.rhythm.sensors import TRUSTED, bit, note_sight, observe
from bedside.stages.rhythm.state import ASYSTOLE, RING, UNLABELLED
from bedside.stages.rhythm.ventricular import weigh_fibrillation
from bedside.stages.rhythm.waves import View

EVENTS_PER_STEP = 2 * len(JUDGED)  # an episode may end and another begin in one step
TRUST_RATE = 0.05  # per beat
SURE_MARK = 0.7  # strength from which a mark counts as a beat until the detector has seen as far
SCRATCH = max(BLOOD_SCRATCH, NETWORK_SCRATCH)

_run_rules = in_turn([pkgutil.resolve_name(str(kind.rule)) for kind in JUDGED])


@routine_kernel
def judge(own: Held, spans: Held) -> int:
    """Stops after a step that has written `events`."""
    (memories, sensors, readers, network, run_weights, events), span = own[0], spans[0]
    memory, clock, counts, quality = memories[0], span.clock[0], span.counts[0], span.quality
    heart, episodes, duration = memory.heart, memory.episodes, clock.duration
    beats = span.beats[newest(span)] if counts.sifted < 0 else span.heartbeats
    verdicts, resumed = span.atria[newest(span)], clock.first_step + counts.judged
    view = View(sensors, span.samples, clock.origin * STEP, scratch(SCRATCH, np.float32), run_weights)
    heart.events = taken = heard = 0
    while counts.judged and taken < len(beats) and beats[taken].step < resumed:
        taken += 1
    for step in range(resumed, clock.stop_step):
        outlook, step_end = span.outlook[step - clock.first_step], (step + 1) * STEP / RATE
        heart.now, heart.decided_until = min(step_end, duration), outlook.decided_until
        heart.seen_until = outlook.seen_until
        # After the end of a recording only its last beats are still to come.
        if step_end <= duration:
            for number in range(len(sensors)):
                sensors[number].quality = quality[sensors[number].channel, step - clock.origin]
                observe(view, number, readers, step, network)
            note_sight(heart, sensors)
            weigh_fibrillation(heart, sensors)

        heart.first_new = heart.decided
        while taken < len(beats) and beats[taken].step <= step:
            _take(memory, view, beats[taken])
            taken += 1
        heart.known = heart.decided
        for time in outlook.tail:
            _take_undecided(memory, time)
        _take_marks(memory, sensors)
        while heard < len(verdicts) and verdicts[heard].step <= step:
            memory.atria, heard = verdicts[heard], heard + 1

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
            heart.rate = math.nan if fibrillating else heart_rate(memory)
        counts.judged += 1
        if heart.events:
            return ATTEND
    return GO_ON


@kernel
def _take(memory: np.recarray, view: View, beat: np.recarray) -> None:
    heart = memory.heart
    recent = memory.ring[heart.decided % RING]
    recent.time, recent.label, recent.rr = beat.time, beat.label, beat.rr_before
    recent.unseen_on, recent.due = ~beat.seen_on, True
    heart.decided, heart.judged_until = heart.decided + 1, max(heart.judged_until, beat.time)
    for sensor in view.sensors:
        seen = beat.seen_on & bit(sensor) != 0
        if seen:
            sensor.beat_at = beat.time
        if heart.fibrillation == 0 or (sensor.is_lead and sensor.usual_beats == 0):
            sensor.trust += TRUST_RATE * (seen - sensor.trust)
            if seen and sensor.is_lead and can_cut(beat.time, heart.now):
                learn_usual(view, sensor, beat)


@kernel
def _take_undecided(memory: np.recarray, time: float) -> None:
    heart, last = memory.heart, last_beat(memory)
    if time > last:
        recent = memory.ring[heart.known % RING]
        recent.time, recent.label, recent.rr = time, UNLABELLED, time - last
        if heart.known == 0 or last < heart.dead_until < time:
            recent.rr = math.nan
        recent.due = time > heart.judged_until
        heart.known, heart.judged_until = heart.known + 1, max(heart.judged_until, time)


@kernel
def _take_marks(memory: np.recarray, sensors: np.ndarray) -> None:
    """The latest complexes of the first good lead, which the detector has not come to."""
    for lead in sensors:
        readable = lead.is_lead and lead.quality == GOOD and lead.readable_at == memory.heart.now
        if readable and lead.trust > TRUSTED:
            for age in range(min(lead.readings.marked, 3) - 1, -1, -1):
                mark = mark_at(lead.readings, age)
                after = max(memory.heart.seen_until - SAME_BEAT_S, last_beat(memory) + SAME_BEAT_S)
                if mark.time > after and mark.strength > SURE_MARK and memory.heart.known:
                    _take_undecided(memory, mark.time)
            return
