"""Floors on the real recordings. The models were fitted on them, so `studies.alarms` is the measurement."""

import numpy as np
import pytest

from bedside.scoring import challenge2015_score
from studies import corpus
from studies.alarms.records import fibrillation_episodes, is_raised, monitor_record, until_alarm, verdict
from studies.alarms.reference import is_justified, true_spans

pytestmark = pytest.mark.usefixtures("data")


def test_challenge_2015():
    records = [until_alarm(corpus.load(name)) for name in corpus.names("challenge2015")]
    kinds, true = map(np.array, zip(*map(verdict, records), strict=True))
    raised = np.array([is_raised(monitor_record(r).flushed, k) for r, k in zip(records, kinds, strict=True)])
    assert challenge2015_score(true, raised) >= 75
    assert raised[true & np.isin(kinds, ["asystole", "ventricular_fibrillation"])].all()


def test_fibrillation_episodes_alarm():
    found = []
    for record in map(corpus.load, corpus.names("cudb")):
        alarms = monitor_record(record).flushed
        for episode in fibrillation_episodes(record):
            spans = {"ventricular_fibrillation": [episode]}
            found.append(any(is_justified(a, spans) for a in alarms if a.kind.startswith("ventricular")))
    assert np.mean(found) >= 0.9


@pytest.mark.parametrize("number", [104, 108, 119])
def test_pacing_noise_and_bigeminy_raise_no_false_alarm(number):
    record = corpus.load(f"mitdb/{number}")
    alarms, spans = monitor_record(record).flushed, true_spans(record)
    assert [alarm for alarm in alarms if not alarm.technical and not is_justified(alarm, spans)] == []
