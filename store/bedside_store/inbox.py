"""A recording's stream: its chunks, and the commands that take effect between them.

An entry's id begins with the millisecond of signal that the recording had reached, so the stream is its own
index by time.
"""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import orjson

from bedside.errors import BedsideError, InputError
from bedside.protocol.frame import Frame, trusted_frame
from bedside_store.connection import Argument, Connection, Item
from bedside_store.errors import Conflict, NotFound, Overloaded, StoreStalled, StoreUnavailable
from bedside_store.keys import Part, recording_key
from bedside_store.position import Position
from bedside_store.shards import ring
from bedside_store.summary import Summary

START = b"0-0"  # before the first entry

_READ_BYTES = 2**20  # roughly, in one reply
_FIRST_READ, _LONGEST_READ = 8, 1024  # entries
_BACKLOG_RETRY_S = 1
_POLL_S = 0.015
_STALL_S = 20.0  # for which chunks are held through a stall of the store; clients wait longer than that


def stream_of(recording: str) -> bytes:
    return f"{recording_key(recording)}{Part.INBOX}".encode()


def entry_order(entry: bytes) -> tuple[int, int]:
    milliseconds, _, number = entry.partition(b"-")
    return int(milliseconds), int(number)


def entry_seconds(entry: bytes) -> float:
    return int(entry.partition(b"-")[0]) / 1000


def entry_before(seconds: float) -> bytes:
    """A cursor that every sample from this time on comes after."""
    return b"%d-0" % max(0, math.floor(seconds * 1000) - 1)


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Entry(NamedTuple):
    id: bytes
    arrival: bytes  # ms, by the store's clock
    kind: bytes
    body: bytes

    @property
    def is_chunk(self) -> bool:
        return self.kind == b"chunk"

    def frame(self, channels: int) -> Frame:
        return trusted_frame(self.body[Position.size(channels) :])

    def position(self, channels: int) -> Position:
        """Before this chunk and its gap."""
        return Position.unpack(self.body[: Position.size(channels)])

    def command(self) -> dict[str, Any]:
        return orjson.loads(self.body)


def _entries(replies: list[Any]) -> list[Entry]:
    return [Entry(entry, arrival, kind, body) for entry, (_, arrival, kind, body) in replies]


class Intake:
    """One sender's chunks on their way in. `Inbox.append` stores `pending`, or sets `error`.

    The position is worked out here and only compared in the store, which keeps its script short.
    """

    def __init__(self, summary: Summary) -> None:
        self.id = summary.id
        self.key = recording_key(summary.id)
        self.rates = summary.spec.rates
        self.state = summary.state
        self.position = summary.position
        self.pending: list[Frame] = []
        self.error: BedsideError | None = None
        self.stalled_since: float | None = None

    def waits_out(self, reply: Any, asked_at: float) -> bool:
        """Whether the store's reply is a stall, and one that has not yet lasted too long."""
        self.stalled_since = (self.stalled_since or asked_at) if isinstance(reply, StoreStalled) else None
        return self.stalled_since is not None and time.monotonic() - self.stalled_since < _STALL_S

    def refusal(self, frame: Frame, position: Position) -> BedsideError | None:
        if len(frame.counts) != len(self.rates):
            return InputError(
                f"samples: there are {len(frame.counts)} channels, and the recording has {len(self.rates)}; "
                "send one list per channel, even if it is empty"
            )
        expected = position.next_seq
        if frame.seq < expected or (frame.seq == expected and self.state == "open"):
            return None
        facts = {"next_seq": expected, "state": self.state}
        if self.state != "open":
            return Conflict(
                f"the recording is {self.state} and takes no more chunks; start a new one", **facts
            )
        return Conflict(f"seq: {frame.seq} skips ahead; send chunk {expected} next", field="seq", **facts)


class _Plan(NamedTuple):
    """What to store of an intake's first `taken` chunks, if its position is still the stored one."""

    taken: int
    position: Position
    item: Item
    error: BedsideError | None


def _plan(intake: Intake, max_backlog: bytes) -> _Plan:
    position, error = intake.position, None
    expected = packed = position.pack()
    entries: list[Argument] = []
    for frame in intake.pending:
        if error := intake.refusal(frame, position):
            break
        if frame.seq == position.next_seq:
            try:
                following, reach = position.advance(frame, intake.rates)
            except InputError as refusal:
                error = refusal
                break
            entries += (b"%d-*" % (reach * 1000), packed + frame.data)
            position, packed = following, following.pack()
    return _Plan(
        len(intake.pending), position, (intake.key, (expected, packed, max_backlog, *entries)), error
    )


class Inbox:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def append(self, intakes: Sequence[Intake], max_backlog: float) -> int:
        """Store the pending chunks of many recordings in one round trip, and count the new ones.

        Chunks stay pending if they were added meanwhile, if another sender had moved the recording on, or if
        the store has stalled.
        """
        backlog, asked_at = b"%d" % (max_backlog * 1000), time.monotonic()
        plans = [_plan(intake, backlog) for intake in intakes]
        replies = await self._connection.attempt("append", [plan.item for plan in plans])
        stored = 0
        for intake, plan, reply in zip(intakes, plans, replies, strict=True):
            if intake.waits_out(reply, asked_at):
                continue
            if isinstance(reply, list) and reply[0] is not None:
                state, position = reply[0].decode(), reply[1]
                if (state, position) != (intake.state, intake.position.pack()):
                    intake.state, intake.position = state, Position.unpack(position)
                    continue
                reply = 1  # it has ended, as the plan assumed
            if reply == 1:
                stored += plan.position.next_seq - intake.position.next_seq
                intake.position, intake.error = plan.position, plan.error
            elif reply == 0:
                intake.error = Overloaded(
                    f"over {max_backlog:g} s of this recording await analysis; send this chunk again shortly",
                    _BACKLOG_RETRY_S,
                    next_seq=intake.position.next_seq,
                )
            else:
                intake.error = reply if isinstance(reply, StoreUnavailable) else NotFound(intake.id)
            del intake.pending[: None if intake.error else plan.taken]
        return stored

    async def close(self, recording: str) -> None:
        await self._enter(recording, {"action": "close"})

    async def retry(self, recording: str) -> None:
        """Have a failed recording analysed again from its checkpoint."""
        state, was_closed = await self._connection.run_one("retry", recording_key(recording))
        if state is None:
            raise NotFound(recording)
        if state != b"failed":
            raise Conflict(
                f"the recording is {state.decode()}; only a failed one is retried", state=state.decode()
            )
        if was_closed:
            await self.close(recording)
        await ring(self._connection)

    async def request(
        self, recording: str, action: str, author: str, patience: float, **details: Any
    ) -> None:
        """Enter a command and wait until a worker has carried it out."""
        entry = await self._enter(
            recording, {"action": action, "author": author, "at": timestamp(), **details}
        )
        clock = asyncio.get_running_loop().time
        deadline = clock() + patience
        while entry is not None:
            await asyncio.sleep(_POLL_S)
            (state, cursor), refusal = await self._connection.read(
                recording_key(recording),
                ("HMGET", Part.META, "state", "cursor"),
                ("HGET", Part.REFUSALS, entry),
            )
            if state is None:
                raise NotFound(recording)
            if refusal:
                raise Conflict(refusal.decode())
            if entry_order(cursor) >= entry_order(entry):
                return
            if state == b"failed":
                break
            if clock() > deadline:
                raise StoreUnavailable(
                    f"the change is stored, but no worker has applied it in {patience:g} s; "
                    "it takes effect as soon as one does"
                )
        raise Conflict("the recording's analysis has failed; POST …/retry before changing it", state="failed")

    async def _enter(self, recording: str, command: dict[str, Any]) -> bytes | None:
        state, entry = await self._connection.run_one(
            "command", recording_key(recording), command["action"], orjson.dumps(command)
        )
        if state is None:
            raise NotFound(recording)
        if state == b"closed":
            await ring(self._connection)
        return entry

    async def read(self, cursors: dict[bytes, bytes], count: int) -> dict[bytes, list[Entry] | None]:
        """By `stream_of` a recording: up to `count` entries after its cursor, if any; None if unreachable."""
        found = await self._connection.read_streams(list(cursors), list(cursors.values()), count)
        return {stream: None if replies is None else _entries(replies) for stream, replies in found.items()}

    async def follow(self, recording: str, cursor: bytes) -> AsyncIterator[list[Entry]]:
        """All entries after a cursor, in batches of a moderate size."""
        key, count = recording_key(recording), _FIRST_READ
        while True:
            (found,) = await self._connection.read(
                key, ("XRANGE", Part.INBOX, b"(" + cursor, "+", "COUNT", count)
            )
            entries = _entries(found)
            if entries:
                yield entries
            if len(entries) < count:
                return
            cursor = entries[-1].id
            largest = max(len(entry.body) for entry in entries)
            count = max(1, min(_READ_BYTES // largest, 8 * count, _LONGEST_READ))
