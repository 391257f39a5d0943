"""CPU time beside the peers, in one run: `python -m studies.detection.speed`."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from bedside import Channel, Monitor, detect_beats
from studies import corpus
from studies.detection.peers import PEERS

RECORDS = corpus.mitdb(corpus.DS1[::3])
Task = Callable[[list[Channel], list[np.ndarray]], object]


def monitor_task(chunk_s: float) -> Task:
    def task(channels: list[Channel], signals: list[np.ndarray]) -> int:
        monitor, size, count = Monitor(channels), round(chunk_s * channels[0].fs), 0
        for at in range(0, len(signals[0]), size):
            count += len(monitor.feed([x[at : at + size] for x in signals]).beats)
        return count + len(monitor.flush().beats)

    return task


def lead_task(detector: Callable[[np.ndarray, float], np.ndarray]) -> Task:
    return lambda channels, signals: detector(signals[0], channels[0].fs)


def main() -> None:
    tasks = {name: lead_task(detector) for name, detector in {"detect_beats": detect_beats, **PEERS}.items()}
    tasks |= {"Monitor, two leads, at once": monitor_task(3600), "Monitor, 250 ms chunks": monitor_task(0.25)}
    spent = dict.fromkeys(tasks, 0.0)
    with threadpool_limits(1):
        for record in map(corpus.load, RECORDS):
            signals = [x.astype(float) for x in record.signals]
            for name, task in tasks.items():
                task(record.channels, [x[:20_000] for x in signals])  # compiles and imports
                began = time.process_time()
                task(record.channels, signals)
                spent[name] += (time.process_time() - began) / len(RECORDS)
    print("| | ms per 30-minute record | × sleepecg | × XQRS |\n|---|---|---|---|")
    for name, seconds in spent.items():
        ratios = f"{spent['sleepecg'] / seconds:.2f} | {spent['XQRS'] / seconds:.1f}"
        print(f"| {name} | {1000 * seconds:.1f} | {ratios} |")


if __name__ == "__main__":
    main()
