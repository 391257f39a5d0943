"""Pressures beat by beat, and numerics."""

import time

import pytest

from tests.beds import RemoteBed, new_recording
from tests.harness import wait_until


def test_pressures_are_the_same_in_any_range_and_follow_the_beats(service):
    bed = RemoteBed(service, "ectopic", signals=("ECG", "BP")).send(700).close()
    whole, beats = bed.pages("/pressures", "start"), bed.beats()
    assert [(each["beat"], each["time"]) for each in whole] == [(b["index"], b["time"]) for b in beats][
        : len(whole)
    ]
    assert len(whole) >= len(beats) - 2
    part = bed.get("/pressures", start=590, end=610, channel=1)
    assert part["items"] == [each for each in whole if 590 <= each["time"] < 610]
    assert 60 < part["typical"]["diastolic"] < part["typical"]["mean"] < part["typical"]["systolic"] < 140
    assert (part["units"], part["next"]) == ("mmHg", None)


def test_only_a_pressure_wave_has_pressures(service):
    for path in (new_recording(service), RemoteBed(service).path):
        reply = service.http.get(f"{path}/pressures", params={"channel": 0})
        assert (reply.status_code, reply.json()["field"]) == (422, "channel")


@pytest.mark.parametrize(("channels", "silent"), [(["II", "SpO2"], True), (["SpO2"], False)])
def test_numerics_do_not_hide_that_the_waves_have_stopped(strict, channels, silent):
    rates = {"II": 100, "SpO2": 1}
    path = new_recording(strict, channels=[{"name": name, "fs": rates[name]} for name in channels])

    def silences():
        return [each["end"] for each in strict.http.get(f"{path}/alarms").json()["items"] if each["id"] % 2]

    wait_until(silences)
    time.sleep(0.01)
    chunk = {"seq": 0, "samples": [[97] * (name == "SpO2") for name in channels]}
    assert strict.http.post(f"{path}/chunks", json=chunk).status_code == 202
    assert (silences() == [None]) == silent
