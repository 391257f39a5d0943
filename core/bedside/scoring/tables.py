"""Scores as plain tables and as JSON."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import orjson

from bedside.engine.beat import CLASSES
from bedside.scoring.challenges import challenge2014_score
from bedside.scoring.confusion import Confusion, Score

_COUNTS = ("Beats", "FN", "FP")
_PERCENTAGES = ("QRS Se", "QRS +P", "QRS F1", "V Se", "V +P", "V F1", "S Se", "S +P", "S F1")
_CELL = 7  # characters


def heading(width: int) -> str:
    return _row("Record", (*_COUNTS, *_PERCENTAGES), width)


def record_row(name: str, confusion: Confusion, width: int) -> str:
    qrs = confusion.qrs
    return _row(name, [qrs.tp + qrs.fn, qrs.fn, qrs.fp, *map(_figure, _percentages(confusion))], width)


def totals(records: Sequence[Confusion], start: float, width: int) -> str:
    """The gross and average rows, and the confusion matrix."""
    gross = sum(records, Confusion())
    lines = [
        record_row("Total", gross, width),
        _row("Average", [""] * len(_COUNTS) + [_figure(mean) for mean in _averages(records)], width),
        "",
        "Reference classes in rows, ours in columns:",
        _row("", [*CLASSES, "missed"], 0),
        *(_row(name, row, 0) for name, row in zip([*CLASSES, "false"], gross.matrix.tolist(), strict=True)),
        "",
        f"Records: {len(records)}, scored from {start:g} s. Total is gross; Average is over records.",
        "Beats match within 150 ms. Escape beats (e, j, n) are class N.",
    ]
    if start == 0:
        lines.append(f"Challenge 2014 score: {_figure(challenge2014_score(records))}")
    return "\n".join(lines)


def as_json(records: Mapping[str, Confusion], start: float, **more: Any) -> str:
    document = {
        "start": start,
        "records": {name: _plain(confusion) for name, confusion in records.items()},
        "total": _plain(sum(records.values(), Confusion())),
        "challenge2014": challenge2014_score(records.values()) if start == 0 else None,
    }
    return orjson.dumps(document | more).decode()  # NaN becomes null


def _scores(confusion: Confusion) -> dict[str, Score]:
    return {"qrs": confusion.qrs, "v": confusion.v, "s": confusion.s}


def _plain(confusion: Confusion) -> dict[str, Any]:
    fields = ("tp", "fn", "fp", "se", "ppv", "f1")
    scores = {name: {f: getattr(score, f) for f in fields} for name, score in _scores(confusion).items()}
    return {**scores, "matrix": confusion.matrix.tolist()}


def _percentages(confusion: Confusion) -> list[float]:
    return [value for score in _scores(confusion).values() for value in (score.se, score.ppv, score.f1)]


def _averages(records: Sequence[Confusion]) -> list[float]:
    columns = zip(*map(_percentages, records), strict=True)
    defined = [[value for value in column if not math.isnan(value)] for column in columns]
    return [sum(column) / len(column) if column else math.nan for column in defined]


def _figure(percent: float) -> str:
    return "-" if math.isnan(percent) else f"{percent:.2f}"


def _row(name: str, cells: Iterable[object], width: int) -> str:
    return f"{name:{max(width, _CELL)}}" + "".join(f" {cell:>{_CELL}}" for cell in cells)
