"""Examples for the two logistic models, by record, so that any record can be left out."""

from dataclasses import dataclass

import numpy as np

from bedside.engine.beat import F, V
from bedside.engine.timing import STEP, STEP_S
from bedside.stages.condition import Conditioner
from bedside.stages.rhythm.fibrillation import SPAN, LeadSigns, describe_lead
from bedside.stages.rhythm.stage import Weights
from bedside.stages.rhythm.state import RUN_BEATS
from bedside.stages.rhythm.witnesses import WINDOW_S as LEAD_WINDOW_S
from studies import corpus
from studies.alarms.records import (
    ALARM_AT_S,
    WINDOW_S,
    fibrillation_episodes,
    monitor_record,
    only,
    overlaps,
    reference_beats,
    until_alarm,
    verdict,
)
from studies.corpus import Record

SEED = 2015
WINDOWS_PER_LEAD = 200  # of each class


@dataclass
class Examples:
    record: str
    features: np.ndarray
    truth: np.ndarray
    some: bool = False  # only some of them are true, and which is not known


def annotated_names() -> list[str]:
    noisy = [name for name in corpus.names("nstdb") if "118" in name]
    return corpus.mitdb(corpus.DS1 + corpus.PACED) + corpus.names("svdb") + noisy


def fibrillation_examples() -> list[Examples]:
    rng = np.random.default_rng(SEED)
    found = []
    for name in corpus.names("cudb") + annotated_names():
        record = corpus.load(name)
        ends = np.arange(8, int(len(record.signals[0]) / record.channels[0].fs / STEP_S) - 2) * STEP_S
        episodes = fibrillation_episodes(record)
        within = overlaps(ends, ends, [(start + LEAD_WINDOW_S, end) for start, end in episodes])
        clear = ~overlaps(ends - 2 * LEAD_WINDOW_S, ends + LEAD_WINDOW_S, episodes)
        for truth, allowed in ((True, ends[within]), (False, ends[clear])):
            if len(allowed):
                found.append(_windows(record, rng.permutation(allowed)[:WINDOWS_PER_LEAD], truth))
    for name in corpus.names("challenge2015"):
        record = until_alarm(corpus.load(name))
        kind, true = verdict(record)
        # The artefact that set off a false alarm is the best teacher of what fibrillation is not.
        if not (true and kind.startswith("ventricular")):
            found.append(_windows(record, np.arange(ALARM_AT_S - WINDOW_S, ALARM_AT_S - 1, STEP_S), False))
    return found


def _windows(record: Record, ends: np.ndarray, truth: bool) -> Examples:
    conditioner = Conditioner(record.channels)
    signals = conditioner.signals
    conditioner.accept(record.signals, 0.0)
    steps, wave, rows = np.round(ends / STEP_S).astype(int), np.zeros(SPAN, np.float32), []
    leads = [i for i, channel in enumerate(record.channels) if channel.kind == "ecg"]
    while conditioner.advance():
        for step in steps[(steps > signals.first_step) & (steps <= signals.stop_step)]:
            for lead in leads:
                stop = step * STEP - signals.samples.start
                rms, signs = describe_lead(signals.samples.data[lead], stop, wave)
                if rms > 1e-3:  # mV
                    rows.append(signs)
    return Examples(record.name, np.reshape(rows, (-1, len(LeadSigns._fields))), np.full(len(rows), truth))


def run_examples(weights: Weights) -> list[Examples]:
    found = []
    for name in annotated_names():
        record = corpus.load(name)
        found.append(_annotated_runs(record, weights))
        if found[-1].truth.any():
            found.append(_annotated_runs(only(record, [0]), weights))
    for name in corpus.names("challenge2015"):
        record = until_alarm(corpus.load(name))
        kind, true = verdict(record)
        if true and kind == "ventricular_fibrillation":
            continue
        runs = monitor_record(record, weights).runs
        runs = runs[runs["end"] > ALARM_AT_S - WINDOW_S]
        some = true and kind == "ventricular_tachycardia"
        # A true alarm of another kind does not rule out a run.
        if some or kind == "ventricular_tachycardia" or not true or kind == "tachycardia":
            found.append(Examples(name, runs["features"], np.full(len(runs), some), some))
    return [examples for examples in found if len(examples.truth)]


def _annotated_runs(record: Record, weights: Weights) -> Examples:
    runs = monitor_record(record, weights).runs
    runs = runs[~overlaps(runs["start"] - 1, runs["end"] + 1, fibrillation_episodes(record))]
    times, classes = reference_beats(record)
    first, stop = np.searchsorted(times, runs["start"] - 0.15), np.searchsorted(times, runs["end"] + 0.15)
    so_far = np.append(0, np.cumsum(np.isin(classes, (V, F))))
    ventricular = so_far[stop] - so_far[first]
    truth = ventricular >= RUN_BEATS
    # The beats at the edge of a true run are neither a run nor a mistake.
    sure = truth | ~overlaps(runs["start"], runs["end"], list(runs[["start", "end"]][truth].tolist()))
    return Examples(record.name, runs["features"][sure], truth[sure])
