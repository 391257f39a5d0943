"""The alarms for ventricular fibrillation and ventricular tachycardia."""

import math

import numpy as np

from bedside.engine.beat import V
from bedside.engine.kernel import lean_kernel
from bedside.engine.signals import GOOD
from bedside.engine.timing import STEP_S
from bedside.stages.rhythm.complexes import can_cut, find_between, usualness
from bedside.stages.rhythm.episodes import give_evidence, hold
from bedside.stages.rhythm.fibrillation import log_odds
from bedside.stages.rhythm.pulse import STEADY, pulse_goes_on, steadiness
from bedside.stages.rhythm.rates import MARGIN, is_fibrillating
from bedside.stages.rhythm.runs import RunSigns, describe_run
from bedside.stages.rhythm.state import RING, RUN_BEATS, UNLABELLED, VENTRICULAR
from bedside.stages.rhythm.waves import View
from bedside.stages.rhythm.witnesses import bit

# Evidence of fibrillation is the sum of its log odds at each step, kept between 0 and a ceiling.
ENOUGH_EVIDENCE = 4.0
MOST_EVIDENCE = 24.0  # an organised rhythm undoes this in 2.4 s
NO_SAY = -1.0  # log odds of a step at which no lead can be heard: evidence outlasts a short artefact
FIRST_WINDOW_S = 2.0  # fibrillation may have filled all of the first window that shows it

USUAL = 0.92  # a beat so like the usual one on every lead ends no run
SLOW_INTERVAL = 1.2  # of the limit's: one interval may be this long, if the mean is fast enough
FLUTTER_BPM = 240.0  # faster waves are left to the fibrillation alarm
ONGOING_ODDS = -2.0  # enough to keep an alarm up
UNDECIDED_ODDS = 1.0  # needed to raise it before the beats are decided and labelled

EXAMPLE = np.dtype([("start", "<f8"), ("end", "<f8"), ("features", "<f8", (len(RunSigns._fields),))])


@lean_kernel
def weigh_fibrillation(heart: np.recarray, witnesses: np.ndarray) -> None:
    """Add this step's evidence. A good lead with an organised rhythm speaks against it; a bad one cannot."""
    total, leads, heart.fibrillating = 0.0, 0, np.uint64(0)
    for lead in witnesses:
        if lead.odds > 0:
            heart.fibrillating |= bit(lead)
        if lead.odds > 0 or (lead.odds <= 0 and lead.quality == GOOD):
            total, leads = total + lead.odds, leads + 1
    if heart.fibrillation == 0:
        heart.fibrillation_since = max(heart.now - FIRST_WINDOW_S, 0.0)
    heart.fibrillation_odds = total / leads if leads else NO_SAY
    heart.fibrillation = min(max(heart.fibrillation + heart.fibrillation_odds, 0.0), MOST_EVIDENCE)
    if heart.fibrillation >= ENOUGH_EVIDENCE:
        heart.wavy_until = heart.now


@lean_kernel
def judge_fibrillation(memory: np.recarray, view: View, episode: np.recarray) -> None:
    heart, limit = memory.heart, memory.limits.fibrillation_seconds
    now, since, showing = heart.now, heart.fibrillation_since, heart.fibrillation_odds > 0
    if heart.wave_hz and not showing and not episode.active:
        _judge_burst(memory, view)
    heart.wave_hz, most, going_on = 0.0, 0.0, False
    for lead in view.witnesses:
        going_on |= showing and lead.odds > 0 and not lead.subsided
        if showing and lead.odds > most:
            heart.wave_hz, most = lead.frequency, lead.odds
    if episode.active:
        if heart.fibrillation > 0:
            hold(episode, now, since, now if showing else episode.until)
        return
    if not going_on or heart.fibrillation < ENOUGH_EVIDENCE or now - since < limit - 0.01:
        return
    if pulse_goes_on(view, now, since):
        heart.fibrillation = 0.0
        return
    hold(episode, now, since + FIRST_WINDOW_S / 2, now)
    give_evidence(episode, heart.wave_hz, limit, 0, heart.fibrillation_odds)
    episode.channels = heart.fibrillating


@lean_kernel
def _judge_burst(memory: np.recarray, view: View) -> None:
    """Flutter that has just ended, too soon for its own alarm, was a run if the pulse faltered.

    The detector finds few beats in such waves.
    """
    heart, episode, limits = memory.heart, memory.episodes[VENTRICULAR], memory.limits
    if heart.fibrillation == 0 or heart.fibrillation - heart.fibrillation_odds < ENOUGH_EVIDENCE:
        return
    began, ended = heart.fibrillation_since + STEP_S, heart.now - STEP_S
    waves, rate = int((ended - began) * heart.wave_hz), 60 * heart.wave_hz
    if waves < limits.ventricular_tachycardia_beats or rate <= limits.ventricular_tachycardia_bpm:
        return
    faltered = 0 <= steadiness(view, heart.now, began, heart.now, 1.0) < STEADY
    if faltered and hold(episode, heart.now, began, ended):
        give_evidence(episode, rate, limits.ventricular_tachycardia_bpm, waves, math.nan)


@lean_kernel
def judge_runs(memory: np.recarray, view: View, episode: np.recarray) -> None:
    if episode.active or not is_fibrillating(memory):
        for number in range(memory.heart.first_new, memory.heart.known):
            if memory.ring[number % RING].due:
                _judge_run(memory, view, episode, number + 1)


@lean_kernel
def _judge_run(memory: np.recarray, view: View, episode: np.recarray, stop: int) -> None:
    """By the beats before `stop`."""
    heart, examples = memory.heart, view.examples
    needed, limit = memory.limits.ventricular_tachycardia_beats, memory.limits.ventricular_tachycardia_bpm
    run, decided, earlier_beats = memory.run[: min(needed, RUN_BEATS)], stop <= heart.decided, heart.run_beats
    if decided:
        heart.run_beats = 0
    if not _gather_run(memory, view, stop, SLOW_INTERVAL * 60 / limit, run):
        return
    count, began, ended = len(run), run[0].time, run[-1].time
    rate = 60 * (count - 1) / (ended - began)
    if rate * (MARGIN if episode.active else 1.0) <= limit:
        return
    ongoing = earlier_beats > 0 or (episode.active and began <= episode.until)
    signs = describe_run(view, run, heart.now, ongoing)
    if signs is None:
        return
    if heart.examples < len(examples):
        example = examples[heart.examples]
        example.start, example.end = began, ended
        for i in range(len(signs)):
            example.features[i] = signs[i]
        heart.examples += 1
    odds = log_odds(view.run_weights, signs)
    if odds <= (ONGOING_ODDS if ongoing else 0.0 if decided else UNDECIDED_ODDS):
        return
    if decided:
        heart.run_beats = max(earlier_beats + 1, count)
        heart.run_since = heart.run_since if earlier_beats else began
        count, began = heart.run_beats, heart.run_since
    if not episode.active and (count < needed or (rate > FLUTTER_BPM and heart.fibrillation > 0)):
        return
    if hold(episode, heart.now, began, ended):
        give_evidence(episode, rate, limit, count, odds)


@lean_kernel
def _gather_run(memory: np.recarray, view: View, stop: int, longest_rr: float, run: np.ndarray) -> bool:
    """Fill `run` with the fast beats before `stop`, one of which may be a beat that the detector dropped."""
    number, now, found = stop - 1, memory.heart.now, False
    last = memory.ring[number % RING]
    if not (last.rr < 2 * longest_rr and can_cut(last.time, now)):
        return False
    if last.label != V and usualness(view, last.time) > USUAL:
        return False
    place = len(run) - 1
    run[place] = last
    while place > 0:
        later, place, number = memory.ring[number % RING], place - 1, number - 1
        earlier = memory.ring[number % RING]
        if number < 0 or not (later.rr < 2 * longest_rr and can_cut(earlier.time, now)):
            return False
        if later.rr >= longest_rr:
            if found or later.label not in (V, UNLABELLED):
                return False
            found, time = True, find_between(view, earlier.time, later.time)
            if math.isnan(time):
                return False
            run[place].time, run[place].label = time, UNLABELLED
            place -= 1
        if place >= 0:
            run[place] = earlier
    return True
