"""Made the files in `format-1`, run in a checkout of commit 8a48dbf: `python make_format_1.py FOLDER`.

They stand for data that users already have, so they are not made again to get a test to pass.
"""

import json
import shutil
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np
import redis

from bedside import AlarmLimits, Monitor
from bedside_clients.simulator import Patient
from tests.beds import RemoteBed
from tests.harness import Service, embedded_server, wait_until
from tests.store.make_format_1 import FOR_EVER, SMALL, wait_for_checkpoint

# Seconds fed. All but the first two end while an alarm lasts.
SNAPSHOTS = {
    "normal": 5,
    "bigeminy": 70,
    "vt": 91,
    "tachycardia": 70,
    "lead_off": 92,
    "asystole": 97,
    "vf": 98,
}
CHECKPOINT_AT, CURSOR_AT = 15, 91


def snapshots(folder):
    saved, told = {}, {}
    for scenario, seconds in SNAPSHOTS.items():
        patient = Patient(scenario, **SMALL)
        monitor = Monitor(patient.channels, alarm_limits=AlarmLimits(bradycardia_bpm=35))
        update = monitor.feed(patient.read(seconds))
        for each in [each for each in monitor.representatives() if each.label == "N"][-1:]:
            monitor.confirm(each.id, "S")
        saved[scenario] = np.frombuffer(monitor.snapshot(), np.uint8)
        told[scenario] = {
            "seconds": seconds,
            "beats": [beat.time for beat in update.beats],
            "alarms": list({alarm.id: asdict(alarm) for alarm in update.alarms}.values()),
            "representatives": [[r.id, r.beat, r.count, r.confirmed] for r in monitor.representatives()],
        }
    np.savez_compressed(folder / "snapshots.npz", **saved)
    return told


def data_folder(folder):
    """Two beds in a run of ventricular tachycardia: one far past its checkpoint, and one that has none."""
    quiet = {"silent_after": 1e6, "late_after": 1e6, **FOR_EVER}
    with tempfile.TemporaryDirectory() as scratch:
        with Service(scratch, checkpoint_seconds=0.1, **quiet) as service:
            first = RemoteBed(service, "vt", **SMALL).send(CHECKPOINT_AT).analysed()
            wait_for_checkpoint(scratch, first)
        with Service(scratch, checkpoint_seconds=3600, **quiet) as service:
            first.http, told = service.http, {}
            for bed in (first, RemoteBed(service, "vt", **SMALL).send(CHECKPOINT_AT)):
                bed.http.put(f"{bed.path}/alarm-limits", json={"bradycardia_bpm": 35}).raise_for_status()
                bed.send(60).analysed()
                newest = max(each["id"] for each in bed.representatives() if each["label"] == "N")
                bed.label(newest, "S").raise_for_status()
                bed.send(CURSOR_AT - CHECKPOINT_AT - 60).analysed()
                told[bed.id] = {
                    "seconds": CURSOR_AT,
                    "beats": [beat["time"] for beat in bed.beats()],
                    "alarms": bed.get("/alarms")["items"],
                    "representatives": [
                        [r["id"], r["beat"], r["count"], r["confirmed"]] for r in bed.representatives()
                    ],
                }
        with embedded_server(scratch) as server, redis.Redis.from_url(server.url, protocol=2) as client:
            wait_until(lambda: Path(scratch, "store.sock").exists())
            client.config_set("rdbcompression", "yes")
            client.bgrewriteaof()
            wait_until(lambda: not client.info("persistence")["aof_rewrite_in_progress"])
        shutil.copytree(Path(scratch, "appendonlydir"), folder / "appendonlydir")
    return told


if __name__ == "__main__":
    target = Path(sys.argv[1])
    (target / "told.json").write_text(
        json.dumps({"snapshots": snapshots(target), "recordings": data_folder(target)}) + "\n"
    )
