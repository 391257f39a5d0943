"""Holter review: the beats of a whole recording as a dozen groups. See docs/clustering.md."""

from dataclasses import dataclass

import numpy as np

from bedside.clustering.merge import merge_cheapest
from bedside.clustering.segments import Method, partition_segments
from bedside.engine.beat import BEAT, CLASSES, SHAPE_BEFORE, SHAPE_RATE
from bedside.errors import InputError

__all__ = ["Cluster", "cluster_beats"]


@dataclass(frozen=True, slots=True)
class Cluster:
    id: int  # counts from 0, largest group first
    beats: list[int]  # indexes, ascending
    prototype: int  # index of the real beat nearest to the group's mean shape
    time: float  # of the prototype
    label: str  # the commonest among its beats
    labels: dict[str, int]  # beats of each label that occurs
    waveform: list[float]  # of the prototype, mV; empty for the beats without a usable ECG
    fs: float  # of the waveform, Hz
    offset: float  # s from the R time to the first sample of the waveform; negative


def cluster_beats(packed: np.ndarray) -> list[Cluster]:
    """Group a recording's packed beats, given in order of time. Every beat is in exactly one group.

    The same beats always give the same groups, whatever labels have been taught since.
    """
    if not isinstance(packed, np.ndarray) or packed.dtype != BEAT or packed.ndim != 1:
        raise InputError("cluster_beats takes the `packed` beats of a Monitor's updates, joined in one array")
    groups = merge_cheapest(partition_segments(packed, Method()), len(packed))
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    members.sort(key=lambda rows: (-len(rows), rows[0]))
    return [_describe(number, packed, rows) for number, rows in enumerate(members)]


def _describe(number: int, packed: np.ndarray, rows: np.ndarray) -> Cluster:
    counts = np.bincount(packed["label"][rows], minlength=len(CLASSES))
    lead = 0 if np.any(packed["usable"][rows] & 1) else 1
    shown = rows[packed["usable"][rows] >> lead & 1 == 1]
    prototype, waveform = rows[0], []
    if len(shown):
        shapes = packed["shape"][shown, lead] * packed["scale"][shown, lead, None]
        nearest = np.argmin(np.abs(shapes - shapes.mean(axis=0)).sum(axis=1))
        prototype, waveform = shown[nearest], [float(f"{value:.4g}") for value in shapes[nearest]]
    return Cluster(
        id=number,
        beats=packed["index"][rows].tolist(),
        prototype=int(packed["index"][prototype]),
        time=float(packed["time"][prototype]),
        label=CLASSES[counts.argmax()],
        labels={CLASSES[label]: int(count) for label, count in enumerate(counts) if count},
        waveform=waveform,
        fs=float(SHAPE_RATE),
        offset=-SHAPE_BEFORE / SHAPE_RATE,
    )
