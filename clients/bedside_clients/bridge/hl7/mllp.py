"""MLLP, the minimal lower layer protocol: each message lies between a start byte and an end byte."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from bedside_clients.bridge.tally import Fault

_START, _END = b"\x0b", b"\x1c"
_EITHER = re.compile(b"[\x0b\x1c]")
_HEAD_BYTES = 2048  # kept of a message that is too large, so that it can be answered

TOO_LARGE = Fault("too_large", "a message is over the size limit, and is not stored; raise --max-message")
CUT_SHORT = Fault("cut_short", "a message has no end, and is not stored; was its connection lost?")
NOT_FRAMED = Fault("not_framed", "bytes outside an MLLP frame are passed over; set the sender to MLLP")


class Framed(NamedTuple):
    message: bytes | None  # None if there is nothing to answer
    fault: Fault | None = None


def frame(message: bytes) -> bytes:
    return _START + message + _END + b"\r"


class Deframer:
    """Holds `limit` bytes at most."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._held: bytearray | None = None  # None between frames
        self._too_large = False

    @property
    def in_frame(self) -> bool:
        return self._held is not None

    def feed(self, data: bytes) -> Iterator[Framed]:
        at = 0
        for mark in _EITHER.finditer(data):
            yield from self._take(data[at : mark.start()])
            at = mark.end()
            if self._held is not None and mark[0] == _START:
                yield Framed(None, CUT_SHORT)
            elif self._held is not None:
                yield Framed(bytes(self._held), TOO_LARGE if self._too_large else None)
            self._held, self._too_large = bytearray() if mark[0] == _START else None, False
        yield from self._take(data[at:])

    def _take(self, part: bytes) -> Iterator[Framed]:
        if self._held is None:
            if part.strip():
                yield Framed(None, NOT_FRAMED)
        elif not self._too_large:
            self._held += part
            if len(self._held) > self._limit:
                self._too_large = True
                del self._held[_HEAD_BYTES:]
