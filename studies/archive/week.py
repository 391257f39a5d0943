"""The store's memory over a week of one bed, and how fast the archive is read after one week and after ten.

The week is one simulated hour of four channels, repeated, analysed and archived with the default time in
memory. It is sent ten minutes at a time, but each day ends as a live bed does: with chunks of 250 ms, and a
checkpoint and a round of archiving every minute. Memory is the most that is seen then.

Analysing ten weeks would take half an hour. So two light stays are compared, of one week and of ten: each
has one channel and no pulses, and the first hour's beats are stored again for every other.
"""

import argparse
import asyncio
import random
import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import psutil

from bedside import Monitor, Update
from bedside_clients.simulator import Patient
from bedside_store.ledger import commit
from bedside_workers.settings import WorkerSettings
from tests.archive.support import Ward, open_ward
from tests.harness import Service, embedded_server
from tests.store.support import append, frame

HOUR_S, DAY_HOURS, MB = 3600, 24, 1e6
STRIDE_S, LIVE_S, CHUNK_S = 600, 1800, 0.25
PROBES = 200


async def live_a_week(ward: Ward, days: int) -> str:
    patient = Patient("ectopic")
    stay, hour = await ward.admit(patient.channels), patient.read(HOUR_S)
    archiving, live_archiving = 0.0, 0.0

    def samples(start: float, seconds: float) -> list[np.ndarray]:
        spans = [(round(start % HOUR_S * c.fs), round(seconds * c.fs)) for c in patient.channels]
        return [signal[first : first + count] for signal, (first, count) in zip(hour, spans, strict=True)]

    async def tend() -> float:
        began = time.process_time()
        await stay.tend(WorkerSettings.in_memory)
        return time.process_time() - began

    for day in range(days):
        end, seen = (day + 1) * DAY_HOURS * HOUR_S, []
        for start in range(day * DAY_HOURS * HOUR_S, end - LIVE_S, STRIDE_S):
            await stay.send(samples(start, STRIDE_S))
            archiving += await tend()
        for start in range(end - LIVE_S, end, 60):
            await stay.send(*(samples(start + at, CHUNK_S) for at in np.arange(0, 60, CHUNK_S)))
            seen.append(await stay.memory())
            live_archiving += await tend()
        most = max(seen, key=lambda sizes: sum(sizes.values()))
        print(f"day {day + 1}: at most {sum(most.values()) / MB:.2f} MB in the store", flush=True)
    print("  bytes by key:", ", ".join(f"{key or 'own'} {size}" for key, size in sorted(most.items())))
    sizes, hours = defaultdict[str, list[int]](list), days * DAY_HOURS
    for name, size in (await stay.holdings()).sizes().items():
        sizes[name.split("/")[1]].append(size)
    print("archive, MB per bed-hour:", ", ".join(f"{t} {sum(s) / MB / hours:.3f}" for t, s in sizes.items()))
    print(f"files: {sum(map(len, sizes.values()))}")
    print(f"ms of CPU per bed-second: {1e3 * live_archiving / (days * LIVE_S):.2f} for a live bed", end=", ")
    print(f"{1e3 * archiving / (hours * HOUR_S - days * LIVE_S):.2f} in strides")
    return stay.id


async def lie_lightly(ward: Ward, days: int) -> str:
    patient = Patient("ectopic", fs=125, signals=("ECG",))
    stay, hour = await ward.admit(patient.channels), patient.read(HOUR_S)
    beats, ledger = Monitor(patient.channels).feed(hour).packed, stay.bed.ledger
    for number in range(days * DAY_HOURS):
        await append(ward.store, await stay.summary(), frame(number, hour))
        cursor = (await stay.summary()).last
        ledger.add(Update(["ECG"], beats.copy()))
        ledger.checkpoint(cursor, b"", ended=False)
        assert await commit(stay.connection, [ledger.seal(cursor, b"")]) == [None]
        await stay.tend()
        beats["index"] += len(beats)
        beats["time"] += HOUR_S
    return stay.id


def probe(service: Service, stays: dict[str, str]) -> None:
    """From random places, so that the API's cache seldom helps; in turns, so that a busy moment hits all."""
    rng, api, http = random.Random(0), psutil.Process(service.children()["api"]), service.http
    paths = {name: f"/v1/recordings/{recording}" for name, recording in stays.items()}
    lengths = {name: http.get(path).json()["seconds_received"] for name, path in paths.items()}
    waits, used = defaultdict(list), defaultdict[tuple[str, str], float](float)
    for _ in range(PROBES):
        for name, path in paths.items():
            for what in ("10 s of waveform", "1,000 beats"):
                start = rng.uniform(0, lengths[name] - HOUR_S)
                query = f"waveform?end={start + 10}" if "waveform" in what else "beats?limit=1000"
                before, began = sum(api.cpu_times()[:2]), time.perf_counter()
                reply = http.get(f"{path}/{query}&start={start}").raise_for_status()
                waits[name, what].append(1e3 * (time.perf_counter() - began))
                used[name, what] += 1e3 * (sum(api.cpu_times()[:2]) - before) / PROBES
                assert b"null,null" not in reply.content and len(reply.content) > 5000
    print("\nms over HTTP: median, 95th percentile; mean CPU time of the API")
    for (name, what), times in waits.items():
        slow = statistics.quantiles(times, n=20)[-1]
        print(f"  {name}, {what}: {statistics.median(times):.1f}, {slow:.1f}; {used[name, what]:.1f}")


async def fill(url: str, archive: Path, days: int) -> dict[str, str]:
    async with open_ward(url, archive) as ward:
        return {
            f"{days} days": await live_a_week(ward, days),
            f"{days} days, light": await lie_lightly(ward, days),
            f"{10 * days} days, light": await lie_lightly(ward, 10 * days),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7)
    days = parser.parse_args().days
    with tempfile.TemporaryDirectory() as scratch, embedded_server(folder := Path(scratch)) as server:
        stays = asyncio.run(fill(server.url, folder / "archive", days))
        with Service(folder, workers=0, redis_url=server.url, archive=folder / "archive") as service:
            probe(service, stays)


if __name__ == "__main__":
    main()
