"""A WFDB record in a zip file: header, signals and annotations. `wfdb.wrsamp` would hold every sample."""

import math
import re
import tempfile
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import IO

import numpy as np

from bedside.channel import Channel
from bedside.formats.wording import printable
from bedside.formats.write.annotations import write_annotations
from bedside.formats.write.results import DISCLAIMER, Results

_BLOCK_SAMPLES = 1 << 18
_MISSING = -(2**31)  # in format 32, whose range spares even a signal with wild spikes any visible rounding
_FULL_SCALE = 1e7  # counts: the seven digits of a float32
_FINEST_GAIN = 1e9  # counts per unit
_LARGEST_FRAME = 20_000  # samples of one channel


@dataclass
class _Record:
    """Channels whose rates are whole multiples of one frame rate."""

    channels: list[int]
    frame_rate: float
    per_frame: list[int]


def write_wfdb(results: Results, file: IO[bytes]) -> None:
    name = re.sub(r"[^-\w]", "_", results.name, flags=re.ASCII) or "record"
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for i, record in enumerate(_records(results.channels)):
            _write_record(results, record, f"{name}_{i + 1}" if i else name, archive)
        with archive.open(f"{name}.bed", "w") as member:
            write_annotations(results, member)


def _records(channels: Sequence[Channel]) -> list[_Record]:
    """One record, unless some rates have no common frame."""
    records: list[_Record] = []
    for channel in range(len(channels)):
        for i, record in enumerate(records):
            if joined := _common_frame(channels, [*record.channels, channel]):
                records[i] = joined
                break
        else:
            records.append(_Record([channel], channels[channel].fs, [1]))
    return records


def _common_frame(channels: Sequence[Channel], members: list[int]) -> _Record | None:
    rates = np.array([channels[i].fs for i in members])
    ratios = [Fraction(fs / rates.max()).limit_denominator(_LARGEST_FRAME) for fs in rates]
    frame = math.lcm(*(ratio.denominator for ratio in ratios))
    if frame > _LARGEST_FRAME or not np.allclose(np.array(ratios, float) * rates.max(), rates, 1e-10, 0):
        return None
    return _Record(members, float(rates.max()) / frame, [int(ratio * frame) for ratio in ratios])


def _write_record(results: Results, record: _Record, name: str, archive: zipfile.ZipFile) -> None:
    frames = max(1, math.ceil(results.seconds * record.frame_rate - 1e-6))
    width = sum(record.per_frame)
    step = math.ceil(_BLOCK_SAMPLES / width)
    starts = np.cumsum([0, *record.per_frame[:-1]])  # of each channel in a frame
    # The gains depend on the peaks, and stored samples may expire, so they are read once and set aside.
    with tempfile.TemporaryFile() as aside, archive.open(f"{name}.dat", "w", force_zip64=True) as member:
        peaks = np.zeros(width)
        for first in range(0, frames, step):
            stop = min(first + step, frames)
            samples = results.samples(first / record.frame_rate, stop / record.frame_rate)
            block = np.hstack([samples[i].reshape(stop - first, -1) for i in record.channels])
            block[np.isinf(block)] = np.nan
            peaks = np.fmax(peaks, np.fmax.reduce(np.abs(block)))
            aside.write(block.tobytes())
        peaks = np.maximum.reduceat(peaks, starts).clip(min=_FULL_SCALE / _FINEST_GAIN)
        gains = 10 ** np.floor(np.log10(_FULL_SCALE / peaks))

        aside.seek(0)
        sums, initial = np.zeros(width, np.int64), None
        while data := aside.read(step * width * np.dtype(np.float32).itemsize):
            scaled = np.frombuffer(data, np.float32).reshape(-1, width) * np.repeat(gains, record.per_frame)
            counts = np.nan_to_num(np.rint(scaled), nan=_MISSING).astype("<i4")
            initial = counts[0, starts] if initial is None else initial
            sums += counts.sum(axis=0)
            member.write(counts.tobytes())
    assert initial is not None
    checksums = np.add.reduceat(sums, starts).astype(np.int16)

    start = f" {results.started_at:%H:%M:%S.%f %d/%m/%Y}" if results.started_at else ""
    rate = np.format_float_positional(record.frame_rate, trim="-")
    lines = [f"{name} {len(record.channels)} {rate} {frames}{start}"]
    for i, channel in enumerate(results.channels[member] for member in record.channels):
        layout = f"32x{record.per_frame[i]}" if record.per_frame[i] > 1 else "32"
        scale = f"{np.format_float_positional(gains[i], trim='-')}(0)/{_units(channel)}"
        lines.append(
            f"{name}.dat {layout} {scale} 32 0 {initial[i]} {checksums[i]} 0 {printable(channel.name)}"
        )
    archive.writestr(f"{name}.hea", "\n".join([*lines, f"# {DISCLAIMER}", ""]))


def _units(channel: Channel) -> str:
    """A header's units are one ASCII word, and WFDB would take their absence for millivolts."""
    return re.sub(r"[^-\w^%/]", "", re.sub("[µμ]", "u", channel.units or ""), flags=re.ASCII) or "NU"
