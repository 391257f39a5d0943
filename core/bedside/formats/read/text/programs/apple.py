"""The ECG files of an Apple Health export: lines of a name and a value, then one sample a line.

The names are in the phone's language, so a value is known by its form alone.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from datetime import time
from itertools import islice, pairwise

from bedside.channel import millivolts_per
from bedside.errors import InputError
from bedside.formats.read.text.cells import is_number, trim
from bedside.formats.read.text.head import ONE_COLUMN, Head
from bedside.formats.read.text.headings import split_heading
from bedside.formats.read.text.layout import Header, Layout
from bedside.formats.read.text.stamps import moment

_RATE = re.compile(
    r"(?:[^\W\d]+ )?(\d{3,4}(?:[.,]\d+)?) ?[^\d.,:/-]+"
)  # "512 hertz", "513,625 Гц", "512赫兹"
_DEVICE = re.compile(r"Watch\d+\W\d+")
_ZONED = re.compile(r"\d:\d\d:\d\d [+-]\d{4}")
_SAMPLE = re.compile(r"\W{0,3}\d")
_REMARKS = re.compile(r'[,;\t][,;\s"]*[^\W\d].*')  # cells of text that a user has added on the right
_ARABIC_MARKS = str.maketrans("٫٬", ". ")


def recognise(head: Head) -> list[Layout]:
    lines = list(map(_plain, head.top))
    first = next((i for i, pair in enumerate(pairwise(lines)) if all(map(_SAMPLE.match, pair))), 0)
    values = [trim(re.split(r"[,;\t]", line, maxsplit=1)[-1]) for line in lines[:first]]
    values = [trim(_REMARKS.sub("", value)) for value in values]
    rates = [match[1] for value in values if (match := _RATE.fullmatch(value))]
    if not rates or not any(_DEVICE.search(value) or _ZONED.search(value) for value in values):
        return []

    def samples() -> Iterator[str]:
        return (_REMARKS.sub("", _plain(line)) for line in head.lines_from(first))

    opening = list(islice(samples(), len(lines)))
    if 2 * sum(map(is_number, opening)) < sum(map(bool, opening)):
        if not any(map(_DEVICE.search, values)):
            return []
        raise InputError(
            f"{head.file}, line {first + 1}: {opening[0][:40]!r} is not one sample; if the numbers were "
            f"cut in two at their decimal commas, use the file as the phone saved it"
        )
    # A spreadsheet may have given the birth date a time, which is midnight.
    starts = [at for at in map(moment, values) if at and (at.tzinfo or at.time() != time())]
    volts = [units for _, units in map(split_heading, values) if units and millivolts_per(units)]
    marks = Counter(mark for line in opening for mark in re.findall(r"[.,](?=\d*$)", line))
    header = Header(
        "Apple Watch",
        kinds={0: "ecg"},
        started_at=starts[-1] if starts else None,
        mark=marks.most_common(1)[0][0] if marks else ".",
    )
    fs = float(rates[-1].replace(",", "."))
    return [Layout(head, ONE_COLUMN, first, samples, ["Lead I"], volts[-1:] or ["uV"], 0, fs, header)]


def _plain(line: str) -> str:
    """With Western digits, and without the empty cells that a spreadsheet adds or marks of text direction."""
    if not line.isascii():
        text = unicodedata.normalize("NFKC", line).translate(_ARABIC_MARKS)
        line = "".join(str(unicodedata.decimal(c, c)) for c in text if unicodedata.category(c) != "Cf")
    return re.sub(r'(?:[,;\s]|"")+$', "", line)
