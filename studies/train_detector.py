"""Rebuilds the beat detector's model: `python -m studies.train_detector`.

A first, rough detector labels the databases that have no marks. The three channel networks are then fitted
on everything. Fusion is fitted in rounds, since what it is asked depends on the beats found before.
The terms of the search come last.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bedside.engine.layers import aligned
from bedside.stages.detect import evidence
from bedside.stages.detect.model import INPUT_NAMES, PATH, Model
from bedside.stages.detect.track import BLOOD, ECG, FAINT
from studies import fitting
from studies.detection import examples, material, priors, readings, search, sources
from studies.detection.marks import with_marks_on_r
from studies.detection.scene import Scene, load_scene

SEED = 2014
MATERIAL = {ECG: material.lead_scenes, BLOOD: material.blood_scenes, FAINT: material.faint_scenes}
# Scenes, and updates
ROUGH = {ECG: (4_000, 2_500), BLOOD: (1_200, 600), FAINT: (850, 1_500)}
FINAL = {ECG: (48_000, 36_000), BLOOD: (7_000, 4_000)}
ROUGH_FUSION = ((1_500, 800),)
FINAL_FUSION = ((4_000, 2_000), (14_000, 12_000))
SEARCH_SCENES = 2_400


def fit_networks(
    rng: np.random.Generator, model: Model, records: list[Scene], plan: dict[int, tuple[int, int]]
) -> Model:
    networks = aligned(model.networks)
    for network, (count, updates) in plan.items():
        scenes = readings.Readings(MATERIAL[network](rng, records, count), model, either_sign=network == ECG)
        networks[network] = scenes.fit(rng, networks[network], updates)
    return model._replace(networks=networks)


def fit_fusion(
    rng: np.random.Generator, model: Model, records: list[Scene], rounds: tuple[tuple[int, int], ...]
) -> Model:
    gathered = []
    for count, updates in rounds:
        gathered += [examples.examples(rng, s, model) for s in material.bed_scenes(rng, records, count)]
        model = model._replace(fusion=examples.fit(rng, model.fusion, gathered, updates))
    return model


def rough_model(rng: np.random.Generator, records: list[Scene]) -> Model:
    networks = np.array([fitting.untrained(rng, readings.READ, readings.LAYERS) for _ in MATERIAL])
    fusion = fitting.untrained(rng, len(evidence.INPUTS), examples.LAYERS)
    delays = np.array([[0.2, 0.1], [0.4, 0.1]], np.float32)
    model = fit_networks(
        rng, Model(networks, fusion, search.START, delays, priors.fit_mean_beats(records)), records, ROUGH
    )
    return fit_fusion(rng, model, records, ROUGH_FUSION)


def train(names: list[str], effort: float = 1.0) -> Model:
    """`effort` scales the scenes and the updates of the final fit."""
    rough, final, fusion, terms = np.random.default_rng(SEED).spawn(4)
    plan = {
        network: (int(effort * count), int(effort * updates)) for network, (count, updates) in FINAL.items()
    }
    rounds = tuple((int(effort * count), int(effort * updates)) for count, updates in FINAL_FUSION)
    records = [with_marks_on_r(load_scene(name)) for name in names]
    with threadpool_limits(1):
        model = rough_model(rough, records)
        records += sources.model_labelled_scenes(model)
        model = fit_networks(final, model._replace(delays=priors.fit_delays(records)), records, plan)
        model = fit_fusion(fusion, model, records, rounds)
        return search.fit_search(terms, model, records, int(effort * SEARCH_SCENES))


def save(model: Model, path: Path) -> None:
    arrays: dict[str, Any] = model._asdict() | {key: np.array(names) for key, names in INPUT_NAMES.items()}
    np.savez_compressed(path, **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=PATH)
    out = parser.parse_args().out
    save(train(sources.training_records()), out)


if __name__ == "__main__":
    main()
