"""Where each channel of a scene shows its beats, which is not always where the reference marks them."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from bedside import Channel
from studies.detection.scene import MATCH_S, Scene, Span

ON_UPSTROKE_S = 0.11  # an upstroke so soon after a mark cannot follow from an R wave at the mark
LEAST_LIKENESS = 0.7  # between neighbouring beats, in a channel that shows the heart
WEAK_UPSTROKE = 0.25  # of the usual upstroke


def around(x: np.ndarray, fs: float, times: np.ndarray, start: float, stop: float) -> np.ndarray:
    """A row for each time."""
    window = np.arange(round(start * fs), round(stop * fs))
    return np.take(x, np.rint(times * fs).astype(int)[:, None] + window, mode="clip")


def _band(x: np.ndarray, fs: float) -> np.ndarray:
    x = np.nan_to_num(x)
    return gaussian_filter1d(x, 0.01 * fs) - gaussian_filter1d(x, 0.05 * fs)


def _slope(x: np.ndarray, fs: float) -> np.ndarray:
    return gaussian_filter1d(np.nan_to_num(x), 0.02 * fs, order=1)


def with_marks_on_r(scene: Scene) -> Scene:
    """The marks of the 2014 challenge and of cudb may lie before or after the R wave, or on the upstroke."""
    if len(scene.beats):  # some records begin or end unannotated
        scene.unscored += [(-1.0, scene.beats[0] - MATCH_S), (scene.beats[-1] + 0.3, np.inf)]
    if scene.name.startswith("tele/"):
        return _with_rails_scored(scene)
    if not scene.name.startswith(("challenge2014", "cudb")):
        return scene
    if "set-p2" in scene.name:
        scene = _off_the_upstroke(scene)
    usual = np.median(around(_band(scene.signals[0], scene.fs), scene.fs, scene.beats, -0.1, 0.1), axis=0)
    shift = np.abs(usual).argmax() / scene.fs - 0.1 if usual.any() else 0.0
    return replace(scene, beats=scene.beats + shift, ventricular=scene.ventricular + shift)


def _with_rails_scored(scene: Scene) -> Scene:
    """What comes before the amplifier last leaves its rail is known to hold no beat."""
    opening = np.abs(scene.signals[0][: int(min(scene.beats, default=0) * scene.fs)])
    rails = np.flatnonzero(opening > 5.0)  # mV
    until = rails[-1] / scene.fs if len(rails) else 0.0
    return replace(scene, unscored=[(max(start, until), end) for start, end in scene.unscored if end > until])


def _off_the_upstroke(scene: Scene) -> Scene:
    """Marks on the wave would teach the wrong delay, so they are moved back by the record's usual one."""
    slope = _slope(scene.signals[scene.rows("bp")[0]], scene.fs)
    delays = around(slope, scene.fs, scene.beats, -0.05, 0.45).argmax(axis=1) / scene.fs - 0.05
    on_upstroke = median_filter(delays, 3) < ON_UPSTROKE_S
    usual = np.median(delays[~on_upstroke]) if not on_upstroke.all() else 0.2
    if np.mean(on_upstroke | (np.abs(delays - usual) < 0.05)) < 0.8:
        return scene  # no steady wave to go by
    moved = on_upstroke & (delays < ON_UPSTROKE_S) & (0.16 < usual < 0.26)
    return replace(scene, beats=np.where(moved, scene.beats + delays - usual, scene.beats))


def _unlike(shapes: np.ndarray) -> np.ndarray:
    """The beats in stretches where none looks like its neighbours: the channel shows something else."""
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    shapes = shapes / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-9)
    likeness = np.max([(shapes * np.roll(shapes, by, axis=0)).sum(axis=1) for by in (-2, -1, 1, 2)], axis=0)
    return median_filter(likeness, 5) < LEAST_LIKENESS


def _cycles(times: np.ndarray, chosen: np.ndarray) -> list[Span]:
    edges = np.r_[times[0] - 1, (times[1:] + times[:-1]) / 2, times[-1] + 1]
    changes = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    return [(start, end) for start, end in edges[changes].reshape(-1, 2)]


def with_dead_leads_unscored(scene: Scene) -> Scene:
    """For a scene of one lead, whose beats were marked with the help of other channels."""
    shapes = around(_band(scene.signals[0], scene.fs), scene.fs, scene.beats, -0.15, 0.2)
    return replace(scene, unscored=scene.unscored + _cycles(scene.beats, _unlike(shapes)))


def upstroke_delay(scene: Scene, row: int) -> tuple[float, np.ndarray]:
    """Seconds from the R wave to the upstroke, and the channel's slope, with the upstroke positive."""
    slope = _slope(scene.signals[row], scene.fs)
    beats = scene.beats[scene.beats < scene.seconds - 0.8]
    usual = np.median(around(slope, scene.fs, beats, 0.05, 0.75), axis=0)
    if scene.channels[row].kind == "ppg" and -usual.min() > 1.3 * usual.max():
        slope, usual = -slope, -usual
    # At a fast rate two upstrokes lie in the window, and the first is taken.
    return 0.05 + np.argmax(usual * np.linspace(1, 0.85, len(usual))) / scene.fs, slope


def upstrokes(scene: Scene, row: int) -> Scene:
    """A scene of that channel alone, upright, whose `beats` are its waves. Weak ones are not scored."""
    delay, slope = upstroke_delay(scene, row)
    near = around(slope, scene.fs, scene.beats + delay, -0.09, 0.09)
    times, steepness = scene.beats + delay - 0.09 + near.argmax(axis=1) / scene.fs, near.max(axis=1)
    doubtful = steepness <= WEAK_UPSTROKE * np.maximum(
        median_filter(steepness, 15), 0.2 * np.median(steepness)
    )
    doubtful |= np.isin(near.argmax(axis=1), (0, near.shape[1] - 1))
    doubtful |= _unlike(around(slope, scene.fs, scene.beats + delay, -0.2, 0.3))
    unscored = [(start + delay, end + delay) for start, end in scene.unscored] + [(-1.0, delay)]
    sign = np.sign(np.dot(slope, _slope(scene.signals[row], scene.fs)))
    channel, wave = Channel("bp", scene.fs, kind="bp"), sign * scene.signals[row]
    return Scene(scene.name, [channel], [wave], np.sort(times), unscored + _cycles(times, doubtful))
