"""A store that runs out of memory or disk, and what deleting gives back."""

import shutil
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pytest

from tests.beds import new_recording
from tests.harness import Process, RedisServer, Service, wait_until
from tests.service.test_trouble import metrics, post

NOISE = np.random.default_rng(0).normal(size=30_000)  # 240 kB


def fill(service):
    """A recording that has been sent chunks until one was refused, and that refusal."""
    path, seq = new_recording(service, channels=[{"name": "II", "fs": 20_000}]), 0
    for _ in range(2000):
        if (reply := post(service, path, seq, NOISE)).status_code == 202:
            seq += 1
        else:
            assert service.http.get(path).json()["next_seq"] == seq > 0
            return path, reply
    pytest.fail("the store never filled")


def warnings(service):
    return [event["message"] for event in service.events() if event["level"] == "warning"]


def test_a_store_full_of_memory_says_so_and_the_devices_are_not_blamed(tmp_path):
    with Service(tmp_path, workers=0, max_memory=8, silent_after=0.5, late_after=3600) as service:
        idle = new_recording(service)
        path, refusal = fill(service)
        assert "memory is full" in refusal.json()["detail"]

        def still_refused(condition):
            post(service, path, service.http.get(path).json()["next_seq"], NOISE)
            return condition()

        def alarms(recording):
            return [alarm["kind"] for alarm in service.http.get(recording).json()["alarms"]]

        wait_until(lambda: still_refused(lambda: any("memory is full" in line for line in warnings(service))))
        wait_until(lambda: still_refused(lambda: metrics(service)["bedside_full_shards"] == 64))
        ready = service.http.get("/readyz")
        assert (ready.status_code, ready.json()["detail"]) == (503, refusal.json()["detail"])
        assert wait_until(lambda: still_refused(lambda: alarms(path))) == ["store_full"]
        assert alarms(idle) == ["device_silent"]

        assert service.http.delete(path).status_code == 204
        wait_until(lambda: service.http.get("/readyz").is_success)
        wait_until(lambda: "takes chunks again" in service.log())


@pytest.fixture
def small_disk(tmp_path):
    """A process in whose own mount namespace `tmp_path` has 48 MB."""
    script = f"mount -t tmpfs -o size=48m none {tmp_path} && echo mounted && exec sleep 600"
    if not shutil.which("nsenter") or subprocess.run(["unshare", "-Urm", "true"]).returncode:
        pytest.skip("this system gives no mount namespace")
    with Process(["unshare", "-Urm", "sh", "-c", script]) as holder:
        wait_until(lambda: "mounted" in holder.log(), "the mount")
        yield holder


def serve_on(small_disk, folder):
    service = Service(folder / "data", workers=0)
    service.command[:0] = ["nsenter", "-U", "-m", "--preserve-credentials", "-t", str(small_disk.pid)]
    return service


def test_chunks_are_refused_before_the_disk_is_full_and_deleting_makes_room(small_disk, tmp_path):
    with serve_on(small_disk, tmp_path) as service:
        kept = new_recording(service)
        assert post(service, kept, 0, [1, 2]).status_code == 202
        path, refusal = fill(service)

        def is_full():
            post(service, path, service.http.get(path).json()["next_seq"], NOISE)
            return post(service, kept, 0, [1, 2]).status_code == 503 and "disk is nearly" in service.log()

        wait_until(is_full)
        assert (refusal.status_code, "disk is nearly full" in refusal.json()["detail"]) == (503, True)
        assert "disk is nearly full" in service.http.get("/readyz").json()["detail"]
        assert service.http.get(f"{kept}/waveform").json()["channels"][0]["samples"] == [1, 2]
        assert service.http.delete(path).status_code == 204
        wait_until(lambda: post(service, kept, 1, [3]).status_code == 202)
        assert "died" not in service.log()


def test_a_disk_that_something_else_fills_can_still_be_read_and_deleted_from(small_disk, tmp_path):
    disk = Path(f"/proc/{small_disk.pid}/root{tmp_path}")

    def take_all():
        with (disk / "other").open("ab", buffering=0) as other, suppress(OSError):
            while True:
                other.write(bytes(2**20))

    def samples():
        reply = service.http.get(f"{kept}/waveform")
        return reply.is_success and reply.json()["channels"][0]["samples"]

    with serve_on(small_disk, tmp_path) as service:
        kept, spare = new_recording(service), new_recording(service)
        assert post(service, kept, 0, [1, 2]).status_code == 202
        wait_until((disk / "data/reserve").exists)
        take_all()
        wait_until(lambda: "disk" in post(service, spare, 0, NOISE[:5000]).json().get("detail", ""))
        wait_until(lambda: not (disk / "data/reserve").exists())
        wait_until(lambda: service.http.delete(spare).status_code == 204)
        assert wait_until(samples) == [1, 2]

        service.stop()
        take_all()
        service.start(wait=False)
        wait_until(lambda: "Bedside is at" in service.log())
        assert samples() == [1, 2]
        assert "disk" in post(service, kept, 1, [3]).json()["detail"]
        (disk / "other").unlink()
        wait_until(lambda: post(service, kept, 1, [3]).status_code == 202)
        assert "died" not in service.log()


@pytest.mark.parametrize("own_store", [False, True], ids=["embedded", "redis"])
def test_a_deleted_recording_leaves_the_disk_though_the_service_is_killed(tmp_path, own_store):
    def on_disk(text):
        with suppress(FileNotFoundError):
            return any(text in path.read_bytes() for path in tmp_path.rglob("*aof*") if path.is_file())
        return True

    with ExitStack() as stack:
        url = stack.enter_context(RedisServer(tmp_path, rdbcompression="no")).url if own_store else None
        service = stack.enter_context(Service(tmp_path, workers=0, redis_url=url))
        gone, _ = new_recording(service, bed="to be forgotten"), new_recording(service, bed="to be kept")
        assert service.http.delete(gone).status_code == 204
        assert on_disk(b"to be forgotten")
        service.kill_all()
        service.start()
        wait_until(lambda: "off the store's disk" in service.log())
        wait_until(lambda: not on_disk(b"to be forgotten"))
        assert on_disk(b"to be kept")
