"""The one engine: samples in; beats, labels, pulses, representatives and alarms out."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from numpy.typing import ArrayLike

from bedside.channel import MAX_CHANNELS, Channel
from bedside.engine.beat import CLASSES
from bedside.engine.signals import QUALITIES, Signals
from bedside.engine.snapshot import Stateful, pack, unpack
from bedside.errors import InputError
from bedside.results import Alarm, Representative, Update
from bedside.stages.condition import Baseline, Conditioner, cut_shapes
from bedside.stages.detect import Detector
from bedside.stages.detect.fusion import Fusion
from bedside.stages.encode import Encoder
from bedside.stages.label import Labeller
from bedside.stages.library.codebook import Codebook
from bedside.stages.library.stream import Library
from bedside.stages.rhythm import AlarmLimits, Rhythm


class Monitor:
    """Analyses one recording as it arrives. How the samples are cut into calls changes nothing."""

    def __init__(
        self,
        channels: Sequence[Channel],
        *,
        max_representatives: int = 32,
        alarm_limits: AlarmLimits | None = None,
    ) -> None:
        self.channels = tuple(channels)
        if not 1 <= len(self.channels) <= MAX_CHANNELS:
            raise InputError(f"a Monitor takes 1 to {MAX_CHANNELS} channels, not {len(self.channels)}")
        if not all(isinstance(channel, Channel) for channel in self.channels):
            raise InputError("each channel must be a bedside.Channel")
        self._names = [channel.name for channel in self.channels]
        self._max_representatives = max_representatives
        self._signals = Signals(self.channels)
        self._conditioner = Conditioner(self.channels)
        self._baseline = Baseline(self._signals.leads)
        self._detector = Detector(self.channels)
        self._fusion = Fusion(self.channels)
        self._encoder = Encoder(self.channels)
        self._labeller = Labeller(self.channels)
        self._library = Library(self.channels, max_representatives)
        self._rhythm = Rhythm(self.channels, alarm_limits or AlarmLimits())

    def feed(self, samples: Sequence[ArrayLike], *, gap: float = 0.0) -> Update:
        """Take one 1-D array per channel, NaN where missing, after `gap` lost seconds.

        Channels may differ in length; analysis waits for the one that is furthest behind.
        """
        self._conditioner.accept(samples, gap)
        return self._analyse()

    def feed_joined(self, chunks: Sequence[tuple[np.ndarray, Sequence[int]]]) -> Update | None:
        """Not public. `feed` for the values and counts of short, checked frames. None if no step is whole."""
        for values, counts in chunks:
            self._conditioner.accept_joined(values, counts)
        return self._analyse() if self._conditioner.has_step(self._signals) else None

    def flush(self) -> Update:
        """End the recording: report the last beats and end every alarm. Teaching still works after it."""
        if self._conditioner.ended:
            return Update(self._names)
        self._conditioner.end(self._signals)
        update = self._analyse()
        update.retired += self._library.finish()
        update.alarms += self._rhythm.finish(self._signals)
        return update

    def _analyse(self) -> Update:
        signals, update = self._signals, Update(self._names)
        all_beats, all_pulses = [], []
        while self._conditioner.advance(signals):
            self._baseline.process(signals)
            self._detector.process(signals)
            beats = self._fusion.process(signals, self._detector)
            all_pulses.append(self._encoder.process(signals, beats))
            if len(beats):
                cut_shapes(signals, beats)
                self._labeller.process(signals, beats)
                update.retired += self._library.process(signals, beats)
                all_beats.append(beats)
            update.alarms += self._rhythm.process(signals, beats, self._fusion.outlook)
        if all_beats:
            update.packed = _join(all_beats)
        if all_pulses:
            update.pulses = _join(all_pulses)
        return update

    def representatives(self) -> list[Representative]:
        return self._library.representatives()

    def confirm(self, representative: int, label: str) -> None:
        """Give a representative its true label. The beats that resemble it follow."""
        if label not in tuple(CLASSES):
            raise InputError(f"the label is {label!r}; use one of {', '.join(CLASSES)}")
        self._library.confirm(representative, CLASSES.index(label))
        self._labeller.adapt(*self._library.confirmed_beats())

    def withdraw(self, representative: int) -> None:
        """Undo `confirm`."""
        self._library.withdraw(representative)
        self._labeller.adapt(*self._library.confirmed_beats())

    def relabel(self, update: Update) -> Update:
        """An earlier update, with the representatives and labels that its beats have now."""
        packed = self._library.codebook().resolve(update.packed)
        return Update(self._names, packed, update.pulses, update.alarms, update.retired)

    def set_alarm_limits(self, limits: AlarmLimits) -> None:
        self._rhythm.limits = limits

    def active_alarms(self) -> list[Alarm]:
        return self._rhythm.active()

    def quality(self) -> list[str]:
        """Per channel: good, noisy, clipped, flat or missing."""
        return [QUALITIES[code] for code in self._conditioner.latest_quality(self._signals)]

    @property
    def heart_rate(self) -> float | None:
        """Beats a minute, or None when no signal shows the heart."""
        return self._rhythm.heart_rate

    @property
    def seconds(self) -> float:
        """Length of the signal analysed so far."""
        return self._conditioner.seconds(self._signals)

    @property
    def library_version(self) -> int:
        """Not public. Rises whenever `codebook` changes."""
        return self._library.version

    def representative_counts(self) -> dict[int, int]:
        """Not public. By id: all that changes in `representatives` while `library_version` does not."""
        return self._library.counts_by_id()

    def codebook(self) -> Codebook:
        """Not public. What a process without this Monitor needs to relabel stored beats."""
        return self._library.codebook()

    def snapshot(self) -> bytes:
        header = {
            "channels": [asdict(channel) for channel in self.channels],
            "max_representatives": self._max_representatives,
            "alarm_limits": asdict(self._rhythm.limits),
        }
        arrays = {
            f"{part}.{name}": array
            for part, holder in self._parts().items()
            for name, array in holder.save().items()
        }
        return pack(header, arrays)

    @classmethod
    def restore(cls, data: bytes) -> "Monitor":
        header, arrays = unpack(data)
        monitor = cls(
            [Channel(**fields) for fields in header["channels"]],
            max_representatives=header["max_representatives"],
            alarm_limits=AlarmLimits(**header["alarm_limits"]),
        )
        for part, holder in monitor._parts().items():
            prefix = f"{part}."
            holder.load({k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)})
        return monitor

    def _parts(self) -> dict[str, Stateful]:
        return {
            "samples": self._signals.samples,
            "ecg": self._signals.ecg,
            "quality": self._signals.quality,
            "condition": self._conditioner,
            "baseline": self._baseline,
            "wave": self._detector.wave,
            "envelope": self._detector.envelope,
            "fuse": self._fusion,
            "encode": self._encoder,
            "label": self._labeller,
            "library": self._library,
            "rhythm": self._rhythm,
        }


def _join(parts: list[np.ndarray]) -> np.ndarray:
    if len(parts) == 1:
        return parts[0]
    # As bytes, since NumPy copies records field by field.
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
