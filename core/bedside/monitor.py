"""Samples in; beats, labels, pulses, representatives and alarms out."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from bedside.channel import MAX_CHANNELS, Channel
from bedside.engine.pipeline import LIBRARY_SIZE, Engine
from bedside.errors import InputError
from bedside.results import Alarm, Representative, Update
from bedside.stages.condition.intake import MAX_GAP_S
from bedside.stages.rhythm.limits import AlarmLimits
from bedside.timeline import Progress, Timeline, checked_times


class Monitor:
    """Analyses one recording as it arrives. How the samples are cut into calls changes nothing.

    The analysis waits for the channel that is furthest behind, or with `max_lag` until that is so many
    seconds behind. It then goes on without it, under a `channel_stalled` alarm. docs/timing.md has the rules.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        *,
        max_representatives: int = LIBRARY_SIZE,
        alarm_limits: AlarmLimits | None = None,
        max_lag: float | None = None,
    ) -> None:
        channels = tuple(channels)
        if not 1 <= len(channels) <= MAX_CHANNELS:
            raise InputError(f"a Monitor takes 1 to {MAX_CHANNELS} channels, not {len(channels)}")
        if not all(isinstance(channel, Channel) for channel in channels):
            raise InputError("each channel must be a bedside.Channel")
        if max_lag is not None and not (isinstance(max_lag, numbers.Real) and max_lag > 0):
            raise InputError(f"max_lag is {max_lag!r}; give seconds above 0, or None to wait without limit")
        self._engine = Engine(channels, alarm_limits, max_representatives)
        self._max_lag = None if max_lag in (None, math.inf) else float(max_lag or 0)
        self._follow(Progress(0.0, [0] * len(channels)))

    def _follow(self, progress: Progress) -> None:
        lag = self._max_lag or math.inf
        self._timeline, self._progress = Timeline(self._engine.channels, lag, lag, MAX_GAP_S), progress

    @property
    def channels(self) -> tuple[Channel, ...]:
        return tuple(self._engine.channels)

    def feed(
        self, samples: Sequence[ArrayLike], *, gap: float = 0.0, at: Sequence[float | None] | None = None
    ) -> Update:
        """Take one 1-D array per channel, NaN where missing, after `gap` lost seconds. Lengths may differ.

        `at` gives, per channel, the time of its first sample in seconds from the recording's start, or None.
        Raises `InputError` for input that cannot be used, and then nothing has changed.
        """
        arrays = self._engine.conditioner.checked(samples, gap)
        times = checked_times(at, len(arrays), gap)
        self._progress, pieces, _ = self._timeline.place(self._progress, list(map(len, arrays)), gap, times)
        if pieces is None:
            return self._engine.feed_runs(arrays, gap)
        return self._engine.feed_runs([piece.run(x) for piece, x in zip(pieces, arrays, strict=True)], gap)

    def add_channel(self, channel: Channel) -> None:
        """From now on `feed` takes one more array. The library and the taught labels stay.

        Raises `InputError` after `flush`, or if there are 64 channels already.
        """
        if not isinstance(channel, Channel):
            raise InputError("the channel must be a bedside.Channel")
        progress, first = self._timeline.add(self._progress, channel)
        self._engine.add_channel(channel, first)
        self._follow(progress)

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
        _, counts, clocks = self._progress
        self._engine.notes = {"max_lag": self._max_lag} if self._max_lag else {}
        if clocks:
            self._engine.notes |= {"counts": list(counts), "clocks": clocks.hex()}
        return self._engine.snapshot()

    @classmethod
    def restore(cls, data: bytes) -> "Monitor":
        """From a `snapshot` of this version of Bedside, or of any earlier one."""
        monitor = cls.__new__(cls)
        monitor._engine = engine = Engine.restore(data)
        notes, conditioner = engine.notes, engine.conditioner
        monitor._max_lag = notes.get("max_lag")
        clocks = bytes.fromhex(notes.get("clocks", ""))
        monitor._follow(Progress(conditioner.lost, notes["counts"] if clocks else conditioner.counts, clocks))
        return monitor
