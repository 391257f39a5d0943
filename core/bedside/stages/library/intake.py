"""What happens to an arriving beat: it is assigned to a representative, and joins the pool."""

import numpy as np

from bedside.engine.beat import ARTEFACT
from bedside.engine.chain import ATTEND, GO_ON
from bedside.engine.kernel import kernel, routine_kernel
from bedside.engine.routine import Held
from bedside.engine.scratch import scratch
from bedside.stages.library.codebook import UNCONFIRMED, assign
from bedside.stages.library.vectors import SHAPE_SIZE, distance, fill_vector, first_lead_share, lead_noise

MAX_SIZE = 256  # representatives; a review's cost grows with the square of it
REVIEW_EVERY = 64  # beats
STAND_INS = 128  # beats kept beside the representatives, by which counts move and challengers are judged
MAX_POOL = MAX_SIZE + STAND_INS + REVIEW_EVERY
NOVEL = 0.35  # a clean beat this far from every representative is a new shape
MAX_NOISE = 0.08  # of the QRS height; a noisier beat does not become a representative
MIN_CONFIDENCE = 0.5  # nor does one that may be no beat at all
ECHO = 0.03  # noise does not repeat, so a rough beat this close to another one is real

# The pool holds real beats: the representatives, stand-ins for the beats between them, and the
# beats since the last review. A tally goes with each.
TALLY = np.dtype(
    [
        ("count", "<i8"),  # beats that it stands for
        ("weight", "<f4"),  # the same, with old beats fading
        ("doubt", "<f4"),  # how many of them the machine expects to have labelled wrongly
        ("share", "<f4"),  # of the first lead in its distances
        ("clean", "?"),
    ]
)
SEAT = np.dtype(
    [
        ("id", "<i4"),
        ("slot", "<i4"),  # in the pool
        ("since", "<i8"),  # the review before which it came
        ("confirmed", "i1"),  # a verdict, or UNCONFIRMED
        ("machine_label", "u1"),
        ("label_confidence", "<f4"),
    ]
)
COUNTERS = np.dtype(
    [
        (name, "<i8")
        for name in ("pooled", "fresh", "waited", "seated", "next_id", "version", "reviews", "rank")
    ]
)


@routine_kernel
def take_beats(own: Held, spans: Held) -> int:
    """Assign the new beats and pool them. Stops for a review, and for artefacts."""
    (projection, pool, tallies, vectors, seats, counters, skipped), span = own[0], spans[0]
    now, counts, beats = counters[0], span.counts[0], span.beats
    if counts.assigned == counts.beats:
        return GO_ON
    shape, apart = scratch(SHAPE_SIZE, np.float64), scratch(MAX_SIZE, np.float64)
    for b in range(counts.assigned, counts.beats):
        beat, slot, seated = beats[b], now["pooled"], now["seated"]
        if beat["usable"] == 0:
            assign(beat, seats, apart)
        else:
            vector, tally = vectors[slot], tallies[slot]
            fill_vector(beat, projection, shape, vector)
            _open_tally(beat, tally)
            for s in range(seated):
                apart[s] = distance(vector, tally["share"], vectors[seats[s]["slot"]])
            novel = assign(beat, seats[:seated], apart) > NOVEL
            # A recording's first shapes are shown at once. Later ones wait for a review, which screens them.
            first = now["reviews"] == 0 and novel and seated < len(seats)
            if first and (
                tally["clean"] or (slot > 0 and distance(vector, tally["share"], vectors[slot - 1]) < ECHO)
            ):
                seat = seats[seated]
                seat["id"], seat["slot"] = now["next_id"], slot
                seat["confirmed"], seat["machine_label"] = UNCONFIRMED, beat["machine_label"]
                seat["label_confidence"] = beat["label_confidence"]
                apart[0] = 0.0
                assign(beat, seats[seated : seated + 1], apart)
                now["seated"] += 1
                now["next_id"] += 1
                now["version"] += 1
            pool[slot] = beat
            now["pooled"] += 1
            now["fresh"] += 1
        now["waited"] += 1
        counts.assigned = b + 1
        if now["waited"] == REVIEW_EVERY:
            return ATTEND
    sifts = skipped[0] != 0
    for b in range(counts.first_beat, counts.beats):
        sifts |= beats[b].origin == ARTEFACT
    return ATTEND if sifts else GO_ON


@kernel
def _open_tally(beat: np.ndarray, tally: np.ndarray) -> None:
    noise = 1.0
    for lead in range(2):
        if beat["usable"] >> lead & 1:
            noise = min(noise, lead_noise(beat, lead))
    tally["count"], tally["weight"], tally["share"] = 1, 1.0, first_lead_share(beat)
    tally["doubt"] = 1 - beat["label_confidence"]
    tally["clean"] = noise <= MAX_NOISE and beat["confidence"] >= MIN_CONFIDENCE
