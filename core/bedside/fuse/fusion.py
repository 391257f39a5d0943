"""Runs detection and fusion step by step: find candidates, propose beats, decide the old ones, learn."""

import math
from collections.abc import Sequence

import numpy as np

from bedside.beat import BEAT
from bedside.channel import Channel
from bedside.detect.candidates import CANDIDATE_LAG, EXAMPLE, find_candidates, keep_example
from bedside.detect.envelope import ENVELOPE_LAG, Detector
from bedside.detect.matched import SPANS, filter_step, matched_delay
from bedside.detect.network import FUSION, SCRATCH, Model, log_odds, shipped_model
from bedside.detect.track import (
    CANDIDATE,
    DETECT_RATE,
    FAINT,
    FAMILY,
    PULSE,
    RING,
    TICKS,
    TRACK,
    heart_channels,
)
from bedside.fuse.delay import learn_delay
from bedside.fuse.evidence import LEAST_CLARITY, NEAR_S, SAME_BEAT_S, clarity, describe_evidence, is_outranked
from bedside.fuse.feedback import is_noisy, review_beat
from bedside.fuse.path import (
    LONGEST_RR_S,
    MAX_PROPOSALS,
    PATH,
    PROPOSAL,
    REFRACTORY_S,
    best_path,
    bin_position,
    interval_score,
    learn_interval,
)
from bedside.kernel import kernel
from bedside.results import NO_BEATS
from bedside.signals import FLAT, GOOD, NOISY, Signals
from bedside.snapshot import Stateful
from bedside.timing import LEARNING_STEPS, STEP_S

LAG_S = 2.32  # with a step and a quarter-second chunk on top, still under 3 s
LEAST_ODDS = -7.0  # no rhythm and no witness could save a weaker candidate
LONG_AGO = -1000.0
PRIORITY = {"ecg": 0.0, "bp": -4.0, "ppg": -4.5, "sv": -5.5, "eog": -6.0}
FIRST_LEAD_PRIORITY = 2.0  # one lead times nearly all beats, so that their shapes line up
NO_EXAMPLES = np.zeros(0, EXAMPLE)

# What fusion holds at the end of a step, in seconds. Alarms cannot wait for the lag, so they may use the tail.
TAIL = 12
OUTLOOK = np.dtype(
    [
        ("decided_until", "<f8"),  # every beat before it has been reported
        ("seen_until", "<f8"),
        ("tail", "<f8", (TAIL,)),  # the best guess at the beats between the two, padded with NaN
    ]
)


class Fusion(Stateful):
    def __init__(self, channels: Sequence[Channel], model: Model | None = None) -> None:
        model = model or shipped_model()
        rows = heart_channels(channels)
        self._networks = model.networks
        self._tracks = np.zeros(len(rows), TRACK)
        for place, (track, row) in enumerate(zip(self._tracks, rows, strict=True)):
            _start_track(track, place, row, channels[row].kind or "", model)
        self._rings = np.zeros((len(rows), RING), CANDIDATE)
        self._path = np.zeros(1, PATH)
        self._path["longest"] = LONGEST_RR_S
        self._proposals = np.zeros(MAX_PROPOSALS, PROPOSAL)
        self.state = {
            "tracks": self._tracks,
            "candidates": self._rings,
            "path": self._path,
            "proposals": self._proposals,
        }
        self.examples = NO_EXAMPLES
        self.outlook = np.zeros(0, OUTLOOK)

    def process(self, signals: Signals, detector: Detector) -> np.ndarray:
        """The beats decided in the new steps. Marks noisy steps in `signals.quality`."""
        first, stop = signals.first_step, signals.stop_step
        rereads = LEARNING_STEPS if first < LEARNING_STEPS <= stop else 0
        beats = np.zeros(int((stop - first + rereads) * STEP_S / REFRACTORY_S) + 2, BEAT)
        self.outlook = np.empty(stop - first, OUTLOOK)
        count = _run(
            self._tracks, self._rings, self._path, self._proposals, self._networks, self.examples,
            signals.samples.data, signals.samples.start, signals.quality.data, signals.quality.start,
            detector.wave.data, detector.wave.start, detector.envelope.data, detector.envelope.start,
            first, signals.duration, beats, self.outlook,
        )  # fmt: skip
        return beats[:count] if count else NO_BEATS


def _start_track(track: np.void, place: int, channel: int, kind: str, model: Model) -> None:
    track["channel"], track["family"] = channel, FAMILY[kind]
    # The slight slope breaks ties between channels that are copies of each other.
    track["priority"] = PRIORITY[kind] + (
        FIRST_LEAD_PRIORITY if place == 0 and kind == "ecg" else -0.01 * place
    )
    track["hits"] = 0.5
    if FAMILY[kind] == PULSE:
        track["delay_prior"], track["delay_width"] = model.delays[("bp", "ppg").index(kind)]
        track["delay"] = track["delay_prior"]
    elif FAMILY[kind] == FAINT:
        track["taps"], track["taps_before"] = SPANS[kind]
        track["delay"] = matched_delay(*SPANS[kind])
        mean_beat = model.mean_beats[list(SPANS).index(kind)]
        track["mean_beat"], track["matched"] = mean_beat, mean_beat / np.linalg.norm(mean_beat)


@kernel
def _run(
    tracks: np.ndarray,
    rings: np.ndarray,
    paths: np.ndarray,
    proposals: np.ndarray,
    networks: np.ndarray,
    examples: np.ndarray,
    samples: np.ndarray,
    samples_start: int,
    quality: np.ndarray,
    quality_start: int,
    waves: np.ndarray,
    wave_start: int,
    envelopes: np.ndarray,
    envelope_start: int,
    first_step: int,
    duration: float,
    beats: np.ndarray,
    outlook: np.ndarray,
) -> int:
    path, scratch, count = paths[0], np.zeros(SCRATCH, np.float32), np.int64(0)
    for current in range(first_step, first_step + len(outlook)):
        learning = current < LEARNING_STEPS - 1
        # At the end of the learning period, it is read again with what has been learnt.
        for step in range(0 if current == LEARNING_STEPS - 1 else current, current + 1):
            if step == 0:
                _rewind(tracks, path)
            now = (step + 1) * STEP_S
            _note_dead(tracks, path, quality, step - quality_start, now, duration)
            for row in range(len(tracks)):
                track, wave, envelope = tracks[row], waves[row], envelopes[row]
                if track.family == FAINT:
                    tick = step * TICKS - ENVELOPE_LAG
                    filter_step(track, wave, tick - wave_start, envelope[tick - envelope_start :])
                known = track.count
                find_candidates(
                    track, rings[row], step, samples[track.channel], samples_start, wave, wave_start,
                    envelope, envelope_start, networks[track.family], scratch, examples,
                )  # fmt: skip
                for number in range(known, track.count):
                    if track.family == PULSE and rings[row, number % RING].odds > 0:
                        learn_delay(tracks, rings, row, rings[row, number % RING])
                judged = (
                    not learning and step == current and quality[track.channel, step - quality_start] == GOOD
                )
                if judged and is_noisy(track, step, now):
                    quality[track.channel, step - quality_start] = NOISY
            _propose(tracks, rings, path, proposals, now, duration, networks[FUSION], scratch, examples)
            chosen = best_path(path, proposals)
            _look_ahead(
                outlook[current - first_step], path, proposals, chosen, 0.0 if learning else now, duration
            )
            if path.pending and proposals[0].time < now - LAG_S:
                decided = _decide(
                    tracks, rings, path, proposals, chosen, now, current, waves, wave_start, beats[count:]
                )
                count += 0 if learning else decided
    return count


@kernel
def _look_ahead(
    outlook: np.recarray, path: np.recarray, proposals: np.ndarray, chosen: int, now: float, duration: float
) -> None:
    outlook.decided_until = min(max(now - LAG_S, 0.0), duration)
    outlook.seen_until = min(path.horizon, now, duration)
    for i in range(TAIL):
        while chosen >= 0 and not now - LAG_S <= proposals[chosen].time < now:
            chosen = proposals[chosen].following
        outlook.tail[i] = proposals[chosen].time if chosen >= 0 else np.nan
        chosen = proposals[chosen].following if chosen >= 0 else chosen


@kernel
def _rewind(tracks: np.ndarray, path: np.recarray) -> None:
    path.last_time = path.gap_from = path.gap_until = LONG_AGO
    path.horizon, path.next_index, path.pending = 0.0, 0, 0
    for track in tracks:
        track.count, track.last_beat = 0, 0.0
        track.last_sure = track.dead_until = LONG_AGO


@kernel
def _note_dead(
    tracks: np.ndarray, path: np.recarray, quality: np.ndarray, column: int, now: float, duration: float
) -> None:
    all_dead = now <= duration
    for track in tracks:
        if quality[track.channel, column] >= FLAT and now <= duration:
            track.dead_until = now
        elif track.family != FAINT or clarity(track) >= LEAST_CLARITY:
            all_dead = False
    if all_dead:
        if path.gap_until < path.last_time:
            path.gap_from = now - STEP_S
        path.gap_until = now


@kernel
def _propose(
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
    wait = NEAR_S
    for track in tracks:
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
            if is_outranked(tracks, rings, row, found):
                continue
            describe_evidence(tracks, rings, row, found, scratch)
            odds = log_odds(network, scratch)
            if len(examples):
                keep_example(examples, FUSION, track.channel, found.time, odds, scratch)
            if odds < LEAST_ODDS:
                continue
            place = path.pending
            while place > 0 and proposals[place - 1].time > found.time:
                proposals[place] = proposals[place - 1]
                place -= 1
            proposals[place].time, proposals[place].odds, proposals[place].row = found.time, odds, row
            path.pending += 1
    path.horizon = horizon


@kernel
def _decide(
    tracks: np.ndarray,
    rings: np.ndarray,
    path: np.recarray,
    proposals: np.ndarray,
    chosen: int,
    now: float,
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
        beat.index, beat.step, beat.source = path.next_index, step, tracks[proposal.row].channel
        beat.time = math.floor(proposal.time * 1000) / 1000
        beat.confidence = 1 / (1 + math.exp(-proposal.odds - max(rhythm, 0.0)))
        beat.rr_before = interval if unbroken else np.nan
        beat.rr_after = after if after >= REFRACTORY_S and not broken_after else np.nan
        review_beat(tracks, rings, beat, proposal.row, path.last_time, waves, wave_start)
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


@kernel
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
