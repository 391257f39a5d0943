"""Runs detection and fusion step by step: find candidates, propose beats, decide the old ones, learn."""

from collections.abc import Mapping, Sequence

import numpy as np

from bedside.channel import Channel
from bedside.engine.beat import BEAT, NO_BEATS
from bedside.engine.kernel import lean_kernel
from bedside.engine.models import hash_of
from bedside.engine.signals import FLAT, GOOD, NOISY, OUTLOOK
from bedside.engine.snapshot import State
from bedside.engine.stage import Span, Stage
from bedside.engine.tape import Tape
from bedside.engine.timing import LEARNING_STEPS, STEP_S
from bedside.stages.detect.candidates import EXAMPLE, find_candidates
from bedside.stages.detect.decide import LAG_S, decide, look_ahead
from bedside.stages.detect.delay import learn_delay
from bedside.stages.detect.envelope import ENVELOPE_LAG, Envelopes
from bedside.stages.detect.evidence import LEAST_CLARITY, clarity
from bedside.stages.detect.feedback import is_noisy
from bedside.stages.detect.matched import SPANS, filter_step, matched_delay
from bedside.stages.detect.network import FUSION, SCRATCH, Model, shipped_model
from bedside.stages.detect.numbering import Numbering
from bedside.stages.detect.path import LONGEST_RR_S, MAX_PROPOSALS, PATH, PROPOSAL, REFRACTORY_S, best_path
from bedside.stages.detect.propose import propose
from bedside.stages.detect.track import CANDIDATE, FAINT, FAMILY, PULSE, RING, TICKS, TRACK, heart_channels

LONG_AGO = -1000.0
PRIORITY = {"ecg": 0.0, "bp": -1.0, "ppg": -1.5, "sv": -4.0, "eog": -4.5}
FIRST_LEAD_PRIORITY = 2.0  # one lead times nearly all beats, so that their shapes line up
NO_EXAMPLES = np.zeros(0, EXAMPLE)


class Detector(Stage):
    name, version = "detect", 1

    def __init__(self, channels: Sequence[Channel], model: Model | None = None) -> None:
        model = model or shipped_model()
        rows = heart_channels(channels)
        self._networks = model.networks
        self._scratch = np.zeros(SCRATCH, np.float32)
        self._tracks = np.zeros(len(rows), TRACK)
        for place, (track, row) in enumerate(zip(self._tracks, rows, strict=True)):
            _start_track(track, place, row, channels[row].kind or "", model)
        self._rings = np.zeros((len(rows), RING), CANDIDATE)
        self._path = np.zeros(1, PATH)
        self._path["longest"] = LONGEST_RR_S
        self._proposals = np.zeros(MAX_PROPOSALS, PROPOSAL)
        self._channels = channels
        self._envelopes = Envelopes(channels)
        self._opening = np.zeros(1, np.int64)  # the step at which its learning period began
        self.model_hash = hash_of(model)
        self.numbering = Numbering()
        self.examples = NO_EXAMPLES

    def process(self, span: Span) -> None:
        """Also marks noisy steps in the signals' `quality`."""
        self._envelopes.process(span.signals)
        span.beats = self.numbering.number(self._decide(span, span.signals.first_step))

    def _decide(self, span: Span, first: int) -> np.ndarray:
        signals, opening, detector = span.signals, int(self._opening[0]), self._envelopes
        stop = signals.stop_step
        rereads = LEARNING_STEPS if first < opening + LEARNING_STEPS <= stop else 0
        beats = np.zeros(int((stop - first + rereads) * STEP_S / REFRACTORY_S) + 2, BEAT)
        span.outlook = np.empty(stop - first, OUTLOOK)
        count = _run(
            self._tracks, self._rings, self._path, self._proposals, self._networks, self._scratch,
            self.examples,
            signals.samples.data, signals.samples.start, signals.quality.data, signals.quality.start,
            detector.wave.data, detector.wave.start, detector.envelope.data, detector.envelope.start,
            opening, first, signals.duration, beats, span.outlook,
        )  # fmt: skip
        return beats[:count] if count else NO_BEATS

    def learnt(self) -> Mapping[str, np.ndarray | Tape]:
        return {
            "wave": self._envelopes.wave,
            "envelope": self._envelopes.envelope,
            "tracks": self._tracks,
            "candidates": self._rings,
            "path": self._path,
            "proposals": self._proposals,
            "opening": self._opening,
        }

    def owed(self) -> State:
        return {"reported": self.numbering.reported}

    def inherit(self, owed: State) -> None:
        self.numbering.inherit(owed["reported"])

    def relearn(self, past: Span) -> None:
        """The learning period is placed so that it ends with the next step, and no beat is late for it."""
        self._opening[0] = opening = max(past.signals.stop_step - LEARNING_STEPS + 1, 0)
        self._envelopes = Envelopes(self._channels, past.signals.first_step)
        self._envelopes.process(past.signals)
        self._decide(past, opening)
        self.numbering.hand_over()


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


@lean_kernel
def _run(
    tracks: np.ndarray,
    rings: np.ndarray,
    paths: np.ndarray,
    proposals: np.ndarray,
    networks: np.ndarray,
    scratch: np.ndarray,
    examples: np.ndarray,
    samples: np.ndarray,
    samples_start: int,
    quality: np.ndarray,
    quality_start: int,
    waves: np.ndarray,
    wave_start: int,
    envelopes: np.ndarray,
    envelope_start: int,
    opening: int,
    first_step: int,
    duration: float,
    beats: np.ndarray,
    outlook: np.ndarray,
) -> int:
    path, count = paths[0], np.int64(0)
    for current in range(first_step, first_step + len(outlook)):
        learning = current < opening + LEARNING_STEPS - 1
        # At the end of the learning period, it is read again with what has been learnt.
        for step in range(opening if current == opening + LEARNING_STEPS - 1 else current, current + 1):
            if step == opening:
                _rewind(tracks, path, opening * STEP_S)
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
            propose(tracks, rings, path, proposals, now, duration, networks[FUSION], scratch, examples)
            chosen = best_path(path, proposals)
            look_ahead(
                outlook[current - first_step], path, proposals, chosen, 0.0 if learning else now, duration
            )
            if path.pending and proposals[0].time < now - LAG_S:
                decided = decide(
                    tracks,
                    rings,
                    path,
                    proposals,
                    chosen,
                    now,
                    duration,
                    current,
                    waves,
                    wave_start,
                    beats[count:],
                )
                count += 0 if learning else decided
    return int(count)


@lean_kernel
def _rewind(tracks: np.ndarray, path: np.recarray, time: float) -> None:
    path.last_time = path.gap_from = path.gap_until = LONG_AGO
    path.horizon, path.next_index, path.pending = time, 0, 0
    for track in tracks:
        track.count = 0
        track.last_sure = track.dead_until = LONG_AGO


@lean_kernel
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
