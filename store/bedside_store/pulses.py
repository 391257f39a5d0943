"""Pulses, in four bytes each.

A stream entry's id is the microsecond of its last pulse. Each pulse is how long before that it came, doubled,
plus one if it is positive.
"""

from collections.abc import AsyncIterator

import numpy as np

from bedside.engine.beat import PULSE
from bedside_store.connection import Connection, Operation
from bedside_store.keys import Part, recording_key

MICROSECONDS = 1e6

_LONGEST_ENTRY_US = 10_000_000  # so that a short range reads little else
_READ_ENTRIES = 32


def write_pulses(pulses: np.ndarray, after: int) -> tuple[list[Operation], int]:
    """The operations that store pulses, and the last one's time. `after` is the one before, in µs."""
    times = np.rint(pulses["time"] * MICROSECONDS).astype(np.int64)
    positive = pulses["sign"] > 0
    operations: list[Operation] = []
    start = 0
    while start < len(times):
        stop = int(times.searchsorted(times[start] + _LONGEST_ENTRY_US))
        after = max(int(times[stop - 1]), after + 1)  # ids must rise
        codes = ((after - times[start:stop]) * 2 + positive[start:stop]).astype("<u4")
        operations.append(("XADD", Part.PULSES, b"%d-0" % after, "p", codes.tobytes()))
        start = stop
    return operations, after


async def follow_pulses(
    connection: Connection, recording: str, start: int, end: int
) -> AsyncIterator[np.ndarray]:
    """The pulses between two times, in µs, in batches."""
    cursor = b"%d" % start
    while True:
        (entries,) = await connection.read(
            recording_key(recording), ("XRANGE", Part.PULSES, cursor, "+", "COUNT", _READ_ENTRIES)
        )
        if entries:
            codes = np.frombuffer(b"".join(fields[1] for _, fields in entries), "<u4").astype(np.int64)
            lasts = [int(entry.partition(b"-")[0]) for entry, _ in entries]
            times = np.repeat(lasts, [len(fields[1]) // 4 for _, fields in entries]) - codes // 2
            pulses = np.empty(len(codes), PULSE)
            pulses["time"], pulses["sign"] = times / MICROSECONDS, codes % 2 * 2 - 1
            yield pulses[(start <= times) & (times < end)]
            if lasts[-1] >= end:
                return
        if len(entries) < _READ_ENTRIES:
            return
        cursor = b"(" + entries[-1][0]
