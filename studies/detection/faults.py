"""What happens to signals on a ward, done on purpose and at random to a copy of a scene."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from bedside import Channel
from bedside.channel import Kind
from studies import corpus
from studies.detection.scene import Scene
from studies.detection.synthetic import add_spikes, add_waves, log_uniform, spike

Rng = np.random.Generator
# Changes `x`, a stretch of one channel whose beats are `size` tall. True if the heart no longer shows in it.
Fault = Callable[[Rng, np.ndarray, float, float], bool]


@functools.cache
def _recorded_noise(name: str, row: int) -> np.ndarray:
    x = corpus.load(f"nstdb/{name}").signals[row]
    return (x - x.mean()) / x.std()


def noise(rng: Rng, count: int, fs: float) -> np.ndarray:
    """Of unit deviation: electrode motion, muscle, baseline wander, tremor, or Gaussian of some colour."""
    name = rng.choice(["em", "ma", "bw", "band", "gaussian"], p=[0.37, 0.23, 0.04, 0.18, 0.18])
    if name in ("band", "gaussian"):
        poles = [1, -rng.choice([0, 0, 0.5, 0.9, 0.98])]
        if name == "band":
            hertz = log_uniform(rng, 2, 40)
            damping = np.exp(-np.pi * hertz * log_uniform(rng, 0.2, 1.5) / fs)
            poles = [1, -2 * damping * np.cos(2 * np.pi * hertz / fs), damping**2]
        x = lfilter([1], poles, rng.normal(size=count))
        if rng.random() < 0.5:  # in bursts
            knots = np.arange(0, count + fs, fs * log_uniform(rng, 0.15, 1))
            x *= np.exp(np.interp(np.arange(count), knots, rng.normal(0, rng.uniform(0.3, 1), len(knots))))
        return x / (x.std() + 1e-12)
    source = _recorded_noise(name, rng.integers(2))
    at = (rng.uniform(0, len(source)) + np.arange(count) * 360 / fs * log_uniform(rng, 0.7, 1.7)) % (
        len(source) - 1
    )
    low = at.astype(int)
    return rng.choice([-1, 1]) * (source[low] + (at - low) * (source[low + 1] - source[low]))


def _added_noise(rng: Rng, x: np.ndarray, fs: float, size: float) -> bool:
    x += size * log_uniform(rng, 0.04, 0.7) * noise(rng, len(x), fs)
    return False


def _only_noise(rng: Rng, x: np.ndarray, fs: float, size: float) -> bool:
    x[:] = x[0] + size * log_uniform(rng, 0.003, 10) * noise(rng, len(x), fs)
    return True


def _dead(rng: Rng, x: np.ndarray, fs: float, size: float) -> bool:
    x[:] = rng.choice([0, np.nan, x[0], x[0] + 3 * size])
    return True


def _rescaled(rng: Rng, x: np.ndarray, fs: float, size: float) -> bool:
    x[:] = x[0] + (x - x[0]) * log_uniform(rng, 0.05, 8)
    return False


def _flipped(rng: Rng, x: np.ndarray, fs: float, size: float) -> bool:
    x[:] = 2 * x[0] - x
    return False


def _mains(rng: Rng, x: np.ndarray, fs: float, size: float) -> bool:
    hertz = rng.choice([50, 60]) + rng.normal(0, 0.1)
    x += size * log_uniform(rng, 0.1, 4) * np.sin(2 * np.pi * hertz * np.arange(len(x)) / fs)
    return False


def _clipped(rng: Rng, x: np.ndarray, fs: float, size: float) -> bool:
    centre = np.nanmedian(x) if np.isfinite(x).any() else 0
    np.clip(x, centre - size * rng.uniform(0.2, 0.6), centre + size * rng.uniform(0.2, 0.6), out=x)
    return False


def _jolts(rng: Rng, x: np.ndarray, fs: float, size: float) -> bool:
    """Steps that decay, as from a tugged cable or a flushed line."""
    for _ in range(rng.integers(1, 6)):
        tail = x[rng.integers(len(x)) :][: int(fs * log_uniform(rng, 0.1, 3))]
        decay = np.exp(-np.arange(len(tail)) / (fs * log_uniform(rng, 0.03, 3)))
        tail += rng.choice([-1, 1]) * size * log_uniform(rng, 0.5, 30) * decay
    return False


def _stray_spikes(rng: Rng, x: np.ndarray, fs: float, size: float) -> bool:
    times = np.arange(0, len(x) / fs, rng.uniform(0.5, 1.5))
    height = rng.choice([-1, 1]) * size * log_uniform(rng, 0.3, 5)
    add_spikes(x, fs, times, spike(rng, 0, height, fs), np.ones(len(times)))
    return False


def _bumps(rng: Rng, x: np.ndarray, fs: float, size: float) -> bool:
    """Smooth and irregular, as when an electrode is tapped or the patient walks."""
    for _ in range(1 + int(len(x) / fs * log_uniform(rng, 0.1, 1.5))):
        wave = 0.0, log_uniform(rng, 0.03, 0.25), size * rng.normal(0, 1.2)
        add_waves(x, fs, rng.uniform(0, len(x) / fs, 1), [wave], np.ones(1))
    return False


def _hook_up(rng: Rng, x: np.ndarray, fs: float, size: float) -> bool:
    """An amplifier with no skin under its electrodes: rails, swings between them, and mains."""
    rail, level, at = size * log_uniform(rng, 2, 60), np.nan_to_num(x[-1]), 0
    while at < len(x):
        piece = x[at : at + 2 + int(fs * log_uniform(rng, 0.1, 2))]
        seconds, at = np.arange(len(piece)) / fs, at + len(piece)
        piece[:] = rail * rng.normal(0, 1.5) * np.exp(-seconds / log_uniform(rng, 0.1, 10))
        piece += rail * rng.choice([0, 0.05, 0.5, 3]) * np.sin(2 * np.pi * rng.choice([50, 60]) * seconds)
        piece += rail * rng.choice([0, 0, 0.02, 0.4]) * noise(rng, len(piece) + 9, fs)[9:]
    x[:] = level + gaussian_filter1d(np.clip(x, -rail, rail), fs * log_uniform(rng, 0.001, 0.01))
    return True


ECG_FAULTS: dict[Fault, float] = {
    _added_noise: 10, _only_noise: 1.5, _dead: 1.2, _rescaled: 1.2, _flipped: 0.5, _mains: 1, _clipped: 0.3,
    _jolts: 1.5, _stray_spikes: 0.5, _bumps: 1.5, _hook_up: 1,
}  # fmt: skip
BLOOD_FAULTS: dict[Fault, float] = {
    _added_noise: 3, _only_noise: 2, _dead: 1.5, _rescaled: 1, _clipped: 0.5, _jolts: 2, _hook_up: 0.3,
}  # fmt: skip


def _size(x: np.ndarray) -> float:
    """The usual swing within a second or two."""
    swings = np.sort(np.ptp(x[: len(x) // 400 * 400].reshape(-1, 400), axis=1))
    swings = swings[swings > 0]
    return float(swings[len(swings) // 2]) if len(swings) else 1.0


def spoil(rng: Rng, scene: Scene, faults: int) -> None:
    sizes = [_size(x) for x in scene.signals]
    leads = scene.rows("ecg")
    for _ in range(faults):
        length = (
            log_uniform(rng, 2, scene.seconds) if rng.random() < 0.6 else rng.uniform(0.3, 1) * scene.seconds
        )
        start = 0.0 if rng.random() < 0.15 else rng.uniform(0, scene.seconds - 2)
        if rng.random() < 0.2:
            start, length = 0.0, scene.seconds
        row = int(rng.choice(leads) if leads and rng.random() < 0.5 else rng.integers(len(sizes)))
        choices = ECG_FAULTS if row in leads else BLOOD_FAULTS
        odds = np.array(list(choices.values()))
        fault = list(choices)[rng.choice(len(odds), p=odds / odds.sum())]
        if fault is _hook_up:
            length = min(length, 8.0)
        # A moving patient or a loose common electrode spoils every lead at once.
        for hit in leads if row in leads and rng.random() < 0.45 else [row]:
            stretch = scene.signals[hit][int(start * scene.fs) : int((start + length) * scene.fs)]
            if fault(rng, stretch, scene.fs, sizes[hit]):
                scene.blind.append((hit, start, start + length))


def bury(rng: Rng, scene: Scene, start: float = 0.0) -> None:
    """Noise on every channel from `start` on, so loud that the beats are hard to see, but not hopeless."""
    loudness = log_uniform(rng, 0.07, 0.45)
    for x in scene.signals:
        size, stretch = _size(x), x[int(start * scene.fs) :]
        stretch += size * loudness * noise(rng, len(stretch), scene.fs)
        if rng.random() < 0.3:
            stretch += size * loudness * rng.random() * noise(rng, len(stretch), scene.fs)


def vary_heights(rng: Rng, scene: Scene) -> None:
    """Small beats between large ones: every second or third, or at random."""
    number = np.arange(len(scene.beats))
    odd = number % rng.integers(2, 4) == 0 if rng.random() < 0.5 else rng.random(len(number)) < rng.random()
    # A beat owns the last quarter of the interval before it.
    starts = (scene.beats[1:] - np.diff(scene.beats) / 4) * scene.fs
    for row in scene.rows("ecg"):
        x = np.nan_to_num(scene.signals[row])
        gain = np.where(odd, log_uniform(rng, 0.25, 0.8), 1.0)[np.searchsorted(starts, np.arange(len(x)))]
        baseline = lfilter([2 / scene.fs], [1, 2 / scene.fs - 1], x - x[0]) + x[0]
        scene.signals[row] = baseline + (x - baseline) * gaussian_filter1d(gain, 0.02 * scene.fs)


def through_device(rng: Rng, scene: Scene) -> Scene:
    """A monitor's filters, a lower rate, and a coarse converter."""
    fs = min(float(rng.choice([100, 125, 125, 128, 200, 250])), scene.fs)
    at = np.arange(0, len(scene.signals[0]) - 1, scene.fs / fs)
    blur, pole = (
        scene.fs * log_uniform(rng, 0.001, 0.007),
        1 - 2 * np.pi * log_uniform(rng, 0.1, 4) / scene.fs,
    )
    signals = []
    for channel, x in zip(scene.channels, scene.signals, strict=True):
        x = np.nan_to_num(x)
        if channel.kind == "ecg":
            x = lfilter([1, -1], [1, -pole], gaussian_filter1d(x - x[0], blur))
        count = _size(x) / log_uniform(rng, 10, 500)
        signals.append(np.rint(np.interp(at, np.arange(len(x)), x) / count) * count)
    return replace(scene, channels=[replace(c, fs=fs) for c in scene.channels], signals=signals)


def pace(rng: Rng, scene: Scene, times: np.ndarray) -> None:
    """Spikes before each of `times`: ventricular, atrial, or both."""
    offsets = [[-rng.uniform(0.03, 0.07)], [-rng.uniform(0.17, 0.28)]][rng.integers(2)]
    offsets += [-rng.uniform(0.03, 0.07)] * (offsets[0] < -0.1 and rng.random() < 0.5)
    for row in scene.rows("ecg"):
        size = _size(scene.signals[row])
        for offset in offsets:
            waves = spike(rng, offset, rng.choice([-1, 1]) * size * log_uniform(rng, 0.5, 8), scene.fs)
            add_spikes(scene.signals[row], scene.fs, times, waves, rng.uniform(0.6, 1, len(times)))


def peak_t_waves(rng: Rng, scene: Scene) -> None:
    """Tall and narrow, as in hyperkalaemia."""
    root = np.sqrt(min(np.median(np.diff(scene.beats)), 1.2))
    delay, width = rng.uniform(0.25, 0.33) * root, log_uniform(rng, 0.035, 0.06) * root
    for row in scene.rows("ecg"):
        height = rng.choice([-1, 1, 1]) * _size(scene.signals[row]) * rng.uniform(0.5, 2.2)
        add_waves(
            scene.signals[row], scene.fs, scene.beats, [(delay, width, height)], np.ones(len(scene.beats))
        )


def block(rng: Rng, scene: Scene) -> None:
    """Heart block in an ECG-only scene: some QRS complexes and T waves go, and their P waves stay."""
    gaps = np.diff(scene.beats, prepend=-np.inf, append=np.inf)
    first = rng.integers(len(scene.beats))
    number = np.arange(len(scene.beats)) - first
    dropped = (number >= 0) & (number < rng.integers(1, 30)) & (number % rng.choice([1, 1, 2, 3]) == 0)
    dropped &= (gaps[1:] > 0.6) & (scene.beats > 1) & (scene.beats < scene.seconds - 1)
    for x in scene.signals:
        for time in scene.beats[dropped]:
            a, b = int((time - 0.09) * scene.fs), int((time + 0.48) * scene.fs)
            x[a:b] = np.linspace(x[a], x[b], b - a) + 0.006 * rng.normal(size=b - a)
    scene.beats = scene.beats[~dropped]


def ventricular_run(rng: Rng, scene: Scene, record: Scene) -> None:
    """Ventricular tachycardia, made by repeating one or two of the record's own ventricular beats."""
    rr, count = rng.uniform(0.25, 0.55), rng.integers(3, 25)
    start = scene.beats[rng.integers(len(scene.beats))] + rng.uniform(0.25, 0.4)
    edges = start + np.cumsum(np.append(0, rr * rng.uniform(0.92, 1.08, count)))
    if edges[-1] > scene.seconds - 1:
        return
    sources = rng.choice(rng.choice(record.ventricular, rng.integers(1, 3)), count)
    before, length = 0.1, max(rr, rng.uniform(0.35, 0.5))
    for x, whole in zip(scene.signals, record.signals, strict=True):
        at = (edges * scene.fs).astype(int)
        levels = np.linspace(x[at[0]], x[at[-1]], count + 1)
        for i, source in enumerate(sources):
            cycle = whole[max(int((source - before) * scene.fs), 0) :][: int(length * scene.fs)]
            cycle = np.interp(np.linspace(0, len(cycle) - 1, at[i + 1] - at[i]), np.arange(len(cycle)), cycle)
            cycle = (cycle - np.linspace(cycle[0], cycle[-1], len(cycle))) * rng.uniform(0.75, 1.25)
            x[at[i] : at[i + 1]] = cycle + np.linspace(levels[i], levels[i + 1], len(cycle))
    kept = scene.beats[(scene.beats < edges[0]) | (scene.beats > edges[-1])]
    scene.beats = np.sort(np.append(kept, edges[:-1] + np.diff(edges) * before / length))
    scene.unscored = [*scene.unscored, (edges[-1] - 0.1, edges[-1] + 0.4)]


def add_noise_channel(rng: Rng, scene: Scene) -> None:
    kinds: list[Kind] = ["ecg", "bp", "ppg", "sv", "eog"]
    _add_blind(scene, kinds[rng.integers(len(kinds))], noise(rng, len(scene.signals[0]), scene.fs))


def add_strangers_channel(rng: Rng, scene: Scene, stranger: Scene) -> None:
    source = stranger.signals[stranger.rows("bp", "ppg")[0]]
    at = np.arange(len(scene.signals[0])) * stranger.fs / scene.fs % len(source)
    scene.strangers.append(len(scene.channels))
    _add_blind(scene, "bp" if rng.random() < 0.5 else "ppg", np.interp(at, np.arange(len(source)), source))


def _add_blind(scene: Scene, kind: Kind, x: np.ndarray) -> None:
    scene.blind.append((len(scene.channels), 0.0, np.inf))
    scene.channels = [*scene.channels, Channel(kind, scene.fs, kind=kind)]
    scene.signals = [*scene.signals, x]
