"""A user's program, run with a released `bedside_clients` against the present service."""

import sys
from pathlib import Path

import bedside_clients
from bedside_clients import Client, ServiceError
from bedside_clients.simulator import Patient

url, folder = sys.argv[1], Path(sys.argv[2])
assert Path(bedside_clients.__file__).is_relative_to(folder)

with Client(url) as client:
    assert client.session().tokens is False
    patient = Patient("vt")
    recording = client.create_recording("old", patient.channels, alarm_limits={"tachycardia_bpm": 150}).id
    for transport in ("ws", "http"):
        with client.sender(recording, transport=transport) as sender:
            sender.send(patient.read(20))
            sender.send(patient.read(25), gap=1.0)
    assert recording in [each.id for each in next(client.ward()).recordings]
    assert client.set_alarm_limits(recording, "adult", bradycardia_bpm=35)["bradycardia_bpm"] == 35
    limits = client.alarm_limits(recording)
    assert client.set_alarm_limits(recording, **limits) == limits
    state = client.close_recording(recording)

    beats = client.beats(recording)
    assert state.state == "closed" and state.beats == len(beats) > 100
    assert [each.to_channel() for each in state.channels] == list(patient.channels)
    assert [
        b for update in client.live(recording, after=-1, waveform=True, pulses=True) for b in update.beats
    ] == beats
    assert recording in [each.id for each in client.recordings()]
    assert client.pulses(recording, end=5) and client.waveform(recording, 0, 2) and client.trend(recording)

    chosen = client.representatives(recording)[0].id
    assert client.confirm(recording, chosen, "S").label == "S"
    assert not client.withdraw(recording, chosen).confirmed
    clusters = client.clusters(recording)
    assert client.confirm_cluster(recording, 0, "F", version=clusters.version).label == "F"
    assert not client.withdraw_cluster(recording, 0).confirmed
    alarm = next(each for each in client.alarms(recording) if each.kind == "ventricular_tachycardia")
    assert client.acknowledge(recording, alarm.id).acknowledged
    assert len({entry.action for entry in client.log(recording)}) == 6
    for format in ("json", "csv", "wfdb", "fhir", "html"):
        client.export(recording, folder / "export", format)
        assert (folder / "export").stat().st_size > 1000

    client.delete_recording(recording)
    try:
        client.recording(recording)
    except ServiceError as error:
        assert error.status == 404
        print("all is well")
