"""A stretch of signals with its true beats: the unit that the detector is trained on."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from bedside import Channel
from bedside.engine.beat import V
from bedside.scoring import beat_classes
from studies import corpus

Span = tuple[float, float]
ON_PULSE_S = 0.11  # an upstroke so soon after a mark cannot follow from an R wave at the mark


@dataclass
class Scene:
    name: str
    channels: list[Channel]  # all at one rate
    signals: list[np.ndarray]
    beats: np.ndarray  # s
    unscored: list[Span] = field(default_factory=list)
    # Where a channel has been made to show no heart at all: (channel, from, to).
    blind: list[tuple[int, float, float]] = field(default_factory=list)
    ventricular: np.ndarray = field(default_factory=lambda: np.zeros(0))  # s; kept for whole records only
    # Channels with another patient's pulses: real pulses, but not these beats.
    strangers: list[int] = field(default_factory=list)

    @property
    def fs(self) -> float:
        return self.channels[0].fs

    @property
    def seconds(self) -> float:
        return len(self.signals[0]) / self.fs

    def cut(self, start: float, seconds: float) -> "Scene":
        first = round(start * self.fs)
        signals = [x[first : first + round(seconds * self.fs)].astype(np.float64) for x in self.signals]
        beats = self.beats - first / self.fs
        unscored = [(a - start, b - start) for a, b in self.unscored]
        return Scene(self.name, self.channels, signals, beats[(beats >= 0) & (beats < seconds)], unscored)

    def pick(self, rows: list[int]) -> "Scene":
        return replace(
            self, channels=[self.channels[i] for i in rows], signals=[self.signals[i] for i in rows]
        )

    def hurried(self, factor: float) -> "Scene":
        """The same samples, taken to be at a higher rate: a faster, narrower heart."""
        return replace(
            self,
            channels=[replace(channel, fs=channel.fs * factor) for channel in self.channels],
            beats=self.beats / factor,
            unscored=[(a / factor, b / factor) for a, b in self.unscored],
        )

    def rows(self, *kinds: str) -> list[int]:
        return [i for i, channel in enumerate(self.channels) if channel.kind in kinds]


def load_scene(name: str) -> Scene:
    record = corpus.load(name)
    starts, ends = record.times[record.symbols == "["], record.times[record.symbols == "]"]
    flutter = [(start, min(ends[ends > start], default=np.inf)) for start in starts]
    classes = beat_classes(record.symbols)
    beats, ventricular = record.times[classes >= 0], record.times[classes == V]
    scene = Scene(name, record.channels, record.signals, beats, flutter, ventricular=ventricular)
    return scene.pick(scene.rows("ecg", "bp", "ppg", "sv", "eog"))


def with_marks_on_r(scene: Scene) -> Scene:
    """Where the ECG is lost, some references of the 2014 challenge mark the pulse instead of the R wave.

    Training on those would teach the wrong delay, so they are moved back by the record's usual one.
    """
    if "set-p2" not in scene.name:
        return scene
    slope = gaussian_filter1d(np.nan_to_num(scene.signals[scene.rows("bp")[0]]), 0.02 * scene.fs, order=1)
    window = np.arange(round(-0.05 * scene.fs), round(0.45 * scene.fs))
    after = np.take(slope, np.rint(scene.beats * scene.fs).astype(int)[:, None] + window, mode="clip")
    delays = window[after.argmax(axis=1)] / scene.fs
    on_pulse = median_filter(delays, 3) < ON_PULSE_S
    usual = np.median(delays[~on_pulse]) if not on_pulse.all() else 0.2
    if np.mean(on_pulse | (np.abs(delays - usual) < 0.05)) < 0.8:
        return scene  # no steady pulse to go by
    moved = on_pulse & (delays < ON_PULSE_S) & (0.16 < usual < 0.26)
    return replace(scene, beats=np.where(moved, scene.beats + delays - usual, scene.beats))


def inside(times: np.ndarray, spans: list[Span]) -> np.ndarray:
    found = np.zeros(len(times), bool)
    for start, end in spans:
        found |= (times >= start) & (times <= end)
    return found
