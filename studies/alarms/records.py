"""What the databases say about arrhythmias, and the Monitor's run over a record."""

from dataclasses import dataclass, replace

import numpy as np

from bedside import Alarm, AlarmLimits
from bedside.engine.pipeline import Engine
from bedside.scoring import beat_classes
from bedside.stages.rhythm.stage import Rhythm, Weights
from bedside.stages.rhythm.ventricular import EXAMPLE
from studies.corpus import Record

Span = tuple[float, float]

ALARM_AT_S, WINDOW_S = 300.0, 16.0  # of the 2015 challenge
CHALLENGE_KINDS = {
    "Asystole": "asystole",
    "Bradycardia": "bradycardia",
    "Tachycardia": "tachycardia",
    "Ventricular_Tachycardia": "ventricular_tachycardia",
    "Ventricular_Flutter_Fib": "ventricular_fibrillation",
}


@dataclass
class Outcome:
    live: list[Alarm]  # as known when the last sample had been fed
    flushed: list[Alarm]
    runs: np.ndarray  # the runs of fast beats that were judged


def monitor_record(record: Record, weights: Weights | None = None) -> Outcome:
    engine = Engine(record.channels)
    rhythm = engine.rhythm = Rhythm(record.channels, AlarmLimits(), weights)
    rhythm.examples = np.zeros(20_000, EXAMPLE)
    alarms = {alarm.id: alarm for alarm in engine.feed(record.signals).alarms}
    live = list(alarms.values())
    alarms |= {alarm.id: alarm for alarm in engine.flush().alarms}
    return Outcome(live, list(alarms.values()), rhythm.examples[rhythm.examples["end"] > 0])


def until_alarm(record: Record) -> Record:
    """A challenge record's first five minutes."""
    count = round(ALARM_AT_S * record.channels[0].fs)
    return replace(record, signals=[signal[:count] for signal in record.signals])


def only(record: Record, rows: list[int]) -> Record:
    return replace(
        record, channels=[record.channels[i] for i in rows], signals=[record.signals[i] for i in rows]
    )


def verdict(record: Record) -> tuple[str, bool]:
    """The kind of a challenge record's alarm, and whether it was true."""
    return CHALLENGE_KINDS[record.comments[0].strip()], record.comments[1].startswith("True")


def is_raised(alarms: list[Alarm], kind: str) -> bool:
    return any(a.kind == kind and (a.end is None or a.end >= ALARM_AT_S - WINDOW_S) for a in alarms)


def reference_beats(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Times and AAMI classes."""
    classes = beat_classes(record.symbols)
    return record.times[classes >= 0], classes[classes >= 0]


def rhythms(record: Record) -> dict[str, list[Span]]:
    """The episodes of each rhythm that the annotations name, as in "(VT"."""
    noted = np.char.startswith(record.notes, "(")
    edges = np.append(record.times[noted], len(record.signals[0]) / record.channels[0].fs).tolist()
    found: dict[str, list[Span]] = {}
    for note, start, end in zip(record.notes[noted].tolist(), edges, edges[1:], strict=False):
        found.setdefault(note, []).append((start, end))
    return found


def fibrillation_episodes(record: Record) -> list[Span]:
    """Of the ventricles: from each `[` to its `]`, or as the rhythms are named."""
    ends = np.append(record.times[record.symbols == "]"], len(record.signals[0]) / record.channels[0].fs)
    bracketed = [(start, ends[ends > start][0]) for start in record.times[record.symbols == "["]]
    return bracketed or sorted(s for note in ("(VF", "(VFIB", "(VFL") for s in rhythms(record).get(note, []))


def overlaps(starts: np.ndarray, ends: np.ndarray, spans: list[Span]) -> np.ndarray:
    found = np.zeros(len(starts), bool)
    for start, end in spans:
        found |= (starts <= end) & (ends >= start)
    return found
