"""Forwards streams of the Lab Streaming Layer (LSL), each sample at the time of its stamp."""

import asyncio
import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from bedside.channel import MAX_FS, MIN_ECG_FS, MIN_FS, Channel, Kind, infer_kind, is_analysed
from bedside.errors import BedsideError
from bedside.protocol.limits import MAX_MAGNITUDE
from bedside_clients.bridge.forwarder import Forwarder
from bedside_clients.bridge.report import Report, Signal
from bedside_clients.bridge.tally import Fault
from bedside_clients.playback import TICK

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 0.5
_ANSWER_S = 10.0  # that a stream may take to describe itself
_BUFFER_S = 600  # that LSL holds while the service is away
_LONGEST_PULL_S = 2.0
_BREAK_S = 0.1  # between two stamps, beyond a sample's period; less is jitter
_LONGEST_LABEL, _LONGEST_ID = 70, 36  # characters; two labels and an id fit a channel's name
# By a channel's type, as the XDF format and MNE write it.
_KINDS: dict[str, Kind] = {"ecg": "ecg", "ekg": "ecg", "ppg": "ppg", "bvp": "ppg", "bp": "bp", "eog": "eog"}
_KINDS |= dict.fromkeys(("eeg", "emg", "meg", "mag", "grad", "stim", "resp", "eda", "gsr"), "other")
_UNITS = {"volts": "V", "millivolts": "mV", "microvolts": "uV", "none": None}
_VOLTS_BY_EXPONENT = {
    "0": "V",
    "-3": "mV",
    "-6": "uV",
}  # MNE gives a power of ten, and leaves the unit unsaid
_ELECTRIC = ("ecg", "eog", "eeg", "emg")

NOT_A_SIGNAL = Fault("not_a_signal", "a stream of text or without a regular rate is passed over")


def import_pylsl() -> Any:
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:  # the second when its library does not load
        raise BedsideError(f"LSL cannot be used ({error}); run `pip install pylsl`") from None
    return pylsl


def described_channel(label: str, stated_type: str, unit: str, fs: float) -> Channel:
    """From the three texts with which a stream describes a channel."""
    stated_type, units = stated_type.lower(), _UNITS.get(unit.lower(), unit[:_LONGEST_LABEL]) or None
    if unit.lstrip("-").isdecimal():
        units = _VOLTS_BY_EXPONENT.get(unit) if stated_type in _ELECTRIC else None
    kind = _KINDS.get(stated_type) or infer_kind(label, units)
    return Channel(label[:_LONGEST_LABEL], fs, units, "other" if kind == "ecg" and fs < MIN_ECG_FS else kind)


def unbroken_runs(stamps: np.ndarray, fs: float) -> Iterator[tuple[slice, float]]:
    """The parts between breaks, each with the time of its first sample as all its stamps tell it."""
    breaks = (np.flatnonzero(np.abs(np.diff(stamps) - 1 / fs) > _BREAK_S) + 1).tolist()
    for first, stop in zip([0, *breaks], [*breaks, len(stamps)], strict=True):
        if stop > first:
            yield slice(first, stop), float(np.mean(stamps[first:stop] - np.arange(stop - first) / fs))


class _Inlet:
    """Its methods block."""

    def __init__(self, pylsl: Any, found: Any, prefix: str) -> None:
        self._inlet = pylsl.StreamInlet(
            found, _BUFFER_S, recover=False, processing_flags=pylsl.proc_clocksync
        )
        self._fs = found.nominal_srate()
        self.most = max(1, round(_LONGEST_PULL_S * self._fs))
        described = self._described(self._inlet.info(_ANSWER_S))
        channels = [replace(each, name=prefix + each.name) for each in described]
        self._columns = sorted(enumerate(channels), key=lambda column: not is_analysed(column[1]))
        self._inlet.time_correction(_ANSWER_S)
        self._inlet.open_stream(_ANSWER_S)

    def _described(self, info: Any) -> Iterator[Channel]:
        entry = info.desc().child("channels").child("channel")
        for number in range(1, info.channel_count() + 1):
            label, stated_type, unit = (entry.child_value(name) for name in ("label", "type", "unit"))
            stated_type = stated_type or info.type()
            yield described_channel(
                label or f"{stated_type[:_LONGEST_ID]} {number}".strip(), stated_type, unit, self._fs
            )
            entry = entry.next_sibling()

    def pull(self, epoch: float) -> tuple[list[list[Signal]], int]:
        """The signals of each unbroken run that has come, and how many samples that is."""
        samples, stamps = self._inlet.pull_chunk(max_samples=self.most)
        values = np.array(samples, np.float64)
        values[~(np.abs(values) <= MAX_MAGNITUDE)] = np.nan
        runs = [
            [Signal(channel, epoch + start, values[part, i], str(i + 1)) for i, channel in self._columns]
            for part, start in unbroken_runs(np.array(stamps), self._fs)
        ]
        return runs, len(stamps)


async def forward_streams(forwarder: Forwarder, patterns: Sequence[str], bed: str | None) -> None:
    """Those whose name or type fits a pattern, or all, until cancelled. Without `bed`, each is a bed."""
    pylsl = import_pylsl()
    epoch = time.time() - pylsl.local_clock()  # read once, so that setting this machine's clock moves nothing
    resolver, following, passed_over = pylsl.ContinuousResolver(), dict[str, str](), set[str]()

    async def follow(found: Any) -> None:
        name = following[found.uid()]
        try:
            # Streams that share a bed begin and end by themselves, so their channels' names must never meet.
            inlet = await asyncio.to_thread(_Inlet, pylsl, found, f"{name} " if bed else "")
            log.info("stream found")
            while True:
                runs, count = await asyncio.to_thread(inlet.pull, epoch)
                reports = [Report(bed or name, signals) for signals in runs]
                await asyncio.gather(*[await forwarder.submit(report) for report in reports])
                await asyncio.sleep(TICK if count < inlet.most else 0)
        except (pylsl.util.LostError, pylsl.util.TimeoutError):
            log.info("stream lost")
        finally:
            del following[found.uid()]

    async with asyncio.TaskGroup() as tasks:
        while True:
            for found in resolver.results():
                if found.uid() in following or found.uid() in passed_over or not _is_chosen(found, patterns):
                    continue
                if found.channel_format() == pylsl.cf_string or not MIN_FS <= found.nominal_srate() <= MAX_FS:
                    passed_over.add(found.uid())
                    forwarder.tally.note(NOT_A_SIGNAL)
                else:
                    following[found.uid()] = _name_of(found, list(following.values()))
                    tasks.create_task(follow(found))
            await asyncio.sleep(_LOOK_EVERY_S)


def _is_chosen(found: Any, patterns: Sequence[str]) -> bool:
    texts = found.name().lower(), found.type().lower()
    return not patterns or any(fnmatchcase(text, pattern.lower()) for text in texts for pattern in patterns)


def _name_of(found: Any, taken: Sequence[str]) -> str:
    """Two devices of one make often have the same name."""
    name = found.name()[:_LONGEST_LABEL]
    longer = (f"{name} {more[:_LONGEST_ID]}".strip() for more in ("", found.source_id(), found.uid()))
    return next((each for each in longer if each not in taken), found.uid())
