"""The method from end to end: each segment is partitioned alone, and its groups join those before it."""

import numpy as np

from bedside.clustering import features, partition, relevance
from bedside.clustering.warping import dtw

SEGMENT_BEATS = 380  # a sixth of the usual half hour, as in the chapter
MOST_GROUPS = 15
NO_ECG = -1


def group_beats(packed: np.ndarray) -> np.ndarray:
    """Each beat's group."""
    groups = np.full(len(packed), NO_ECG)
    rows = np.flatnonzero(packed["usable"])
    if not len(rows):
        return groups
    means: list[np.ndarray] = []
    for segment in np.array_split(rows, -(-len(rows) // SEGMENT_BEATS)):
        beats = packed[segment]
        shapes = beats["shape"] * beats["scale"][:, :, None].astype(float)
        before, after = (
            np.nan_to_num(beats[name].astype(float), nan=1.0) for name in ("rr_before", "rr_after")
        )
        table = np.hstack([features.rhythm_features(before, after), features.shape_features(shapes[:, 0])])
        points = relevance.project(relevance.standardise(table), "alpha")
        local = partition.gaussian_em(points, partition.jh_means(points, partition.count_groups(points)))
        for group in range(local.max() + 1):
            mean = shapes[local == group].mean(axis=0)
            distances = dtw(mean[None], np.array(means)) if means else np.array([np.inf])
            if distances.min() > 0.05 * np.sum(mean**2) and len(means) < MOST_GROUPS:
                groups[segment[local == group]] = len(means)
                means.append(mean)
            else:
                groups[segment[local == group]] = distances.argmin()
    return groups
