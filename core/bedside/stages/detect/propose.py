"""Turns the channels' candidates into proposed beats, in order of time."""

import numpy as np

from bedside.engine.kernel import lean_kernel
from bedside.stages.detect.candidates import CANDIDATE_LAG, keep_example
from bedside.stages.detect.evidence import (
    LEAST_CLARITY,
    NEAR_S,
    SAME_BEAT_S,
    SURE_ODDS,
    clarity,
    describe_evidence,
    is_muted,
    is_outranked,
    leads_the_way,
)
from bedside.stages.detect.network import FUSION, log_odds
from bedside.stages.detect.path import MAX_PROPOSALS, rhythm_weight
from bedside.stages.detect.track import DETECT_RATE, RING

LEAST_ODDS = -6.0  # no rhythm and no witness could save a weaker candidate


@lean_kernel
def propose(
    tracks: np.ndarray,
    rings: np.ndarray,
    path: np.recarray,
    proposals: np.ndarray,
    now: float,
    duration: float,
    network: np.ndarray,
    scratch: np.ndarray,
    examples: np.ndarray,
) -> None:
    """Weigh the candidates of the stretch on which every channel has now had its say."""
    wait, clearest = NEAR_S, 0.0
    for row in range(len(tracks)):
        track = tracks[row]
        track.muted = is_muted(tracks, row, now)
        if track.dead_until < now:
            clearest = max(clearest, clarity(track))
        if clarity(track) >= LEAST_CLARITY:
            wait = max(wait, track.delay + SAME_BEAT_S)
    horizon = max(now - CANDIDATE_LAG / DETECT_RATE - wait, path.horizon)
    for row in range(len(tracks)):
        track = tracks[row]
        for age in range(1, min(track.count, RING) + 1):
            found = rings[row, (track.count - age) & (RING - 1)]
            if found.time < path.horizon:
                break
            if (
                found.time >= min(horizon, duration)
                or found.odds < LEAST_ODDS
                or path.pending == MAX_PROPOSALS
            ):
                continue
            if track.muted or is_outranked(tracks, rings, row, found):
                continue
            describe_evidence(tracks, rings, row, found, scratch)
            odds = log_odds(network, scratch)
            if len(examples):
                keep_example(examples, FUSION, track.channel, found, odds, scratch)
            if found.odds > max(odds, 1.0) and leads_the_way(tracks, row, now):
                odds = min(found.odds, max(odds, SURE_ODDS))
            if odds < LEAST_ODDS:
                continue
            place = path.pending
            while place > 0 and proposals[place - 1].time > found.time:
                proposals[place] = proposals[place - 1]
                place -= 1
            proposals[place].time, proposals[place].odds, proposals[place].row = found.time, odds, row
            path.pending += 1
    path.horizon = horizon
    path.weight = rhythm_weight(clearest)
