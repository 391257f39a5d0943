"""Fitting the LDA, the dictionaries, the trees and the networks: on all patients, or fold by fold."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from bedside.engine.beat import SHAPE_LENGTH, N, S, V
from bedside.stages.label import Labeller
from bedside.stages.label.lda import INPUTS, Lda, lda_inputs
from bedside.stages.label.memory import Memory
from bedside.stages.label.model import Describer, Model
from bedside.stages.label.sparse.score import STREAM_PRDN
from studies import corpus
from studies.labelling.boosting import fit_forests
from studies.labelling.cases import MAKE_CASES, Case, cases_of, digest_of, training_patients
from studies.labelling.descent import fit_network
from studies.labelling.dictionary import learn_dictionary, screen
from studies.labelling.questions import SEED
from studies.labelling.table import Table

ATOMS = 96  # per class: as many as the stream has time for
BEATS_PER_PATIENT = 200  # of each class and lead, for the dictionaries
FOLDS = 5
MAKE_MODELS = (*MAKE_CASES, "core/bedside/stages/label/**/*.py", "studies/labelling/*.py")
BLANK = Describer(Lda.fit(np.zeros((1, INPUTS)), np.zeros(1, int)), np.ones((2, 1, SHAPE_LENGTH)))


def fit_describer(cases: Sequence[Case]) -> Describer:
    """The global LDA and the N and V dictionaries."""
    for case in cases:
        Memory(BLANK).describe(case.beats)  # for their `rr_typical`
    rng = np.random.default_rng(SEED)
    truths = [case.truth() for case in cases]
    beats, truth = np.concatenate([case.beats for case in cases]), np.concatenate(truths)
    known = (truth >= 0) & (beats["usable"] & 1 > 0)
    lda = Lda.fit(lda_inputs(beats[known]), truth[known])
    atoms = []
    for label, deviations in ((N, 3), (V, 2)):
        drawn = []
        for (case, labels), lead in product(zip(cases, truths, strict=True), range(2)):
            chosen = (labels == label) & (case.beats["usable"] >> lead & 1 > 0)
            drawn.append(rng.permutation(case.beats["shape"][chosen, lead])[:BEATS_PER_PATIENT])
        examples = np.vstack(drawn).astype(float)
        examples = examples[screen(examples, deviations)]
        learnt = learn_dictionary(examples, ATOMS, prdn=STREAM_PRDN, max_steps=SHAPE_LENGTH, seed=SEED).atoms
        atoms.append(np.resize(learnt, (ATOMS, learnt.shape[1])))  # repeats stand in for dropped atoms
    return Describer(lda, np.array(atoms, np.float32))


@cache
def _describer(half: int | None) -> Describer:
    patients = corpus.mitdb(corpus.DS1)
    return fit_describer(
        [cases_of(patient)[0] for patient in (patients if half is None else patients[half::2])]
    )


def _other_half(patient: str) -> int | None:
    """A DS1 patient is described by the other half of DS1, or the trees would trust it too much."""
    ds1 = corpus.mitdb(corpus.DS1)
    return 1 - ds1.index(patient) % 2 if patient in ds1 else None


@cache
def training_table() -> Table:
    return Table.of(
        (case, *Memory(_describer(_other_half(patient))).describe(case.beats))
        for patient in training_patients()
        for case in cases_of(patient)
    )


def fit_model(unseen: Sequence[str] = (), without: Sequence[str] = ()) -> Model:
    """Its trees and networks never see the `unseen` patients. V and S go `without` some features."""
    table = training_table()
    networks = (fit_network(table, label, unseen, without) for label in (V, S))
    return Model(_describer(None), fit_forests(table, unseen, without), *networks)


@cache
def _fold_model(fold: int, without: tuple[str, ...]) -> Model:
    return fit_model(sorted(training_patients())[fold::FOLDS], without)


def unseen_model(patient: str, without: tuple[str, ...] = ()) -> Model:
    """A model of which no part was fitted on this training patient. It is kept in the cache."""
    fold, half = sorted(training_patients()).index(patient) % FOLDS, _other_half(patient)
    name = f"fold {fold}, half {half}, without {zlib.crc32(' '.join(without).encode())}.npz"
    path = corpus.CACHE / "labelling" / digest_of(*MAKE_MODELS) / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        replace(_fold_model(fold, without), describer=_describer(half)).save(path)
    return Model.load(path)


def labelled(case: Case, model: Model) -> Case:
    beats = case.beats.copy()
    Labeller(model).label(beats)
    return replace(case, beats=beats)
