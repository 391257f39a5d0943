"""Learns how long after the R wave a channel's pulse comes, by votes from pairs of candidates."""

import numpy as np

from bedside.engine.kernel import lean_kernel
from bedside.stages.detect.evidence import is_working
from bedside.stages.detect.track import DELAY_BINS, ECG, FAINT, RING

BIN_S = 0.016
FORGETTING = 0.015  # per pulse
PLAUSIBLE = 3.0  # spreads of the prior
NEEDED_SUPPORT = 0.3
PULSE_VOTE = 0.2  # against an ECG's: with no ECG, pulse channels at least agree with each other


@lean_kernel
def learn_delay(tracks: np.ndarray, rings: np.ndarray, row: int, pulse: np.recarray) -> None:
    track = tracks[row]
    teacher = _teacher(tracks, row, pulse.own_time)
    if teacher < 0:
        return
    weight = pulse.probability * (1.0 if tracks[teacher].family == ECG else PULSE_VOTE)
    votes, kept = track.delay_votes, np.float32(1 - FORGETTING * weight)
    track.delay_voters = track.delay_voters * kept + weight
    for i in range(DELAY_BINS):
        votes[i] = votes[i] * kept + np.float32(1e-9)
    for age in range(1, min(tracks[teacher].count, RING) + 1):
        earlier = rings[teacher, (tracks[teacher].count - age) % RING]
        position = (pulse.own_time - earlier.time) / BIN_S
        if position >= DELAY_BINS - 1:
            break
        if position >= 0:
            low = int(position)
            votes[low] += weight * earlier.probability * (low + 1 - position)
            votes[low + 1] += weight * earlier.probability * (position - low)

    best = track.delay_support = track.rival_support = 0.0
    chosen = track.delay_prior
    for i in range(2, DELAY_BINS - 2):
        total = votes[i - 2] + votes[i - 1] + votes[i] + votes[i + 1] + votes[i + 2]
        support = total / (track.delay_voters + 1)
        if support < 0.05:
            continue
        delay = BIN_S * (i + (2 * (votes[i + 2] - votes[i - 2]) + votes[i + 1] - votes[i - 1]) / total)
        if support > track.rival_support:
            track.rival_support, track.rival_delay = support, delay
        distance = (delay - track.delay_prior) / (PLAUSIBLE * track.delay_width)
        # At a fast rate the pulse fits several R waves, and the prior picks among them.
        merit = support * (1 - 0.6 * distance * distance)
        if abs(distance) < 1 and merit > best:
            best, chosen, track.delay_support = merit, delay, support
    if track.delay_support > NEEDED_SUPPORT:
        track.delay = chosen


@lean_kernel
def _teacher(tracks: np.ndarray, row: int, time: float) -> int:
    """The first channel before this one that is working, or -1."""
    for other in range(row):
        if tracks[other].family != FAINT and is_working(tracks[other], time):
            return other
    return -1
