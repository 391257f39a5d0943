"""What the detector is fitted on: excerpts of real records, changed and spoilt, and made-up scenes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bedside import Channel
from studies.detection import faults, marks
from studies.detection.scene import Scene
from studies.detection.synthetic import log_uniform, synthetic_blood, synthetic_scene, synthetic_stroke_volume

Rng = np.random.Generator

SHARES = {
    "mitdb": 26, "svdb": 14, "challenge2014-set-p2": 10, "challenge2014-set-p": 1, "cudb": 3, "tele": 7,
    "ludb": 10, "cpsc2021": 1, "challenge2015": 14, "challenge2017": 13, "perform-af": 1,
}  # fmt: skip
MARKED_WITH_HELP = ("challenge2014", "challenge2015")  # of other channels, so a lead may not show the beats
SPEEDS = np.round(np.geomspace(0.6, 3.3, 36), 2)
FASTEST_RR_S = 0.185


class Pool:
    """Draws records, each database by its share."""

    def __init__(self, scenes: list[Scene]) -> None:
        groups = defaultdict(list)
        for scene in scenes:
            if len(scene.beats) > 2:
                groups[scene.name.partition("/")[0]].append(scene)
        self._groups = list(groups.values())
        shares = np.array([SHARES[database] for database in groups])
        self._odds = shares / shares.sum()

    def draw(self, rng: Rng) -> Scene:
        group = self._groups[rng.choice(len(self._odds), p=self._odds)]
        return group[rng.integers(len(group))]


def lead_scenes(rng: Rng, records: list[Scene], count: int) -> Iterator[Scene]:
    """Of one ECG lead each, about 20 s long."""
    leads = []
    for record in records:
        if record.name.startswith(MARKED_WITH_HELP):
            leads += [marks.with_dead_leads_unscored(record.pick([row])) for row in record.rows("ecg")]
        else:
            leads.append(record.pick(record.rows("ecg")))
    pool = Pool(leads)
    for draw in rng.random(count):
        if draw < 0.015:
            yield _nobody(rng, ["II"])
            continue
        scene = synthetic_scene(rng, rng.random() < 0.4) if draw < 0.08 else _excerpt(rng, pool.draw(rng), 20)
        if rows := scene.rows("ecg"):
            first, second = rng.choice(rows, 2)
            mixed = scene.signals[first] + (rng.random() < 0.3) * rng.normal(0, 0.5) * scene.signals[second]
            scene = replace(scene.pick([first]), signals=[mixed])
            yield _buried(rng, scene) if draw > 0.72 else _spoilt(rng, scene, [0, 0, 1, 1, 2])


def blood_scenes(rng: Rng, records: list[Scene], count: int) -> Iterator[Scene]:
    """Of one pressure or pleth each, whose `beats` are its upstrokes."""
    pool = Pool([marks.upstrokes(record, row) for record in records for row in record.rows("bp", "ppg")])
    for draw in rng.random(count):
        if draw < 0.04:
            yield _nobody(rng, ["ABP"])
        elif draw < 0.14:
            yield _spoilt(rng, marks.upstrokes(synthetic_blood(rng), 0), [0, 0, 1])
        else:
            yield _spoilt(rng, _hurried_cut(rng, pool.draw(rng), 20), [0, 0, 1, 2])


def faint_scenes(rng: Rng, records: list[Scene], count: int) -> Iterator[Scene]:
    """Of one stroke volume or EOG each. These are few, so some are an ECG buried in a stranger's EOG."""
    real = [record.pick([row]) for record in records for row in record.rows("sv", "eog")]
    hearts = Pool([record.pick([0]) for record in records if record.name.startswith(("mitdb", "svdb"))])
    for draw in rng.random(count):
        if 0.72 < draw < 0.9:
            yield synthetic_stroke_volume(rng).pick([1])
            continue
        source, stranger = (real[i] for i in rng.integers(len(real), size=2))
        scene = _cut(rng, hearts.draw(rng) if draw < 0.35 else source, 100)
        scene = scene.hurried(rng.choice(SPEEDS[(SPEEDS > 0.75) & (SPEEDS < 1.5)]))
        scene.channels = [replace(stranger.channels[0] if draw < 0.35 else source.channels[0], fs=scene.fs)]
        x, other = np.nan_to_num(scene.signals[0]), np.nan_to_num(_cut(rng, stranger, 200).signals[0][::-1])
        other = np.interp(np.arange(len(x)) * stranger.fs / scene.fs, np.arange(len(other)), other)
        loudness = log_uniform(rng, 0.5, 5) if draw < 0.35 else log_uniform(rng, 0.05, 1)
        scene.signals = [x + loudness * other * np.diff(x).std() / (np.diff(other).std() + 1e-12)]
        if draw > 0.9:
            scene.signals, scene.blind = [faults.noise(rng, len(x), scene.fs)], [(0, 0.0, np.inf)]
        yield scene


def bed_scenes(rng: Rng, records: list[Scene], count: int) -> Iterator[Scene]:
    """Of any channels, for fusion."""
    with_blood = Pool([record for record in records if record.rows("bp", "ppg")])
    any_record = Pool(records)
    faint = [record for record in records if record.rows("sv", "eog")]
    for draw in rng.random(count):
        if draw < 0.03:
            yield _nobody(rng, list(rng.choice(["II", "II", "V", "ABP", "PLETH"], rng.integers(1, 3))))
        elif draw < 0.13:
            yield _spoilt(rng, synthetic_scene(rng, rng.random() < 0.45), [0, 0, 1, 2])
        elif draw < 0.145:
            yield _faint_left(rng, _cut(rng, faint[rng.integers(len(faint))], 250))
        elif draw > 0.985:
            yield _faint_left(rng, synthetic_stroke_volume(rng))
        elif draw > 0.8:
            yield _noisy_leads(rng, any_record, 60 if draw > 0.86 else 15)
        elif draw < 0.155:
            scene = _cut(rng, any_record.draw(rng), 60)
            scene = scene.pick(scene.rows("ecg")[:1])
            faults.add_strangers_channel(rng, scene, with_blood.draw(rng))
            yield scene
        else:
            scene = _excerpt(rng, (with_blood if draw < 0.33 else any_record).draw(rng), 60)
            if rng.random() < 0.55 or len(scene.channels) > 6:
                kept = rng.permutation(len(scene.channels))[: rng.choice([1, 1, 1, 2, 3])].tolist()
                scene = scene.pick(kept if kept[0] in scene.rows("ecg", "bp", "ppg") else [0])
            scene = _spoilt(rng, scene, [0, 0, 1, 2, 3])
            if scene.rows("bp", "ppg") and rng.random() < 0.06:
                _lose(scene, scene.rows("ecg"), log_uniform(rng, 0.3, 15))
            if rng.random() < 0.08:
                faults.add_noise_channel(rng, scene)
            yield scene


def noisy_scenes(rng: Rng, records: list[Scene], count: int) -> Iterator[Scene]:
    """Of one lead or two, for the search. Some have pauses, and some no heart, so that it invents none."""
    pool = Pool([record for record in records if not record.name.startswith(MARKED_WITH_HELP)])
    for draw in rng.random(count):
        if draw < 0.08:
            yield _nobody(rng, ["II"])
        elif draw < 0.25:
            scene = _spoilt(rng, _excerpt(rng, pool.draw(rng), 30).pick([0]), [1, 2])
            yield replace(scene, unscored=scene.unscored + [span[1:] for span in scene.blind])
        else:
            yield _noisy_leads(rng, pool, 45 if draw < 0.45 else 12)


def _cut(rng: Rng, record: Scene, seconds: float) -> Scene:
    start = rng.uniform(0, max(record.seconds - seconds, 0))
    if len(record.ventricular) and rng.random() < 0.25:
        start = max(min(rng.choice(record.ventricular) - seconds / 2, record.seconds - seconds), 0)
    return record.cut(start, seconds)


def _speed(rng: Rng, record: Scene) -> float:
    """Most hearts are adults'. The rest are sped up as far as 300 a minute, or slowed."""
    draw = rng.random()
    low, high = (0.85, 1.2) if draw < 0.5 else (0.6, 0.85) if draw < 0.6 else (1.2, 3.3)
    fastest = max(np.median(np.diff(record.beats)) / FASTEST_RR_S, 1.0)
    return float(rng.choice(SPEEDS[(min(low, fastest / 1.1) <= SPEEDS) & (min(high, fastest) >= SPEEDS)]))


def _hurried_cut(rng: Rng, record: Scene, seconds: float) -> Scene:
    speed = _speed(rng, record)
    return _cut(rng, record, seconds * speed).hurried(speed)


def _excerpt(rng: Rng, record: Scene, seconds: float) -> Scene:
    speed = _speed(rng, record)
    scene = _cut(rng, record, seconds * speed)
    intended, blocked, only_ecg = scene.beats, False, len(scene.rows("ecg")) == len(scene.channels)
    if len(intended) > 2:
        if only_ecg and len(record.ventricular) > 5 and speed < 1.3 and rng.random() < 0.25:
            for _ in range(1 + int(seconds / 30)):
                faults.ventricular_run(rng, scene, record)
            intended = scene.beats
        elif blocked := only_ecg and rng.random() < 0.08:
            faults.block(rng, scene)
        elif rng.random() < 0.05:
            faults.peak_t_waves(rng, scene)
        elif rng.random() < 0.12:
            faults.vary_heights(rng, scene)
    scene = scene.hurried(speed)
    if len(intended) and speed < 1.7 and rng.random() < (0.35 if blocked else 0.1):
        faults.pace(rng, scene, intended / speed)
    return faults.through_device(rng, scene) if rng.random() < 0.25 else scene


def _spoilt(rng: Rng, scene: Scene, fault_counts: list[int]) -> Scene:
    faults.spoil(rng, scene, int(rng.choice(fault_counts)))
    return scene


def _buried(rng: Rng, scene: Scene, start: float = 0.0) -> Scene:
    faults.bury(rng, scene, start)
    return scene


def _noisy_leads(rng: Rng, pool: Pool, seconds: float) -> Scene:
    """One lead or two. A long scene may begin clean, so that the patient is known when the noise comes."""
    while (record := pool.draw(rng)).name.startswith(MARKED_WITH_HELP):
        pass
    scene = _excerpt(rng, record, seconds)
    scene = scene.pick(rng.permutation(len(scene.channels))[: rng.choice([1, 1, 2])].tolist())
    return _buried(rng, scene, scene.seconds / 3 * (scene.seconds > 30 and rng.random() < 0.7))


def _faint_left(rng: Rng, scene: Scene) -> Scene:
    scene = scene.pick(scene.rows("ecg", "sv", "eog", *["bp"] * (rng.random() < 0.2)))
    _lose(scene, [0], rng.uniform(0.2, 0.5) * scene.seconds)
    return scene


def _lose(scene: Scene, rows: list[int], start: float) -> None:
    for row in rows:
        scene.signals[row][int(start * scene.fs) :] = 0
        scene.blind.append((row, start, np.inf))


def _nobody(rng: Rng, names: list[str]) -> Scene:
    """Electrodes on no patient, and the last bit of a converter."""
    fs = float(rng.choice([125, 250, 360, 500]))
    signals = [faults.noise(rng, int(30 * fs), fs) for _ in names]
    if rng.random() < 0.3:
        signals = [np.rint(x * rng.uniform(0.2, 1)) for x in signals]
    blind = [(row, 0.0, np.inf) for row in range(len(names))]
    return Scene("nobody", [Channel(str(name), fs) for name in names], signals, np.zeros(0), blind=blind)
