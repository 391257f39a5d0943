"""The library as far as relabelling needs it. Plain NumPy, for processes that run no Monitor."""

import struct

import numpy as np

from bedside.engine.beat import CONFIRMED, MACHINE, NO_REPRESENTATIVE
from bedside.errors import InputError
from bedside.stages.library.vectors import (
    GRID,
    LABEL_WEIGHT,
    VECTOR_SIZE,
    beat_vectors,
    distances,
    first_lead_shares,
)

UNCONFIRMED = -1
REACH = 0.45  # a beat further than this from a confirmed representative does not resemble it
OVERRULE = (
    0.2  # nor this far, if the machine took it for a third class, on which the clinician has not spoken
)
SURE = 0.8125  # a third class given with more confidence than this stands; exact in 32 bits
TWIN = 0.03125  # a confirmed representative at most this much further than a beat's own speaks for it too
LABEL_GAP = 2 * LABEL_WEIGHT**2  # what different machine labels add to a distance

ENTRY = np.dtype(
    [("id", "<i4"), ("machine_label", "u1"), ("confirmed", "i1"), ("vector", "<i2", (VECTOR_SIZE,))]
)

_VERSION = 1  # of the bytes, and of the space that the vectors lie in
_MAGIC = b"BEDC"
_PREFIX = struct.Struct("<4sHH")
_BATCH = 1024  # beats; keeps the work in the processor's cache, and its memory small


class Codebook:
    def __init__(self, entries: np.ndarray | None = None) -> None:
        self._entries = np.zeros(0, ENTRY) if entries is None else entries
        self._vectors = self._entries["vector"] / GRID

    def resolve(self, beats: np.ndarray) -> np.ndarray:
        """A copy of packed beats with today's `representative`, `label` and `origin`."""
        # As bytes, since NumPy copies records field by field.
        resolved = beats.view(f"V{beats.itemsize}").copy().view(beats.dtype)
        resolved["representative"] = NO_REPRESENTATIVE
        resolved["label"] = resolved["machine_label"]
        resolved["origin"] = MACHINE
        if len(self._entries):
            for start in range(0, len(resolved), _BATCH):
                self._assign(resolved[start : start + _BATCH])
        return resolved

    def _assign(self, beats: np.ndarray) -> None:
        entries, rows = self._entries, np.arange(len(beats))
        usable = beats["usable"] != 0
        apart = distances(beat_vectors(beats), first_lead_shares(beats), self._vectors)
        own = apart.argmin(axis=1)
        beats["representative"][usable] = entries["id"][own[usable]]

        confirmed = entries["confirmed"] != UNCONFIRMED
        if not confirmed.any():
            return
        same = beats["machine_label"][:, None] == entries["machine_label"]
        # The machine learns from corrections too, and a beat is no less alike for that.
        learnt = ~same & (beats["machine_label"][:, None] == entries["confirmed"])
        to_teachers = np.where(confirmed & (same | learnt), apart - LABEL_GAP * learnt, np.inf)
        teacher = np.where(confirmed[own], own, to_teachers.argmin(axis=1))
        to_own = apart[rows, own]
        resembles = to_teachers[rows, teacher] <= np.minimum(REACH, to_own + TWIN)
        overruled = confirmed[own] & (to_own <= OVERRULE) & (beats["label_confidence"] <= SURE)
        follows = usable & (resembles | overruled)
        beats["label"][follows] = entries["confirmed"][teacher[follows]]
        beats["origin"][follows] = CONFIRMED

    def to_bytes(self) -> bytes:
        return _PREFIX.pack(_MAGIC, _VERSION, len(self._entries)) + self._entries.tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Codebook":
        """No bytes at all stand for an empty library."""
        if not data:
            return cls()
        if len(data) < _PREFIX.size or data[:4] != _MAGIC:
            raise InputError("these bytes are not a Bedside codebook")
        _, version, count = _PREFIX.unpack_from(data)
        if version != _VERSION:
            raise InputError(
                f"the codebook has format {version} and this Bedside reads {_VERSION}; upgrade it"
            )
        if len(data) != _PREFIX.size + count * ENTRY.itemsize:
            raise InputError("the codebook is cut off or damaged: its length does not match")
        return cls(np.frombuffer(data, ENTRY, offset=_PREFIX.size))
