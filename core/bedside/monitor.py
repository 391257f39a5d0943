"""Samples in; beats, labels, pulses, representatives and alarms out."""

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from bedside.channel import MAX_CHANNELS, Channel
from bedside.engine.pipeline import LIBRARY_SIZE, Engine
from bedside.errors import InputError
from bedside.results import Alarm, Representative, Update
from bedside.stages.rhythm.limits import AlarmLimits


class Monitor:
    """Analyses one recording as it arrives. How the samples are cut into calls changes nothing."""

    def __init__(
        self,
        channels: Sequence[Channel],
        *,
        max_representatives: int = LIBRARY_SIZE,
        alarm_limits: AlarmLimits | None = None,
    ) -> None:
        channels = tuple(channels)
        if not 1 <= len(channels) <= MAX_CHANNELS:
            raise InputError(f"a Monitor takes 1 to {MAX_CHANNELS} channels, not {len(channels)}")
        if not all(isinstance(channel, Channel) for channel in channels):
            raise InputError("each channel must be a bedside.Channel")
        self._engine = Engine(channels, alarm_limits, max_representatives)

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self._engine.channels

    def feed(self, samples: Sequence[ArrayLike], *, gap: float = 0.0) -> Update:
        """Take one 1-D array per channel, NaN where missing, after `gap` lost seconds.

        Channels may differ in length; analysis waits for the one that is furthest behind.
        """
        return self._engine.feed(samples, gap)

    def flush(self) -> Update:
        """End the recording: report the last beats and end every alarm. Teaching still works after it."""
        return self._engine.flush()

    def representatives(self) -> list[Representative]:
        return self._engine.library.representatives()

    def confirm(self, representative: int, label: str, *, artefact: bool = False) -> None:
        """Give a representative its true label, or say that it is no beat. Those that resemble it follow.

        An artefact's label is Q, whatever is given. Raises `InputError` for an unknown label or id.
        """
        self._engine.confirm(representative, label, artefact)

    def withdraw(self, representative: int) -> None:
        """Undo `confirm`."""
        self._engine.withdraw(representative)

    def relabel(self, update: Update) -> Update:
        """An earlier update, with the representatives and labels that its beats have now."""
        return replace(update, packed=self._engine.library.codebook().resolve(update.packed))

    def set_alarm_limits(self, limits: AlarmLimits) -> None:
        self._engine.rhythm.limits = limits

    def active_alarms(self) -> list[Alarm]:
        return self._engine.rhythm.lasting()

    def quality(self) -> list[str]:
        """Per channel: good, noisy, clipped, flat or missing."""
        return self._engine.conditioner.quality()

    @property
    def heart_rate(self) -> float | None:
        """Beats a minute, or None when no signal shows the heart."""
        return self._engine.rhythm.heart_rate

    @property
    def seconds(self) -> float:
        """Length of the signal analysed so far."""
        return self._engine.conditioner.seconds

    def snapshot(self) -> bytes:
        return self._engine.snapshot()

    @classmethod
    def restore(cls, data: bytes) -> "Monitor":
        """From a `snapshot` of this version of Bedside, or of any earlier one."""
        monitor = cls.__new__(cls)
        monitor._engine = Engine.restore(data)
        return monitor
