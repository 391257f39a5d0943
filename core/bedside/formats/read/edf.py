"""EDF, EDF+ and BDF, through edfio."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np

from bedside.channel import MIN_FS, Channel
from bedside.errors import InputError
from bedside.formats.read.kinds import choose_channels, kinds_by_position
from bedside.formats.read.source import BLOCK_SAMPLES, Chunk, Source

_FIXED_HEADER = 256  # bytes, and as many again for each signal
_RECORD_COUNT, _SIGNAL_COUNT = slice(236, 244), slice(252, 256)
_LABEL_BYTES, _SAMPLE_COUNT_BYTES = 16, 8
_BEFORE_SAMPLE_COUNTS = 216  # header bytes per signal
_ONSET = re.compile(rb"[+-]\d+(\.\d*)?")
# In a sleep or EEG montage most channels are in microvolts, so units alone do not make an ECG.
_ELECTRODE = re.compile(r"(fp|af|f|fc|ft|c|cp|t|tp|p|po|o)(z|\d{1,2})\b|status$", re.IGNORECASE)


class EdfSource(Source):
    """edfio loads a BDF file whole and hides when each data record began. So the file is cut into runs of
    records here, and edfio is given each run under the file's header.
    """

    def __init__(self, file: Path, kinds: Mapping[str, str]) -> None:
        self.name, self.notes, self._file = file.stem, [], file
        with self._reading(), file.open("rb") as stream:
            fixed = stream.read(_FIXED_HEADER)
            count = int(fixed[_SIGNAL_COUNT])
            if count < 1:
                raise InputError(f"{file} has no signal to read")
            self._header = fixed + stream.read(_FIXED_HEADER * count)
            self._is_bdf = fixed.startswith(b"\xff")
            self._measure(count)
            first = self._decode(stream.read(self._record_bytes))
            self.format = ("BDF" if self._is_bdf else "EDF") + ("+" if first.reserved[3:4] == "+" else "")
            self._duration = first.data_record_duration
            self._interrupted = first.reserved[3:5] == "+D" and self._clock is not None
            self.started_at = _start(first)
            self._choose(first, kinds)
            gaps = [gap for gap, _ in self._runs() if gap] if self._interrupted else []
        self.seconds = self._records * self._duration + sum(gaps)
        if gaps:
            self.notes.append(f"gaps: {len(gaps)}, {sum(gaps):.6g} s in all")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with warnings.catch_warnings(action="ignore"):
            try:
                yield
            except InputError:
                raise
            except (ValueError, ArithmeticError, LookupError, NameError) as error:
                raise InputError(
                    f"{self._file} is not a valid EDF or BDF file ({str(error)[:120]})"
                ) from error

    def _measure(self, count: int) -> None:
        """Find the size and number of the data records, and where in each its time is kept."""
        if len(self._header) < _FIXED_HEADER * (count + 1):
            raise InputError(f"{self._file} is cut off inside its header")
        self._record_bytes, self._clock = 0, None
        for i in range(count):
            label = self._header[_FIXED_HEADER + i * _LABEL_BYTES :][:_LABEL_BYTES]
            if label[1:].rstrip() == b"DF Annotations" and self._clock is None:
                self._clock = self._record_bytes
            at = _FIXED_HEADER + count * _BEFORE_SAMPLE_COUNTS + i * _SAMPLE_COUNT_BYTES
            self._record_bytes += int(self._header[at : at + _SAMPLE_COUNT_BYTES]) * (
                3 if self._is_bdf else 2
            )
        promised = int(self._header[_RECORD_COUNT])  # -1 if the recorder never closed the file
        self._records = (self._file.stat().st_size - len(self._header)) // self._record_bytes
        if self._records < promised:
            raise InputError(
                f"{self._file} is cut off: it holds {self._records} of the {promised} data records that "
                f"its header promises; copy it again"
            )
        if self._records < 1:
            raise InputError(f"{self._file} holds no samples")
        if 0 < promised < self._records:
            self.notes.append(f"the header counts {promised} data records; all {self._records} are read")

    def _choose(self, first: edfio.Edf | edfio.Bdf, kinds: Mapping[str, str]) -> None:
        signals: Sequence[edfio.EdfSignal | edfio.BdfSignal] = first.signals
        names = [signal.label.strip("\0 ") or f"signal {i + 1}" for i, signal in enumerate(signals)]
        stated = {}
        for i, (name, signal) in enumerate(zip(names, signals, strict=True)):
            if signal.sampling_frequency < MIN_FS:
                self.notes.append(f"{name} is left out: its rate is under {MIN_FS:g} Hz")
            else:
                stated[i] = Channel(
                    name, signal.sampling_frequency, signal.physical_dimension.strip() or None
                )
        named_ecg = any(Channel(c.name, c.fs).kind == "ecg" for c in stated.values())
        guessed = [i for i, c in stated.items() if c.kind == "ecg" and Channel(c.name, c.fs).kind != "ecg"]
        not_ecg = {i: "other" for i in guessed if named_ecg or _ELECTRODE.match(names[i])}
        chosen = not_ecg | kinds_by_position(kinds, names)
        self._chosen = choose_channels(str(self._file), stated, chosen, self.notes)
        self.channels = list(self._chosen.values())

    def _decode(self, records: bytes) -> edfio.Edf | edfio.Bdf:
        read = edfio.read_bdf if self._is_bdf else edfio.read_edf
        # The format asks for ASCII, but µV comes in both encodings.
        in_utf8 = re.search(rb"\xc2\xb5|\xce\xbc", self._header)
        return read(self._header + records, header_encoding="utf-8" if in_utf8 else "latin-1")

    def _runs(self) -> Iterator[tuple[float, bytes]]:
        """The seconds lost before a run of data records that follow one another, and those records."""
        size = self._record_bytes
        per_block = max(1, 2 * BLOCK_SAMPLES // size)
        shortest_gap = 0.5 / max(channel.fs for channel in self.channels)
        due = None
        with self._file.open("rb") as stream:
            stream.seek(len(self._header))
            for first in range(0, self._records, per_block):
                block = stream.read(size * min(per_block, self._records - first))
                start, gap = 0, 0.0
                for at in range(0, len(block), size) if self._interrupted else ():
                    onset = self._onset(block, at)
                    due = onset if due is None else due
                    if onset < due - self._duration / 2:
                        raise InputError(
                            f"{self._file}: time goes back at data record {first + at // size + 1}"
                        )
                    if onset > due + shortest_gap:
                        if at > start:
                            yield gap, block[start:at]
                        start, gap, due = at, round(onset - due, 9), onset
                    due += self._duration
                yield gap, block[start:]

    def _onset(self, block: bytes, record: int) -> float:
        match = _ONSET.match(block, record + (self._clock or 0))
        if not match:
            raise ValueError("a data record has no time")
        return float(match[0])

    def _blocks(self) -> Iterator[Chunk]:
        for gap, records in self._runs():
            with self._reading():
                signals = self._decode(records).signals
                samples = [signals[i].data.astype(np.float32) for i in self._chosen]
            yield Chunk(samples, gap)


def _start(edf: edfio.Edf | edfio.Bdf) -> datetime | None:
    try:
        return edf.startdatetime
    except (ValueError, IndexError, OverflowError):  # anonymised, or not filled in
        return None
