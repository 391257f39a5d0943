"""CSV and text, as devices and spreadsheets save them.

The file is read twice. Opening it checks every cell and finds the rate and the gaps, so that a fault is
known before any sample is used.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from bedside.channel import MAX_FS, MIN_ECG_FS, MIN_FS, Channel, infer_kind
from bedside.errors import InputError
from bedside.formats.read.kinds import choose_channels
from bedside.formats.read.source import Chunk, Source
from bedside.formats.read.text.cells import BadCellError, parse_numbers, trim
from bedside.formats.read.text.clock import Clock, TimeGoesBackError
from bedside.formats.read.text.columns import Column, looks_like_ecg, read_columns
from bedside.formats.read.text.layout import DELIMITERS, LEGACY_ENCODING, find_layout
from bedside.formats.read.text.rate import UnknownRateError, simplest_rate, time_unit, unix_start
from bedside.formats.read.text.rows import Block, Rows
from bedside.formats.read.text.stamps import StampReader

_LONGEST_GAP = 86_400.0  # s; a longer one is a second recording, or a wrong date


class TextSource(Source):
    def __init__(self, file: Path, fs: float | None, kinds: Mapping[str, str]) -> None:
        self.name, self.notes, self.started_at, self._file = file.stem, [], None, file
        layout = find_layout(file)
        opening = next(Rows(layout, timed=True).blocks(), None)
        if opening is None:
            raise InputError(f"{file} holds no samples")
        self._table = table = read_columns(layout, opening, kinds, self.notes)
        self._rows = Rows(layout, timed=table.time is not None)
        comma = ", decimal commas" if any(column.mark == "," for column in table.signals) else ""
        self.format = f"CSV ({DELIMITERS[layout.delimiter]}{comma})"
        if layout.encoding == LEGACY_ENCODING:
            self.notes.append("the text is not UTF-8 and is read as Windows-1252; only names depend on that")

        rows, clock = self._scan()
        self._fs = self._rate(clock, fs, layout.stated_rate)
        self._gaps = self._missing_samples(clock)
        self.seconds = (rows + sum(self._gaps.values())) / self._fs
        self._choose()
        self.notes += [f"line {line}: {note}" for note, line in self._rows.notes.items()]

    @contextmanager
    def _reading(self, block: Block, column: Column) -> Iterator[list[str]]:
        try:
            yield block.columns[column.position]
        except BadCellError as error:
            raise InputError(
                f"{self._file}, line {block.lines[error.row]}, {column.name}: {error}"
            ) from error

    def _numbers(self, block: Block, column: Column) -> np.ndarray:
        with self._reading(block, column) as cells:
            return parse_numbers(cells, column.mark)

    def _times(self, block: Block, time: Column, stamps: StampReader) -> np.ndarray:
        if time.holds != "stamps":
            return self._numbers(block, time)
        with self._reading(block, time) as cells:
            if self._table.date and " " not in trim(cells[0]).upper().removesuffix(" AM").removesuffix(" PM"):
                dates = block.columns[self._table.date.position]
                return stamps([f"{trim(d)} {trim(t)}" if t else t for d, t in zip(dates, cells, strict=True)])
            return stamps(cells)

    def _scan(self) -> tuple[int, Clock]:
        rows, clock, stamps, time = 0, Clock(), StampReader(), self._table.time
        try:
            for block in self._rows.blocks():
                rows += len(block.lines)
                for column in self._table.signals:
                    self._numbers(block, column)
                if time:
                    clock.add(self._times(block, time, stamps), block.lines)
            clock.finish()
        except TimeGoesBackError as error:
            assert time
            if not time.counts_samples:
                raise InputError(
                    f"{self._file}, line {error.line}: the time goes back; sort or split the file, or "
                    f"ignore its time with --channel {time.position + 1}=skip --fs HZ"
                ) from error
            self.notes.append(f"{time.name} starts again at line {error.line}, and is left out")
            self._table.time, self._rows = None, Rows(self._rows.layout, timed=False)
            return self._scan()
        self.started_at = stamps.started_at
        if stamps.doubtful_date:
            self.notes.append(f"no start date is given, since {stamps.doubtful_date} can be read in two ways")
        return rows, clock

    def _rate(self, clock: Clock, given: float | None, in_title: float | None) -> float:
        time = self._table.time
        try:
            if time is None:
                raise UnknownRateError("it has no time column")
            unit, inferred = time_unit(time, clock)
            measured = simplest_rate(clock, unit)
        except UnknownRateError as reason:
            if not (fs := given or in_title):
                raise InputError(f"{self._file}: the rate is unknown, since {reason}; give --fs HZ") from None
            if not given:
                self.notes.append(f"the rate of {fs:g} Hz is taken from the title")
        else:
            fs = given or measured
            self.started_at = self.started_at or unix_start(clock, unit)
            if abs(fs / measured - 1) > 0.01:
                self.notes.append(f"--fs {fs:g} is used, though {time.name!r} suggests {measured:.5g} Hz")
            elif inferred:
                self.notes.append(f"{time.name!r} is read as {inferred}; if that is wrong, give --fs")
        has_ecg = any(infer_kind(column.name, None) == "ecg" for column in self._table.signals)
        if not MIN_FS <= fs <= MAX_FS or (has_ecg and fs < MIN_ECG_FS):
            needed = f"{MIN_ECG_FS if has_ecg else MIN_FS:g} to {MAX_FS:g} Hz"
            raise InputError(
                f"{self._file}: the rate is {fs:.5g} Hz, not {needed}; give the right one with --fs"
            )
        return fs

    def _missing_samples(self, clock: Clock) -> dict[int, int]:
        """The samples lost before each row that follows a gap."""
        lost = {gap: round(gap.length / clock.interval) for gap in clock.gaps}
        for gap, samples in lost.items():
            if samples / self._fs > _LONGEST_GAP:
                raise InputError(
                    f"{self._file}, line {gap.line}: the time jumps by over a day; split the file"
                )
        if lost:
            seconds = sum(lost.values()) / self._fs
            self.notes.append(
                f"gaps: {len(lost)}, {seconds:.6g} s in all; the first before line {clock.gaps[0].line}"
            )
        return {gap.row: samples for gap, samples in lost.items()}

    def _choose(self) -> None:
        columns = {column.position: column for column in self._table.signals}
        stated = {i: Channel(column.name, self._fs, column.units) for i, column in columns.items()}
        for i in self._guess_ecg({self._table.chosen.get(i, channel.kind) for i, channel in stated.items()}):
            stated[i] = replace(stated[i], kind="ecg")
        channels = choose_channels(str(self._file), stated, self._table.chosen, self.notes)
        self.channels, self._columns = list(channels.values()), [columns[i] for i in channels]
        self._strides = [column.stride for column in self._columns]
        for column, stride in zip(self._columns, self._strides, strict=True):
            if stride > 1:
                self.notes.append(
                    f"{column.name} fills about one row in {stride}; each value holds to the next"
                )

    def _guess_ecg(self, kinds: set[str | None]) -> list[int]:
        """The columns to take for ECG leads, in a file that names none."""
        free = [column for column in self._table.signals if column.position not in self._table.chosen]
        if "ecg" in kinds or not free:
            return []
        nothing_known = kinds == {"other"}
        guessed = [
            c
            for c in free
            if (nothing_known or c.is_unknown) and looks_like_ecg(c.opening, self._fs / c.stride)
        ]
        if nothing_known and not guessed and len(free) == 1 and free[0].is_unknown:
            guessed = free
        if guessed and self._fs >= MIN_ECG_FS:
            names = ", ".join(column.name for column in guessed)
            self.notes.append(
                f"no heading names an ECG; taken for one: {names}; --channel NAME=KIND settles it"
            )
            return [column.position for column in guessed]
        if nothing_known:
            raise InputError(
                f"{self._file}: nothing says which of {', '.join(repr(c.name) for c in free)} shows the "
                f"heartbeat; give --channel NAME=KIND, as in --channel {free[0].position + 1}=ecg"
            )
        return []

    def _blocks(self) -> Iterator[Chunk]:
        gap_rows, first = np.array(list(self._gaps), np.int64), 0
        tails = [np.full(stride - 1, np.nan) for stride in self._strides]
        for block in self._rows.blocks():
            signals = []
            for i, column in enumerate(self._columns):
                values = np.append(tails[i], self._numbers(block, column))
                signals.append(_hold(values, len(tails[i])).astype(np.float32))
                tails[i] = values[len(block.lines) :]
            stop = first + len(block.lines)
            for start, end in pairwise(
                [first, *gap_rows[(gap_rows > first) & (gap_rows < stop)].tolist(), stop]
            ):
                yield Chunk(
                    [x[start - first : end - first] for x in signals], self._gaps.get(start, 0) / self._fs
                )
            first = stop


def _hold(values: np.ndarray, rows: int) -> np.ndarray:
    """Repeat each value into up to `rows` empty rows after it. The first `rows` are only context."""
    index = np.arange(len(values))
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, index))
    return np.where(index - latest <= rows, values[latest], np.nan)[rows:]
