"""Detections that a clinician has called no beat. They keep their index and time, and count for nothing."""

import math

import numpy as np

from bedside.engine.beat import ARTEFACT, CLASSES, NO_BEAT
from bedside.errors import InputError

LONGEST_SKIP_S = 3.0  # artefacts that go on for longer hide true beats, so the next interval is unknown
LOOK_BACK = 32  # beats; enough to span that, since no two are closer than 0.1 s

_UNKNOWN = 2 * LONGEST_SKIP_S


def verdict_of(label: str | None, artefact: bool = False) -> int:
    """What a clinician says, as a number: a class, or `NO_BEAT`."""
    if artefact:
        return NO_BEAT
    if label is None or label not in tuple(CLASSES):
        raise InputError(f"the label is {label!r}; use one of {', '.join(CLASSES)}")
    return CLASSES.index(label)


def label_of(verdict: int) -> str:
    return "Q" if verdict == NO_BEAT else CLASSES[verdict]


def bridge(beats: np.ndarray, skipped: float = 0.0) -> float:
    """Make each `rr_before` of consecutive beats reach back to the last true beat. An artefact has none.

    `skipped` is the seconds from that beat to the last artefact before these. Returns the same after them.
    """
    artefact, intervals = beats["origin"] == ARTEFACT, beats["rr_before"]
    if not len(beats) or not (skipped or artefact.any()):
        return skipped
    for k in np.flatnonzero(artefact | np.append(skipped > 0, artefact[:-1])).tolist():
        since = skipped + float(intervals[k])
        if artefact[k]:
            intervals[k], skipped = math.nan, since if since <= LONGEST_SKIP_S else _UNKNOWN
        else:
            intervals[k], skipped = since if skipped <= LONGEST_SKIP_S else math.nan, 0.0
    return skipped


def heartbeats(beats: np.ndarray, skipped: float = 0.0) -> tuple[np.ndarray, float]:
    """Consecutive beats, bridged, less the artefacts; and the next `skipped`. `beats` stay as they are."""
    true = beats["origin"] != ARTEFACT
    if not skipped and true.all():
        return beats, 0.0
    bridged = beats.copy()
    skipped = bridge(bridged, skipped)
    return bridged[true], skipped
