"""Fitting the LDA, the dictionaries and the trees."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import lightgbm
import numpy as np

from bedside.engine.beat import SHAPE_LENGTH, F, N, Q, S, V
from bedside.stages.label import Labeller
from bedside.stages.label.features import FEATURES, NAMES
from bedside.stages.label.lda import Lda, lda_inputs
from bedside.stages.label.model import Model
from bedside.stages.label.sparse.score import STREAM_PRDN
from bedside.stages.label.trees import FORKS, QUESTIONS, TREE, Forests, decide
from studies import corpus
from studies.labelling.cases import REAL_FORMS, UNSCORED, Case
from studies.labelling.dictionary import learn_dictionary, screen
from studies.labelling.questions import ASKED, BOOSTING, SEED

ATOMS = 96  # per class: as many as the stream has time for
BEATS_PER_PATIENT = 200  # of each class and lead, for the dictionaries
FOLDS = 5
PLAIN_SHARE = 0.08  # of the plainly normal beats that the trees see, weighted up to match
SPLICED_SHARE = 0.3  # of the spliced beats, which are much alike
RARE_RHYTHMS = ("atrial rhythm", "sinus pauses")  # no training record has these, so they count double
S_WEIGHT = 1.5  # at even weights, more S beats are missed than falsely called
MANY = 300  # beats of a class in one case; more of them count less each, so that no patient rules


def fit_shape_models(cases: Sequence[Case]) -> Model:
    """The global LDA and the N and V dictionaries. The beats must have their `rr_typical`."""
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
    return Model(lda, np.array(atoms, np.float32))


def describe(cases: Sequence[Case]) -> tuple[Model, list[np.ndarray]]:
    """The LDA and dictionaries from DS1, and each case's features.

    A DS1 patient is described by models from the other half of DS1, or the trees would trust them too much.
    """
    ds1 = corpus.mitdb(corpus.DS1)
    recorded = [case for case in cases if case.form == "recorded" and case.patient in ds1]
    model, halves = fit_shape_models(recorded), [fit_shape_models(recorded[half::2]) for half in (1, 0)]
    models = [halves[ds1.index(case.patient) % 2] if case.patient in ds1 else model for case in cases]
    return model, [Labeller(model=m).describe(case.beats) for m, case in zip(models, cases, strict=True)]


@dataclass
class Table:
    """The beats that the trees learn from."""

    rows: np.ndarray
    truth: np.ndarray
    weights: np.ndarray
    patients: np.ndarray

    @classmethod
    def of(cls, cases: Sequence[Case], described: Sequence[np.ndarray]) -> "Table":
        rng, parts = np.random.default_rng(SEED), []
        for case, rows in zip(cases, described, strict=True):
            truth, named = case.truth(), rows.view(FEATURES)[:, 0]
            weights = np.ones(len(truth))
            for label in (S, V, F, Q):
                weights[truth == label] *= np.sqrt(MANY / max((truth == label).sum(), MANY))
            weights[truth == S] *= S_WEIGHT
            plain = (truth == N) & (named["mismatch"] < 0.08) & (named["rr_over_sinus"] > -0.1)
            plain &= named["rr_over_last"] > -0.12
            plain &= named["rr_over_long"] > -0.4
            weights[plain] /= PLAIN_SHARE
            kept = (~plain | (rng.random(len(truth)) < PLAIN_SHARE)) & (truth != UNSCORED)
            kept &= case.beats["usable"] > 0
            if case.form not in REAL_FORMS:
                kept &= rng.random(len(truth)) < SPLICED_SHARE * (2 if case.form in RARE_RHYTHMS else 1)
            parts.append((rows[kept], truth[kept], weights[kept], np.full(kept.sum(), case.patient)))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def fit_forests(table: Table, unseen: Sequence[str] = (), without: Sequence[str] = ()) -> Forests:
    """Trees that never see the `unseen` patients. Those for V and S also go `without` some features."""
    forests = [fit_forest(table, label, unseen, without if label in (V, S) else ()) for label in QUESTIONS]
    return Forests(np.concatenate(forests), np.cumsum([len(forest) for forest in forests]))


def fit_forest(table: Table, label: int, unseen: Sequence[str], without: Sequence[str]) -> np.ndarray:
    question = ASKED[label]
    names = [name for name in question.names if name not in without]
    columns = [NAMES.index(name) for name in names]
    rows = np.isin(table.truth, (label, *question.against)) & ~np.isin(table.patients, unseen)
    directions = [(name in question.rising) - (name in question.falling) for name in names]
    settings = BOOSTING | question.settings | {"monotone_constraints": directions}
    data = lightgbm.Dataset(
        table.rows[rows][:, columns], table.truth[rows] == label, weight=table.weights[rows]
    )
    grown = lightgbm.train(settings, data, question.rounds).dump_model()["tree_info"]
    trees = np.zeros(len(grown), TREE)
    for tree, source in zip(trees, grown, strict=True):
        _copy(source["tree_structure"], tree, 0, columns)
    return trees


def _copy(node: dict[str, Any], tree: np.void, fork: int, columns: Sequence[int]) -> None:
    if fork >= FORKS:
        tree["leaf"][fork - FORKS] = node["leaf_value"]
        return
    if "threshold" in node:
        tree["feature"][fork] = columns[node["split_feature"]]
        tree["threshold"][fork] = np.clip(node["threshold"], -1e30, 1e30)
    # A leaf above the last level is repeated down both sides.
    _copy(node.get("left_child", node), tree, 2 * fork + 1, columns)
    _copy(node.get("right_child", node), tree, 2 * fork + 2, columns)


def folds(cases: Sequence[Case]) -> list[list[str]]:
    patients = sorted({case.patient for case in cases})
    return [patients[fold::FOLDS] for fold in range(FOLDS)]


def cross_validate(
    cases: Sequence[Case], described: Sequence[np.ndarray], table: Table, without: Sequence[str] = ()
) -> None:
    """Label each case's beats by trees that never saw its patient."""
    for unseen in folds(cases):
        forests = fit_forests(table, unseen, without)
        for case, rows in zip(cases, described, strict=True):
            if case.patient in unseen:
                decide(case.beats, rows, *forests)
