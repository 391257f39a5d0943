"""What each channel learns from a decided beat, and the quality that follows from it."""

import numpy as np

from bedside.engine.kernel import lean_kernel
from bedside.stages.detect.evidence import (
    LEAD_OFF_S,
    LEAST_CLARITY,
    NOISY_DOUBT,
    QUIET_S,
    SAME_BEAT_S,
    clarity,
    witness,
)
from bedside.stages.detect.matched import learn_beat
from bedside.stages.detect.templates import learn
from bedside.stages.detect.track import DETECT_RATE, ECG, FAINT, RECENT_STEPS, RING

TRUST_RATE = 0.05  # per beat
SEEN = 0.3  # probability from which a channel counts as having seen a beat
LEAD_OFFSET_RATE, MAX_LEAD_OFFSET_S = 0.05, 0.06
NOISY_FLOOR = 0.3  # of the usual beat's envelope
SELF_TAUGHT_BEATS = 40


@lean_kernel
def review_beat(
    tracks: np.ndarray,
    rings: np.ndarray,
    beat: np.recarray,
    source: int,
    last_time: float,
    waves: np.ndarray,
    start: int,
) -> None:
    """Fill the beat's `seen_on` and `usable`, and update every channel's templates and record."""
    beat.seen_on, beat.usable, witnesses = 0, 0, 0
    for row in range(len(tracks)):
        slot = witness(tracks[row], rings[row], beat.time)
        if row == source or (slot >= 0 and rings[row, slot].probability > SEEN):
            beat.seen_on |= np.uint64(1) << np.uint64(tracks[row].channel)
            witnesses += row == source or clarity(tracks[row]) >= LEAST_CLARITY
    for row in range(len(tracks)):
        track, ring = tracks[row], rings[row]
        slot = witness(track, ring, beat.time)
        seen = (beat.seen_on >> np.uint64(track.channel)) & np.uint64(1) != 0
        alive = beat.time >= track.dead_until + LEAD_OFF_S
        # A clean lead in which this one beat is small still shows its shape.
        clean = alive and track.hits > 0.8 and track.doubt < NOISY_DOUBT
        if row < 2 and track.family == ECG and (seen or (clean and slot >= 0)):
            beat.usable |= 1 << row
        # A filter that went on learning from its own beats would drift.
        teaches = tracks[source].family != FAINT or track.taught < SELF_TAUGHT_BEATS
        if track.family == FAINT and alive and teaches and beat.confidence > 0.9:
            learn_beat(track, waves[row], round(beat.time * DETECT_RATE) - start)
        if not (alive or seen):
            continue
        track.hits += TRUST_RATE * ((ring[slot].probability if slot >= 0 else 0.0) + 1e-9 - track.hits)
        track.extras += TRUST_RATE * (_mass_between(track, ring, last_time, beat.time) + 1e-9 - track.extras)
        if slot < 0:
            continue
        found = ring[slot]
        error = found.time - beat.time
        if seen:
            track.confirmed += TRUST_RATE * ((witnesses > 1) + 1e-9 - track.confirmed)
        if seen and row != source:
            track.jitter += TRUST_RATE * (abs(error) - track.jitter)
            if track.family == ECG and row > 0 and source == 0:
                offset = track.delay + LEAD_OFFSET_RATE * error
                track.delay = min(max(offset, -MAX_LEAD_OFFSET_S), MAX_LEAD_OFFSET_S)
        learn(track, found, beat.confidence * (0.2 + 0.8 * found.probability) + 1e-3)


@lean_kernel
def _mass_between(track: np.recarray, ring: np.ndarray, earlier: float, later: float) -> float:
    mass = 0.0
    for age in range(1, min(track.count, RING) + 1):
        found = ring[(track.count - age) & (RING - 1)]
        if found.time < earlier + SAME_BEAT_S:
            break
        if found.time < later - SAME_BEAT_S:
            mass += found.probability
    return mass


@lean_kernel
def is_noisy(track: np.recarray, step: int, now: float) -> bool:
    """The scorer wavers, or the channel is busy without a beat. A quiet channel in asystole is not noisy."""
    if track.doubt > NOISY_DOUBT:
        return True
    if now - track.last_sure < QUIET_S:
        return False
    floor = np.inf
    for age in range(4):
        floor = min(floor, track.step_mean[(step - age) & (RECENT_STEPS - 1)])
    return floor > NOISY_FLOOR * track.level
