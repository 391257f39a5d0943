"""Episodes of a rhythm, compared by the rules of ANSI/AAMI EC57."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from bedside.burden import Span, seconds_between, spans_of
from bedside.results import Alarm
from bedside.scoring.ec57 import LEARNING_PERIOD

# The kinds that WFDB's rhythm notes name.
NOTES = {
    "atrial_fibrillation": ("(AFIB",),
    "ventricular_fibrillation": ("(VF", "(VFIB", "(VFL"),
    "ventricular_tachycardia": ("(VT",),
    "ventricular_bigeminy": ("(B",),
    "ventricular_trigeminy": ("(T",),
}
_EITHER_WAY = {"atrial_fibrillation": ("(AFL",)}  # an alarm during these is neither true nor false


@dataclass(frozen=True)
class EpisodeScore:
    """Counts and seconds, which `+` adds up. Percentages are NaN where nothing was there to count."""

    episodes: int = 0  # in the reference
    found: int = 0  # of them, by any overlap
    alarms: int = 0
    true_alarms: int = 0
    reference_seconds: float = 0.0
    alarm_seconds: float = 0.0
    shared_seconds: float = 0.0

    def __add__(self, other: "EpisodeScore") -> "EpisodeScore":
        return EpisodeScore(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def percentages(self) -> dict[str, float]:
        """Sensitivity (`se`) and positive predictivity (`ppv`), by episode and by duration."""
        shares = {
            "episode_se": (self.found, self.episodes),
            "episode_ppv": (self.true_alarms, self.alarms),
            "duration_se": (self.shared_seconds, self.reference_seconds),
            "duration_ppv": (self.shared_seconds, self.alarm_seconds),
        }
        return {name: 100 * part / whole if whole else math.nan for name, (part, whole) in shares.items()}


def noted_spans(times: np.ndarray, notes: np.ndarray, wanted: Sequence[str], seconds: float) -> list[Span]:
    """From each rhythm note among `wanted` to the next other one, or to the end of the record."""
    noted = np.char.startswith(notes, "(")
    return _spans(times[noted], np.isin(notes[noted], wanted), seconds)


def reference_spans(
    times: np.ndarray, symbols: np.ndarray, notes: np.ndarray, seconds: float
) -> dict[str, list[Span]]:
    """By kind, for the kinds of which the annotations say anything."""
    named = NOTES if np.char.startswith(notes, "(").any() else {}
    spans = {kind: noted_spans(times, notes, wanted, seconds) for kind, wanted in named.items()}
    if "[" in symbols:
        brackets = np.isin(symbols, ("[", "]"))
        spans["ventricular_fibrillation"] = _spans(times[brackets], symbols[brackets] == "[", seconds)
    return spans


def score_episodes(
    times: np.ndarray,
    symbols: np.ndarray,
    notes: np.ndarray,
    alarms: Sequence[Alarm],
    seconds: float,
    start: float = LEARNING_PERIOD,
) -> dict[str, EpisodeScore]:
    """Compare a record's alarms with its reference annotations, from `start` to its length in `seconds`.

    Each annotation has a time in seconds, a symbol and a note. A record with no rhythm notes has no scores.
    """
    scores = {}
    for kind, spans in reference_spans(times, symbols, notes, seconds).items():
        reference, ours = _after(start, spans), _after(start, spans_of(alarms, kind, seconds))
        excused = _shared(ours, noted_spans(times, notes, _EITHER_WAY.get(kind, ()), seconds))
        shared = _shared(ours, reference)
        scores[kind] = EpisodeScore(
            episodes=len(reference),
            found=int((_shared(reference, ours) > 0).sum()),
            alarms=int(((shared > 0) | (excused == 0)).sum()),
            true_alarms=int((shared > 0).sum()),
            reference_seconds=float(sum(end - began for began, end in reference)),
            alarm_seconds=float(sum(end - began for began, end in ours) - excused.sum()),
            shared_seconds=float(shared.sum()),
        )
    return scores


def _spans(times: np.ndarray, within: np.ndarray, seconds: float) -> list[Span]:
    changes = np.diff(within, prepend=False, append=False)
    edges = np.append(times, seconds)[changes].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _after(start: float, spans: Iterable[Span]) -> list[Span]:
    return [(max(began, start), end) for began, end in spans if end > start]


def _shared(spans: Sequence[Span], others: Sequence[Span]) -> np.ndarray:
    return seconds_between(others, *np.reshape(spans, (-1, 2)).T)
