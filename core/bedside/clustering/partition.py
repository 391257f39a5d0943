"""Groups within one segment: how many, where they start, and Gaussian EM (the chapter's section 4.4)."""

import numpy as np
from scipy.spatial.distance import cdist

MOST_GROUPS = 12  # that the spectral estimate gives for one segment
NEIGHBOUR = 7  # a beat's affinity reaches as far as this neighbour, so tight and loose groups both show
# An eigenvalue of the normalised affinity above this marks a group. The chapter gives no value; this one
# gives its number of groups.
SEPARATE = 0.7
ROUNDS = 20  # at most, of H-means and of EM
EM_TOLERANCE = 1e-2  # gain in log likelihood per beat at which EM has settled
PRIOR_BEATS = 4.0  # weight of the pooled variance in a group's covariance, so that one beat can be a group
FAINTEST = 50.0  # exp(-this) stands for anything smaller: denormal numbers are slow
TINY = 1e-12


def affinity(points: np.ndarray) -> np.ndarray:
    """Gaussian affinity between all pairs of beats."""
    squared = cdist(points, points, "sqeuclidean")
    neighbour = min(NEIGHBOUR, len(points) - 1)
    reach = np.sqrt(np.partition(squared, neighbour, axis=1)[:, neighbour]) + TINY
    return np.exp(-np.minimum(squared / np.outer(reach, reach), FAINTEST))


def count_groups(points: np.ndarray) -> int:
    """The spectral estimate: each separate group gives the normalised affinity an eigenvalue near 1."""
    near = affinity(points)
    scale = near.sum(axis=1) ** -0.5
    values = np.linalg.eigvalsh((near * np.outer(scale, scale)).astype(np.float32))
    return min(int(np.sum(values > SEPARATE)), MOST_GROUPS)


def jh_means(points: np.ndarray, count: int) -> np.ndarray:
    """Each beat's group, of at most `count`, by J-H-means.

    A centre jumps to the beat where that lowers the sum of squares most, H-means settles all centres, and
    so on while the sum falls. It starts from beats far apart rather than at random.
    """
    pairs = cdist(points, points, "sqeuclidean")
    centres, squared = _h_means(points, points[_far_apart(pairs, count)])
    while len(centres) > 1:
        total = squared.min(axis=1).sum()
        jump = _best_jump(pairs, squared)
        if jump is None:
            break
        moved = centres.copy()
        moved[jump[0]] = points[jump[1]]
        moved, moved_squared = _h_means(points, moved)
        if moved_squared.min(axis=1).sum() >= total - TINY:
            break
        centres, squared = moved, moved_squared
    return renumber(squared.argmin(axis=1))


def gaussian_em(points: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each beat's likeliest group under a Gaussian mixture that starts from `groups`."""
    membership, floor = one_hot(groups), pooled_variance(points, groups)
    likelihood = -np.inf
    for _ in range(ROUNDS):
        joint = log_joint(points, membership, floor)
        peak = joint.max(axis=1, keepdims=True)
        membership = np.exp(np.maximum(joint - peak, -FAINTEST))
        total = membership.sum(axis=1, keepdims=True)
        membership /= total
        previous, likelihood = likelihood, np.mean(peak + np.log(total))
        if likelihood - previous < EM_TOLERANCE:
            break
    return renumber(membership.argmax(axis=1))


def log_joint(points: np.ndarray, membership: np.ndarray, floor: float) -> np.ndarray:
    """log p(beat | group) p(group), (beats, groups), for the Gaussians that fit `membership`."""
    sizes = membership.sum(axis=0)
    dimensions = points.shape[1]
    offsets = points - (membership.T @ points / sizes[:, None])[:, None]
    scatter = (offsets * membership.T[:, :, None]).transpose(0, 2, 1) @ offsets
    covariance = (scatter + PRIOR_BEATS * floor * np.eye(dimensions)) / (sizes + PRIOR_BEATS)[:, None, None]
    distance = np.einsum("gbd,gbd->bg", offsets @ np.linalg.inv(covariance), offsets)
    volume = np.linalg.slogdet(covariance)[1] + dimensions * np.log(2 * np.pi)
    return np.log(sizes / len(points)) - (distance + volume) / 2


def pooled_variance(points: np.ndarray, groups: np.ndarray) -> float:
    """Variance about the groups' centres, per dimension."""
    groups = renumber(groups)
    return float(np.mean((points - _centres(points, groups)[groups]) ** 2)) + TINY


def one_hot(groups: np.ndarray) -> np.ndarray:
    """(beats, groups), with a column for each group that has a beat."""
    return (groups[:, None] == np.flatnonzero(np.bincount(groups))).astype(float)


def _far_apart(pairs: np.ndarray, count: int) -> list[int]:
    chosen = [int(pairs.sum(axis=1).argmin())]
    nearest = pairs[chosen[0]]
    while len(chosen) < count and nearest.max() > TINY:
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, pairs[chosen[-1]])
    return chosen


def _h_means(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The settled centres, and each beat's squared distance to each."""
    squared = cdist(points, centres, "sqeuclidean")
    for _ in range(ROUNDS):
        groups = squared.argmin(axis=1)
        centres = _centres(points, groups)
        squared = cdist(points, centres, "sqeuclidean")
        if np.array_equal(squared.argmin(axis=1), groups):
            break
    return centres, squared


def _best_jump(pairs: np.ndarray, squared: np.ndarray) -> tuple[int, int] | None:
    """The centre to drop and the beat to put in its place. Only beats outside the groups' radius may."""
    first, second = np.partition(squared, 1, axis=1)[:, :2].T
    free = np.flatnonzero(first > first.mean() + TINY)
    if not len(free):
        return None
    reach = pairs[free]
    added = np.minimum(reach, first)
    owner = squared.argmin(axis=1)[:, None] == np.arange(squared.shape[1])
    totals = added.sum(axis=1, keepdims=True) + (np.minimum(reach, second) - added) @ owner
    beat, centre = np.unravel_index(totals.argmin(), totals.shape)
    return int(centre), int(free[beat])


def _centres(points: np.ndarray, groups: np.ndarray) -> np.ndarray:
    members = one_hot(groups)
    return members.T @ points / members.sum(axis=0)[:, None]


def renumber(groups: np.ndarray) -> np.ndarray:
    return np.unique(groups, return_inverse=True)[1]
