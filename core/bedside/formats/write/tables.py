"""JSON for programs and CSV for spreadsheets."""

import csv
import io
from dataclasses import fields
from operator import attrgetter
from typing import IO, Any

import orjson

from bedside.formats.wording import printable
from bedside.formats.write.results import Results
from bedside.results import Beat

JSON_VERSION = 1
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def write_json(results: Results, file: IO[bytes]) -> None:
    summary: dict[str, Any] = {
        "version": JSON_VERSION,
        "name": results.name,
        "bed": results.bed,
        "started_at": results.started_at,
        "seconds": results.seconds,
        "channels": results.channels,
        "counts": results.counts(),
        "alarms": results.alarms,
        "representatives": results.representatives,
    }
    if results.clusters is not None:
        summary["clusters"] = results.clusters
    file.write(orjson.dumps(summary, option=orjson.OPT_SERIALIZE_NUMPY).removesuffix(b"}") + b',"beats":[')
    for i, batch in enumerate(results.beat_batches()):
        file.write((b",\n" if i else b"\n") + b",\n".join(map(orjson.dumps, batch)))
    file.write(b"\n]}\n")


def write_csv(results: Results, file: IO[bytes]) -> None:
    """A row for each beat, in UTF-8."""
    columns = [field.name for field in fields(Beat)]
    cells = attrgetter(*columns)
    file.write(",".join(columns).encode() + b"\r\n")
    for batch in results.beat_batches():
        text = io.StringIO()
        csv.writer(text).writerows([_inert(c) if isinstance(c, str) else c for c in cells(b)] for b in batch)
        file.write(text.getvalue().encode())


def _inert(text: str) -> str:
    """Text that a spreadsheet will not run, even one that splits rows at semicolons."""
    parts = printable(text).split(";")
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(_FORMULA_STARTS) else part for part in parts)
