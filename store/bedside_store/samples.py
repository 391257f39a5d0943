"""Stored chunks as stretches of signal."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bedside.channel import Channel
from bedside_store.inbox import Entry, Inbox, entry_before
from bedside_store.summary import Summary


class Stretch(NamedTuple):
    channel: int
    first: int  # sample number
    values: np.ndarray  # in the channel's units; NaN where missing


def in_units(values: np.ndarray, channel: Channel) -> np.ndarray:
    if channel.gain is None and channel.baseline is None:
        return values
    return (values - (channel.baseline or 0.0)) / (channel.gain or 1.0)


def stretches(entries: Iterable[Entry], channels: Sequence[Channel], wanted: Sequence[int]) -> list[Stretch]:
    """For each wanted channel, one stretch per run of chunks without a gap."""
    runs: list[tuple[Sequence[int], list[list[np.ndarray]]]] = []
    for entry in entries:
        if entry.is_chunk:
            frame = entry.frame(len(channels))
            if frame.gap or not runs:
                rates = [channel.fs for channel in channels]
                runs.append((entry.position(len(channels)).after_gap(frame.gap, rates), []))
            runs[-1][1].append(frame.samples())
    return [
        Stretch(i, firsts[i], in_units(np.concatenate([chunk[i] for chunk in chunks]), channels[i]))
        for firsts, chunks in runs
        for i in wanted
    ]


def sample_at(seconds: float, fs: float) -> int:
    """The first at or after a time, allowing for the rounding of a time that was itself a sample's."""
    return math.ceil(seconds * fs - 1e-6)


async def read_samples(inbox: Inbox, summary: Summary, spans: Mapping[int, tuple[int, int]]) -> list[Stretch]:
    """For some channels, the samples `first` up to `stop`, or up to the channel's end."""
    channels = summary.spec.channels
    found = {
        i: Stretch(i, first, np.full(max(0, min(stop, summary.position.counts[i]) - first), np.nan))
        for i, (first, stop) in spans.items()
    }
    unfinished = {i for i in found if len(found[i].values)}
    if unfinished:
        start = min(found[i].first / channels[i].fs for i in unfinished)
        async for entries in inbox.follow(summary.id, entry_before(start)):
            for i, first, values in stretches(entries, channels, sorted(unfinished)):
                target, at = found[i].values, first - found[i].first
                low, high = max(at, 0), min(at + len(values), len(target))
                if low < high:
                    target[low:high] = values[low - at : high - at]
                if at + len(values) >= len(target):
                    unfinished.discard(i)
            if not unfinished:
                break
    return list(found.values())
