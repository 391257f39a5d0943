"""The likeliest sequence of beats through the undecided proposals (Viterbi).

A path scores the log odds of its proposals and the likelihood of its RR intervals. That likelihood comes from
the patient's own recent intervals, so it is sharp in sinus rhythm and flat in atrial fibrillation, and it has
a floor: regularity is evidence, not a rule.
"""

import math

import numpy as np

from bedside.engine.kernel import lean_kernel

MAX_PROPOSALS = 48
REFRACTORY_S = 0.17  # 350 a minute
LONGEST_RR_S = 3.0
RR_BINS = 96
BIN_WIDTH = math.log(LONGEST_RR_S / REFRACTORY_S) / (RR_BINS - 1)  # 3 %
RR_RATE = 0.04  # per beat

# Densities over the logarithm of the interval
HABIT_WEIGHT = 0.6  # the patient's recent intervals
REPEAT_WEIGHT, REPEAT_WIDTH = 0.4, 0.09  # the last interval again, which follows a sudden change of rate
FLOOR = 0.05
CLEAR_WEIGHT, UNCLEAR_WEIGHT = 0.4, 0.8
RARE_BELOW_S = 0.3  # a shorter interval is likely only in a run of them; alone it is a T wave or a notch

PROPOSAL = np.dtype(
    [
        ("time", "<f8"),
        ("odds", "<f4"),
        ("row", "<i4"),
        # The best path that ends here
        ("score", "<f4"),
        ("previous", "<i4"),
        ("following", "<i4"),
        ("position", "<f4"),  # of its last interval among the bins
    ],
    align=True,
)

PATH = np.dtype(
    [
        ("last_time", "<f8"),  # s; the last decided beat
        ("horizon", "<f8"),  # s; candidates before it have been proposed
        ("gap_until", "<f8"),  # s; end of the last step in which every channel was dead
        ("gap_from", "<f8"),
        ("next_index", "<i8"),
        ("pending", "<i8"),  # proposals
        ("weight", "<f4"),  # of the rhythm, against the log odds of the proposals
        ("last_position", "<f4"),
        ("learnt", "<f4"),  # intervals
        ("longest", "<f4"),  # s; the longest interval that is habitual
        ("habit", "<f4", (RR_BINS,)),
    ],
    align=True,
)


@lean_kernel
def bin_position(interval: float) -> float:
    return math.log(np.float32(min(interval, LONGEST_RR_S) / REFRACTORY_S)) / BIN_WIDTH


@lean_kernel
def interval_score(path: np.recarray, interval: float, position: float, last_position: float) -> float:
    rarity = min(interval / RARE_BELOW_S, 1.0) ** 4
    density = FLOOR * rarity
    if interval < LONGEST_RR_S:
        change = (position - last_position) * (BIN_WIDTH / REPEAT_WIDTH)
        density += REPEAT_WEIGHT * (0.4 / REPEAT_WIDTH) / (1 + change * change / 4) ** 3
        density += HABIT_WEIGHT * rarity * path.habit[int(position + 0.5)]
    return path.weight * math.log(np.float32(density))


@lean_kernel
def best_path(path: np.recarray, proposals: np.ndarray) -> int:
    """Link the best path by `following`, and return its first proposal, or -1 if it has none."""
    best_end, best_score = -1, _open_end(path, path.last_time, 0.0)
    for j in range(path.pending):
        proposal = proposals[j]
        proposal.score, proposal.previous = -np.inf, -1
        for i in range(-1, j):
            earlier = proposals[max(i, 0)]
            interval = proposal.time - (earlier.time if i >= 0 else path.last_time)
            if interval < REFRACTORY_S:
                continue
            position = bin_position(interval)
            score = interval_score(
                path, interval, position, earlier.position if i >= 0 else path.last_position
            )
            score += proposal.odds + (earlier.score if i >= 0 else 0.0)
            if score > proposal.score:
                proposal.score, proposal.previous, proposal.position = score, i, position
        score = proposal.score + _open_end(path, proposal.time, proposal.position)
        if score > best_score:
            best_end, best_score = j, score
    following = -1
    while best_end >= 0:
        proposals[best_end].following = following
        following, best_end = best_end, proposals[best_end].previous
    return following


@lean_kernel
def _open_end(path: np.recarray, time: float, position: float) -> float:
    """A path will pay for a pause if its next beat is overdue, or if it ends on a beat out of silence."""
    pause = path.horizon - time > path.longest or position > RR_BINS - 1.5
    return path.weight * math.log(FLOOR) if pause else 0.0


@lean_kernel
def rhythm_weight(clarity: float) -> float:
    """The less clear the best channel, the more the rhythm counts."""
    return min(max(CLEAR_WEIGHT + 1.6 * (0.95 - clarity), CLEAR_WEIGHT), UNCLEAR_WEIGHT)


@lean_kernel
def learn_interval(path: np.recarray, interval: float, weight: float) -> None:
    if interval >= LONGEST_RR_S:
        return
    path.learnt = min(path.learnt + weight, 100.0)
    rate = np.float32(max(RR_RATE * weight, weight / (path.learnt + 3)))
    centre = np.float32(bin_position(interval))
    for i in range(RR_BINS):
        # A bell about 4 % wide with heavy tails, of area one.
        distance = (np.float32(i) - centre) * np.float32(0.4)
        bell = np.float32(1) / (np.float32(1) + distance * distance)
        path.habit[i] += rate * (np.float32(0.8 / math.pi / BIN_WIDTH) * bell * bell - path.habit[i])
    longest = RR_BINS - 1
    while longest > 0 and path.habit[longest] < 0.5:
        longest -= 1
    path.longest = REFRACTORY_S * math.exp((longest + 1) * BIN_WIDTH) if longest else LONGEST_RR_S
