"""Weighs a candidate by what the other channels show at that moment, and by how far each can be trusted."""

import math

import numpy as np

from bedside.engine.kernel import lean_kernel
from bedside.stages.detect.candidates import MAX_ODDS
from bedside.stages.detect.features import share
from bedside.stages.detect.network import INPUTS
from bedside.stages.detect.track import ECG, FAINT, PULSE, RING

SAME_BEAT_S = 0.13
NEAR_S, FAR_S = 0.35, 1.6
ODDS_PER_SECOND = 20.0  # what a candidate loses by being off the time
SURE_ODDS = 2.0  # above it, a channel's priority alone decides who times the beat
DOUBT_ODDS = 9.0  # a wavering channel times beats badly
LEAST_CLARITY = 0.35  # a channel below it is left out altogether, so that it can do no harm
SOUND_CLARITY = 0.85
NOISY_DOUBT = 0.12
QUIET_S = 2.5
LEAST_AGREEMENT = 0.7  # share of beats; chance alone gives a half
CHANCE_JITTER_S = 0.035  # leads on one heart keep closer time than this
LEAD_OFF_S = 0.6  # a channel dead so close to a candidate is no witness

# The fusion network sees the candidate's own channel and four witnesses, then the candidate itself.
SLOT = 17
OWN, OTHER_LEAD, BEST_PULSE, NEXT_PULSE, BEST_FAINT = range(5)
AT_CANDIDATE = 5 * SLOT
OWN_ODDS = OWN * SLOT + 1


@lean_kernel
def clarity(track: np.recarray) -> float:
    """Near 1 if the channel's scorer has been sure of its beats lately, near 0 if it finds none or wavers."""
    return track.sure_mass / (track.mass + 0.01)


@lean_kernel
def is_working(track: np.recarray, now: float) -> bool:
    alive = now >= track.dead_until + LEAD_OFF_S and now - track.last_sure < QUIET_S
    return alive and clarity(track) > SOUND_CLARITY and track.doubt < NOISY_DOUBT


@lean_kernel
def is_muted(tracks: np.ndarray, row: int, now: float) -> bool:
    """Whether a channel may only bear witness, since a better one of its family is working.

    That is a lead that disagrees with an earlier one, or a pulse that errs more than another.
    """
    track = tracks[row]
    disagrees = track.confirmed < LEAST_AGREEMENT or track.jitter > CHANCE_JITTER_S
    for place in range(len(tracks)):
        other = tracks[place]
        if other.family != track.family or not is_working(other, now):
            continue
        if track.family == ECG and place < row and disagrees:
            return True
        if track.family == PULSE and other.hits - other.extras > track.hits - track.extras + 0.1:
            return True
    return False


@lean_kernel
def leads_the_way(tracks: np.ndarray, row: int, now: float) -> bool:
    """Whether a pulse channel is working while no ECG lead is. Its sure pulses then stand."""
    for track in tracks:
        if track.family == ECG and is_working(track, now):
            return False
    return tracks[row].family == PULSE and is_working(tracks[row], now)


@lean_kernel
def witness(track: np.recarray, ring: np.ndarray, time: float) -> int:
    """The place in the ring of the channel's best candidate for a beat at `time`, or -1."""
    best, best_odds = -1, -math.inf
    for age in range(1, min(track.count, RING) + 1):
        slot = (track.count - age) & (RING - 1)
        offset = ring[slot].time - time
        if offset < -SAME_BEAT_S:
            break
        odds = ring[slot].odds - ODDS_PER_SECOND * abs(offset)
        if offset <= SAME_BEAT_S and odds > best_odds:
            best, best_odds = slot, odds
    return best


@lean_kernel
def is_outranked(tracks: np.ndarray, rings: np.ndarray, row: int, found: np.recarray) -> bool:
    """Whether another candidate stands for the same beat, and times it better."""
    rank = _rank(tracks[row], found)
    for other in range(len(tracks)):
        track = tracks[other]
        if track.muted or (other != row and clarity(track) < min(LEAST_CLARITY, clarity(tracks[row]))):
            continue
        for age in range(1, min(track.count, RING) + 1):
            rival = rings[other, (track.count - age) & (RING - 1)]
            if rival.time < found.time - SAME_BEAT_S:
                break
            if rival.time <= found.time + SAME_BEAT_S and _rank(track, rival) > rank:
                return True
    return False


@lean_kernel
def _rank(track: np.recarray, found: np.recarray) -> float:
    return min(found.odds, SURE_ODDS + 0.01 * found.odds) + track.priority - DOUBT_ODDS * track.doubt


@lean_kernel
def describe_evidence(
    tracks: np.ndarray, rings: np.ndarray, row: int, found: np.recarray, out: np.ndarray
) -> None:
    for i in range(INPUTS):
        out[i] = 0
    _describe_channel(tracks[row], rings[row], found.time, out[OWN * SLOT :])
    best_pulse, sound = -1, clarity(tracks[row]) > SOUND_CLARITY
    for slot in range(OTHER_LEAD, BEST_FAINT + 1):
        family = ECG if slot == OTHER_LEAD else FAINT if slot == BEST_FAINT else PULSE
        chosen, most = -1, 0.0
        for other in range(len(tracks)):
            track = tracks[other]
            if track.family != family or other in (row, best_pulse):
                continue
            if clarity(track) < LEAST_CLARITY or found.time < track.dead_until + LEAD_OFF_S:
                continue
            # A sound channel is not doubted on the word of one that misses most beats.
            if sound and track.hits < min(LEAST_AGREEMENT, tracks[row].hits):
                continue
            trust = clarity(track) * (0.5 + track.hits) / (1 + 2 * track.doubt)
            if trust > most:
                chosen, most = other, trust
        if chosen >= 0:
            _describe_channel(tracks[chosen], rings[chosen], found.time, out[slot * SLOT :])
        best_pulse = chosen
    out[AT_CANDIDATE + tracks[row].family] = 1
    out[AT_CANDIDATE + 3] = found.sharpness
    out[AT_CANDIDATE + 4] = found.relative_height
    out[AT_CANDIDATE + 5] = tracks[row].likeness
    out[AT_CANDIDATE + 6] = share(max(found.time - tracks[row].dead_until, 0.0), 1.0)


@lean_kernel
def _describe_channel(track: np.recarray, ring: np.ndarray, time: float, out: np.ndarray) -> None:
    at = just_before = just_after = earlier = np.float32(-MAX_ODDS)
    error = likeness = wavering = np.float32(0)
    slot = witness(track, ring, time)
    if slot >= 0:
        at, error, likeness = ring[slot].odds, abs(ring[slot].time - time), ring[slot].likeness
    for age in range(1, min(track.count, RING) + 1):
        other = ring[(track.count - age) & (RING - 1)]
        offset = other.time - time
        if offset < -FAR_S:
            break
        wavering += other.probability * (1 - other.probability)
        if offset < -NEAR_S:
            earlier = max(earlier, other.odds)
        elif offset < -SAME_BEAT_S:
            just_before = max(just_before, other.odds)
        elif SAME_BEAT_S < offset < NEAR_S:
            just_after = max(just_after, other.odds)
    out[0] = 1
    out[1] = at / MAX_ODDS
    out[2] = error / SAME_BEAT_S
    out[3] = just_before / MAX_ODDS
    out[4] = just_after / MAX_ODDS
    out[5] = earlier / MAX_ODDS
    out[6] = math.sqrt(wavering)
    out[7] = likeness
    out[8] = clarity(track)
    out[9] = math.sqrt(track.doubt)
    out[10] = track.hits
    out[11] = share(track.extras, 0.3)
    out[12] = track.confirmed
    out[13] = track.jitter / SAME_BEAT_S
    out[14] = track.delay_support
    out[15] = track.rival_support - track.delay_support
    out[16] = (track.rival_delay - track.delay_prior) * track.rival_support
