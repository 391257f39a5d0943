"""How much of the time a rhythm took up, from the alarms that it raised. Times are in seconds."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from bedside.results import Alarm

Span = tuple[float, float]
ATRIAL_FIBRILLATION = "atrial_fibrillation"


def spans_of(alarms: Iterable[Alarm], kind: str, now: float) -> list[Span]:
    """The episodes of one kind, in order. One that lasts ends `now`."""
    return sorted((a.start, max(now, a.start) if a.end is None else a.end) for a in alarms if a.kind == kind)


def seconds_between(spans: Sequence[Span], starts: ArrayLike, ends: ArrayLike) -> np.ndarray:
    """For each start and its end, the time that the spans cover. They are in order, and do not overlap."""
    edges = np.ravel(spans or [(0.0, 0.0)])
    so_far = np.repeat(np.append(0, np.cumsum(edges[1::2] - edges[::2])), 2)[1:-1]
    return np.interp(np.asarray(ends), edges, so_far) - np.interp(np.asarray(starts), edges, so_far)
