import io
import zipfile
from collections import Counter

import numpy as np
import pytest
import wfdb

from bedside import protocol
from bedside_clients.simulator import Patient
from tests.beds import RemoteBed


@pytest.fixture(scope="module")
def bed(service):
    return RemoteBed(service, "vt").send(50).send(0.3).send(150, gap=4.0).close()


def test_results_are_the_monitors(bed):
    assert bed.beats(limit=64) == bed.reference.beats()
    assert bed.representatives() == bed.reference.representatives()
    assert bed.pages("/pulses", "start", limit=3000) == bed.reference.pulses()
    recording = bed.get()
    assert +Counter(recording["counts"]) == Counter(beat["label"] for beat in bed.reference.beats())
    assert recording["seconds_received"] == pytest.approx(204.3, abs=0.01) == recording["seconds_analysed"]


@pytest.mark.parametrize(
    ("route", "model"),
    [
        ("/beats", protocol.BeatPage),
        ("/representatives", protocol.RepresentativeList),
        ("/pulses", protocol.PulsePage),
        ("/waveform", protocol.Waveform),
        ("/alarms", protocol.AlarmPage),
        ("/trend", protocol.Trend),
    ],
)
def test_answers_have_exactly_the_documented_fields(bed, route, model):
    answer = bed.get(route)
    assert answer.get("items") or answer["channels"]
    assert model.model_validate(answer).model_dump() == answer


def test_beats_are_filtered(bed):
    beats = bed.reference.beats()
    expected = [beat for beat in beats if beat["label"] == "V" and 30 <= beat["time"] < 95]
    assert bed.beats(label="V", start=30, end=95, limit=7) == expected != []
    for representative in bed.representatives():
        members = bed.beats(representative=representative["id"])
        assert members == [beat for beat in beats if beat["representative"] == representative["id"]]
        assert representative["beat"] in [beat["index"] for beat in members]
    assert bed.get("/beats", limit=len(beats))["next"] is None


def test_a_backward_range_is_refused(bed):
    assert bed.http.get(f"{bed.path}/beats?start=5&end=1").json()["field"] == "end"


def test_the_waveform_has_the_gap_in_its_place(bed):
    patient = Patient("vt")
    before, after = patient.read(50.3)[1], patient.read(150)[1]
    (trace,) = bed.get("/waveform", start=50, end=55, channel=1)["channels"]
    channel = patient.channels[1]
    expected = np.concatenate([before[50 * 250 :], np.full(1000, np.nan), after])[:1250]
    assert (trace["name"], trace["start"], trace["fs"]) == (channel.name, 50, 250)
    np.testing.assert_array_equal(np.array(trace["samples"], float), expected)
    assert (bed.get("/waveform")["next"], bed.get("/waveform", start=180)["next"]) == (60, None)


def test_the_trend_shows_the_run_of_vt(bed):
    points = {point["time"]: point for point in bed.get("/trend", end=60)["items"]}
    assert list(points) == [0, 10, 20, 30, 40, 50]
    assert points[30]["heart_rate"] > points[10]["heart_rate"] + 20
    assert points[30]["counts"]["V"] > 5 > points[10]["counts"]["V"]
    (whole,) = bed.get("/trend", step=3600)["items"]
    assert whole["counts"] == bed.get()["counts"]


def test_exports_hold_the_beats_and_the_samples(bed, tmp_path):
    assert bed.get("/export", format="json")["beats"] == bed.reference.beats()
    reply = bed.http.get(f"{bed.path}/export", params={"format": "wfdb"})
    assert reply.headers["content-disposition"].startswith(f'attachment; filename="{bed.id}')
    zipfile.ZipFile(io.BytesIO(reply.content)).extractall(tmp_path)
    lead = wfdb.rdrecord(str(tmp_path / bed.id)).p_signal[:, 0]
    np.testing.assert_allclose(lead[: 50 * 250], Patient("vt").read(50)[0], atol=2e-3)
    assert np.isnan(lead[51 * 250 : 54 * 250]).all()
    assert bed.http.get(f"{bed.path}/export", params={"format": "xls"}).json()["field"] == "format"
