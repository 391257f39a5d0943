"""Streams beds to a cluster with replicas through random faults, and compares them with an undisturbed run.

It needs `redis-server`. The seed fixes the signals and the order of the faults; their timing is the
machine's. It fails if an acknowledged chunk is lost, a result differs, or Bedside logs an error.
"""

import argparse
import asyncio
import random
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from itertools import islice
from pathlib import Path

import httpx

from studies.chaos.deployment import Deployment, deploy
from studies.chaos.devices import TIMEOUT_S, Device, Script
from studies.chaos.faults import Faults
from tests.harness import wait_until


async def disturb(faults: Faults, count: int, devices: list[Device]) -> dict[str, list[float]]:
    """By kind: seconds from the undoing of each fault until every streaming bed was acknowledged again."""
    recoveries = defaultdict(list)
    for number, name in enumerate(islice(faults.deal(), count), 1):
        print(f"{time.strftime('%X')} {number}: {name}", file=sys.stderr, flush=True)
        await asyncio.to_thread(faults.inflict, name)
        undone = time.monotonic()
        if name in faults.of_store:
            await asyncio.to_thread(await_acknowledgements, devices, undone)
        recoveries[name].append(time.monotonic() - undone)
    return recoveries


def await_acknowledgements(devices: list[Device], since: float) -> None:
    wait_until(
        lambda: all(device.answered_at > since or not device.is_streaming for device in devices),
        "every bed to be acknowledged again",
    )


async def study(deployment: Deployment, options: argparse.Namespace) -> bool:
    rng, urls = random.Random(options.seed), [api.url for api in deployment.apis]
    async with httpx.AsyncClient(timeout=TIMEOUT_S, trust_env=False) as http:
        devices = [Device(number, Script.make(number, rng), urls, http) for number in range(options.beds)]
        expected = []
        for device in devices:
            await device.record()
        for device in devices:
            expected.append(await device.outcome(device.recordings[0]))
            device.chunks, device.speed = 0, options.speed
        if not all(outcome["samples"] and outcome["number of beats"] for outcome in expected):
            raise SystemExit("The undisturbed run has lost samples, or found no beats.")

        def latest() -> list[str]:
            return [device.recordings[-1].rpartition("/")[2] for device in devices]

        async def keep_recording(device: Device) -> None:
            while not chaos.done():
                await device.record()

        faults, began = Faults(deployment, options.seed, latest), time.monotonic()
        async with asyncio.TaskGroup() as group:
            chaos = group.create_task(disturb(faults, options.faults, devices))
            for device in devices:
                group.create_task(keep_recording(device))
            recoveries, minutes = await chaos, (time.monotonic() - began) / 60
            for device in devices:
                device.speed = float("inf")

        recordings = beats = differing = 0
        for device, wanted in zip(devices, expected, strict=True):
            for path in device.recordings[1:]:
                outcome = await device.outcome(path)
                recordings, beats = recordings + 1, beats + outcome["number of beats"]
                if kinds := [kind for kind in wanted if outcome[kind] != wanted[kind]]:
                    differing += 1
                    print(f"{path} differs in its {', '.join(kinds)}")

    for process in [*deployment.apis, *deployment.workers]:
        deployment.note_errors(process)
    print("| Fault | Times | Seconds until every bed is acknowledged again: median, longest |\n|---|---|---|")
    for name in filter(recoveries.__contains__, [*faults.of_store, *faults.of_bedside]):
        times = recoveries[name]
        recovery = f"{statistics.median(times):.1f}, {max(times):.1f}" if name in faults.of_store else ""
        print(f"| {name} | {len(times)} | {recovery} |")
    chunks, lost = sum(device.chunks for device in devices), sum(device.lost for device in devices)
    print("", *deployment.errors, sep="\n")
    print(f"{options.faults} faults in {minutes:.1f} minutes: ", end="")
    print(f"{recordings} recordings, {chunks} chunks, {beats} beats")
    print(f"{lost} acknowledged chunks lost, {differing} recordings differ, {len(deployment.errors)} errors")
    return not (lost or differing or deployment.errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beds", type=int, default=40)
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--replicas", type=int, default=1, choices=(0, 1), help="the option of serve")
    parser.add_argument("--speed", type=float, default=1.0, help="seconds of signal in one on the clock")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, deploy(Path(folder), options.replicas) as deployment:
        sys.exit(not asyncio.run(study(deployment, options)))


if __name__ == "__main__":
    main()
