"""All that the archive has to do for one recording, in steps of which each is whole or undone."""

import math
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from bedside_store.archive import copying, parking, recounting, upkeep
from bedside_store.archive.holdings import Holdings
from bedside_store.archive.milestones import MOST_READ, Milestone, read_milestones
from bedside_store.archive.presence import check_archive, remove_files
from bedside_store.connection import Connection
from bedside_store.entries import entry_seconds
from bedside_store.errors import ArchiveUnavailable, NotFound
from bedside_store.keys import Part
from bedside_store.shards import Retention

_SOON_MS = 1000  # for what has had to wait for a survey or a backup

Step = Callable[[Holdings], Awaitable[bool]]  # says whether it changed anything


async def tend(
    connection: Connection, recording: str, lease: bytes, in_memory: float, retention: Retention
) -> float:
    """Do what is due, and give the seconds until more will be: infinite if that takes news.

    `in_memory` is in seconds, and 0 moves nothing. Raises `ArchiveUnavailable`, and `Superseded` if the lease
    has passed on or something was taught meanwhile.
    """
    with suppress(NotFound):
        held = await Holdings.read(connection, recording, lease)
        return await _Round(held, lease, in_memory or math.inf, retention).run()
    await remove_files(connection, recording, for_good=True)
    return math.inf


class _Round:
    def __init__(self, held: Holdings, lease: bytes, in_memory: float, retention: Retention) -> None:
        self._held, self._lease = held, lease
        self._in_memory, self._retention = in_memory, retention
        self._failures: list[ArchiveUnavailable] = []

    async def run(self) -> float:
        connection, summary = self._held.connection, self._held.summary
        milestones = await read_milestones(connection, summary.id)
        clustered_at, has_clusters = await connection.read(
            self._held.key, ("HGET", Part.CLUSTERS, "at"), ("HEXISTS", Part.CLUSTERS, "items")
        )
        old = [each for each in milestones if self._is_old(each)]
        clusters_due = int(clustered_at) + self._in_memory * 1000 if has_clusters else math.inf
        expires = summary.state != "failed"
        if expires:
            await self._repeat(partial(upkeep.expire, retention=self._retention))
        if old or self._held.listed or clusters_due <= summary.now:
            await self._check()
            await self._move(milestones, old, clusters_due <= summary.now)
        if self._failures:
            raise self._failures[0]

        held = self._held
        times = [each.at + self._in_memory * 1000 for each in milestones[len(old) :][:1]]
        times += [clusters_due] if clusters_due > summary.now else []
        times += [upkeep.next_expiry(held, self._retention)] if expires else []
        times += [max(held.loose + upkeep.GRACE_MS, held.summary.now + _SOON_MS)] if held.loose else []
        times += [held.summary.now] if len(old) == MOST_READ else []
        times += [held.summary.now + _SOON_MS] if held.meta["survey"] and expires else []
        return max(0.0, min(times, default=math.inf) - held.summary.now) / 1000

    def _is_old(self, milestone: Milestone) -> bool:
        """By the clock, or in signal, so that a long file that is sent flat out does not fill the store."""
        summary = self._held.summary
        behind = entry_seconds(summary.cursor) - entry_seconds(milestone.cursor)
        return max((summary.now - milestone.at) / 1000, behind) >= self._in_memory

    async def _check(self) -> None:
        try:
            await check_archive(self._held.connection)
            await parking.check_home(self._held)
        except ArchiveUnavailable:
            await recounting.defer(self._held)
            raise

    async def _move(self, milestones: list[Milestone], old: list[Milestone], parks_clusters: bool) -> None:
        await self._repeat(recounting.recount)
        await self._repeat(upkeep.sweep)
        is_tidy = not self._held.loose  # or else constant merging would put the sweep off for ever
        if old and not copying.is_copied(self._held, old[-1]):
            await self._repeat(parking.describe)
            for copy in (copying.copy_samples, copying.copy_pulses, copying.copy_beats):
                await self._repeat(partial(copy, milestones=milestones))
        if old:
            await self._once(partial(copying.trim, old=old[-1]))
            await self._repeat(parking.fold_alarms)
        if finished := bool(old) and old[-1].ended and old[-1] is milestones[-1]:
            await self._once(lambda held: parking.park(held, "checkpoint", Part.CHECKPOINT, "snapshot"))
            await self._once(lambda held: parking.park(held, "waveforms", Part.LIBRARY, "waveforms"))
        if parks_clusters:
            await self._once(lambda held: parking.park(held, "clusters", Part.CLUSTERS, "items"))
        if is_tidy:
            await self._repeat(partial(upkeep.merge, retention=self._retention, finished=finished))

    async def _repeat(self, step: Step) -> None:
        while await self._once(step):
            pass

    async def _once(self, step: Step) -> bool:
        """A file that is damaged or missing stops only the steps that need it."""
        try:
            if not (changed := await step(self._held)):
                return False
        except ArchiveUnavailable as failure:
            if failure.cause not in ("damaged", "absent"):
                raise
            self._failures.append(failure)
            changed = False
        self._held = await Holdings.read(self._held.connection, self._held.id, self._lease)
        return changed
