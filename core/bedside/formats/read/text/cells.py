"""Numbers as spreadsheets of every country write them."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

_MISSING = re.compile(r"[-–—.?!]*|#?n[./]?a\.?|#nv|[+-]?nan|null|none|\\n", re.IGNORECASE)
_PADDING = " \t\r\n\xa0\u202f\u200b\ufeff\x1a\0'\""
_LARGEST = 1e30  # no signal is larger, and a float32 holds it
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[,. '’])\d{3}((?P=group)\d{3})*(?P<rest>(?!(?P=group))[.,]\d*)?"
)
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_OTHER_MARK = {".": ",", ",": "."}


class BadCellError(ValueError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def trim(cell: str) -> str:
    return cell.strip(_PADDING).strip()


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(trim(cell)))


def is_number(cell: str) -> bool:
    text = _unadorned(cell)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that a column shows. None if it has none, or only ones such as in 1,024."""
    doubtful, bare = None, False
    for text in map(_unadorned, cells):
        grouped = _GROUPED.fullmatch(text)
        if grouped and grouped["rest"]:
            return grouped["rest"][0]
        if grouped:
            doubtful = _OTHER_MARK.get(grouped["group"])
        elif _PLAIN.fullmatch(text):
            if "." in text or "," in text:
                return "." if "." in text else ","
            bare = True
    # Whoever writes 1.020 for a fraction also writes 1.000, so 995 beside it shows thousands.
    return doubtful if bare else None


def parse_numbers(cells: Sequence[str], mark: str, *, text_is_missing: bool = False) -> np.ndarray:
    """NaN for a missing value."""
    joined = "\n".join(cells)
    if _OTHER_MARK[mark] not in joined and "_" not in joined:
        with contextlib.suppress(ValueError):
            values = np.array([cell or "nan" for cell in joined.replace(",", ".").split("\n")], float)
            if len(values) == len(cells) and not (np.abs(values) > _LARGEST).any():
                return values
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        values[row] = _number(cell, mark)
        if not abs(values[row]) <= _LARGEST and not (text_is_missing or is_missing(cell)):
            raise BadCellError(
                row, f"{trim(cell)[:40]!r} is not a usable number; correct it or empty the cell"
            )
    return np.where(np.abs(values) <= _LARGEST, values, np.nan)


def _number(cell: str, mark: str) -> float:
    text = _unadorned(cell)
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped["group"] != mark or not _PLAIN.fullmatch(text)):
        text = text.replace(grouped["group"], "")
    return float(text.replace(",", ".")) if _PLAIN.fullmatch(text) else math.nan


def _unadorned(cell: str) -> str:
    text = trim(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    if text[-1:] in (")", "-") and (negative := _ACCOUNTANTS_MINUS.fullmatch(text)):
        return f"-{negative[1] or negative[2]}"
    return text.removeprefix('="')
