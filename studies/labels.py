"""The figures of docs/labels.md: python -m studies.labels [ds2] [folds] [groups] [adapt] [speed]

ds2     the shipped model on mitdb DS2: confusion matrix and a row per record
folds   cross-validation by patient on the training set, in every form of it
groups  what each group of features adds, cross-validated
adapt   the final label on DS2, before and after a patient's first 500 beats are confirmed
speed   CPU time of the encoder and the labeller
"""

import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any
from unittest import mock

import numpy as np

from bedside.engine.beat import CLASSES, Q
from bedside.scoring import Confusion
from bedside.stages.encode import Encoder
from bedside.stages.label import Labeller, features
from studies import corpus
from studies.labelling.cases import Case, cases_of, run, training_patients
from studies.labelling.fit import Table, cross_validate, describe

CONFIRMED_BEATS = 500
RELATIVE = features.SHAPE + features.FAMILY + features.RHYTHM + features.ATRIAL
LEFT_OUT = {
    "LDA alone": features.SPARSITY + RELATIVE,
    "LDA and sparsity": RELATIVE,
    "Patient-relative alone": features.LDA + features.SPARSITY,
    "Patient-relative and LDA": features.SPARSITY,
}


def total(cases: Iterable[Case]) -> Confusion:
    first, *others = (case.score() for case in cases)
    return sum(others, first)


def row(*cells: Any) -> None:
    texts = (f"{cell:.1f}".replace("nan", "-") if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def by_form(cases: Sequence[Case]) -> dict[str, list[Case]]:
    groups = defaultdict(list)
    for case in cases:
        database = (
            "paced records" if case.patient in corpus.mitdb(corpus.PACED) else case.patient.split("/")[0]
        )
        groups[database.replace("mitdb", "DS1") if case.form == "recorded" else case.form].append(case)
    return groups


@cache
def ds2_cases() -> list[Case]:
    return [run(corpus.load(name)) for name in corpus.mitdb(corpus.DS2)]


@cache
def training_set() -> tuple[list[Case], list[np.ndarray], Table]:
    cases = [case for patient in training_patients() for case in cases_of(patient)]
    described = describe(cases)[1]
    return cases, described, Table.of(cases, described)


def summary(cases: Iterable[Case]) -> None:
    score = total(cases)
    print(score)
    row("Reference", *CLASSES, "missed")
    for name, counts in zip([*CLASSES, "no beat"], score.matrix, strict=True):
        row(name, *counts)


def per_record(cases: Iterable[Case]) -> None:
    row("Record", "V beats", "missed", "false", "V F1", "S beats", "missed", "false", "S F1")
    for case in cases:
        score = case.score()
        row(case.patient, *(n for c in (score.v, score.s) for n in (c.tp + c.fn, c.fn, c.fp, float(c.f1))))


def ds2() -> None:
    summary(ds2_cases())
    per_record(ds2_cases())


def folds() -> None:
    cross_validate(*training_set())
    groups = by_form(training_set()[0])
    for name in ("DS1", "svdb"):
        print(name)
        summary(groups[name])
    per_record(groups["svdb"])
    row("Set", "N kept", "V Se", "V +P", "V F1", "S Se", "S +P", "S F1", "Q Se")
    for name, cases in groups.items():
        score = total(cases)
        kept = [100 * score.matrix[k, k] / n if (n := score.matrix[k].sum()) else np.nan for k in (0, Q)]
        row(name, kept[0], *(float(x) for c in (score.v, score.s) for x in (c.se, c.ppv, c.f1)), kept[1])


def groups() -> None:
    row("Features", "DS1 V F1", "DS1 S F1", "svdb V F1", "svdb S F1")
    for name, without in LEFT_OUT.items():
        cross_validate(*training_set(), without)
        scores = [total(by_form(training_set()[0])[database]) for database in ("DS1", "svdb")]
        row(name, *(float(counts.f1) for score in scores for counts in (score.v, score.s)))


def adapt() -> None:
    row("LDA", "V F1 of the final label", "S F1")
    for confirm in (False, True):
        later = []
        for case in ds2_cases():
            labeller, beats, truth = Labeller(), case.beats.copy(), case.truth()[:CONFIRMED_BEATS]
            opening, rest = beats[:CONFIRMED_BEATS], beats[CONFIRMED_BEATS:]
            labeller.label(opening)
            opening["label"] = truth
            labeller.adapt(opening, 1.0 * (confirm & (truth >= 0)))
            labeller.label(rest)
            scored = case.times > rest["time"][0] - 0.15
            later.append(Case(case.patient, "later", rest, case.times[scored], case.symbols[scored]))
        row("adapted" if confirm else "global", float(total(later).v.f1), float(total(later).s.f1))


def speed() -> None:
    record = corpus.load("mitdb/208")
    run(record)
    for stage in (Encoder, Labeller):
        spent: list[float] = []

        def timed(*arguments: Any, process: Any = stage.process, spent: list[float] = spent) -> Any:
            start = time.process_time()
            result = process(*arguments)
            spent.append(time.process_time() - start)
            return result

        with mock.patch.object(stage, "process", timed):
            beats = len(run(record).beats)
        print(f"{stage.__name__}: {1e3 * sum(spent):.1f} ms for the {beats} beats of {record.name}")


def main() -> None:
    parts = {part.__name__: part for part in (ds2, folds, groups, adapt, speed)}
    if set(sys.argv[1:]) - set(parts):
        raise SystemExit(__doc__)
    for name in sys.argv[1:] or parts:
        print(f"\n## {name}")
        parts[name]()


if __name__ == "__main__":
    main()
