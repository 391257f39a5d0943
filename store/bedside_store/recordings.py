"""Creating, finding and deleting recordings."""

import hashlib
from collections.abc import Iterable
from typing import Any

import orjson

from bedside_store import keys
from bedside_store.connection import Connection, flatten
from bedside_store.errors import Conflict, NotFound, Overloaded
from bedside_store.keys import Part, ShardPart, recording_key
from bedside_store.position import Position
from bedside_store.summary import Spec, Summary

_CACHED_SPECS = 50_000
_IDEMPOTENCY_S = 86_400
_FULL_WARD_RETRY_S = 60


class Recordings:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._specs: dict[str, Spec] = {}

    async def create(
        self,
        spec: Spec,
        *,
        max_open: int,
        silent_after: float,
        late_after: float,
        idempotency: str | None = None,
    ) -> Summary:
        """Requests with the same `idempotency` make one recording between them."""
        recording = keys.new_id()
        if idempotency is not None:
            key = keys.idempotency_key(hashlib.sha256(idempotency.encode()).hexdigest())
            await self._connection.command("SET", key, recording, "NX", "EX", _IDEMPOTENCY_S)
            recording = (await self._connection.command("GET", key)).decode()
            for earlier in await self.summaries([recording]):
                if (earlier.spec.bed, earlier.spec.channels) != (spec.bed, spec.channels):
                    raise Conflict("Idempotency-Key: it was used for another recording; choose a new one")
                return earlier
        if await self.count_open() >= max_open:
            raise Overloaded(
                f"{max_open} recordings are open, which is the limit; close some, or raise --max-open",
                _FULL_WARD_RETRY_S,
            )
        await self._connection.run_one(
            "create",
            recording_key(recording),
            *("spec", spec.pack(), "position", Position.start(len(spec.channels)).pack()),
            *("silent_after", round(silent_after * 1000), "late_after", round(late_after * 1000)),
        )
        await self._connection.run_one("ring", keys.BELL_KEY)
        return await self.summary(recording)

    async def summary(self, recording: str) -> Summary:
        spec = self._specs.get(recording)
        reply = await self._connection.query("summary", recording_key(recording), () if spec else ("spec",))
        if summary := self._summarise(recording, spec, *reply):
            return summary
        raise NotFound(recording)

    async def summaries(self, recordings: Iterable[str]) -> list[Summary]:
        """Of those that exist."""
        specs = {recording: self._specs.get(recording) for recording in recordings}
        items = [(recording_key(recording), () if spec else ("spec",)) for recording, spec in specs.items()]
        replies = await self._connection.run("summary", items)
        found = (self._summarise(*known, *reply) for known, reply in zip(specs.items(), replies, strict=True))
        return [summary for summary in found if summary]

    def _summarise(self, recording: str, spec: Spec | None, now: int, values: list[Any]) -> Summary | None:
        if values[0] is None:
            self._specs.pop(recording, None)
            return None
        if spec is None:
            if len(self._specs) >= _CACHED_SPECS:
                self._specs.clear()
            spec = self._specs[recording] = Spec.unpack(values.pop())
        return Summary(recording, spec, now, values)

    async def ids(self, after: str, limit: int) -> list[str]:
        replies = await self._connection.read_shards(
            ("ZRANGEBYLEX", ShardPart.ALL, f"({after}", "+", "LIMIT", 0, limit)
        )
        return sorted(recording.decode() for (found,) in replies for recording in found)[:limit]

    async def ward(self, ended_since: float = float("inf")) -> tuple[int, dict[str, float]]:
        """The store's time, and when each recording ended, in ms: infinite for those that have not."""
        replies = await self._connection.read_shards(
            ("NOW",), ("ZRANGEBYSCORE", ShardPart.WARD, ended_since, "+inf", "WITHSCORES")
        )
        ends = {
            found[i].decode(): float(found[i + 1]) for _, found in replies for i in range(0, len(found), 2)
        }
        return min(now for now, _ in replies), dict(sorted(ends.items()))

    async def count_open(self) -> int:
        replies = await self._connection.read_shards(("ZCOUNT", ShardPart.WARD, "+inf", "+inf"))
        return sum(count for (count,) in replies)

    async def longest_wait(self, recordings: Iterable[str]) -> float:
        """Seconds since the arrival of the oldest chunk whose results are not yet stored."""
        arguments = flatten([("NOW",), ("HMGET", Part.META, "state", "waiting")])
        replies = await self._connection.run(
            "read", [(recording_key(each), arguments) for each in recordings]
        )
        waits = [now - int(since) for now, (state, since) in replies if since and state != b"failed"]
        return max(waits, default=0) / 1000

    async def changes(self, recordings: Iterable[str]) -> list[bytes]:
        """Per recording `results|samples`: two texts that differ from last time if there is news."""
        return await self._connection.run("changes", [(recording_key(each), ()) for each in recordings])

    async def alarm_limits(self, summary: Summary) -> dict[str, Any]:
        (limits,) = await self._connection.read(recording_key(summary.id), ("HGET", Part.META, "limits"))
        return orjson.loads(limits) if limits else summary.spec.alarm_limits

    async def log(self, recording: str, offset: int, limit: int) -> list[dict[str, Any]]:
        (lines,) = await self._connection.read(
            recording_key(recording), ("LRANGE", Part.LOG, offset, offset + limit - 1)
        )
        return [orjson.loads(line) for line in lines]

    async def delete(self, recording: str) -> None:
        if not await self._connection.run_one("delete", recording_key(recording)):
            raise NotFound(recording)
