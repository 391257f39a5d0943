"""Parquet files in Bedside's own layout."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from bedside.channel import Channel
from bedside.errors import InputError
from bedside.formats import minutes
from bedside.formats.read.kinds import choose_channels, kinds_by_position
from bedside.formats.read.source import Chunk, Source, explained


class ParquetSource(Source):
    format = "Parquet"

    def __init__(self, file: Path, kinds: Mapping[str, str]) -> None:
        self.name, self.notes, self._file = file.stem, [], file
        with explained(f"{file} cannot be read as Parquet"), pq.ParquetFile(file) as parquet:
            about = minutes.read_about(parquet, str(file))
            self.seconds = float(about["seconds"])
            self.started_at = about["started_at"] and datetime.fromisoformat(about["started_at"])
            # The samples come in their units, so a device's gain is not passed on.
            stated = [Channel(c["name"], c["fs"], c["units"], c["kind"]) for c in about["channels"]]
        if not self.seconds > 0:
            raise InputError(f"{file} holds no samples")
        chosen = kinds_by_position(kinds, [channel.name for channel in stated])
        self._chosen = choose_channels(str(file), dict(enumerate(stated)), chosen, self.notes)
        self.channels = list(self._chosen.values())

    def _minutes(self) -> Iterator[tuple[int, dict[int, np.ndarray]]]:
        """Each minute that has samples, and those by channel."""
        with (
            explained(f"{self._file} is damaged"),
            pq.ParquetFile(self._file, page_checksum_verification=True) as parquet,
        ):
            for group in range(parquet.num_row_groups):
                table = parquet.read_row_group(group, list(minutes.SAMPLE_COLUMNS), use_threads=False)
                found: dict[int, dict[int, np.ndarray]] = {}
                places = zip(table["minute"].to_pylist(), table["channel"].to_pylist(), strict=True)
                for row, (minute, channel) in enumerate(places):
                    if channel in self._chosen and len(samples := minutes.unpack_samples(table, row)):
                        found.setdefault(minute, {})[channel] = samples
                yield from sorted(found.items())

    def _blocks(self) -> Iterator[Chunk]:
        reached = 0.0
        for minute, found in self._minutes():
            start = float(minute) * minutes.ROW_SECONDS
            if start < reached:
                raise InputError(f"{self._file}: its rows are not in order of time; sort them by minute")
            end = min(start + minutes.ROW_SECONDS, self.seconds)
            yield Chunk(self._filled(found, start, end), start - reached)
            reached = end
        if reached < self.seconds:  # a gap belongs to the samples after it
            start = max(reached, self.seconds - 1 / max(channel.fs for channel in self.channels))
            yield Chunk(self._filled({}, start, self.seconds), start - reached)

    def _filled(self, found: dict[int, np.ndarray], start: float, end: float) -> list[np.ndarray]:
        return [
            found[i].astype(np.float32)
            if i in found
            else np.full(round(end * channel.fs) - round(start * channel.fs), np.nan, np.float32)
            for i, channel in self._chosen.items()
        ]
