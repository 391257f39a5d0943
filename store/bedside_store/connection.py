"""Scripts run in batches, on one server or on a cluster."""

import asyncio
import hashlib
import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

from hiredis import pack_command
from redis.asyncio import Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import (
    AuthenticationError,
    BusyLoadingError,
    NoScriptError,
    OutOfMemoryError,
    RedisClusterException,
    RedisError,
    ResponseError,
)

from bedside.errors import BedsideError, InputError
from bedside_store import keys
from bedside_store.errors import StoreUnavailable

Argument = bytes | str | int | float
Item = tuple[str, Sequence[Argument]]  # a key, and the script's arguments for it
Operation = tuple[Argument, ...]  # a command, a suffix for the key, and the command's other arguments

_FAILURES = (RedisError, RedisClusterException, OSError)
_MAX_CONNECTIONS = 32  # callers beyond it wait their turn; redis-py's pool would raise
_MAX_ITEMS = 512  # in one script, which blocks the server while it runs
_TIMEOUT_S = 5.0
_RETRY_S = 0.05

log = logging.getLogger(__name__)


class _Script(NamedTuple):
    source: str
    sha: str


@cache
def _script(name: str) -> _Script:
    folder = files("bedside_store") / "lua"
    flags, body = (folder / f"{name}.lua").read_text("utf-8").split("\n", 1)
    source = "\n".join([flags, keys.lua_names(), (folder / "prelude.lua").read_text("utf-8"), body])
    return _Script(source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest())


def flatten(operations: Iterable[Operation]) -> list[Argument]:
    """As `perform` in the scripts reads them."""
    arguments: list[Argument] = []
    for operation in operations:
        arguments.append(len(operation))
        arguments += operation
    return arguments


class Connection:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._clustered = isinstance(client, RedisCluster)
        self._slots = asyncio.Semaphore(_MAX_CONNECTIONS)
        self._queries: dict[str, list[tuple[Item, asyncio.Future[Any]]]] = {}
        self._senders: set[asyncio.Task[None]] = set()

    @classmethod
    async def open(cls, url: str, patience: float = 10.0) -> Self:
        """Connect, trying for `patience` seconds, and for as long as the server is loading its data."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + patience
        while True:
            try:
                return cls(await _connect(url))
            except BusyLoadingError:
                deadline = clock() + patience
            except _FAILURES as error:
                if clock() > deadline or isinstance(error, AuthenticationError):
                    raise StoreUnavailable(f"cannot use the store at {_public(url)}: {error}") from None
            await asyncio.sleep(_RETRY_S)

    async def close(self) -> None:
        await self._client.aclose()

    async def command(self, *words: Argument) -> Any:
        try:
            async with self._slots:
                return await self._client.execute_command(*words)
        except _FAILURES as error:
            raise _unavailable(error) from error

    async def run(self, name: str, items: Sequence[Item]) -> list[Any]:
        """Run a script on every item, each atomically. Any failure is raised."""
        results = await self.attempt(name, items)
        for result in results:
            if isinstance(result, Exception):
                raise result
        return results

    async def run_one(self, name: str, key: str, *arguments: Argument) -> Any:
        return (await self.run(name, [(key, arguments)]))[0]

    async def attempt(self, name: str, items: Sequence[Item]) -> list[Any]:
        """Like `run`, but an item that failed has a `StoreUnavailable` for its result."""
        if not items:
            return []
        script, groups = _script(name), self._group(items)
        calls = [_call(script, [items[i] for i in group]) for group in groups]
        try:
            async with self._slots:
                replies = await self._send(calls)
                unknown = [i for i, reply in enumerate(replies) if isinstance(reply, NoScriptError)]
                if unknown:
                    again = await self._send([("EVAL", script.source, *calls[i][2:]) for i in unknown])
                    for i, reply in zip(unknown, again, strict=True):
                        replies[i] = reply
        except _FAILURES as error:
            return [_unavailable(error)] * len(items)
        results: list[Any] = [None] * len(items)
        for group, reply in zip(groups, replies, strict=True):
            answers = [reply] * len(group) if isinstance(reply, Exception) else reply
            for i, answer in zip(group, answers, strict=True):
                results[i] = _unavailable(answer) if isinstance(answer, Exception) else answer
        return results

    async def read_streams(
        self, streams: Sequence[bytes], cursors: Sequence[bytes], count: int
    ) -> dict[bytes, list[Any]]:
        """Up to `count` entries after its cursor, for each stream that has any."""
        if self._clustered:  # a script, for which the client can tell the node without asking
            keys_and_cursors = zip(streams, cursors, strict=True)
            replies = await self.run("entries", [(key.decode(), (at, count)) for key, at in keys_and_cursors])
        else:
            spans = (slice(i, i + _MAX_ITEMS) for i in range(0, len(streams), _MAX_ITEMS))
            head: Operation = ("XREAD", "COUNT", count, "STREAMS")
            calls: list[Operation] = [(*head, *streams[span], *cursors[span]) for span in spans]
            try:
                async with self._slots:
                    replies = await self._send(calls) if calls else []
                for reply in replies:
                    if isinstance(reply, Exception):
                        raise reply
            except _FAILURES as error:
                raise _unavailable(error) from error
        return {stream: entries for reply in replies if reply for stream, entries in reply}

    def query(self, name: str, key: str, arguments: Sequence[Argument]) -> asyncio.Future[Any]:
        """Run a script on one item. Queries begun in the same turn of the event loop share a round trip."""
        loop = asyncio.get_running_loop()
        if name not in self._queries:
            self._queries[name] = []
            sender = loop.create_task(self._answer_queries(name))
            self._senders.add(sender)
            sender.add_done_callback(self._senders.discard)
        future = loop.create_future()
        self._queries[name].append(((key, arguments), future))
        return future

    def read(self, key: str, *operations: Operation) -> asyncio.Future[list[Any]]:
        """Replies from one instant."""
        return self.query("read", key, flatten(operations))

    async def read_shards(
        self, *operations: Operation, shards: Iterable[int] = range(keys.SHARDS)
    ) -> list[Any]:
        arguments = flatten(operations)
        return await self.run("read", [(keys.shard_key(shard), arguments) for shard in shards])

    async def _answer_queries(self, name: str) -> None:
        queries = self._queries.pop(name)
        try:
            results = await self.attempt(name, [item for item, _ in queries])
        except Exception as error:
            results = [error] * len(queries)
        for (_, future), result in zip(queries, results, strict=True):
            if future.cancelled():
                continue
            if isinstance(result, Exception):
                future.set_exception(result)
            else:
                future.set_result(result)

    def _group(self, items: Sequence[Item]) -> list[Sequence[int]]:
        groups: Iterable[Sequence[int]] = [range(len(items))]
        if self._clustered:
            by_shard = defaultdict(list)
            for i, (key, _) in enumerate(items):
                by_shard[key.partition("}")[0]].append(i)
            groups = by_shard.values()
        return [group[i : i + _MAX_ITEMS] for group in groups for i in range(0, len(group), _MAX_ITEMS)]

    async def _send(self, calls: Sequence[Operation]) -> list[Any]:
        """A reply to each call, or the error that the server answered."""
        if self._clustered:
            pipeline = self._client.pipeline(transaction=False)
            for call in calls:
                pipeline.execute_command(*call)
            return await pipeline.execute(raise_on_error=False)
        # A pipeline would encode each of thousands of arguments in Python first.
        pool, replies = self._client.connection_pool, []
        link = await pool.get_connection()
        try:
            await link.send_packed_command(b"".join(map(pack_command, calls)))  # type: ignore[arg-type]
            for _ in calls:
                try:
                    replies.append(await link.read_response())
                except ResponseError as error:
                    replies.append(error)
        except BaseException:
            await link.disconnect(nowait=True)  # its next user must not get the replies that are still due
            raise
        finally:
            await pool.release(link)
        return replies


def _call(script: _Script, items: Sequence[Item]) -> Operation:
    words: list[Argument] = ["EVALSHA", script.sha, len(items), *(key for key, _ in items)]
    for _, arguments in items:
        words.append(len(arguments))
        words += arguments
    return tuple(words)


async def _connect(url: str) -> Any:
    options: dict[str, Any] = {
        "protocol": 2,
        "socket_timeout": _TIMEOUT_S,
        "socket_connect_timeout": _TIMEOUT_S,
        "retry": Retry(NoBackoff(), 0),  # whether to repeat a write is the caller's to decide
    }
    try:
        client: Any = Redis.from_url(url, **options)
    except ValueError:
        raise InputError(
            "--redis-url: give redis://[:password@]host:port, rediss://… or unix:///path"
        ) from None
    try:
        info = await client.info()
        if info.get("loading"):
            raise BusyLoadingError
        _check_server(info)
        if info.get("cluster_enabled"):
            await client.aclose()
            client = RedisCluster.from_url(url, **options)
        await _check_format(client)
    except BaseException:
        await client.aclose()
        raise
    return client


def _check_server(info: dict[str, Any]) -> None:
    if int(str(info["redis_version"]).split(".")[0]) < 7:
        raise BedsideError(f"the store is Redis {info['redis_version']}; Bedside needs Redis 7 or Valkey")
    if not info.get("aof_enabled"):
        log.warning("the store has appendonly off: a crash of it loses acknowledged samples")
    if info.get("maxmemory_policy", "noeviction") != "noeviction":
        log.warning("the store evicts keys when full, and so loses data: set maxmemory-policy noeviction")


async def _check_format(client: Any) -> None:
    stored = await client.get(keys.FORMAT_KEY)
    if stored is None:
        await client.set(keys.FORMAT_KEY, keys.FORMAT, nx=True)
    elif int(stored) != keys.FORMAT:
        raise BedsideError(
            f"the data has format {int(stored)} and this Bedside reads {keys.FORMAT}; upgrade it"
        )


def _public(url: str) -> str:
    """Without a password."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def _unavailable(error: BaseException) -> StoreUnavailable:
    if isinstance(error, OutOfMemoryError) or "OOM " in str(error):
        return StoreUnavailable(
            "the store is full; delete recordings, shorten retention or give it more memory"
        )
    # redis-py quotes a failed command with its arguments, which may be samples.
    cause = str(error).rpartition("caused error: ")[2][:200] or type(error).__name__
    return StoreUnavailable(f"the store is unavailable ({cause}); try again shortly")
