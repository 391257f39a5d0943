"""Beats as a WFDB annotation file. `wfdb.wrann` needs a folder, a plain name and at least one beat."""

import struct
from typing import IO

import numpy as np

from bedside.formats.write.results import Results

_BEAT_CODES = (1, 9, 5, 6, 13)  # N S V F Q
_NOTE, _SKIP, _AUX = 22, 59, 63
_INTERVAL_BITS = 10  # of each 16-bit word; the code takes the rest
_LONGEST_SKIP = 2**31 - 1


def write_annotations(results: Results, file: IO[bytes]) -> None:
    """Times count samples of the fastest channel, whose rate the file states."""
    fs = max(channel.fs for channel in results.channels)
    note = f"## time resolution: {fs:.12g}".encode()
    data = bytearray(_word(_NOTE, 0) + _word(_AUX, len(note)) + note + bytes(len(note) % 2))
    data += _skip(-1) + _word(0, 1)  # ends the opening notes
    intervals = np.diff(np.rint(results.beats["time"] * fs).astype(np.int64).clip(min=0), prepend=0)
    for interval, label in zip(intervals.tolist(), results.beats["label"].tolist(), strict=True):
        while not 0 <= interval < 1 << _INTERVAL_BITS:
            skipped = min(interval, _LONGEST_SKIP)
            data += _skip(skipped)
            interval -= skipped
        data += _word(_BEAT_CODES[label], interval)
    file.write(data + _word(0, 0))


def _word(code: int, value: int) -> bytes:
    return struct.pack("<H", code << _INTERVAL_BITS | value)


def _skip(samples: int) -> bytes:
    return _word(_SKIP, 0) + struct.pack("<hH", samples >> 16, samples & 0xFFFF)
