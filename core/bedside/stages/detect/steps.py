"""The detector's loop. At each step: find candidates, propose beats, decide the old ones, and learn."""

import numpy as np

from bedside.engine.beat import BEAT
from bedside.engine.chain import GO_ON
from bedside.engine.kernel import kernel, routine_kernel
from bedside.engine.routine import Held
from bedside.engine.scratch import scratch
from bedside.engine.signals import FLAT, GOOD, NOISY
from bedside.engine.timing import LEARNING_STEPS, STEP, STEP_S
from bedside.stages.detect.candidates import ROOM, find_candidates, is_noisy
from bedside.stages.detect.decide import LAG_S, drop_decided, look_ahead, move_blood_beat, settle
from bedside.stages.detect.delay import learn_delay
from bedside.stages.detect.evidence import EVIDENCE
from bedside.stages.detect.feedback import review, teach_faint
from bedside.stages.detect.filters import restart_filters
from bedside.stages.detect.network import MEMORY_STEPS, read_step
from bedside.stages.detect.numbering import number
from bedside.stages.detect.path import best_path
from bedside.stages.detect.propose import Weights, propose
from bedside.stages.detect.track import BLOOD, FAINT, recent
from bedside.stages.detect.trust import LEAST_CLARITY, clarity

LONG_AGO = -1000.0

State = tuple[np.ndarray, np.ndarray]  # the tracks, and one path
Tapes = tuple[np.ndarray, np.ndarray, int]  # samples, quality, and the step in their first column


@routine_kernel
def detect(own: Held, spans: Held) -> int:
    """Also marks noisy steps in the signals' `quality`."""
    (state, weights, reported), span = own[0], spans[0]
    clock, counts = span.clock[0], span.counts[0]
    state[1][0].duration = clock.duration
    beats, outlooks = span.beats[counts.beats :], span.outlook[: clock.stop_step - clock.first_step]
    found = run_steps(
        state, weights, (span.samples, span.quality, clock.origin), clock.first_step, beats, outlooks
    )
    counts.beats += number(reported[0], beats[:found])
    return GO_ON


@kernel
def run_steps(
    state: State, weights: Weights, tapes: Tapes, first_step: int, beats: np.ndarray, outlooks: np.ndarray
) -> int:
    """Read one step for each of `outlooks`, and return how many `beats` were filled."""
    (tracks, paths), (samples, quality, quality_start) = state, tapes
    path, start, count = paths[0], quality_start * STEP, 0
    evidence, room, blank = scratch(1, EVIDENCE), scratch(1, ROOM)[0], scratch(1, BEAT)
    last_learning = path.opening + LEARNING_STEPS - 1
    for current in range(first_step, first_step + len(outlooks)):
        outlook = outlooks[current - first_step]
        # At the end of the learning period, it is read again with what has been learnt.
        for step in range(path.opening if current == last_learning else current, current + 1):
            path.step, path.now = step, (step + 1) * STEP_S
            if step == path.opening:
                _rewind(tracks, path, weights[0])
            _note_dead(tracks, path, quality[:, step - quality_start])
            for row in range(len(tracks)):
                track, known = tracks[row], tracks[row].found
                find_candidates(track, weights[0][track.network], samples[track.channel], start, step, room)
                for age in range(track.found - known if track.network == BLOOD else 0):
                    if recent(track, age).odds > 0:
                        learn_delay(tracks, row, recent(track, age))
                marks = quality[track.channel]
                if step >= last_learning and marks[step - quality_start] == GOOD and is_noisy(track, step):
                    marks[step - quality_start] = NOISY
            propose(tracks, path, weights, evidence, room)
            best_path(path)
            look_ahead(tracks, path, outlook)
            chosen = path.proposals[0].following
            while chosen and path.proposals[chosen].mark < path.now - LAG_S:
                beats[count] = blank[0]
                proposal, beat = path.proposals[chosen], beats[count]
                chosen, beat.step = proposal.following, current
                settle(path, proposal, path.proposals[chosen].mark if chosen else outlook.tail[0], beat)
                review(tracks, path, proposal, beat)
                teach_faint(tracks, proposal.row, beat, samples, start, room)
                move_blood_beat(tracks[proposal.row], beat, path.duration)
                count += current >= last_learning
            drop_decided(path)
        if current < last_learning:
            outlook.decided_until = outlook.seen_until = 0.0
            outlook.tail[:] = np.nan
    return count


@kernel
def _rewind(tracks: np.ndarray, path: np.recarray, networks: np.ndarray) -> None:
    path.proposals[0].mark = path.gap_from = path.gap_until = LONG_AGO
    path.horizon, path.count = path.opening * STEP_S, 1
    for track in tracks:
        restart_filters(track.filters)
        for age in range(MEMORY_STEPS, 0, -1):
            read_step(networks[track.network], track.filters.inputs, track.activity, age)
        track.found, track.unread, track.usual_beat.learnt = 0, path.opening, 0
        track.trust.last_likely = track.trust.dead_until = LONG_AGO


@kernel
def _note_dead(tracks: np.ndarray, path: np.recarray, qualities: np.ndarray) -> None:
    if path.now > path.duration:
        return
    all_dead = True
    for track in tracks:
        if qualities[track.channel] >= FLAT:
            track.trust.dead_until = path.now
        elif track.network != FAINT or clarity(track.trust) >= LEAST_CLARITY:
            all_dead = False
    if all_dead:
        if path.gap_until < path.proposals[0].mark:
            path.gap_from = path.now - STEP_S
        path.gap_until = path.now
