"""One open recording, as a bridge knows it: which reports belong to it, and where in it they go."""

import hmac
import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from bedside.channel import MAX_CHANNELS, MIN_WAVE_FS, Channel, is_analysed
from bedside.protocol import Recording
from bedside_clients.bridge.report import Report, Signal
from bedside_clients.bridge.tally import Fault, Tally
from bedside_clients.sender import AsyncSender

_SET_BACK_S = 2.0  # new samples that end this far before their channel does come from a clock that was set
_FOLLOWS_ON_S = 5.0  # a report without a time follows the last, unless it is sent this much later
_JOINED_S = 0.25  # a shorter hole is jitter
_SPANS = 256  # remembered for each channel
_SAME_RATE, _SAME_GUESSED_RATE = 0.005, 0.1
_MARK_DIGITS = 4  # enough to notice another patient, and too few to tell which
_NO_SAMPLES = np.zeros(0)

TOO_EARLY = Fault("too_early", "samples from before the start of their recording are not stored")
OTHER_CLOCK = Fault("other_clock", "a signal's time is far from that of its bed's waves; check the clocks")
TOO_MANY_CHANNELS = Fault(
    "too_many_channels", f"a recording takes {MAX_CHANNELS} channels; more are left out"
)


def patient_mark(secret: bytes, bed: str, start: float, patient: str) -> str:
    """For a recording's tag, so that a restarted bridge can tell whether the patient has changed."""
    text = f"{bed}\n{round(start)}\n{patient}".encode()
    return hmac.digest(secret, text, "sha256").hex()[:_MARK_DIGITS] if patient else ""


def opening_channels(report: Report) -> list[Channel]:
    named = {signal.channel.name: signal.channel for signal in _told_apart(report.signals, [])}
    return list(named.values())[:MAX_CHANNELS]


def _told_apart(signals: Iterable[Signal], channels: Sequence[Channel]) -> list[Signal]:
    """The second of one name gets its path as well, and keeps it when the first has gone.

    A path alone will not do, since some senders number their rows afresh in every message.
    """
    names, paths, apart = {channel.name for channel in channels}, dict[str, str](), []
    for signal in signals:
        longer = f"{signal.channel.name} {signal.path}"
        if longer in names or paths.setdefault(signal.channel.name, signal.path) != signal.path:
            signal = signal._replace(channel=replace(signal.channel, name=longer))
        apart.append(signal)
    return apart


class _Coverage:
    """The times for which this process has sent samples of one channel."""

    def __init__(self) -> None:
        self._spans: deque[list[float]] = deque(maxlen=_SPANS)
        self.end = -math.inf

    def add(self, start: float, end: float) -> None:
        if start > self.end + _JOINED_S:
            self._spans.append([start, end])
        elif end > self.end:
            self._spans[-1][1] = end
        self.end = max(self.end, end)

    def has(self, time: float) -> bool:
        return any(start <= time < end for start, end in self._spans)

    def surrounds(self, time: float) -> bool:
        return bool(self._spans) and self._spans[0][0] <= time < self.end


class Stay:
    """Times are seconds from the recording's start. A jump of over `longest_break` ends it."""

    def __init__(
        self, recording: Recording, sender: AsyncSender, secret: bytes, longest_break: float, tally: Tally
    ) -> None:
        self.id = recording.id
        self.sender = sender
        self._bed, self._start = recording.bed, recording.started_at.timestamp()
        self._secret, self._mark = secret, (recording.tag or "").partition(":")[2]
        self._patient = ""
        self._longest_break, self._tally = longest_break, tally
        self._channels = [channel.to_channel() for channel in recording.channels]
        self._covered = [_Coverage() for _ in self._channels]
        self._has_waves = any(channel.fs >= MIN_WAVE_FS for channel in self._channels)
        self._end = recording.seconds_received  # of the waves, if there are any

    def objection_to(self, report: Report) -> str | None:
        """Why it needs another recording, if it does."""
        if not self._is_patient(report.patient):
            return "another patient"
        origin = self._origin(report)
        if report.start - origin > self._end + self._longest_break:
            return "a long silence"
        if not report.waves:
            return None if report.start - origin > -self._longest_break else "a clock set back"
        for wave in _told_apart(report.waves, self._channels):
            if (number := self._number_of(wave)) is not None:
                if self._is_set_back(self._covered[number], wave.start - origin, wave.seconds):
                    return "a clock set back"
            elif any(each.name == wave.channel.name and is_analysed(each) for each in self._channels):
                return "another rate or unit"
        return None

    async def send(self, report: Report) -> None:
        """It is stored once the sender has been drained."""
        origin, chunks = self._origin(report), list[dict[int, tuple[float, np.ndarray]]]()
        for signal in _told_apart(report.signals, self._channels):
            number = self._number_of(signal)
            at, values = self._placed(signal, origin, number)
            if not len(values) or (number is None and (number := await self._add(signal.channel)) is None):
                continue
            channel = self._channels[number]
            if channel.gain != signal.channel.gain:
                values = values * ((channel.gain or 1.0) / (signal.channel.gain or 1.0))
            end = at + len(values) / channel.fs
            self._covered[number].add(at, end)
            if signal.is_wave or not self._has_waves:
                self._end = max(self._end, end)
            if all(number in chunk for chunk in chunks):  # a message can hold several stretches of one wave
                chunks.append({})
            next(chunk for chunk in chunks if number not in chunk)[number] = at, values
        for chunk in chunks:
            parts = [chunk.get(number, (None, _NO_SAMPLES)) for number in range(len(self._channels))]
            await self.sender.send([values for _, values in parts], at=[at for at, _ in parts])

    def _is_patient(self, patient: str) -> bool:
        """A blank says nothing, and a recording that began with one belongs to the first who is named."""
        if patient and not self._patient:
            mark = patient_mark(self._secret, self._bed, self._start, patient)
            self._patient = patient if self._mark in ("", mark) else ""
        return patient in ("", self._patient)

    def _origin(self, report: Report) -> float:
        """The recording's start, on the report's clock."""
        follows = not report.timed and report.waves and self._has_waves
        if follows and report.start - self._start < self._end + _FOLLOWS_ON_S:
            return report.start - self._end
        return self._start

    def _number_of(self, signal: Signal) -> int | None:
        wanted, leeway = signal.channel, _SAME_GUESSED_RATE if signal.rate_is_guessed else _SAME_RATE
        for number, channel in enumerate(self._channels):
            same = channel.name == wanted.name and channel.units == wanted.units
            if same and abs(channel.fs - wanted.fs) <= leeway * channel.fs:
                return number
        return None

    def _is_set_back(self, covered: _Coverage, at: float, seconds: float) -> bool:
        """Or else the samples are new, fill a hole, or may be what a bridge stored before it restarted."""
        end, middle = at + seconds, at + seconds / 2
        if end < covered.end - _SET_BACK_S and covered.surrounds(middle):
            return covered.has(middle)
        return end < max(-_SET_BACK_S, self._end - self._longest_break)

    def _placed(self, signal: Signal, origin: float, number: int | None) -> tuple[float, np.ndarray]:
        """The time and the samples of the part that is to be stored."""
        at, fs, values = signal.start - origin, signal.channel.fs, signal.values
        if at > self._end + 2 * self._longest_break:
            self._tally.note(OTHER_CLOCK, recording=self.id)
            return at, _NO_SAMPLES
        if signal.is_wave:
            known_up_to = 0.0
            if at < -_JOINED_S:
                self._tally.note(TOO_EARLY, recording=self.id)
        else:  # a reading goes to the nearest slot, and one that is repeated is left out
            at, known_up_to = round(at * fs) / fs, 0.0 if number is None else self._covered[number].end
            if number is None and np.isnan(values).all():
                return at, _NO_SAMPLES
        skipped = max(0, round((max(known_up_to, 0.0) - at) * fs))
        return at + skipped / fs, values[skipped:]

    async def _add(self, channel: Channel) -> int | None:
        if len(self._channels) == MAX_CHANNELS:
            self._tally.note(TOO_MANY_CHANNELS, recording=self.id)
            return None
        await self.sender.add_channel(channel)
        self._channels.append(channel)
        self._covered.append(_Coverage())
        self._has_waves |= channel.fs >= MIN_WAVE_FS
        return len(self._channels) - 1
