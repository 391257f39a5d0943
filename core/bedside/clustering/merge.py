"""Joins the groups of the segments into those of the recording, by DTW between their mean beats."""

import math
from collections.abc import Iterable

import numpy as np

from bedside.clustering.origin import TRAITS
from bedside.clustering.partition import one_hot
from bedside.clustering.segments import Segment
from bedside.clustering.warping import dtw
from bedside.engine.beat import CLASSES, SHAPE_LENGTH

NO_ECG = -1  # the group of the beats that are in no segment

PROXIMITY = 0.05  # shape distance within which the chapter's rule joins two groups

CARRIED = 48  # groups kept from one segment to the next
MOST_GROUPS = 18  # for a half hour; one more each time the length doubles
HALF_HOUR_BEATS = 2400
ALIKE = 0.22  # cost under which two groups are joined even when there is room for both
TRAIT_WEIGHT = 1.0
LABEL_WEIGHT = 0.5
UNLIKE = 1.5  # distance at which two groups are half sure to be of different kinds
SIZE_POWER = 0.35  # Ward's 1 would spend every group on the drift of the normal beat; 0, on artefacts
LARGE = 1000  # beats beyond which size no longer counts, so that a day does not drown a rare shape
TINY = 1e-12


# Sums over a group's beats, so that joining two groups is adding them.
SUMS = np.dtype(
    [
        ("size", float),
        ("shown", float, (2,)),
        ("shapes", float, (2, SHAPE_LENGTH)),
        ("traits", float, (TRAITS,)),
        ("labels", float, (len(CLASSES),)),
    ]
)


def merge_as_published(segments: Iterable[Segment], beat_count: int) -> np.ndarray:
    """Each beat's group. A segment's groups pair off with the nearest earlier ones (equation 17)."""
    pool = _Pool()
    for segment in segments:
        earlier = np.arange(len(pool.sums))
        new = pool.add(segment)
        distances = np.array([_shape_distances(pool.sums[group], pool.sums[earlier]) for group in new])
        while distances.size and distances.min() < PROXIMITY:
            row, column = divmod(int(distances.argmin()), len(earlier))
            pool.join(earlier[column], new[row])
            distances[row] = distances[:, column] = np.inf
        pool.tidy()
    return pool.beat_groups(beat_count)


def merge_cheapest(segments: Iterable[Segment], beat_count: int) -> np.ndarray:
    """Each beat's group. The two groups that lose least by it are joined until few enough are left."""
    pool, costs = _Pool(), np.zeros((0, 0))
    for segment in segments:
        new = pool.add(segment)
        costs = np.pad(costs, (0, len(new)), constant_values=np.inf)
        for group in new:
            costs[group, :group] = costs[:group, group] = _costs(pool.sums[group], pool.sums[:group])
        costs = _shrink(pool, costs, CARRIED, alike=0.0)
    _shrink(pool, costs, MOST_GROUPS + int(math.log2(max(beat_count / HALF_HOUR_BEATS, 1))), ALIKE)
    return pool.beat_groups(beat_count)


class _Pool:
    def __init__(self) -> None:
        self.sums = np.zeros(0, SUMS)
        self._rows: list[list[np.ndarray]] = []

    def add(self, segment: Segment) -> range:
        """Take in a segment's groups, and give their places."""
        members = one_hot(segment.groups).T
        sums = np.zeros(len(members), SUMS)
        sums["size"] = members.sum(axis=1)
        sums["shown"] = members @ segment.shown
        sums["shapes"] = np.tensordot(members, segment.shapes * segment.shown[:, :, None], axes=1)
        sums["traits"] = members @ segment.traits
        sums["labels"] = members @ segment.labels
        self.sums = np.concatenate([self.sums, sums])
        self._rows += [[segment.rows[member > 0]] for member in members]
        return range(len(self.sums) - len(sums), len(self.sums))

    def join(self, kept: int, emptied: int) -> None:
        for name in SUMS.names or ():
            self.sums[name][kept] += self.sums[name][emptied]
        self.sums["size"][emptied] = 0
        self._rows[kept] += self._rows[emptied]

    def occupied(self) -> np.ndarray:
        return np.flatnonzero(self.sums["size"])

    def tidy(self) -> np.ndarray:
        """Drop the emptied groups, and give the places that the others had."""
        kept = self.occupied()
        self.sums, self._rows = self.sums[kept], [self._rows[group] for group in kept]
        return kept

    def beat_groups(self, beat_count: int) -> np.ndarray:
        groups = np.full(beat_count, NO_ECG)
        for group, rows in enumerate(self._rows):
            groups[np.concatenate(rows)] = group
        return groups


def _shrink(pool: _Pool, costs: np.ndarray, most: int, alike: float) -> np.ndarray:
    """Join groups while there are too many or two are alike. Gives the costs between those left."""
    count = len(costs)
    while count > most or (count > 1 and costs.min() < alike):
        kept, emptied = divmod(int(costs.argmin()), len(costs))
        pool.join(kept, emptied)
        others = pool.occupied()
        costs[kept, others] = costs[others, kept] = _costs(pool.sums[kept], pool.sums[others])
        costs[emptied] = costs[:, emptied] = costs[kept, kept] = np.inf
        count -= 1
    left = pool.tidy()
    return costs[np.ix_(left, left)]


def _costs(group: np.void, others: np.ndarray) -> np.ndarray:
    """Roughly the chance that two groups are of different kinds, times the beats that would be misplaced."""

    def apart(name: str) -> np.ndarray:
        return np.sum((others[name] / others["size"][:, None] - group[name] / group["size"]) ** 2, axis=1)

    distance = _shape_distances(group, others) + TRAIT_WEIGHT * apart("traits")
    size = 1 / (1 / group["size"] + 1 / others["size"] + 1 / LARGE)
    return (distance / (distance + UNLIKE) + LABEL_WEIGHT * apart("labels") / 2) * size**SIZE_POWER


def _shape_distances(group: np.void, others: np.ndarray) -> np.ndarray:
    """DTW between mean beats over their mean energy, on the leads that both show; 1 if there is none."""
    shared = (group["shown"] > 0) & (others["shown"] > 0)
    first = group["shapes"] * (shared / np.maximum(group["shown"], 1))[:, :, None]
    second = others["shapes"] * (shared / np.maximum(others["shown"], 1))[:, :, None]
    energy = (np.einsum("gls,gls->g", first, first) + np.einsum("gls,gls->g", second, second)) / 2
    return np.where(shared.any(axis=1), dtw(first, second) / (energy + TINY), 1.0)
