"""Copies from the store into new files, and later trims the store of what has been copied.

Once anything uncopied is old, all up to the last checkpoint is copied. The store keeps its own copy until
that too is old. So it never holds much more than it must, and yet a file is as long as `--in-memory`.
"""

import math
from collections.abc import Sequence

import numpy as np
import orjson

from bedside.engine.artefacts import LOOK_BACK
from bedside.engine.beat import CLASSES
from bedside_store import trend
from bedside_store.archive import tables
from bedside_store.archive.catalog import BEATS, HOUR_S, LABELS, PULSES, SAMPLES, TREND, Table
from bedside_store.archive.holdings import Holdings, Span
from bedside_store.archive.milestones import Milestone
from bedside_store.beats import INDEX_ENTRY, BeatReader, fetch, join
from bedside_store.connection import Operation
from bedside_store.entries import START, Entry, entry_order, entry_seconds
from bedside_store.errors import Superseded
from bedside_store.inbox import Inbox
from bedside_store.keys import BLOCK, Part
from bedside_store.pulses import MICROSECONDS, stored_pulses
from bedside_store.samples import stretches

_MOST_ENTRY_BYTES = 12 * 2**20  # behind one new file of samples, which take four times that as floats
_MOST_BEATS, _BEATS_PER_READ = 8192, 1024
_HOUR_INTERVALS = HOUR_S // trend.INTERVAL_S

Milestones = Sequence[Milestone]


def is_copied(held: Holdings, milestone: Milestone) -> bool:
    return (
        entry_order(milestone.cursor) <= entry_order(_samples_copied(held))
        and milestone.pulse <= _pulses_copied(held)
        and _whole_intervals(milestone) <= _intervals_copied(held)
    )


def _samples_copied(held: Holdings) -> bytes:
    return held.listed.get("samples:copied", START)


def _pulses_copied(held: Holdings) -> int:
    return int(held.listed.get("pulses:copied", 0))


def _beats_copied(held: Holdings) -> int:
    return held.number("index_cut") // INDEX_ENTRY.itemsize


def _intervals_copied(held: Holdings) -> int:
    return held.number("trend_cut") // trend.ROW_BYTES


def _whole_intervals(milestone: Milestone) -> int:
    """Of the trend: those that no later beat can fall in."""
    return trend.interval_of(milestone.beat_time) + milestone.ended if milestone.beats else 0


def _next_hour(seconds: float) -> float:
    return (seconds // HOUR_S + 1) * HOUR_S


def _with(held: Holdings, added: dict[Table, np.ndarray]) -> dict[Table, np.ndarray]:
    return {table: np.concatenate([held.files[table], files]) for table, files in added.items()}


async def copy_samples(held: Holdings, milestones: Milestones) -> bool:
    """One file's worth. Like every step, it says whether it changed anything."""
    copied, target = _samples_copied(held), milestones[-1].cursor
    if entry_order(copied) >= entry_order(target):
        return False
    entries, reached = await _next_entries(held, copied, target)
    spec = held.summary.spec
    rows = tables.samples_table(stretches(entries, spec, range(len(spec.channels)), raw=True), spec)
    analysed = next(each.at for each in milestones if entry_order(each.cursor) >= entry_order(reached))
    await held.claim()
    files = await held.write(
        SAMPLES, rows, Span(int(entry_seconds(copied)), entry_seconds(reached), analysed)
    )
    await held.publish(_with(held, {SAMPLES: files}), ("HSET", Part.ARCHIVE, "samples:copied", reached))
    return True


async def _next_entries(held: Holdings, copied: bytes, target: bytes) -> tuple[list[Entry], bytes]:
    """Those up to the target, the hour's end or the size of a file; and the cursor after them."""
    entries: list[Entry] = []
    size, last, hour_end = 0, entry_order(target), _next_hour(entry_seconds(copied))
    async for batch in Inbox(held.connection).follow(held.id, copied):
        for entry in batch:
            if entry_order(entry.id) > last:
                return entries, target
            entries.append(entry)
            if (size := size + len(entry.body)) >= _MOST_ENTRY_BYTES or entry_seconds(entry.id) >= hour_end:
                return entries, entry.id
    return entries, target


async def copy_pulses(held: Holdings, milestones: Milestones) -> bool:
    copied, target = _pulses_copied(held), milestones[-1].pulse
    if copied >= target:
        return False
    times, positive, reached = [np.zeros(0, np.int64)], [np.zeros(0, bool)], target
    async for batch in stored_pulses(held.connection, held.id, copied + 1, target):
        times.append(batch.times)
        positive.append(batch.positive)
        if batch.last / MICROSECONDS >= _next_hour(copied / MICROSECONDS):
            reached = batch.last
            break
    rows = tables.pulses_table(np.concatenate(times), np.concatenate(positive))
    analysed = next(each.at for each in milestones if each.pulse >= reached)
    await held.claim()
    span = Span(int(copied / MICROSECONDS), (reached + 1) / MICROSECONDS, analysed)
    files = await held.write(PULSES, rows, span)
    await held.publish(_with(held, {PULSES: files}), ("HSET", Part.ARCHIVE, "pulses:copied", reached))
    return True


async def copy_beats(held: Holdings, milestones: Milestones) -> bool:
    """With their labels and their intervals of the trend, which from then on are the archive's to recount."""
    begin, end = _intervals_copied(held), _whole_intervals(milestones[-1])
    if begin >= end or held.meta["survey"] == b"store":
        return False
    summary, target = held.summary, milestones[-1].beats
    first = max(_beats_copied(held), min(summary.number("beats_from"), target))
    stop = min(target, first + _MOST_BEATS)
    reads = [(at, min(at + _BEATS_PER_READ, stop)) for at in range(first, stop, _BEATS_PER_READ)]
    beats = join([await fetch(held.connection, summary, [span]) for span in reads])
    if len(beats) < stop - first:
        raise Superseded  # they have expired meanwhile
    if len(beats):
        end = min(end, (trend.interval_of(beats["time"][0]) // _HOUR_INTERVALS + 1) * _HOUR_INTERVALS)
        end = end if stop == target else min(end, trend.interval_of(beats["time"][-1]))
        beats = beats[: beats["time"].searchsorted(end * trend.INTERVAL_S)]
    stop = first + len(beats)
    rows = await trend.read_rows(held.connection, held.id, begin, end)
    counts = rows[:, : len(CLASSES)].sum(axis=0) + orjson.loads(held.meta["counts_cut"] or b"0")
    analysed = next(each.at for each in milestones if each.beats >= stop)
    start = begin * trend.INTERVAL_S

    await held.claim()
    intervals = tables.trend_table(np.arange(begin, end), rows)
    added = {TREND: await held.write(TREND, intervals, Span(start, end * trend.INTERVAL_S, analysed))}
    if len(beats):
        span = Span(start, float(beats["time"][-1]) + 1 / MICROSECONDS, analysed)
        labelled = await (await BeatReader.open(held.connection, summary)).at(range(first, stop))
        added[BEATS] = await held.write(BEATS, tables.beats_table(beats), span)
        added[LABELS] = await held.write(LABELS, tables.labels_table(labelled), span)
    await held.publish(
        _with(held, added),
        ("CUT", Part.INDEX, stop * INDEX_ENTRY.itemsize),
        ("CUT", Part.TREND, end * trend.ROW_BYTES),
        ("HSET", Part.META, "counts_cut", orjson.dumps(counts.tolist())),
    )
    return True


def first_block(held: Holdings) -> int:
    """The first block of beats that the store may still have."""
    return int(held.meta["first_block"] or held.summary.number("beats_from") // BLOCK)


async def trim(held: Holdings, old: Milestone) -> bool:
    """Take out of the store what has been copied, up to a milestone."""
    operations: list[Operation] = []
    cursor = min(old.cursor, _samples_copied(held), key=entry_order)
    if entry_order(cursor) > entry_order(held.meta["samples_trimmed"] or START):
        milliseconds, number = entry_order(cursor)
        operations += [
            ("XTRIM", Part.INBOX, "MINID", b"%d-%d" % (milliseconds, number + 1)),
            ("HSET", Part.META, "samples_trimmed", cursor),
        ]
    if (pulse := min(old.pulse, _pulses_copied(held))) > held.number("pulses_trimmed"):
        operations += [
            ("XTRIM", Part.PULSES, "MINID", pulse + 1),
            ("HSET", Part.META, "pulses_trimmed", pulse),
        ]
    if old.ended and _beats_copied(held) == old.beats:
        stop = math.ceil(old.beats / BLOCK)
    else:  # a survey looks back from its first beat, and must not wait for the archive
        stop = min(old.beats, _beats_copied(held) - LOOK_BACK) // BLOCK
    if blocks := range(first_block(held), stop):
        operations += [("UNLINK", f"{Part.BEATS}{block}") for block in blocks]
        operations.append(("RAISE", Part.META, "first_block", stop))
    if operations:
        if is_copied(held, old):
            operations.append(("XTRIM", Part.MILESTONES, "MINID", old.id))
        await held.change(*operations)
    return bool(operations)
