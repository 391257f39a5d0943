"""Fits the detector without each third of its patients: `python -m studies.detection.cross_validate`."""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Iterator

from bedside.scoring import Confusion
from bedside.stages.detect.model import Model
from studies import corpus
from studies.detection import sources
from studies.detection.accuracy import databases, figure, lose_ecg, score, scored_scene, sped_up
from studies.detection.scene import run
from studies.train_detector import train

FOLDS = 3
EFFORT = 1 / 3  # of the shipped model's fit, so the figures err on the low side
Result = tuple[str, str, Confusion]  # the test, the record, and its score


def folds() -> list[list[str]]:
    names = sources.training_records() + databases()["nstdb"]
    patients = {name: sources.patient(name) for name in names}
    order = list(dict.fromkeys(patients.values()))
    return [[name for name in names if order.index(patients[name]) % FOLDS == fold] for fold in range(FOLDS)]


def scores(model: Model, held_out: list[str]) -> Iterator[Result]:
    for database, members in databases(sources.unlocked).items():
        for scene in (scored_scene(name) for name in held_out if name in members):
            yield database, scene.name, score(scene, run(scene, model)["time"])
            if database == "svdb" or scene.name in corpus.mitdb(corpus.DS1):
                yield from (("sped up", *result) for result in sped_up(scene, model))
            for kind in ("bp", "sv", "eog"):
                if database == "set-p" and scene.rows(kind):
                    yield f"ECG zeroed, {kind} left", scene.name, lose_ecg(scene, kind, model)


def report(results: Iterable[Result]) -> None:
    tests: dict[str, dict[str, Confusion]] = defaultdict(dict)
    for test, name, confusion in results:
        tests[test][name] = confusion
    for test, found in tests.items():
        worst = sorted(found.items(), key=lambda item: -item[1].qrs.fn - item[1].qrs.fp)[:5]
        print(f"{test}: {figure(test, list(found.values()))} on {len(found)} records")
        print("  most missed/false:", ", ".join(f"{name} {c.qrs.fn}/{c.qrs.fp}" for name, c in worst))
    lowest = sorted((confusion.qrs.f1, name) for name, confusion in tests["sped up"].items())[:5]
    print("sped up, lowest F1:", ", ".join(f"{name} {f1:.2f}" for f1, name in lowest))


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    results: list[Result] = []
    for held_out in folds():
        results += scores(
            train([n for n in sources.training_records() if n not in held_out], EFFORT), held_out
        )
    report(results)


if __name__ == "__main__":
    main()
