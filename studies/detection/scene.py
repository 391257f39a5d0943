"""A stretch of signals with its true beats: the unit that the detector is trained on."""

from dataclasses import dataclass, field, replace

import numpy as np

from bedside import Channel
from bedside.scoring import beat_classes
from studies import corpus

Span = tuple[float, float]


@dataclass
class Scene:
    name: str
    channels: list[Channel]  # all at one rate
    signals: list[np.ndarray]
    beats: np.ndarray  # s
    unscored: list[Span] = field(default_factory=list)
    # Where a channel has been made to show no heart at all: (channel, from, to).
    blind: list[tuple[int, float, float]] = field(default_factory=list)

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
    beats = record.times[beat_classes(record.symbols) >= 0]
    scene = Scene(name, record.channels, record.signals, beats, flutter)
    return scene.pick(scene.rows("ecg", "bp", "ppg", "sv", "eog"))


def inside(times: np.ndarray, spans: list[Span]) -> np.ndarray:
    found = np.zeros(len(times), bool)
    for start, end in spans:
        found |= (times >= start) & (times <= end)
    return found
