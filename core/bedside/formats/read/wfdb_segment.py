"""One WFDB header and its signal files, read a block at a time."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import wfdb

# `rdrecord` reads no part of a record whose header gives no length, and misreads parts of format 8.
from wfdb.io._signal import BYTES_PER_SAMPLE, _infer_sig_len, _rd_segment

from bedside.errors import InputError
from bedside.formats.read.source import BLOCK_SAMPLES, explained

_DIFFERENCE_FORMAT = "8"
_NO_FILE = "~"


class Segment:
    def __init__(self, record: Path, remote: str | None, header: wfdb.Record, frames: int | None) -> None:
        self.header = header
        self._folder, self._remote = record.parent, remote
        self._files: dict[str, list[int]] = {}  # the signals in each
        for i, name in enumerate(header.file_name or ()):
            if name != _NO_FILE:
                self._files.setdefault(name, []).append(i)
        for name, signals in self._files.items():
            if header.fmt[signals[0]] not in BYTES_PER_SAMPLE:
                raise InputError(f"{name} is in WFDB format {header.fmt[signals[0]]}, which cannot be read")
            if not remote and not (self._folder / name).is_file():
                raise InputError(f"{self._folder / name} is missing; {record.name}.hea names it")
        self.frames: int = frames or header.sig_len or min(map(self._frames_held, self._files), default=0)

    def check_length(self) -> None:
        for name, signals in self._files.items():
            if not BYTES_PER_SAMPLE[self.header.fmt[signals[0]]]:
                self._read(signals, max(self.frames - 1, 0), self.frames, self.header.init_value)
            elif (held := self._frames_held(name)) < self.frames:
                raise InputError(
                    f"{self._folder / name} is cut off: it holds {held} of the {self.frames} samples per "
                    f"signal that its header promises; copy it again, or correct the length in the header"
                )

    def blocks(self) -> Iterator[tuple[int, dict[int, np.ndarray]]]:
        """A number of frames, and those frames of each signal that has a file, in physical units."""
        header = self.header
        step = math.ceil(BLOCK_SAMPLES / sum(header.samps_per_frame or [1]))
        initial = list(header.init_value or ())
        for start in range(0, self.frames, step):
            stop, physical = min(start + step, self.frames), {}
            for signals in self._files.values():
                for i, counts in zip(signals, self._read(signals, start, stop, initial), strict=True):
                    if header.fmt[i] == _DIFFERENCE_FORMAT:
                        initial[i] = int(counts[-1])
                    physical[i] = self._physical(i, counts)
            yield stop - start, physical

    def _physical(self, signal: int, counts: np.ndarray) -> np.ndarray:
        fields = {name: [getattr(self.header, name)[signal]] for name in ("fmt", "adc_gain", "baseline")}
        return wfdb.Record(n_sig=1, e_d_signal=[counts], **fields).dac(expanded=True)[0].astype(np.float32)

    def _read(self, signals: list[int], start: int, stop: int, initial: list[int]) -> list[np.ndarray]:
        h, file = self.header, self._folder / self.header.file_name[signals[0]]
        trouble = "could not be fetched, or is cut off" if self._remote else "is cut off or damaged"
        with explained(f"{file} {trouble} before {stop / h.fs:.1f} s"):
            return _rd_segment(
                h.file_name, str(self._folder.absolute()), self._remote, h.fmt, h.n_sig, self.frames,
                h.byte_offset, h.samps_per_frame, h.skew, initial, start, stop, signals, ignore_skew=False,
            )  # fmt: skip

    def _frames_held(self, name: str) -> int:
        header, signals = self.header, self._files[name]
        fmt, offset = header.fmt[signals[0]], header.byte_offset[signals[0]]
        if not BYTES_PER_SAMPLE[fmt]:
            raise InputError(f"{name} is compressed, so its header must give the number of samples")
        per_frame = sum(header.samps_per_frame[i] for i in signals)
        with explained(f"{name} could not be measured"):
            return max(0, _infer_sig_len(name, fmt, per_frame, offset, str(self._folder), self._remote))
