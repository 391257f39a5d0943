import pytest

from bedside.protocol import Problem, Recording, RecordingPage
from tests.beds import new_recording
from tests.harness import wait_until

LEAD = {"name": "II", "fs": 250}


def test_a_recording_is_shown_as_it_was_made(service):
    channels = [
        {"name": "II", "fs": 360, "gain": -200, "baseline": 1024},
        {"name": "II", "fs": 125, "kind": "bp"},
    ]
    path = new_recording(service, bed='<b>"{é}:\n', channels=channels, started_at="2026-03-01T09:00:00+01:00")
    shown = service.http.get(path).json()
    assert shown.keys() == Recording.model_fields.keys()
    recording = Recording.model_validate(shown)
    assert (recording.bed, recording.state, recording.next_seq) == ('<b>"{é}:\n', "open", 0)
    assert [(channel.kind, channel.gain) for channel in recording.channels] == [("ecg", -200), ("bp", None)]
    assert shown["started_at"] == "2026-03-01T08:00:00Z"
    assert (recording.heart_rate, recording.quality) == (None, ["missing", "missing"])


@pytest.mark.parametrize(
    ("body", "field", "cause"),
    [
        ({"channels": []}, "channels", "at least 1"),
        ({"channels": [LEAD] * 65}, "channels", "at most 64"),
        ({"channels": [LEAD | {"fs": 1e9}]}, "channels[0].fs", "20000"),
        ({"channels": [LEAD | {"fs": "250"}]}, "channels[0].fs", "number"),
        ({"channels": [LEAD | {"fs": 5, "kind": "ecg"}]}, "channels[0]", "an ECG needs 50 Hz"),
        ({"channels": [LEAD | {"gain": 0}]}, "channels[0]", "gain is 0"),
        ({"channels": [LEAD | {"gian": 200}]}, "channels[0].gian", "spelling"),
        ({"started_at": "0001-01-01T00:00:00+05:00"}, "started_at", "years"),
        ({"alarm_limits": {"bradycardia_bpm": 150}}, "bradycardia_bpm", "below tachycardia_bpm"),
    ],
)
def test_a_bad_recording_is_refused_with_field_and_cause(service, body, field, cause):
    reply = service.http.post("/v1/recordings", json={"bed": "refused", "channels": [LEAD], **body})
    problem = Problem.model_validate_json(reply.content)
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    assert problem.field == field
    assert cause in problem.detail
    assert service.http.get("/v1/recordings", params={"bed": "refused"}).json()["items"] == []


def test_a_body_sent_as_a_form_is_told_what_to_be(service):
    reply = service.http.post("/v1/recordings", data={"bed": "1"})
    assert reply.status_code == 422
    assert "Content-Type: application/json" in reply.json()["detail"]


def test_the_same_idempotency_key_makes_one_recording(service):
    def create(bed):
        body = {"bed": bed, "channels": [LEAD]}
        return service.http.post("/v1/recordings", json=body, headers={"Idempotency-Key": "once"})

    assert create("twice").json()["id"] == create("twice").json()["id"]
    assert create("another").status_code == 409


def test_recordings_are_listed_in_pages_and_filtered(service):
    paths = [new_recording(service, bed="listed") for _ in range(5)]
    service.http.post(f"{paths[1]}/close")
    wait_until(lambda: service.http.get(paths[1]).json()["state"] == "closed")

    def listed(**query):
        page = RecordingPage.model_validate_json(service.http.get("/v1/recordings", params=query).content)
        found = [f"/v1/recordings/{item.id}" for item in page.items]
        return found + (listed(**query | {"after": page.next}) if page.next else [])

    assert listed(bed="listed", limit=2) == sorted(paths)
    assert listed(bed="listed", state="closed") == [paths[1]]
    assert listed(bed="listed", state="open", limit=3) == sorted({*paths} - {paths[1]})


@pytest.mark.parametrize("closed", [False, True])
def test_a_recording_with_no_beats_answers_with_empty_lists(service, closed):
    path = new_recording(service)
    if closed:
        service.http.post(f"{path}/close")
        wait_until(lambda: service.http.get(path).json()["state"] == "closed")
    for route in (
        "beats",
        "beats?label=V&start=1",
        "representatives",
        "pulses",
        "alarms",
        "trend",
        "clusters",
        "log",
    ):
        assert service.http.get(f"{path}/{route}").json()["items"] == [], route
    assert service.http.get(f"{path}/waveform").json()["channels"][0]["samples"] == []
    for format in ("json", "csv", "annotations", "wfdb", "fhir", "html"):
        assert service.http.get(f"{path}/export", params={"format": format}).status_code == 200, format


def test_a_deleted_or_unknown_recording_is_404(service):
    path = new_recording(service)
    assert service.http.delete(path).status_code == 204
    for unknown in (path, f"{path}/beats", "/v1/recordings/a}:inbox"):
        reply = service.http.get(unknown)
        assert reply.status_code == 404
        assert "there is no recording" in reply.json()["detail"]
    assert service.http.delete(path).status_code == 404
