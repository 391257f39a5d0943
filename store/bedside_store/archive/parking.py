"""Puts away what is seldom read: a recording's channels and large values in files, and alarms in pages."""

import hashlib

import orjson

from bedside_store.alarm_pages import next_page
from bedside_store.archive import catalog, tables
from bedside_store.archive.holdings import Holdings
from bedside_store.keys import Part

CHANNELS = "channels"


def _digest(data: bytes) -> str:
    return hashlib.sha1(data, usedforsecurity=False).hexdigest()  # the hash that a script can compute


async def check_home(held: Holdings) -> None:
    """That its files are in this archive, so that they do not come to lie in two."""
    if single := held.singles.get(CHANNELS):
        name = catalog.single_name(held.id, CHANNELS, single.revision)
        if not await held.archive.run(held.archive.volume.exists, name):
            raise held.archive.trouble("absent", f"lacks {name}; was that written under another --archive?")


async def describe(held: Holdings) -> bool:
    spec = held.summary.spec
    digest, single = _digest(orjson.dumps(list(spec.channels))), held.singles.get(CHANNELS)
    if single and single.digest == digest:
        return False
    await held.replace_single(CHANNELS, tables.channels_table(spec), digest)
    return True


async def fold_alarms(held: Holdings) -> bool:
    if operations := await next_page(held.connection, held.key):
        await held.connection.note_archived_data()
        await held.change(*operations)
    return bool(operations)


async def park(held: Holdings, folder: str, part: Part, field: str) -> bool:
    """Move a field of a hash. Whoever finds it missing uses `read_parked`; a new value outranks that."""
    (data,) = await held.connection.read(held.key, ("HGET", part, field))
    if data is None:
        return False
    digest = _digest(data)
    await held.replace_single(folder, tables.bytes_table(data), digest, ("FORGET", part, field, digest))
    return True
