"""The library of one recording, kept up to date in bounded memory."""

import math
from collections.abc import Sequence

import numpy as np

from bedside.channel import Channel, shape_leads
from bedside.engine.beat import BEAT, CLASSES, CONFIRMED, SHAPE_BEFORE, SHAPE_RATE
from bedside.engine.signals import Signals
from bedside.engine.snapshot import State, Stateful
from bedside.errors import InputError
from bedside.results import Representative
from bedside.stages.library.codebook import ENTRY, UNCONFIRMED, Codebook
from bedside.stages.library.factorise import absorb
from bedside.stages.library.intake import COUNTERS, MAX_NOISE, REVIEW_EVERY, SEAT, TALLY, take_beats
from bedside.stages.library.review import Review, owners
from bedside.stages.library.vectors import GRID, PROJECTION, VECTOR_SIZE, beat_vectors, distances

MAX_SIZE = 256  # representatives; a review's cost grows with the square of it
WITNESSES = 128  # beats kept beside the representatives, by which counts move and challengers are judged
MAX_RANK = 32  # directions kept by the incremental QR, and so nominees at a review
TOLERANCE = 5e-3  # of the incremental QR; the paper's choice for labelling
HALF_LIFE = 4096  # beats, about an hour; after it a beat counts half in choosing representatives
FADE = 0.5 ** (REVIEW_EVERY / HALF_LIFE)

_RAW_BEAT = np.dtype(f"V{BEAT.itemsize}")


class Library(Stateful):
    def __init__(self, channels: Sequence[Channel], size: int) -> None:
        if isinstance(size, bool) or not isinstance(size, int | np.integer) or not 1 <= size <= MAX_SIZE:
            raise InputError(f"max_representatives is {size!r}; give a whole number from 1 to {MAX_SIZE}")
        self._lead_names = [channels[lead].name for lead in shape_leads(channels)]
        room = size + WITNESSES + REVIEW_EVERY if self._lead_names else 0
        self._pool = np.zeros(room, BEAT)
        self._tallies = np.zeros(room, TALLY)
        self._vectors = np.zeros((room, VECTOR_SIZE), np.float32)  # follows from the pool, so is not saved
        self._seats = np.zeros(size, SEAT)
        self._counters = np.zeros(1, COUNTERS)
        self._now = self._counters[0]
        self._basis = np.zeros((MAX_RANK + 1, VECTOR_SIZE))
        self._gram = np.zeros((MAX_RANK + 1, MAX_RANK + 1))
        self.state = {
            "pool": self._pool,
            "tallies": self._tallies,
            "seats": self._seats,
            "counters": self._counters,
            "basis": self._basis,
            "gram": self._gram,
        }

    def load(self, saved: State) -> None:
        super().load(saved)
        self._vectors[...] = beat_vectors(self._pool)

    @property
    def version(self) -> int:
        return int(self._now["version"])

    def process(self, signals: Signals, beats: np.ndarray) -> list[tuple[int, int]]:
        """Fill `representative`, `label` and `origin`. Return the retired ids with their successors."""
        arrays = PROJECTION, self._pool, self._tallies, self._vectors, self._seats, self._counters
        retired, start = [], 0
        while (start := take_beats(beats, start, *arrays)) >= 0:
            retired += self._review()
        return retired

    def finish(self) -> list[tuple[int, int]]:
        """Give the last beats their review."""
        return self._review()

    def representatives(self) -> list[Representative]:
        """The largest first."""
        seats, counts = self._seated(), self._counts()
        beats = self.codebook().resolve(self._beats(seats["slot"]))
        described = [self._describe(*each) for each in zip(seats, beats, counts.tolist(), strict=True)]
        return sorted(described, key=lambda representative: (-representative.count, representative.id))

    def counts_by_id(self) -> dict[int, int]:
        return dict(zip(self._seated()["id"].tolist(), self._counts().tolist(), strict=True))

    def confirm(self, representative: int, label: int) -> None:
        seat = self._seat_of(representative)
        if seat["confirmed"] != label:
            seat["confirmed"] = label
            self._now["version"] += 1

    def withdraw(self, representative: int) -> None:
        self.confirm(representative, UNCONFIRMED)

    def confirmed_beats(self) -> tuple[np.ndarray, np.ndarray]:
        """The confirmed representatives as packed beats with their `label`, and their counts."""
        seats = self._seated()
        confirmed = seats["confirmed"] != UNCONFIRMED
        beats = self._beats(seats["slot"][confirmed])
        beats["representative"] = seats["id"][confirmed]
        beats["label"] = seats["confirmed"][confirmed]
        beats["origin"] = CONFIRMED
        return beats, self._counts()[confirmed]

    def codebook(self) -> Codebook:
        seats = self._seated()
        entries = np.zeros(len(seats), ENTRY)
        entries["id"] = seats["id"]
        entries["machine_label"] = self._pool["machine_label"][seats["slot"]]
        entries["confirmed"] = seats["confirmed"]
        entries["vector"] = self._vectors[seats["slot"]] * GRID
        return Codebook(entries)

    def _seated(self) -> np.ndarray:
        return self._seats[: self._now["seated"]]

    def _beats(self, slots: np.ndarray) -> np.ndarray:
        return self._pool.view(_RAW_BEAT)[slots].view(BEAT)

    def _seat_of(self, representative: int) -> np.void:
        ids = self._seated()["id"].tolist()
        if representative in ids:
            return self._seats[ids.index(representative)]
        if representative in range(self._now["next_id"]):
            raise InputError(f"representative {representative} has retired; label its successor")
        raise InputError(f"there is no representative {representative!r}")

    def _counts(self) -> np.ndarray:
        slots, tallies = self._seated()["slot"], self._tallies[: self._now["pooled"]]
        if not len(slots):
            return np.zeros(0, np.int64)
        vectors = self._vectors[: len(tallies)]
        own = owners(distances(vectors, tallies["share"], vectors[slots]), slots)
        return np.bincount(own, tallies["count"], len(slots)).astype(np.int64)

    def _describe(self, seat: np.void, beat: np.void, count: int) -> Representative:
        first, second = beat["noise"]
        lead = int(beat["usable"] == 2 or (beat["usable"] == 3 and first > MAX_NOISE and second < first))
        confirmed = bool(seat["confirmed"] != UNCONFIRMED)
        scale = float(beat["scale"][lead])
        decimals = 2 - math.floor(math.log10(scale or 1.0))  # short in JSON, whatever the units really are
        return Representative(
            id=int(seat["id"]),
            beat=int(beat["index"]),
            time=float(beat["time"]),
            count=count,
            label=CLASSES[seat["confirmed"] if confirmed else beat["label"]],
            confirmed=confirmed,
            machine_label=CLASSES[beat["machine_label"]],
            waveform=(beat["shape"][lead] * scale).round(decimals).tolist(),
            fs=float(SHAPE_RATE),
            offset=-SHAPE_BEFORE / SHAPE_RATE,
            lead=self._lead_names[lead],
        )

    def _review(self) -> list[tuple[int, int]]:
        now = self._now
        count, fresh = int(now["pooled"]), int(now["fresh"])
        now["waited"] = now["fresh"] = 0
        if not fresh:
            return []
        vectors, tallies = self._vectors[:count], self._tallies[:count]
        review = Review(vectors, tallies, self._pool["machine_label"][:count], fresh)

        self._gram *= FADE
        born = np.zeros(len(self._basis), np.int64)
        rank = absorb(vectors[review.arrivals], self._basis, self._gram, born, now["rank"], TOLERANCE)
        now["rank"] = rank
        nominees = review.nominate(self._basis[:rank], self._gram[:rank, :rank])

        before = self._seated().copy()
        newcomers = review.elect(before, len(self._seats), nominees, now["reviews"])
        for place, slot in newcomers:
            self._seats[place] = (now["next_id"], slot, now["reviews"], UNCONFIRMED)
            now["next_id"] += 1
            now["version"] += 1
        now["seated"] += sum(place >= len(before) for place, _ in newcomers)
        seats = self._seated()
        leavers = [before[place] for place, _ in newcomers if place < len(before)]
        retired = [(int(seat["id"]), review.successor(seat, seats)) for seat in leavers]

        review.merge(seats["slot"], count - (len(self._pool) - REVIEW_EVERY))
        tallies["weight"] *= FADE
        self._close_ranks(np.flatnonzero(tallies["count"]))
        now["reviews"] += 1
        return retired

    def _close_ranks(self, survivors: np.ndarray) -> None:
        for array in (self._pool.view(_RAW_BEAT), self._tallies, self._vectors):
            array[: len(survivors)] = array[survivors]
        slots = self._seated()["slot"]
        slots[:] = np.searchsorted(survivors, slots)
        self._now["pooled"] = len(survivors)
