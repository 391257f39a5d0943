"""Draws the picture of each method from the simulator's signal: `python -m studies.pictures`."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bedside import Alarm, Beat, Monitor, Representative
from bedside.clustering import cluster_beats
from bedside_clients.simulator import Patient

FOLDER = Path(__file__).parents[1] / "docs/pictures"
FS = 250
INK, GREY, BLUE, RED, AMBER = "#222222", "#999999", "#1f6fb2", "#c62828", "#b26a00"
LABEL_COLOURS = {"N": INK, "S": BLUE, "V": RED, "F": AMBER, "Q": GREY}


@dataclass
class Played:
    ecg: np.ndarray
    pressure: np.ndarray
    beats: list[Beat]
    packed: np.ndarray
    pulses: np.ndarray
    alarms: list[Alarm]
    representatives: list[Representative]


def play(scenario: str, seconds: float) -> Played:
    patient = Patient(scenario, fs=FS, signals=["ECG", "BP"])
    monitor, (ecg, pressure) = Monitor(patient.channels), patient.read(seconds)
    updates = [monitor.relabel(update) for update in [monitor.feed([ecg, pressure]), monitor.flush()]]
    return Played(
        ecg,
        pressure,
        [beat for update in updates for beat in update.beats],
        np.concatenate([update.packed for update in updates]),
        np.concatenate([update.pulses for update in updates]),
        [alarm for update in updates for alarm in update.alarms if alarm.end is not None],
        monitor.representatives(),
    )


def strips(start: float, end: float, *names: str) -> tuple[Figure, list[Axes]]:
    figure, axes = plt.subplots(len(names), sharex=True, figsize=(9, 3.2), layout="constrained")
    for ax, name in zip(axes, names, strict=True):
        ax.set(xlim=(start, end), ylabel=name)
    axes[-1].set_xlabel("seconds")
    return figure, list(axes)


def trace(ax: Axes, samples: np.ndarray) -> None:
    shown = np.arange(*(round(FS * edge) for edge in ax.get_xlim()))
    ax.plot(shown / FS, samples[shown], color=INK, linewidth=0.8)
    ax.margins(y=0.2)


def detection() -> Figure:
    played = play("lead_off", 60)
    figure, (ecg, pressure) = strips(19, 33, "ECG, mV", "BP, mmHg")
    for ax, samples, source, colour in (
        (ecg, played.ecg, "ECG", BLUE),
        (pressure, played.pressure, "BP", AMBER),
    ):
        trace(ax, samples)
        times = [beat.time for beat in played.beats if beat.source == source]
        marks = ecg.plot(
            times, np.full(len(times), 0.93), "v", color=colour, transform=ecg.get_xaxis_transform()
        )
        marks[0].set_label(f"beat found on the {source}")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def labels() -> Figure:
    played = play("ectopic", 120)
    odd = [beat for beat in played.beats if beat.label in ("S", "V")]
    pairs = [(b.time - a.time, a.time) for a, b in pairwise(odd) if a.label != b.label]
    length, first = min(pairs)
    figure, (ecg, pulses) = strips(first - 2, first + length + 2, "ECG, mV", "pulses")
    trace(ecg, played.ecg)
    for beat in played.beats:
        text = ecg.text(beat.time, 0.88, beat.label, color=LABEL_COLOURS[beat.label], weight="bold")
        text.set(transform=ecg.get_xaxis_transform(), ha="center", clip_on=True)
    pulses.vlines(played.pulses["time"], 0, played.pulses["sign"], color=BLUE, linewidth=0.4)
    pulses.set_yticks([-1, 1], ["−", "+"])
    return figure


def cards(count: int) -> tuple[Figure, list[Axes]]:
    figure, axes = plt.subplots(1, count, sharey=True, figsize=(9, 2.4), layout="constrained", squeeze=False)
    figure.supxlabel("seconds from the R wave", size="medium")
    for ax in axes[0]:
        ax.set_xticks([0, 0.3], ["0", "0.3"])
    axes[0, 0].set_ylabel("ECG, mV")
    return figure, list(axes[0])


def overlay(ax: Axes, played: Played, members: list[Beat], chosen: float, label: str) -> None:
    """The members in grey, under the beat at the time `chosen`."""
    around = np.arange(-round(0.3 * FS), round(0.4 * FS))
    for time, colour in [*((beat.time, GREY) for beat in members[1:-1][:40]), (chosen, LABEL_COLOURS[label])]:
        shape = played.ecg[round(time * FS) + around]
        ax.plot(around / FS, shape - np.median(shape), color=colour, linewidth=0.3 if colour == GREY else 1.6)
    ax.set_title(f"{label}: {len(members)} beats", size="medium")


def library() -> Figure:
    played = play("ectopic", 600)
    shown = played.representatives[:6]
    figure, axes = cards(len(shown))
    for ax, each in zip(axes, shown, strict=True):
        overlay(ax, played, [b for b in played.beats if b.representative == each.id], each.time, each.label)
    return figure


def clustering() -> Figure:
    played = play("ectopic", 600)
    largest = {cluster.label: cluster for cluster in reversed(cluster_beats(played.packed))}
    figure, axes = cards(len(largest))
    for ax, cluster in zip(axes, sorted(largest.values(), key=lambda each: each.id), strict=True):
        overlay(ax, played, [played.beats[i] for i in cluster.beats], cluster.time, cluster.label)
    return figure


def alarms() -> Figure:
    played = play("vt", 60)
    alarm = next(each for each in played.alarms if each.kind == "ventricular_tachycardia")
    figure, (ecg, pressure) = strips(19, 42, "ECG, mV", "BP, mmHg")
    for ax, samples in ((ecg, played.ecg), (pressure, played.pressure)):
        trace(ax, samples)
        span = ax.axvspan(alarm.start, alarm.end or 60, color=RED, alpha=0.1, linewidth=0)
        line = ax.axvline(alarm.raised, color=RED)
    names = ["ventricular tachycardia, from its start to its end", "the alarm is raised"]
    figure.legend([span, line], names, loc="outside upper center", ncols=2, frameon=False)
    return figure


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    with plt.rc_context({"axes.spines.top": False, "axes.spines.right": False}):
        for draw in (detection, labels, library, clustering, alarms):
            draw().savefig(FOLDER / f"{draw.__name__}.png", dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    main()
