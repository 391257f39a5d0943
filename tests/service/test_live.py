import json
import re
import socket

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosedOK

from bedside.protocol import Recording, encode_frame
from bedside_clients.simulator import Patient
from tests.beds import BINARY, RemoteBed, new_recording, open_socket, receive
from tests.harness import wait_until
from tests.service.roles import bearer


def test_a_bed_feed_misses_and_repeats_nothing_across_a_resume(service):
    bed, updates = RemoteBed(service, "asystole"), []

    def keep(update):
        updates.append(update)
        return update["recording"]["seconds_analysed"] == bed.reference.monitor.seconds

    with open_socket(f"{bed.ws_url}/live") as live:
        receive(live, keep)
        for seconds in (12, 1, 1, 1):
            bed.send(seconds)
            receive(live, keep)
    assert sum(len(update["beats"]) for update in updates) > 10
    bed.send(30).analysed()
    with open_socket(f"{bed.ws_url}/live?cursor={updates[-1]['cursor']}") as live:
        receive(live, keep)
        bed.send(10).close()
        with pytest.raises(ConnectionClosedOK):
            receive(live, lambda update: updates.append(update))

    def joined(name):
        return [item for update in updates for item in update[name]]

    assert [beat["time"] for beat in joined("beats")] == [beat["time"] for beat in bed.reference.beats()]
    assert joined("pulses") == bed.reference.pulses()
    assert (
        list({alarm["id"]: alarm for alarm in joined("alarms")}.values()) == bed.get("/alarms")["items"] != []
    )
    pressure = [value for trace in joined("waveform") if trace["channel"] == 1 for value in trace["samples"]]
    np.testing.assert_allclose(pressure, Patient("asystole").read(55)[1], rtol=1e-6)
    assert Recording.model_validate(updates[-1]["recording"]).state == "closed"


def test_a_bed_feed_can_begin_in_the_past_and_leave_out_signals(service):
    bed = RemoteBed(service).send(30).analysed()
    with open_socket(f"{bed.ws_url}/live?history=10&pulses=false") as live:
        update = receive(live)
    assert (update["beats"], update["pulses"]) == (bed.beats(start=20), [])
    assert [(trace["start"], len(trace["samples"])) for trace in update["waveform"]] == [(20, 2500)] * 4
    with open_socket(f"{bed.ws_url}/live?after=4&waveform=false") as live:
        assert receive(live)["beats"] == bed.beats()[5:]


@pytest.mark.parametrize(
    ("route", "status"), [("{}/live?cursor=x", 422), ("{}0/live", 404), ("/v1/live?cursor=x", 422)]
)
def test_a_feed_says_what_is_wrong(service, route, status):
    with open_socket(service.ws_url + route.format(new_recording(service))) as live:
        assert receive(live).items() >= {"type": "error", "status": status}.items()


def about(recording, message, field="recordings", key="id"):
    return [item for item in message.get(field, []) if item[key] == recording]


def test_the_ward_feed_follows_beds_from_opening_to_deletion(service):
    first = RemoteBed(service).send(20).analysed()
    with open_socket(f"{service.ws_url}/v1/live") as ward:
        opening = receive(ward)
        assert opening["full"]
        assert Recording.model_validate(about(first.id, opening)[0]).heart_rate > 40

        second = RemoteBed(service)
        assert "channels" in about(second.id, receive(ward, lambda message: about(second.id, message)))[0]
        ward.send(json.dumps({"type": "watch", "recordings": [first.id]}))
        (item,) = receive(ward, lambda message: message["type"] == "traces")["items"]
        assert [(trace["name"], trace["start"]) for trace in item["waveform"]] == [("ECG", 14), ("BP", 14)]
        assert item["beats"] == first.beats(start=14)
        first.send(1)
        (item,) = receive(ward, lambda message: message["type"] == "traces")["items"]
        assert (item["waveform"][0]["start"], len(item["waveform"][0]["samples"])) == (20, 250)

        first.close()
        receive(ward, lambda message: any(each["state"] == "closed" for each in about(first.id, message)))
        service.http.delete(second.path)
        assert receive(ward, lambda message: message.get("removed"))["removed"] == [second.id]


def test_a_resumed_ward_feed_tells_of_what_began_and_ended_meanwhile(service):
    with open_socket(f"{service.ws_url}/v1/live") as ward:
        cursor = receive(ward)["cursor"]
    bed = RemoteBed(service, "asystole").send(55).close()
    with open_socket(f"{service.ws_url}/v1/live?cursor={cursor}") as ward:
        message = receive(ward)
    assert about(bed.id, message)[0]["state"] == "closed"
    assert "asystole" in [alarm["kind"] for alarm in about(bed.id, message, "alarms", "recording")]
    with open_socket(f"{service.ws_url}/v1/live") as ward:
        assert about(bed.id, receive(ward)) == []


def test_both_feeds_announce_a_silent_device(strict):
    path, headers = new_recording(strict), bearer("viewer")
    with open_socket(f"{strict.ws_url}{path}/live", additional_headers=headers) as live:
        update = receive(live, lambda update: update["alarms"])
    assert (update["alarms"][0]["kind"], update["recording"]["stale"]) == ("device_silent", True)
    with open_socket(f"{strict.ws_url}/v1/live", additional_headers=headers) as ward:
        assert (
            about(update["recording"]["id"], receive(ward), "alarms", "recording")[0]["kind"]
            == "device_silent"
        )


def test_a_slow_viewer_is_dropped_and_slows_nobody(service):
    path = new_recording(service, channels=[{"name": "EEG", "fs": 20_000}])
    noise = np.random.default_rng(0).normal(size=1_200_000).astype(np.float32)
    service.http.post(f"{path}/chunks", content=encode_frame(0, [noise]), headers=BINARY)
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    narrow.connect(("127.0.0.1", service.port))
    with narrow:
        narrow.sendall(
            f"GET {path}/live?history=60 HTTP/1.1\r\nHost: localhost\r\n"
            "Upgrade: websocket\r\nConnection: Upgrade\r\n"
            "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n".encode()
        )
        bed = RemoteBed(service)
        with open_socket(f"{bed.ws_url}/live") as live:
            receive(live)
            bed.send(15)
            assert receive(live, lambda update: update["beats"])
        wait_until(
            lambda: re.search(r"^bedside_slow_viewers_total 1", service.http.get("/metrics").text, re.M)
        )
    service.http.delete(path)
