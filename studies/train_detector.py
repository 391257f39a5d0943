"""Rebuilds core/bedside/detect/model.npz: `python -m studies.train_detector`.

What a scorer sees depends on the beats found before, so training alternates: run the detector, mark what it
saw, refit. The first round starts from a plain threshold on height.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

import bedside.stages.detect
from bedside.stages.detect.candidates import MAX_ODDS
from bedside.stages.detect.evidence import OWN_ODDS
from bedside.stages.detect.features import SIZE_AMONG_RECENT
from bedside.stages.detect.network import FUSION, Model
from studies.detection import material, perceptron, priors
from studies.detection.examples import UNSURE, forget_some, marked_examples
from studies.detection.scene import Scene, load_scene, with_marks_on_r

SEED = 2014
MODEL_PATH = Path(bedside.stages.detect.__file__).with_name("model.npz")
SCORERS = (0, 1, 2)
# The amount of material, the networks refitted, and the ECG scorer's updates.
ROUNDS = (
    (0.2, SCORERS, 4_000),
    (0.4, (*SCORERS, FUSION), 10_000),
    (1.0, (*SCORERS, FUSION), 60_000),
    (1.0, (FUSION,), 40_000),
)
UPDATE_SHARE = (1.0, 0.4, 0.1, 0.5)
KEPT_IF_EASY = 0.15


def refit(
    rng: np.random.Generator, model: Model, records: list[Scene], number: int, fresh: set[int]
) -> Model:
    amount, networks, updates = ROUNDS[number]
    gathered: dict[int, list[tuple[np.ndarray, ...]]] = {network: [] for network in networks}
    for scene in material.scenes(rng, records, amount):
        for network, examples, marks in marked_examples(scene, model):
            if network in gathered:
                # Most candidates are easy. A weighted sample of those teaches as much.
                chance = np.clip(30 * np.abs(expit(examples["odds"]) - marks), KEPT_IF_EASY, 1)
                kept = (marks != UNSURE) & (rng.random(len(marks)) < chance)
                gathered[network].append(
                    (examples["inputs"][kept], marks[kept].astype(np.float32), 1 / chance[kept])
                )
    fitted = model.networks.copy()
    for network, parts in gathered.items():
        inputs, truth, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
        if network != FUSION:
            forget_some(rng, inputs)
        start = None if network in fresh else fitted[network]
        fitted[network] = perceptron.fit(
            rng, inputs, truth, weights, int(updates * UPDATE_SHARE[network]), start
        )
        fresh.discard(network)
        print(f"round {number + 1}, network {network}: {len(inputs):,} examples", flush=True)
    return model._replace(networks=fitted)


def train(names: list[str]) -> Model:
    rng = np.random.default_rng(SEED)
    records = [with_marks_on_r(load_scene(name)) for name in names]
    by_height = perceptron.straight_line(SIZE_AMONG_RECENT, 30.0, 0.33)
    networks = np.array([by_height] * len(SCORERS) + [perceptron.straight_line(OWN_ODDS, MAX_ODDS, 0.0)])
    model = Model(networks, np.array([[0.2, 0.1], [0.4, 0.1]], np.float32), priors.fit_mean_beats(records))
    fresh = {*SCORERS, FUSION}
    with threadpool_limits(1):
        for number in range(len(ROUNDS)):
            model = refit(rng, model, records, number, fresh)
            if number == 0:
                records += priors.model_labelled_scenes(model)
                model = model._replace(delays=priors.fit_delays(records))
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=MODEL_PATH)
    np.savez(parser.parse_args().out, **train(material.training_records())._asdict())


if __name__ == "__main__":
    main()
