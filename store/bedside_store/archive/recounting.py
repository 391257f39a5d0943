"""Brings the archived labels, trend and counts in line with what has been taught."""

import numpy as np
import orjson

from bedside.engine.beat import ARTEFACT, CLASSES
from bedside_store import trend
from bedside_store.archive import tables
from bedside_store.archive.catalog import LABELS, TREND
from bedside_store.archive.holdings import Holdings, Span
from bedside_store.beats import BeatReader, select
from bedside_store.errors import ArchiveUnavailable, Superseded
from bedside_store.keys import Part


async def recount(held: Holdings) -> bool:
    """Only files that come out differently are replaced."""
    if held.meta["survey"] not in (b"archive", b"deferred"):
        return False
    await held.claim()
    try:
        labels, counted = await _relabel(held)
        intervals, difference = await _rewrite_trend(held, counted)
    except ArchiveUnavailable:
        await defer(held)
        raise
    difference += orjson.loads(held.meta["recount"] or b"0")
    await held.publish(
        {LABELS: labels, TREND: intervals},
        ("HSET", Part.META, "recount", orjson.dumps(difference.tolist())),
        ("HDEL", Part.META, "survey"),
        drops=any(held.revision in files["revision"] for files in (labels, intervals)),
    )
    return True


async def defer(held: Holdings) -> None:
    """Tell whoever has taught not to wait for the recount."""
    if held.meta["survey"] == b"archive":
        await held.change(("HSET", Part.META, "survey", "deferred"))


async def _relabel(held: Holdings) -> tuple[np.ndarray, np.ndarray]:
    """The labels' files, and the trend's rows as their beats give them."""
    reader, files = await BeatReader.open(held.connection, held.summary), held.files[LABELS].copy()
    counted = np.zeros((held.number("trend_cut") // trend.ROW_BYTES, trend.COLUMNS), np.uint16)
    for i, file in enumerate(held.files[LABELS]):
        (revision,) = await held.connection.read(held.key, ("HGET", Part.META, "revision"))
        if int(revision or 0) != held.revision:  # more has been taught, so the rest would be in vain
            raise Superseded
        if len(beats := await reader.at(range(file["first"], file["stop"]))):
            rows: dict[int, list[int]] = {}
            trend.tally(rows, select(beats, beats["origin"] != ARTEFACT))
            for interval, row in rows.items():
                counted[interval] = row
            if not (labels := tables.labels_table(beats)).equals(await held.load(LABELS, file)):
                (files[i],) = await held.write(LABELS, labels, Span.of(files[i : i + 1]))
    return files, counted


async def _rewrite_trend(held: Holdings, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The trend's files, and by how much each class has grown. Expired beats count as they last did."""
    files, difference = held.files[TREND].copy(), np.zeros(len(CLASSES), np.int64)
    countable = trend.first_countable(held.summary)
    for i, file in enumerate(held.files[TREND]):
        if file["stop"] > countable:
            intervals, old = tables.trend_of(await held.load(TREND, file))
            new = np.where((intervals >= countable)[:, None], counted[intervals], old)
            if (new != old).any():
                difference += (new - old)[:, : len(CLASSES)].sum(axis=0)
                (files[i],) = await held.write(
                    TREND, tables.trend_table(intervals, new), Span.of(files[i : i + 1])
                )
    return files, difference
