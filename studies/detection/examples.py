"""Runs the product's detector on a scene, and marks what its scorers saw as right or wrong."""

from collections.abc import Iterator

import numpy as np

from bedside.engine.lead_detector import find_beats
from bedside.stages.detect.candidates import EXAMPLE
from bedside.stages.detect.evidence import OWN_ODDS
from bedside.stages.detect.features import (
    AT_TEMPLATES,
    AT_TIMINGS,
    AT_TWINS,
    SINCE_LAST,
    SIZE_AMONG_BEATS,
    SIZE_AMONG_RECENT,
    share,
)
from bedside.stages.detect.fusion import Detector
from bedside.stages.detect.matched import SPANS, matched_delay
from bedside.stages.detect.network import FUSION, Model
from bedside.stages.detect.track import ECG, PULSE
from studies.detection.scene import Scene, inside

MATCH_S = 0.15
UNSURE = -1
_ROOM = np.zeros(120_000, EXAMPLE)


def run(scene: Scene, model: Model | None = None) -> np.ndarray:
    """The scene's beats, packed."""
    return find_beats(scene.channels, scene.signals, Detector(scene.channels, model))


def marked_examples(scene: Scene, model: Model) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Per network: its number, the examples, and 1, 0 or UNSURE for each."""
    fusion = Detector(scene.channels, model)
    fusion.examples = _ROOM
    _ROOM["channel"][0] = 0
    find_beats(scene.channels, scene.signals, fusion)
    seen = _ROOM[1 : 1 + _ROOM["channel"][0]]
    channels, networks, times = seen["channel"].copy(), seen["network"].copy(), seen["time"].copy()
    blind = np.zeros(len(seen), bool)
    for row, start, end in scene.blind:
        blind |= (channels == row) & (times > start) & (times < end)
    marks = np.zeros(len(seen), np.int8)
    for row, channel in enumerate(scene.channels):
        own = np.flatnonzero((channels == row) & (networks != FUSION) & ~blind)
        if len(own):
            sizes = seen["inputs"][own, SIZE_AMONG_RECENT]
            marks[own] = _mark_channel(scene.beats, times[own], sizes, networks[own[0]], channel.kind or "")
    fused = np.flatnonzero((networks == FUSION) & ~blind)
    marks[fused] = _mark(scene.beats, times[fused], np.zeros(len(fused)), 0.12, 0.17)
    # A true pulse whose delay is not yet known is still right, unless an ECG lead has the same beat.
    on_ecg = np.sort(
        np.append(times[(networks == ECG) & (marks == 1) & (seen["odds"] > 0)], [-np.inf, np.inf])
    )
    following = np.searchsorted(on_ecg, times)
    alone = np.minimum(times - on_ecg[following - 1], on_ecg[following] - times) > 0.45
    for row in scene.rows("bp", "ppg", "sv", "eog"):
        true_pulses = times[(channels == row) & (networks != FUSION) & (marks == 1)]
        marks[(channels == row) & alone & np.isin(seen["own_time"], true_pulses)] = 1
    # Once the ECG is gone, nothing can show that a pulse is a stranger's.
    ecg_gone = inside(times, [(start, end) for row, start, end in scene.blind if row in scene.rows("ecg")])
    marks[np.isin(channels, scene.strangers) & ecg_gone & (seen["inputs"][:, OWN_ODDS] > 0.3)] = 1
    marks[np.isin(channels, scene.strangers) & (networks != FUSION)] = UNSURE
    # Annotators leave out the first and the last beat, and some records end unannotated.
    edges = [(-1, 0.25), (scene.seconds - 0.3, np.inf)]
    if "/" in scene.name and len(scene.beats):
        edges += [(-1, scene.beats[0] - MATCH_S), (scene.beats[-1] + 0.6, np.inf)]
    marks[inside(times, scene.unscored + edges)] = UNSURE
    for network in np.unique(networks):
        yield int(network), seen, np.where(networks == network, marks, UNSURE)


def _mark_channel(
    beats: np.ndarray, times: np.ndarray, sizes: np.ndarray, family: int, kind: str
) -> np.ndarray:
    merit = np.log(sizes / (1.001 - sizes) + 1e-6)
    if family == ECG:
        return _mark(beats + usual_delay(beats, times, sizes, -0.1, 0.1)[0], times, merit, 0.08, 0.14)
    if family == PULSE:
        delay, agreement = usual_delay(beats, times, sizes, 0.02, 0.78)
        # A pressure whose waves keep no time with the heart is a dead one.
        if agreement < 0.5:
            return np.full(len(times), 0 if agreement < 0.35 else UNSURE)
        return _mark(beats + delay, times, merit, 0.08, 0.14, 0.3)
    delay = matched_delay(*SPANS[kind])
    return _mark(
        beats + usual_delay(beats, times, sizes, delay - 0.12, delay + 0.12)[0], times, merit, 0.06, 0.1
    )


def forget_some(rng: np.random.Generator, inputs: np.ndarray) -> None:
    """Make some candidates look as if the detector had lost the heart, or had never found it.

    A working detector is seldom in that state beside a real beat. A scorer would learn that where no beat has
    been found there is none, and could then never recover.
    """
    draw = rng.random(len(inputs))
    never, lost = draw < 0.12, (draw >= 0.12) & (draw < 0.17)
    sizes = np.array([AT_TEMPLATES + 2, AT_TEMPLATES + 5, AT_TEMPLATES + 8, SIZE_AMONG_BEATS])
    inputs[never, AT_TEMPLATES:AT_TIMINGS] = 0
    inputs[np.ix_(np.flatnonzero(never), sizes)] = 1
    inputs[never, AT_TIMINGS + 1 : AT_TWINS] = rng.uniform(0, 0.9, (never.sum(), 2))
    lost_sizes = np.ix_(np.flatnonzero(lost), sizes)
    shrunk = inputs[lost_sizes] * np.exp(rng.uniform(-4.5, -1, (lost.sum(), 1)))
    inputs[lost_sizes] = shrunk / (shrunk + 1 - inputs[lost_sizes] + 1e-6)
    inputs[never | lost, SINCE_LAST] = share(3.0, 0.4)
    inputs[never | lost, AT_TIMINGS] = rng.uniform(0.7, 1, (never | lost).sum())


def usual_delay(
    beats: np.ndarray, times: np.ndarray, sizes: np.ndarray, low: float, high: float
) -> tuple[float, float]:
    """The commonest delay of large candidates after a beat, and the share of them that keep to it."""
    weights = np.minimum(sizes / (1.001 - sizes), 1) ** 2
    grid = np.arange(low, high, 0.01)
    if len(beats) == 0:
        return 0.0, 0.0
    following = np.searchsorted(beats, times - low)
    delays = np.concatenate(
        [times - beats[np.maximum(following - k, 0)] + 9 * (following < k) for k in (1, 2, 3)]
    )
    votes = np.histogram(delays, np.append(grid, high), weights=np.tile(weights, 3))[0]
    best = int(np.argmax(np.convolve(votes, np.hanning(9), "same") * np.linspace(1, 0.8, len(votes))))
    return grid[best] + 0.005, votes[max(best - 5, 0) : best + 6].sum() / (weights.sum() + 1e-9)


def _mark(
    beats: np.ndarray, times: np.ndarray, merit: np.ndarray, near: float, far: float, astray: float = 0.0
) -> np.ndarray:
    """Each beat's best candidate is right if it is `near`. Nothing else within `far` is called wrong,
    nor within `astray` of a beat that has no right candidate.
    """
    marks = np.zeros(len(times), np.int8)
    if len(beats) == 0 or len(times) == 0:
        return marks
    nearest = np.searchsorted((beats[1:] + beats[:-1]) / 2, times)
    error = np.abs(times - beats[nearest])
    marks[error < far] = UNSURE
    merit = np.where(error < near, merit - 0.5 * (error / 0.06) ** 2, -np.inf)
    best = np.full(len(beats), -np.inf)
    np.maximum.at(best, nearest, merit)
    marks[(error < astray) & (best[nearest] < -1.5)] = UNSURE
    # The margin keeps both readings of the learning period.
    marks[(error < near) & (merit > best[nearest] - 0.1)] = 1
    return marks
