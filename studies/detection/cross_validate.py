"""Retrains without each third of the patients: `python -m studies.detection.cross_validate`."""

import argparse
import itertools
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import wfdb

from bedside.scoring import Confusion
from studies import corpus
from studies.detection.accuracy import databases, figure, lose_ecg, score
from studies.detection.examples import run
from studies.detection.material import training_records
from studies.detection.scene import load_scene
from studies.train_detector import train

FOLDS = 3


def patient(name: str) -> object:
    """The challenge has several records of one patient, known by their equal gains."""
    if "challenge2014" in name:
        header = wfdb.rdheader(str(corpus.data_folder() / name))
        return header.adc_gain[0], header.adc_gain[1], header.baseline[1]
    return "mitdb/118" if name.startswith("nstdb") else name


def held_out_scores(held_out: list[str]) -> list[tuple[str, str, Confusion]]:
    """Train without some records, and score them: the test, the record, and its score."""
    model, scores = train([name for name in training_records() if name not in held_out]), []
    for database, members in databases().items():
        for scene in (load_scene(name) for name in held_out if name in members):
            scores.append((database, scene.name, score(scene.name, run(scene, model)["time"])))
            for kind in ("bp", "sv", "eog"):
                if database == "set-p" and scene.rows(kind):
                    scores.append((f"ECG zeroed, {kind} left", scene.name, lose_ecg(scene, kind, model)))
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--by", choices=("patient", "record"), default="patient")
    by_patient = parser.parse_args().by == "patient"
    # The noise stress records are all one recording.
    groups = {name: patient(name) if by_patient or "nstdb" in name else name for name in training_records()}
    order = list(dict.fromkeys(groups.values()))
    folds = [[name for name in groups if order.index(groups[name]) % FOLDS == fold] for fold in range(FOLDS)]
    scores: dict[str, dict[str, Confusion]] = defaultdict(dict)
    with ProcessPoolExecutor(FOLDS) as pool:
        for test, name, confusion in itertools.chain(*pool.map(held_out_scores, folds)):
            scores[test][name] = confusion
    for test, found in scores.items():
        worst = sorted(found.items(), key=lambda item: -item[1].qrs.fn - item[1].qrs.fp)[:5]
        print(f"{test}: {figure(test, list(found.values()))} on {len(found)} held-out records")
        print("  most missed/false:", ", ".join(f"{name} {c.qrs.fn}/{c.qrs.fp}" for name, c in worst))


if __name__ == "__main__":
    main()
