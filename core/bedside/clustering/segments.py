"""Cuts a recording into segments of a few minutes and partitions each alone, which keeps the cost linear."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bedside.beat import CLASSES, SHAPE_LENGTH
from bedside.clustering import features, origin, partition, relevance

SEGMENT_BEATS = 400  # at most; about a sixth of a half hour, as in the chapter
STRETCH_BEATS = 2400  # about a half hour, over which the usual P wave is taken
SPARE_GROUPS = 12  # beyond the spectral estimate, which cannot see a group of a few beats
# Weight of each sample of a shape: the QRS in full, P and T by half, and little for the neighbouring beats.
FOCUS = np.interp(
    np.arange(SHAPE_LENGTH), [0, 10, 24, 27, 49, 52, 66, 87], [0.1, 0.5, 0.5, 1, 1, 0.5, 0.5, 0.1]
)
OUTLIER = 0.5  # distance from the median shape, in QRS heights, beyond which a beat counts less and less
TINY = 1e-12


@dataclass(frozen=True)
class Method:
    weighting: str = "alpha"  # one of relevance.WEIGHTINGS
    as_published: bool = False  # without the departures listed in docs/clustering.md
    use_labels: bool = True  # keep apart the beats that the machine labels differently


@dataclass(frozen=True)
class Segment:
    rows: np.ndarray  # of its beats among the packed ones
    shapes: np.ndarray  # (beats, leads, samples), weighted by FOCUS
    shown: np.ndarray  # (beats, leads): the lead shows the beat
    traits: np.ndarray  # timing and P wave
    labels: np.ndarray  # the machine's, as (beats, classes); zero if they are not to be used
    points: np.ndarray  # what was partitioned
    groups: np.ndarray


def partition_segments(packed: np.ndarray, method: Method) -> Iterator[Segment]:
    """The segments of the beats that have a usable ECG."""
    usable = np.flatnonzero(packed["usable"])
    if not len(usable):
        return
    before, after = origin.rr_intervals(packed)
    timing = origin.timing_traits(before, after)
    rhythm = features.rhythm_features(before, after)
    shown = packed["usable"][:, None] & np.array([1, 2]) > 0
    scales = _lead_scales(packed, shown)
    use_labels = method.use_labels and not method.as_published
    for stretch in np.array_split(usable, max(1, round(len(usable) / STRETCH_BEATS))):
        shapes = _fill_hidden(packed["shape"][stretch] * scales[stretch, :, None], shown[stretch])
        traits = np.column_stack([timing[stretch], origin.p_wave_trait(shapes, shown[stretch])])
        for part in np.array_split(np.arange(len(stretch)), -(-len(stretch) // SEGMENT_BEATS)):
            rows = stretch[part]
            if method.as_published:
                lead = int(shown[rows].sum(axis=0).argmax())
                points = _project(rhythm[rows], shapes[part, lead : lead + 1], method)
                count = partition.count_groups(points)
            else:
                points = _project(rhythm[rows], shapes[part][:, shown[rows].any(axis=0)], method)
                points *= np.sqrt(_shape_variance(shapes[part] * FOCUS) / (points.var(axis=0).sum() + TINY))
                points = np.hstack([points, traits[part]])
                count = partition.count_groups(points) + SPARE_GROUPS
            groups = partition.gaussian_em(points, partition.jh_means(points, count))
            labels = np.eye(len(CLASSES))[packed["machine_label"][rows]] * use_labels
            if use_labels:
                groups = partition.renumber(groups * len(CLASSES) + packed["machine_label"][rows])
            yield Segment(rows, shapes[part] * FOCUS, shown[rows], traits[part], labels, points, groups)


def _project(rhythm: np.ndarray, shapes: np.ndarray, method: Method) -> np.ndarray:
    table = np.hstack([rhythm, *(features.shape_features(lead) for lead in shapes.transpose(1, 0, 2))])
    return relevance.project(relevance.standardise(table), method.weighting)


def _lead_scales(packed: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Per beat and lead, the factor from counts to QRS heights. A low lead is raised only half-way."""
    scales = packed["scale"].astype(float)
    qrs = packed["shape"][:, :, features.QRS]
    heights = (qrs.max(axis=2).astype(float) - qrs.min(axis=2)) * scales
    usual = np.array([np.median(h[s]) if s.any() else 0.0 for h, s in zip(heights.T, shown.T, strict=True)])
    units = np.sqrt(usual * usual.max())
    return scales / np.where(units > 0, units, np.inf)


def _fill_hidden(shapes: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Where a lead does not show a beat, its median shape stands in for the noise."""
    for lead in np.flatnonzero(~shown.all(axis=0)):
        seen = shown[:, lead]
        shapes[~seen, lead] = np.median(shapes[seen, lead], axis=0) if seen.any() else 0.0
    return shapes


def _shape_variance(shapes: np.ndarray) -> float:
    """How much the shapes differ. Standardised features have lost this, and it weighs them against timing."""
    distances = np.linalg.norm(shapes - np.median(shapes, axis=0), axis=(1, 2))
    return float(np.mean((OUTLIER * np.arcsinh(distances / OUTLIER)) ** 2))
