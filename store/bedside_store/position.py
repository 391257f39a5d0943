"""How far a recording has come: what the next chunk must follow on from."""

import struct
from collections.abc import Sequence
from operator import add, truediv
from typing import NamedTuple, Self

from bedside.channel import MAX_CHANNELS, gap_samples
from bedside.errors import InputError
from bedside.protocol.frame import Frame
from bedside.protocol.limits import MAX_CHUNK_SECONDS, MAX_GAP_SAMPLES, MAX_SKEW_SECONDS

_LAYOUTS = [struct.Struct(f"<Qd{channels}Q") for channels in range(MAX_CHANNELS + 1)]
_FIXED = _LAYOUTS[0].size


class Position(NamedTuple):
    next_seq: int
    lost: float  # s, in all gaps so far
    counts: Sequence[int]  # samples per channel, those of the gaps included

    @classmethod
    def start(cls, channels: int) -> Self:
        return cls(0, 0.0, (0,) * channels)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        next_seq, lost, *counts = _LAYOUTS[(len(data) - _FIXED) // 8].unpack(data)
        return cls(next_seq, lost, counts)

    @staticmethod
    def size(channels: int) -> int:
        return _LAYOUTS[channels].size

    def pack(self) -> bytes:
        return _LAYOUTS[len(self.counts)].pack(self.next_seq, self.lost, *self.counts)

    def after_gap(self, gap: float, rates: Sequence[float]) -> Sequence[int]:
        if not gap:
            return self.counts
        return [n + gap_samples(fs, self.lost, gap) for n, fs in zip(self.counts, rates, strict=True)]

    def advance(self, frame: Frame, rates: Sequence[float]) -> tuple["Position", float]:
        """The position after a chunk, and the time that its furthest channel reaches."""
        if frame.gap and frame.gap * sum(rates) > MAX_GAP_SAMPLES:
            longest = MAX_GAP_SAMPLES / sum(rates)
            raise InputError(f"gap: at these rates it can be {longest:.0f} s at most; start a new recording")
        if max(frame.counts) > MAX_CHUNK_SECONDS * min(rates):
            _check_length(frame.counts, rates)
        counts = tuple(map(add, self.after_gap(frame.gap, rates), frame.counts))
        ends = tuple(map(truediv, counts, rates))
        reach = max(ends)
        if reach - min(ends) > MAX_SKEW_SECONDS:
            _check_skew(counts, rates)
        return Position(self.next_seq + 1, self.lost + frame.gap, counts), reach

    def seconds(self, rates: Sequence[float]) -> float:
        """By the fastest channels, whose counts tell the time best."""
        fs, count = max(zip(rates, self.counts, strict=True))
        return count / fs


def newest_sample(counts: Sequence[int], rates: Sequence[float]) -> float:
    """Its time, over all channels."""
    return max((n - 1) / fs for n, fs in zip(counts, rates, strict=True))


def _check_length(counts: Sequence[int], rates: Sequence[float]) -> None:
    if any(n > MAX_CHUNK_SECONDS * fs + 1 for n, fs in zip(counts, rates, strict=True)):
        raise InputError(f"samples: a chunk holds at most {MAX_CHUNK_SECONDS:g} s; send it in parts")


def _check_skew(counts: Sequence[int], rates: Sequence[float]) -> None:
    # A sample's leeway either way, since one sample of a slow channel can be longer than the limit.
    ahead = newest_sample(counts, rates)
    behind, channel = min(((n + 1) / fs, i) for i, (n, fs) in enumerate(zip(counts, rates, strict=True)))
    if ahead - behind > MAX_SKEW_SECONDS:
        raise InputError(
            f"samples: channel {channel} would lag the others by {ahead - behind:.0f} s, and the limit is "
            f"{MAX_SKEW_SECONDS:g}; check each fs, and send null for the samples that a channel lacks"
        )
