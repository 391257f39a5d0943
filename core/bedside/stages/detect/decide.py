"""The fixed-lag decision: which proposals have become beats, and what is likely to follow."""

import math

import numpy as np

from bedside.engine.kernel import lean_kernel
from bedside.engine.signals import TAIL
from bedside.stages.detect.feedback import review_beat
from bedside.stages.detect.path import REFRACTORY_S, bin_position, interval_score, learn_interval
from bedside.stages.detect.track import PULSE, RING

LAG_S = 2.32  # with a step and a quarter-second chunk on top, still under 3 s
# With no QRS in sight, reference annotations lie anywhere from where it would be to the foot of the pulse.
# Such a beat is marked between the two. Its RR intervals are not moved.
PULSE_MARK_S = 0.05


@lean_kernel
def decide(
    tracks: np.ndarray,
    rings: np.ndarray,
    path: np.recarray,
    proposals: np.ndarray,
    chosen: int,
    now: float,
    duration: float,
    step: int,
    waves: np.ndarray,
    wave_start: int,
    beats: np.ndarray,
) -> int:
    """Report the best path's beats that are older than the lag, and drop the proposals they beat."""
    count = 0
    while chosen >= 0 and proposals[chosen].time < now - LAG_S:
        proposal, beat = proposals[chosen], beats[count]
        interval, chosen = proposal.time - path.last_time, proposal.following
        after = (proposals[chosen].time if chosen >= 0 else _next_sure(tracks, rings, path)) - proposal.time
        rhythm = interval_score(path, interval, proposal.position, path.last_position)
        unbroken = path.next_index > 0 and not (
            path.gap_from < proposal.time and path.last_time < path.gap_until
        )
        broken_after = path.gap_from < proposal.time + after and proposal.time < path.gap_until
        beat.step, beat.source = step, tracks[proposal.row].channel
        beat.time = math.floor(proposal.time * 1000) / 1000
        beat.confidence = 1 / (1 + math.exp(-proposal.odds - max(rhythm, 0.0)))
        beat.rr_before = interval if unbroken else np.nan
        beat.rr_after = after if after >= REFRACTORY_S and not broken_after else np.nan
        review_beat(tracks, rings, beat, proposal.row, path.last_time, waves, wave_start)
        if beat.usable == 0 and tracks[proposal.row].family == PULSE:
            beat.time = math.floor(min(proposal.time + PULSE_MARK_S, duration) * 1000) / 1000
        if unbroken:
            learn_interval(path, interval, beat.confidence)
        path.last_time, path.last_position = proposal.time, bin_position(interval)
        path.next_index += 1
        count += 1
    kept = 0
    for i in range(path.pending):
        if proposals[i].time >= now - LAG_S:
            proposals[kept] = proposals[i]
            kept += 1
    path.pending = kept
    return count


@lean_kernel
def _next_sure(tracks: np.ndarray, rings: np.ndarray, path: np.recarray) -> float:
    """The time of the first likely beat past the horizon on the best channel that has one, or NaN."""
    for row in range(len(tracks)):
        time, track = np.nan, tracks[row]
        for age in range(1, min(track.count, RING) + 1):
            found = rings[row, (track.count - age) & (RING - 1)]
            if found.time < path.horizon:
                break
            if found.odds > 1 and track.hits > 0.5:
                time = found.time
        if time == time:
            return time
    return np.nan


@lean_kernel
def look_ahead(
    outlook: np.recarray, path: np.recarray, proposals: np.ndarray, chosen: int, now: float, duration: float
) -> None:
    outlook.decided_until = min(max(now - LAG_S, 0.0), duration)
    outlook.seen_until = min(path.horizon, now, duration)
    for i in range(TAIL):
        while chosen >= 0 and not now - LAG_S <= proposals[chosen].time < now:
            chosen = proposals[chosen].following
        outlook.tail[i] = proposals[chosen].time if chosen >= 0 else np.nan
        chosen = proposals[chosen].following if chosen >= 0 else chosen
