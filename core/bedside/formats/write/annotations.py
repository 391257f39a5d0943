"""Beats and rhythms as a WFDB annotation file. `wfdb.wrann` needs a folder, a plain name and a beat."""

import struct
from typing import IO

import numpy as np

from bedside.formats.write.results import Results

_BEAT_CODES = (1, 9, 5, 6, 13)  # N S V F Q
_NOTE, _RHYTHM, _SKIP, _AUX = 22, 28, 59, 63
_INTERVAL_BITS = 10  # of each 16-bit word; the code takes the rest
_LONGEST_SKIP = 2**31 - 1


def write_annotations(results: Results, file: IO[bytes]) -> None:
    """Times count samples of the fastest channel, whose rate the file states."""
    fs = max(channel.fs for channel in results.channels)
    coverage = " ".join(results.coverage(of_samples=False))
    data = bytearray(_word(_NOTE, 0) + _text(f"## time resolution: {fs:.12g}"))
    data += _word(_NOTE, 0) + _text(coverage)
    data += _skip(-1) + _word(0, 1)  # ends the opening notes
    samples = np.rint(results.beats["time"] * fs).astype(np.int64).clip(min=0).tolist()
    marks = [(at, _BEAT_CODES[label], "") for at, label in zip(samples, results.beats["label"], strict=True)]
    for start, end in results.atrial_fibrillation():
        marks.append((max(1, round(start * fs)), _RHYTHM, "(AFIB"))
        if end < results.beats_until:
            marks.append((max(1, round(end * fs)), _RHYTHM, "(N"))
    if results.shortfalls(of_samples=False):  # wfdb for Python hides the notes at sample 0
        marks.append((max(1, round(results.beats_from * fs)), _NOTE, coverage))
    latest = 0
    for at, code, text in sorted(marks, key=lambda mark: mark[0]):
        interval, latest = at - latest, at
        while interval >= 1 << _INTERVAL_BITS:
            skipped = min(interval, _LONGEST_SKIP)
            data += _skip(skipped)
            interval -= skipped
        data += _word(code, interval) + (_text(text) if text else b"")
    file.write(data + _word(0, 0))


def _text(text: str) -> bytes:
    """Belongs to the annotation before it."""
    data = text.encode()
    return _word(_AUX, len(data)) + data + bytes(len(data) % 2)


def _word(code: int, value: int) -> bytes:
    return struct.pack("<H", code << _INTERVAL_BITS | value)


def _skip(samples: int) -> bytes:
    return _word(_SKIP, 0) + struct.pack("<hH", samples >> 16, samples & 0xFFFF)
