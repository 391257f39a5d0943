"""Teaching on the labeller's own training patients, starting from trees that never saw the patient."""

import math
from functools import cache

import numpy as np

from bedside import Update
from bedside.engine.beat import CLASSES
from bedside.stages.library.stream import Library
from studies.corpus import Record
from studies.labelling.cases import cases_of, training_patients
from studies.labelling.fit import Table, cross_validate, describe
from studies.teaching.lesson import Lesson, answers, assess

SIZE = 32  # the Monitor's default


@cache
def _cross_validated_beats() -> dict[str, np.ndarray]:
    cases = [case for patient in training_patients() for case in cases_of(patient)]
    _, described = describe(cases)
    cross_validate(cases, described, Table.of(cases, described))
    return {case.patient: case.beats for case in cases if case.form == "recorded"}


def teach_unseen(record: Record) -> Lesson:
    packed, library = _cross_validated_beats()[record.name], Library(record.channels, SIZE)
    library.take(packed)
    library.review()
    representatives = library.representatives()
    for representative, label in answers(record, representatives):
        library.confirm(representative, CLASSES.index(label))
    update = Update([channel.name for channel in record.channels], library.codebook().resolve(packed))
    return assess(record, update.beats, representatives, math.nan)
