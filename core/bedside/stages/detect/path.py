"""The likeliest sequence of beats through the undecided proposals (Viterbi).

A path scores the log odds of its proposals and the likelihood of its RR intervals. That likelihood comes from
the patient's own recent intervals, so it is sharp in sinus rhythm and flat in atrial fibrillation, and it has
a floor: regularity is evidence, not a rule.
"""

import math

import numpy as np

from bedside.engine.kernel import lean_kernel

MAX_PROPOSALS = 48
SHORTEST_RR_S, LONGEST_RR_S = 0.1, 3.4  # an early beat at 300 a minute; a late one at 20
RR_BINS = 120
BIN_WIDTH = math.log(LONGEST_RR_S / SHORTEST_RR_S) / (RR_BINS - 1)  # 3 %
RR_RATE = 0.04  # per beat

# Densities over the logarithm of the interval
HABIT_WEIGHT = 0.6  # the patient's recent intervals
REPEAT_WEIGHT, REPEAT_WIDTH = 0.4, 0.09  # the last interval again, which follows a sudden change of rate
FLOOR = 0.05
FIRST_HABIT = 0.45  # before any interval is known, all are fairly likely
CLEAR_WEIGHT, UNCLEAR_WEIGHT = 0.4, 0.9
UNCLEAR_BONUS = 0.55  # log odds for each beat: without it, a path through noise does best with none

# These shrink with the RR interval when the heart is faster than FAST_RR_S.
FAST_RR_S = 0.45
REFRACTORY_S = 0.17
SAME_BEAT_S = 0.13  # candidates closer than this are of one beat
RARE_BELOW_S = 0.3  # a shorter interval is likely only in a run of them; alone it is a T wave or a notch

PROPOSAL = np.dtype(
    [
        ("time", "<f8"),  # as its candidate has them
        ("mark", "<f8"),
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
        ("opening", "<i8"),  # the step at which the learning period began
        ("step", "<i8"),  # that is being read
        ("now", "<f8"),  # s; its end
        ("duration", "<f8"),  # s; finite once the recording has ended
        ("horizon", "<f8"),  # s; candidates before it have been proposed
        ("last_mark", "<f8"),  # s; the last decided beat
        ("gap_from", "<f8"),  # s; the last stretch in which every channel was dead
        ("gap_until", "<f8"),
        ("pending", "<i8"),  # proposals
        ("weight", "<f4"),  # of the rhythm, against the log odds of the proposals
        ("last_position", "<f4"),
        ("learnt", "<f4"),  # intervals
        ("usual", "<f4"),  # s; their running mean
        ("longest", "<f4"),  # s; the longest that is habitual
        ("habit", "<f4", (RR_BINS,)),
        ("proposals", PROPOSAL, (MAX_PROPOSALS,)),
    ],
    align=True,
)


@lean_kernel
def _haste(path: np.recarray) -> float:
    return max(min(path.usual / FAST_RR_S, 1.0), SHORTEST_RR_S / REFRACTORY_S)


@lean_kernel
def refractory_s(path: np.recarray) -> float:
    return REFRACTORY_S * _haste(path)


@lean_kernel
def same_beat_s(path: np.recarray) -> float:
    return SAME_BEAT_S * _haste(path)


@lean_kernel
def bin_position(interval: float) -> float:
    return math.log(np.float32(min(interval, LONGEST_RR_S) / SHORTEST_RR_S)) / BIN_WIDTH


@lean_kernel
def interval_score(path: np.recarray, interval: float, position: float, last_position: float) -> float:
    rarity = min(interval / (RARE_BELOW_S * _haste(path)), 1.0) ** 4
    density = FLOOR * rarity
    if interval < LONGEST_RR_S:
        change = (position - last_position) * (BIN_WIDTH / REPEAT_WIDTH)
        density += REPEAT_WEIGHT * (0.4 / REPEAT_WIDTH) / (1 + change * change / 4) ** 3
        density += HABIT_WEIGHT * rarity * path.habit[int(position + 0.5)]
    unclear = (path.weight - CLEAR_WEIGHT) / (UNCLEAR_WEIGHT - CLEAR_WEIGHT)
    return path.weight * math.log(np.float32(density)) + UNCLEAR_BONUS * unclear


@lean_kernel
def best_path(path: np.recarray) -> int:
    """Link the best path by `following`, and return its first proposal, or -1 if it has none."""
    proposals, shortest = path.proposals, refractory_s(path)
    best_end, best_score = -1, _open_end(path, path.last_mark, 0.0)
    for j in range(path.pending):
        proposal = proposals[j]
        proposal.score, proposal.previous = -np.inf, -1
        for i in range(-1, j):
            earlier = proposals[max(i, 0)]
            interval = proposal.mark - (earlier.mark if i >= 0 else path.last_mark)
            if interval < shortest:
                continue
            position = bin_position(interval)
            score = interval_score(
                path, interval, position, earlier.position if i >= 0 else path.last_position
            )
            score += proposal.odds + (earlier.score if i >= 0 else 0.0)
            if score > proposal.score:
                proposal.score, proposal.previous, proposal.position = score, i, position
        score = proposal.score + _open_end(path, proposal.mark, proposal.position)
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
    path.usual += max(3 * RR_RATE * weight, 2 * rate) * (min(interval, 2 * path.usual) - path.usual)
    centre = np.float32(bin_position(interval))
    for i in range(RR_BINS):
        # A bell about 4 % wide with heavy tails, of area one.
        distance = (np.float32(i) - centre) * np.float32(0.4)
        bell = np.float32(1) / (np.float32(1) + distance * distance)
        path.habit[i] += rate * (np.float32(0.8 / math.pi / BIN_WIDTH) * bell * bell - path.habit[i])
    longest = RR_BINS - 1
    while longest > 0 and path.habit[longest] < 0.5:
        longest -= 1
    path.longest = SHORTEST_RR_S * math.exp((longest + 1) * BIN_WIDTH) if longest else LONGEST_RR_S
