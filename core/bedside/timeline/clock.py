"""Follows one channel's clock: by the times that its chunks give, or else by the other channels."""

import math
import struct
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Self

# With times
LEAST_BREAK_S, SURE_BREAK_S = 0.05, 0.25  # an error under the first is jitter; over the second, a break
BREAK_JITTERS = 5  # between those, a break is this many times the mean jitter
FIRST_JITTER_S = 0.016  # assumed until it has been measured
JITTER_RATE = 1 / 16  # per chunk
SMOOTHING_S = 4.0  # over which jitter is averaged away
LEEWAY_S = 0.01  # by which the grid may be off before a sample slips
UNKNOWN_DRIFT = 0.003  # allowed for over a long chunk, until the drift has been measured
SHORTEST_MEASURE_S, LONGEST_MEASURE_S = 20.0, 300.0  # of the drift
MAX_DRIFT = 0.02
MAX_SLIP = 0.1  # of a chunk

# Without
MAX_CREEP = 0.002  # channels that part faster are being sent out of step, and are left as they are
MAX_STEP_S = 0.5  # the same, for channels that part at once


@dataclass(slots=True)
class Clock:
    """Stored with every open recording whose timing is not perfect. Times are seconds."""

    given: int = 0  # slots that the analysis has had
    stalled: bool = False
    added: bool = False  # in mid-stream, and it has sent nothing yet
    heard: float = 0.0  # how far the recording had come when it last sent
    hole_end: int = 0  # the slot after its latest hole
    late: float = 0.0  # the most by which new samples have been behind the recording's reach
    refill: float = 0.0  # the same, for samples that may fill a hole

    offset: float = 0.0  # the sender's time for the next sample, less its slot's
    drift: float = 0.0  # the offset's growth in a second
    measured: float = 0.0  # signal over which that has been seen
    jitter: float = FIRST_JITTER_S
    length: float = 0.0  # of the last chunk

    skew: float = 0.0  # by which it ended after the reference channel, in its last chunk
    usual_skew: float = 0.0
    roughness: float = 0.0  # the largest step of the skew
    parting_since: float = 0.0
    slipped: float = 0.0  # since then

    def pack(self) -> bytes:
        return _LAYOUT.pack(*_values(self))

    @classmethod
    def unpack_all(cls, data: bytes) -> list[Self]:
        return [cls(*values) for values in _LAYOUT.iter_unpack(data)]

    def jump_for(self, error: float, fs: float) -> int:
        """Slots by which a chunk starts after the last one's end, given its time less that end's."""
        surprise = error - self.offset
        jitter = min(max(BREAK_JITTERS * self.jitter, LEAST_BREAK_S), SURE_BREAK_S)
        unknown = UNKNOWN_DRIFT * self.length * SHORTEST_MEASURE_S / max(self.measured, SHORTEST_MEASURE_S)
        if abs(surprise) < SURE_BREAK_S:
            self.jitter += JITTER_RATE * (abs(surprise) - self.jitter)
        return round(surprise * fs) if abs(surprise) > jitter + unknown + 0.5 / fs else 0

    def slip_to_follow(self, error: float, count: int, fs: float) -> int:
        """Slots to add to `count` samples, whose time is `error` after their first slot's."""
        self.measured = min(self.measured + self.length, LONGEST_MEASURE_S)
        correction = (error - self.offset) * min(1.0, (self.length or SMOOTHING_S) / SMOOTHING_S)
        if self.length:
            self.drift += correction / max(self.measured, self.length, SHORTEST_MEASURE_S)
            self.drift = min(max(self.drift, -MAX_DRIFT), MAX_DRIFT)
        self.length = count / fs
        self.offset += correction + self.drift * self.length
        slip = _slip(self.offset, LEEWAY_S + 0.5 / fs, fs, math.ceil(MAX_SLIP * count))
        self.offset -= slip / fs
        return slip

    def slip_to_keep_abreast(self, skew: float, now: float, count: int, fs: float, grain: float) -> int:
        """Slots to add to `count` samples that end `skew` after the reference's, give or take `grain`."""
        step = abs(skew - self.skew) - MAX_CREEP * count / fs
        self.skew, self.roughness = skew, max(self.roughness, step)
        parted, leeway = skew - self.usual_skew, 1.5 * grain + 2 * self.roughness
        if abs(parted) <= grain and not self.slipped:
            self.parting_since = now
        crept = abs(parted) + self.slipped - grain - self.roughness
        too_fast = abs(parted) > leeway and crept > MAX_CREEP * (now - self.parting_since)
        if too_fast or max(step, abs(parted) - leeway) > MAX_STEP_S:
            self.settle(skew, now)
            return 0
        slip = _slip(-parted, leeway, fs, math.ceil(2 * MAX_CREEP * count))
        self.skew += slip / fs
        self.slipped += abs(slip) / fs
        return slip

    def settle(self, skew: float, now: float) -> None:
        """Take this skew as meant."""
        self.skew = self.usual_skew = skew
        self.roughness, self.slipped, self.parting_since = 0.0, 0.0, now


def _slip(error: float, leeway: float, fs: float, most: int) -> int:
    if abs(error) <= leeway:
        return 0
    return int(math.copysign(min(math.ceil((abs(error) - leeway) * fs), most), error))


_LAYOUT = struct.Struct("<q??dqdd10d")
_values = attrgetter(*(field.name for field in fields(Clock)))
