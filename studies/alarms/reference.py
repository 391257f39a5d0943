"""When the reference annotations of a Holter record justify an alarm, at the adult limits."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bedside import Alarm, AlarmLimits
from bedside.engine.beat import V
from studies.alarms.records import Span, fibrillation_episodes, overlaps, reference_beats, rhythms
from studies.corpus import Record

SLACK_S = 1.0  # by which an alarm and its episode may miss each other
LONG_S = 8.0
ARRESTS = {
    "(ASYS": "asystole",
    "(VT": "ventricular_tachycardia",
    **dict.fromkeys(("(VF", "(VFIB", "(VFL"), "ventricular_fibrillation"),
}
# An episode of the first kind also justifies the others.
ALSO = {
    "ventricular_fibrillation": ("ventricular_tachycardia", "tachycardia"),
    "ventricular_tachycardia": ("ventricular_fibrillation",),
}


def true_spans(record: Record) -> dict[str, list[Span]]:
    """The episodes of each kind. A rate is the mean over the limit's number of consecutive beats."""
    limits, flutter = AlarmLimits(), fibrillation_episodes(record)
    times, classes = reference_beats(record)

    def rates(beats: int) -> np.ndarray:
        return 60 * (beats - 1) / (times[beats - 1 :] - times[: 1 - beats])

    def spans(beats: int, holds: np.ndarray) -> list[Span]:
        starts, ends = times[: 1 - beats], times[beats - 1 :]
        holds = holds & ~overlaps(starts, ends, flutter)
        merged: list[Span] = []
        for start, end in zip(starts[holds], ends[holds], strict=True):
            merged.append((merged.pop()[0] if merged and start <= merged[-1][1] else start, end))
        return merged

    slow, fast, run = limits.bradycardia_beats, limits.tachycardia_beats, limits.ventricular_tachycardia_beats
    all_ventricular = sliding_window_view(classes == V, run).all(axis=1)
    return {
        "asystole": spans(2, np.diff(times) >= limits.asystole_seconds),
        "bradycardia": spans(slow, rates(slow) < limits.bradycardia_bpm),
        "tachycardia": spans(fast, rates(fast) > limits.tachycardia_bpm),
        "ventricular_tachycardia": spans(
            run, all_ventricular & (rates(run) > limits.ventricular_tachycardia_bpm)
        ),
        "ventricular_fibrillation": flutter,
    }


def is_justified(alarm: Alarm, spans: dict[str, list[Span]]) -> bool:
    return any(
        alarm.start <= end + SLACK_S and (alarm.end is None or alarm.end >= start - SLACK_S)
        for kind, episodes in spans.items()
        if alarm.kind in (kind, *ALSO.get(kind, ()))
        for start, end in episodes
    )


def arrests(record: Record) -> list[tuple[str, Span]]:
    """The long episodes that a record's rhythm notes name, each with the alarm that it should raise."""
    spans = [(kind, span) for note, kind in ARRESTS.items() for span in rhythms(record).get(note, [])]
    return [(kind, (start, end)) for kind, (start, end) in spans if end - start >= LONG_S]


def delay_of(alarms: list[Alarm], kinds: tuple[str, ...], span: Span) -> float:
    """From an episode's start to the first alarm of these kinds that overlaps it. Infinite if none does."""
    during = [a for a in alarms if a.kind in kinds and a.start < span[1] and (a.end or np.inf) > span[0]]
    return max(min((alarm.raised for alarm in during), default=np.inf) - span[0], 0.0)
