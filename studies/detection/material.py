"""The scenes of one round of training. No record of DS2 is among them."""

from collections.abc import Iterator

import numpy as np

from bedside import Channel
from studies import corpus
from studies.detection import faults
from studies.detection.scene import Scene
from studies.detection.synthetic import log_uniform, synthetic_scene

EXCERPT_S = 100.0


def training_records() -> list[str]:
    databases = ("svdb", "nstdb", "cudb", "challenge2014-set-p", "challenge2014-set-p2")
    names = corpus.mitdb(corpus.DS1 + corpus.PACED) + [n for d in databases for n in corpus.names(d)]
    return [name for name in names if name not in ("nstdb/bw", "nstdb/em", "nstdb/ma")]


def scenes(rng: np.random.Generator, records: list[Scene], amount: float) -> Iterator[Scene]:
    """An `amount` of 1 is about 155 hours: the records as they are, spoilt excerpts, and made-up hearts."""
    for record in records:
        if rng.random() < amount:
            yield record
        if len(record.rows("ecg")) == len(record.channels) == 2 and rng.random() < amount / 2:
            yield record.pick([int(rng.integers(2))])
    with_pulse = [record for record in records if record.rows("bp", "ppg")]
    faint = [record for record in records if record.rows("sv", "eog")]
    ecg_only = [record for record in records if not record.rows("bp", "ppg") and "nstdb" not in record.name]
    for pool, count in ((ecg_only, 900), (with_pulse, 600), (faint, 150)):
        for _ in range(int(count * amount)):
            scene = _excerpt(rng, pool[rng.integers(len(pool))], pool is faint)
            if rng.random() < 0.12:
                faults.add_noise_channel(rng, scene)
            yield scene
    for _ in range(int(100 * amount)):
        record = ecg_only[rng.integers(len(ecg_only))]
        scene = record.cut(rng.uniform(0, record.seconds - EXCERPT_S), EXCERPT_S).pick([0])
        if rng.random() < 0.5:
            scene.signals[0][round(0.7 * EXCERPT_S * scene.fs) :] = 0
            scene.blind.append((0, 0.7 * EXCERPT_S, np.inf))
        faults.add_strangers_pulse(rng, scene, with_pulse[rng.integers(len(with_pulse))])
        yield scene
    for _ in range(int(1700 * amount)):
        scene = synthetic_scene(rng, capture_fails=rng.random() < 0.3)
        faults.spoil(rng, scene, rng.choice([0, 0, 1, 2]))
        yield scene
    for _ in range(int(250 * amount)):
        yield _nobody(rng)


def _excerpt(rng: np.random.Generator, record: Scene, lose_ecg: bool) -> Scene:
    seconds = EXCERPT_S * (2.5 if lose_ecg else 1)
    scene = record.cut(rng.uniform(0, max(record.seconds - seconds, 0)), seconds)
    if lose_ecg:
        if rng.random() < 0.25:
            return scene.pick(scene.rows("sv", "eog"))
        scene = scene.pick(scene.rows("ecg", "sv", "eog", *["bp"] * (rng.random() < 0.3)))
        start = rng.uniform(0.2, 0.5) * scene.seconds
        scene.signals[0][int(start * scene.fs) :] = 0
        scene.blind.append((0, start, np.inf))
        return scene
    if (
        not record.rows("bp", "ppg")
        and len(record.ventricular) > 5
        and len(scene.beats)
        and rng.random() < 0.4
    ):
        for _ in range(3):
            faults.ventricular_run(rng, scene, record)
    intended = scene.beats
    blocked = len(scene.rows("ecg")) == len(scene.channels) and len(intended) and rng.random() < 0.15
    if blocked:
        faults.block(rng, scene)
    elif len(intended) > 2 and rng.random() < 0.08:
        faults.peak_t_waves(rng, scene)
    if rng.random() < (0.35 if blocked else 0.08):
        faults.pace(rng, scene, intended)
    if rng.random() < 0.5:
        kept = rng.permutation(len(scene.channels))[: rng.integers(1, len(scene.channels) + 1)].tolist()
        scene = scene.pick(kept if kept[0] in scene.rows("ecg", "bp", "ppg") else [0])
    if rng.random() < 0.5:
        shortest = np.percentile(np.diff(scene.beats), 2) if len(scene.beats) > 2 else 1.0
        scene = scene.hurried(round(min(log_uniform(rng, 0.75, 1.7), max(shortest / 0.22, 1)), 2))
    faults.spoil(rng, scene, int(rng.integers(4)))
    return scene


def _nobody(rng: np.random.Generator) -> Scene:
    """Electrodes on no patient, and the last bit of a converter."""
    fs = float(rng.choice([125, 250, 360, 500]))
    count = int(EXCERPT_S * fs / 2)
    channels = [
        Channel(str(name), fs) for name in rng.choice(["II", "II", "V", "ABP", "PLETH"], rng.integers(1, 3))
    ]
    signals = [faults.noise(rng, count, fs) for _ in channels]
    if rng.random() < 0.3:
        signals = [np.rint(x * rng.uniform(0.2, 1)) for x in signals]
    return Scene(
        "nobody", channels, signals, np.zeros(0), blind=[(i, 0.0, np.inf) for i in range(len(signals))]
    )
