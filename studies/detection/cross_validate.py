"""Retrains without each third of the patients: `python -m studies.detection.cross_validate`."""

from collections import defaultdict

import wfdb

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


def main() -> None:
    names = training_records()
    patients = {name: patient(name) for name in names}
    order = list(dict.fromkeys(patients.values()))
    scores = defaultdict(list)
    for fold in range(FOLDS):
        held_out = {name for name in names if order.index(patients[name]) % FOLDS == fold}
        model = train([name for name in names if name not in held_out])
        for database, members in databases().items():
            for scene in map(load_scene, sorted(held_out.intersection(members))):
                scores[database].append(score(scene.name, run(scene, model)["time"]))
                for kind in ("bp", "sv", "eog"):
                    if database == "set-p" and scene.rows(kind):
                        scores[f"ECG zeroed, {kind} left"].append(lose_ecg(scene, kind, model))
    for database, found in scores.items():
        print(f"{database}: {figure(database, found)} on {len(found)} held-out records")


if __name__ == "__main__":
    main()
