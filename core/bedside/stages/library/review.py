"""The periodic review of the pool: noise is screened, DEIM nominates, seats change, stand-ins merge."""

import numpy as np

from bedside.engine.beat import CLASSES, N
from bedside.engine.kernel import kernel, reduction
from bedside.stages.library.codebook import UNCONFIRMED
from bedside.stages.library.factorise import deim
from bedside.stages.library.intake import ECHO, NOVEL
from bedside.stages.library.vectors import distances

FLOOR = 0.02  # beats closer than this differ only by noise, and a second representative tells nothing new
CEILING = 0.5  # beyond this a representative says nothing of a beat, however far it is
EDGE = 1.5  # a challenger must be worth this many times the incumbent that it unseats
MIN_GAIN = 0.02  # and this much more, where a lone V beat, left without a likeness, costs about 0.3
RARITY = 0.45  # 0: every beat matters alike; 1: every class does
# Seats go where a label would change most. A beat matters by the chance that the machine has it wrong,
DOUBT_WORTH = 5.0  # times this,
SURE_NORMAL, SURE_OTHER = 0.05, 0.5  # plus one of these: a report hangs on the beats that are not normal
OTHER_CLASS = np.float32(0.15)  # added to the distance between classes, so that a mixed group is split
NOISY_WEIGHT = 0.25  # of a clean beat's
TENURE = 2  # reviews for which a newcomer is safe from challengers
MAX_CHALLENGES = 4  # won at one review
MAX_NEW_SHAPES = 3  # admitted at one review without a contest
LONELY = 0.08  # a beat further than this from every other one is an oddity
TURMOIL = 3  # oddities among five successive beats that mark all five as artefact
NOVEL_IF_ECHOED = 0.15  # a beat that repeats need not be so far from the representatives to be a new shape
ALWAYS_NOISY = 0.6  # share of the recent beats whose class has no clean beat, at which noisy ones will do
MAINSTAY = 0.2  # a representative of this share of the recent beats does not make way for a new shape


class Review:
    """Beats are named by their slot in the pool, of which the last `fresh` came since the last review."""

    def __init__(self, vectors: np.ndarray, tallies: np.ndarray, labels: np.ndarray, fresh: int) -> None:
        self._vectors, self._tallies, self._labels = vectors, tallies, labels
        self._apart = distances(vectors, tallies["share"], vectors)
        echoed = self._screen(fresh)
        clean, weights = tallies["clean"], tallies["weight"]
        never_clean = np.bincount(labels, clean)[labels] == 0
        self._eligible = clean | (weights[never_clean].sum() > ALWAYS_NOISY * weights.sum())
        self.arrivals = np.flatnonzero(self._eligible[-fresh:]) + len(vectors) - fresh
        self._novel = np.where(echoed, NOVEL_IF_ECHOED, NOVEL)[self._eligible[-fresh:]]
        # How badly each beat (a row) would stand for each other one (a column).
        self._misfit = np.clip(self._apart.T + OTHER_CLASS * (labels[:, None] != labels), FLOOR, CEILING)
        np.sqrt(self._misfit, out=self._misfit)
        of_class = np.maximum(np.bincount(labels, weights), 1.0)
        worth = (
            np.where(labels == N, SURE_NORMAL, SURE_OTHER) + DOUBT_WORTH * tallies["doubt"] / tallies["count"]
        )
        self._matters = weights * worth * np.where(clean, 1.0, NOISY_WEIGHT) / (of_class**RARITY)[labels]

    def _screen(self, fresh: int) -> np.ndarray:
        """Revise which fresh beats are clean, and return which have an echo.

        Roughness alone misleads: motion artefact is smooth, and a fast run looks rough.
        """
        np.fill_diagonal(self._apart, np.inf)
        nearest = self._apart[-fresh:].min(axis=1)
        np.fill_diagonal(self._apart, 0.0)
        oddities = np.convolve(nearest > LONELY, np.ones(5))[2:-2]
        clean = self._tallies["clean"][-fresh:]
        clean[:] = (clean & (oddities < TURMOIL)) | (nearest < ECHO)
        return nearest < ECHO

    def nominate(self, basis: np.ndarray, gram: np.ndarray) -> np.ndarray:
        """DEIM's picks, on the pool's coordinates along the singular vectors of all beats so far."""
        directions = np.linalg.eigh(gram)[1][:, ::-1]  # T's left singular vectors, the strongest first
        emphasis = self._eligible * np.sqrt(self._matters)
        return deim(emphasis[:, None] * (self._vectors @ (basis.T @ directions)))

    def elect(self, seats: np.ndarray, size: int, nominees: np.ndarray, number: int) -> list[tuple[int, int]]:
        """The places that change at review `number`, each with the slot of its newcomer."""
        slots, newcomers = seats["slot"].astype(np.int64), []
        locked, young = np.zeros(size, bool), np.zeros(size, bool)
        locked[: len(seats)] = seats["confirmed"] != UNCONFIRMED
        young[: len(seats)] = seats["since"] + TENURE > number

        def admit(candidates: np.ndarray, eligible: np.ndarray, safe: np.ndarray, bar: float) -> bool:
            nonlocal slots
            full = len(slots) == size
            if full:
                safe = safe | locked | self._last_of_class(slots)
            slot, place, gain = _best_change(
                self._misfit, self._matters, eligible, candidates, slots, safe, full
            )
            if slot < 0 or gain < bar:
                return False
            if not full:
                place, slots = len(slots), np.append(slots, slot)
            slots[place], locked[place] = slot, True
            newcomers.append((place, slot))
            return True

        for _ in range(MAX_NEW_SHAPES):
            new = self._new_shapes(slots)
            if not new.any() or not admit(np.flatnonzero(new), new, self._mainstays(slots), -np.inf):
                break
        for _ in range(MAX_CHALLENGES):
            if not admit(nominees, self._eligible, young, MIN_GAIN):
                break
        return newcomers

    def _new_shapes(self, slots: np.ndarray) -> np.ndarray:
        """Marks the arrivals that are like no representative, or of a class that has none."""
        far = self._apart[self.arrivals[:, None], slots].min(axis=1, initial=np.inf) > self._novel
        unseen = np.bincount(self._labels[slots], minlength=len(CLASSES))[self._labels[self.arrivals]] == 0
        new = np.zeros(len(self._tallies), bool)
        new[self.arrivals] = far | unseen
        return new

    def _last_of_class(self, slots: np.ndarray) -> np.ndarray:
        """In a library with no more seats than classes, keeping these would freeze it."""
        labels = self._labels[slots]
        return (np.bincount(labels)[labels] == 1) & (len(slots) > len(CLASSES))

    def _mainstays(self, slots: np.ndarray) -> np.ndarray:
        if not len(slots):
            return np.zeros(0, bool)
        members = np.bincount(owners(self._apart[:, slots], slots), self._tallies["weight"])
        return members > MAINSTAY * members.sum()

    def successor(self, leaver: np.void, seats: np.ndarray) -> int:
        return int(seats["id"][self._apart[leaver["slot"], seats["slot"]].argmin()])

    def merge(self, slots: np.ndarray, excess: int) -> None:
        """Thin the pool by `excess` beats, none of them a representative."""
        if excess > 0:
            seated = np.zeros(len(self._tallies), bool)
            seated[slots] = True
            own = owners(self._apart[:, slots], slots)
            _merge(self._misfit, self._matters, own, seated, self._tallies, excess)


def owners(to_seats: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """The place of each pooled beat's representative."""
    own = to_seats.argmin(axis=1)
    own[slots] = np.arange(len(slots))
    return own


def thin(vectors: np.ndarray, tallies: np.ndarray, slots: np.ndarray, room: int) -> np.ndarray:
    """The slots that stay when a pool shrinks at once. The others' tallies go to their representatives."""
    claim = tallies["weight"].astype(np.float64)
    claim[slots] = np.inf
    gone, kept = np.split(claim.argsort(kind="stable"), [len(tallies) - room])
    if len(slots):
        heirs = slots[distances(vectors[gone], tallies["share"][gone], vectors[slots]).argmin(axis=1)]
        for name in ("count", "weight", "doubt"):
            np.add.at(tallies[name], heirs, tallies[name][gone])
    return np.sort(kept)


@reduction
def _best_change(
    misfit: np.ndarray,
    matters: np.ndarray,
    eligible: np.ndarray,
    nominees: np.ndarray,
    slots: np.ndarray,
    safe: np.ndarray,
    full: bool,
) -> tuple[int, int, float]:
    """The best newcomer, the seat that it takes (-1 for a free one), and its gain net of that seat's loss."""
    count = len(matters)
    own, best, second = np.zeros(count, np.int64), np.empty(count), np.empty(count)
    for i in range(count):
        best[i] = second[i] = np.sqrt(CEILING)
        for s in range(len(slots)):
            value = misfit[slots[s], i]
            if value < best[i]:
                own[i], best[i], second[i] = s, value, best[i]
            elif value < second[i]:
                second[i] = value
    gains = np.zeros(count)
    for c in range(count):
        if eligible[c]:
            gain = 0.0
            for i in range(count):
                better = best[i] - misfit[c, i]
                gain += matters[i] * (better if better > 0 else 0.0)
            gains[c] = gain

    winner, unseated, margin = -1, -1, -np.inf
    losses = np.empty(len(slots))
    for nominee in nominees:
        # DEIM picks the extreme of a group. The most typical beat of that group is the safer one to label.
        c = nominee
        for i in range(count):
            if misfit[nominee, i] < best[i] and gains[i] > gains[c]:
                c = i
        if gains[c] <= margin or gains[c] == 0:
            continue
        if not full:
            winner, margin = c, gains[c]
            continue
        for s in range(len(slots)):
            losses[s] = 0.0
        for i in range(count):
            if misfit[c, i] > best[i]:
                fallback = misfit[c, i] if misfit[c, i] < second[i] else second[i]
                losses[own[i]] += matters[i] * (fallback - best[i])
        for s in range(len(slots)):
            if not safe[s] and gains[c] - EDGE * losses[s] > margin:
                winner, unseated, margin = c, s, gains[c] - EDGE * losses[s]
    return winner, unseated, margin


@kernel
def _merge(
    misfit: np.ndarray,
    matters: np.ndarray,
    own: np.ndarray,
    kept: np.ndarray,
    tallies: np.ndarray,
    excess: int,
) -> None:
    """Fold `excess` beats into their nearest neighbours, the least missed first, leaving them a count of 0.

    Only members of one representative merge, so that its count stays exact.
    """
    count = len(tallies)
    neighbour, gap = np.zeros(count, np.int64), np.empty(count)
    gone = 0  # every neighbour starts as this one, so the first round finds them all
    for _ in range(excess):
        cheapest, cost = -1, np.inf
        for i in range(count):
            if kept[i] or tallies[i]["count"] == 0:
                continue
            if neighbour[i] == gone:
                gap[i] = np.inf
                for j in range(count):
                    if misfit[j, i] < gap[i] and own[j] == own[i] and j != i and tallies[j]["count"] > 0:
                        neighbour[i], gap[i] = j, misfit[j, i]
            if matters[i] * gap[i] < cost:
                cheapest, cost = i, matters[i] * gap[i]
        gone, heir = cheapest, neighbour[cheapest]
        matters[heir] += matters[gone]
        tallies[heir]["weight"] += tallies[gone]["weight"]
        tallies[heir]["doubt"] += tallies[gone]["doubt"]
        tallies[heir]["count"] += tallies[gone]["count"]
        tallies[gone]["count"] = 0
