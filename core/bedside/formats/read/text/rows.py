"""A table's rows of samples, in blocks, less the blank lines, comments and footers among them."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, repeat

from bedside.errors import InputError
from bedside.formats.read.text.cells import is_missing, trim
from bedside.formats.read.text.head import ONE_COLUMN
from bedside.formats.read.text.layout import Layout, is_value

_BLOCK_CELLS = 1 << 16
_FEWEST_BLOCK_ROWS = 4096  # the first block has to show what each column is
_LONGEST_SPACING = 2  # empty rows that only set parts of a table apart
_LONGEST_NOTE = 20  # lines in one quoted cell; more mean that its quote was never closed
_SUMMARIES = frozenset(["Total", "TOTAL", "Totals", "Sum", "Mean", "Average"])  # a spreadsheet's last rows
_DIGITS = frozenset("0123456789")
_NUMBER_STARTS = _DIGITS | {"-"}


@dataclass(frozen=True)
class Block:
    lines: list[int]  # each row's line in the file, from 1
    columns: list[list[str]]


class Rows:
    """In a table that is not `timed`, only the rows keep the time, so empty ones may be samples."""

    def __init__(self, layout: Layout, *, timed: bool) -> None:
        self.layout, self._timed = layout, timed
        self.notes: dict[str, int] = {}  # what was done, and the first line that it was done to

    def blocks(self) -> Iterator[Block]:
        width, rows = len(self.layout.headings), self._samples()
        while True:
            # One flat list: thousands of live rows would keep the garbage collector busy for half the time.
            lines: list[int] = []
            cells: list[str] = []
            for line, row in islice(rows, max(_BLOCK_CELLS // width, _FEWEST_BLOCK_ROWS)):
                lines.append(line)
                cells += row
            if not lines:
                return
            yield Block(lines, [cells[i::width] for i in range(width)])

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        layout, line = self.layout, self.layout.skipped
        lines = map(str.strip, layout.lines()) if layout.delimiter in (" ", ONE_COLUMN) else layout.lines()
        reader = csv.reader(lines, delimiter=layout.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                first, line = line + 1, layout.skipped + reader.line_num
                if line - first > _LONGEST_NOTE:
                    raise InputError(f"{layout.file}, line {first}: a quote opens and is not closed")
                yield first, row
        except csv.Error as error:
            raise InputError(f"{layout.file}, line {line + 1}: a quote is not closed, or {error}") from error

    def _samples(self) -> Iterator[tuple[int, list[str]]]:
        width, key = len(self.layout.headings), self.layout.key
        empty, footer = 0, None
        for line, row in self._rows():
            cell = row[key] if len(row) == width else ""
            if cell[:1] not in _NUMBER_STARTS or cell[-1:] not in _DIGITS or row[0] in _SUMMARIES:
                cells = list(islice(chain(map(trim, row), repeat("")), max(width, len(row))))
                # In a single column, "" is how pandas writes a missing sample.
                if not any(cells) and not (width == 1 and row == [""]):
                    empty += 1
                    continue
                if self._is_remark(cells):
                    self.notes.setdefault("lines of text among the samples are left out", line)
                    continue
                cell = cells[0] if cells[0] in _SUMMARIES else cells[key]
                if not (is_value(cell) or is_missing(cell)):
                    footer = footer or (line, cell)
                    continue
                if "".join(cells[width:]).startswith("#"):
                    self.notes.setdefault("comments beside the samples are left out", line)
                elif any(cells[width:]):
                    raise InputError(
                        f"{self.layout.file}, line {line}: {len(row)} cells where the table has {width}; "
                        f"correct the line"
                    )
                row = cells[:width]
            if footer:
                raise InputError(
                    f"{self.layout.file}, line {footer[0]}: {footer[1][:40]!r} is not a number or a time; "
                    f"correct it or empty the cell"
                )
            if empty:
                yield from self._empty_rows(line - empty, empty)
                empty = 0
            yield line, row
        if footer:
            self.notes["the text below the table is left out"] = footer[0]

    def _empty_rows(self, line: int, count: int) -> Iterator[tuple[int, list[str]]]:
        if self._timed:
            return
        if count > _LONGEST_SPACING:
            self.notes.setdefault("runs of empty rows are read as missing samples", line)
            yield from zip(range(line, line + count), repeat([""] * len(self.layout.headings)))
        else:
            self.notes.setdefault("lone empty rows are left out; write NaN for a missing sample", line)

    def _is_remark(self, cells: list[str]) -> bool:
        if all(map(is_missing, cells)):
            return False
        if cells[0].startswith(("# ", "//", "%")) or cells[0] == self.layout.headings[0] != "":
            return True
        return len(self.layout.headings) > 1 and not any(map(is_value, cells))
