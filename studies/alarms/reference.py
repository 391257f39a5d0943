"""When the reference annotations of a Holter record justify an alarm, at the adult limits."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bedside import Alarm, AlarmLimits
from bedside.engine.beat import V
from studies.alarms.records import Span, fibrillation_episodes, overlaps, reference_beats
from studies.corpus import Record

SLACK_S = 1.0  # by which an alarm and its episode may miss each other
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
