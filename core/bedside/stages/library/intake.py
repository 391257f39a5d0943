"""What happens to an arriving beat: `Codebook.resolve`, compiled, as a live bed sends one a call."""

import numpy as np

from bedside.engine.beat import CLASSES, CONFIRMED, MACHINE, NO_REPRESENTATIVE, SHAPE_LENGTH
from bedside.engine.kernel import kernel, reduction
from bedside.stages.library.codebook import LABEL_GAP, OVERRULE, REACH, SURE, TWIN, UNCONFIRMED
from bedside.stages.library.vectors import (
    EARLY_WEIGHT,
    GRID,
    LABEL,
    LABEL_WEIGHT,
    LEAD_SIZE,
    PAUSE_WEIGHT,
    QUIET,
    RATE_WEIGHT,
    RESTING_RR,
    SHAPE_SIZE,
    SHARES,
    SIZE_WEIGHT,
    TIMING,
    VECTOR_SIZE,
)

REVIEW_EVERY = 64  # beats
NOVEL = 0.35  # a clean beat this far from every representative is a new shape
MAX_NOISE = 0.08  # of the QRS height; a noisier beat does not become a representative
MIN_CONFIDENCE = 0.5  # nor does one that may be no beat at all
ECHO = 0.03  # noise does not repeat, so a rough beat this close to another one is real
CLASS_COUNT = len(CLASSES)

# The pool holds real beats: the representatives, witnesses that stand for the beats between them, and the
# beats since the last review. A tally goes with each.
TALLY = np.dtype(
    [
        ("count", "<i8"),  # beats that it stands for
        ("weight", "<f4"),  # the same, with old beats fading
        ("share", "<f4"),  # of the first lead in its distances
        ("clean", "?"),
    ]
)
SEAT = np.dtype(
    [
        ("id", "<i4"),
        ("slot", "<i4"),  # in the pool
        ("since", "<i8"),  # the review before which it came
        ("confirmed", "i1"),  # a class, or UNCONFIRMED
    ]
)
COUNTERS = np.dtype(
    [
        (name, "<i8")
        for name in ("pooled", "fresh", "waited", "seated", "next_id", "version", "reviews", "rank")
    ]
)


@kernel
def take_beats(
    beats: np.ndarray,
    start: int,
    projection: np.ndarray,
    pool: np.ndarray,
    tallies: np.ndarray,
    vectors: np.ndarray,
    seats: np.ndarray,
    counters: np.ndarray,
) -> int:
    """Assign beats from `start` and pool them. Return where the next review falls, or -1 if it is not due."""
    now = counters[0]
    shape, apart = np.empty(SHAPE_SIZE), np.empty(len(seats))
    for b in range(start, len(beats)):
        beat = beats[b]
        beat["representative"] = NO_REPRESENTATIVE
        beat["label"] = beat["machine_label"]
        beat["origin"] = MACHINE
        if beat["usable"] != 0:
            slot, seated = now["pooled"], now["seated"]
            tally = tallies[slot]
            _fill_vector(beat, projection, shape, vectors[slot])
            _open_tally(beat, tally)
            own, to_own = 0, np.inf
            for s in range(seated):
                apart[s] = _distance(vectors, slot, tally["share"], seats[s]["slot"])
                if apart[s] < to_own:
                    own, to_own = s, apart[s]
            # A recording's first shapes are shown at once. Later ones wait for a review, which screens them.
            first = now["reviews"] == 0 and to_own > NOVEL and seated < len(seats)
            if first and (
                tally["clean"] or (slot > 0 and _distance(vectors, slot, tally["share"], slot - 1) < ECHO)
            ):
                seat = seats[seated]
                seat["id"] = beat["representative"] = now["next_id"]
                seat["slot"] = slot
                seat["confirmed"] = UNCONFIRMED
                now["seated"] += 1
                now["next_id"] += 1
                now["version"] += 1
            elif seated > 0:
                beat["representative"] = seats[own]["id"]
                _follow(beat, own, apart, seats, seated, pool)
            pool[slot] = beat
            now["pooled"] += 1
            now["fresh"] += 1
        now["waited"] += 1
        if now["waited"] == REVIEW_EVERY:
            return b + 1
    return -1


@kernel
def _follow(
    beat: np.ndarray, own: int, apart: np.ndarray, seats: np.ndarray, seated: int, pool: np.ndarray
) -> None:
    """Give the beat the label of a confirmed representative that it resembles, if there is one."""
    own_confirmed = seats[own]["confirmed"] != UNCONFIRMED
    teacher, to_teacher = own, np.inf
    for s in range(seated):
        seat = seats[s]
        if seat["confirmed"] == UNCONFIRMED or (own_confirmed and s != own):
            continue
        same = beat["machine_label"] == pool[seat["slot"]]["machine_label"]
        eased = apart[s] if same else apart[s] - LABEL_GAP
        if (same or beat["machine_label"] == seat["confirmed"]) and eased < to_teacher:
            teacher, to_teacher = s, eased
    resembles = to_teacher <= REACH and to_teacher <= apart[own] + TWIN
    if resembles or (own_confirmed and apart[own] <= OVERRULE and beat["label_confidence"] <= SURE):
        beat["label"] = seats[teacher]["confirmed"]
        beat["origin"] = CONFIRMED


@reduction
def _fill_vector(beat: np.ndarray, projection: np.ndarray, shape: np.ndarray, vector: np.ndarray) -> None:
    for lead in range(2):
        samples = beat["shape"][lead]
        energy = 0.0
        for k in range(SHAPE_SIZE):
            total = 0.0
            for i in range(SHAPE_LENGTH):
                total += projection[k, i] * samples[i]
            shape[k] = total
            energy += total * total
        length = np.sqrt(energy)
        size = length * beat["scale"][lead]
        shown = beat["usable"] >> lead & 1 == 1 and 0 < size < np.inf
        for k in range(SHAPE_SIZE):
            vector[lead * LEAD_SIZE + k] = _on_grid(shape[k] / length) if shown else 0.0
        vector[lead * LEAD_SIZE + SHAPE_SIZE] = _on_grid(SIZE_WEIGHT * np.log(size)) if shown else 0.0
    before, typical = np.float64(beat["rr_before"]), np.float64(beat["rr_typical"])
    vector[TIMING] = _timing(EARLY_WEIGHT, before, typical)
    vector[TIMING + 1] = _timing(PAUSE_WEIGHT, np.float64(beat["rr_after"]), typical)
    vector[TIMING + 2] = _timing(RATE_WEIGHT, before if before > 0 else typical, RESTING_RR)
    for label in range(CLASS_COUNT):
        vector[LABEL + label] = LABEL_WEIGHT if label == beat["machine_label"] else 0.0


@kernel
def _timing(weight: float, interval: float, other: float) -> float:
    return _on_grid(weight * ((interval - other) / (interval + other))) if interval > 0 and other > 0 else 0.0


@kernel
def _on_grid(value: float) -> float:
    return np.rint(value * GRID) / GRID


@kernel
def _open_tally(beat: np.ndarray, tally: np.ndarray) -> None:
    first = np.float64(beat["noise"][0]) if beat["noise"][0] < 1 else 1.0
    second = np.float64(beat["noise"][1]) if beat["noise"][1] < 1 else 1.0
    if beat["usable"] == 3:
        noise = first if first < second else second
        first, second = first * first + QUIET * QUIET, second * second + QUIET * QUIET
        tally["share"] = np.rint(SHARES * second / (first + second)) / SHARES
    else:
        noise = first if beat["usable"] == 1 else second
        tally["share"] = beat["usable"] & 1
    tally["count"] = 1
    tally["weight"] = 1.0
    tally["clean"] = noise <= MAX_NOISE and beat["confidence"] >= MIN_CONFIDENCE


@reduction
def _distance(vectors: np.ndarray, slot: int, share: float, other: int) -> float:
    first = second = rest = 0.0
    for i in range(LEAD_SIZE):
        step = np.float64(vectors[slot, i] - vectors[other, i])
        first += step * step
        step = np.float64(vectors[slot, LEAD_SIZE + i] - vectors[other, LEAD_SIZE + i])
        second += step * step
    for i in range(TIMING, VECTOR_SIZE):
        step = np.float64(vectors[slot, i] - vectors[other, i])
        rest += step * step
    return share * first + (1.0 - share) * second + rest
