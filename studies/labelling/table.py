"""The beats that the trees and the networks learn from."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bedside.engine.beat import F, N, Q, S, V
from bedside.stages.label.features import FEATURES
from studies.labelling.cases import REAL_FORMS, UNSCORED, Case
from studies.labelling.questions import SEED

PLAIN_SHARE = 0.06  # of the plainly normal beats that are kept, weighted up to match
SPLICED_SHARE = 0.3  # of the spliced beats, which are much alike
# The training records have these in two patients at most, so they count double.
RARE_RHYTHMS = ("atrial rhythm", "sinus pauses", "lasting atrial tachycardia")
S_WEIGHT = 1.5  # at even weights, more S beats are missed than falsely called
MANY = 300  # beats of a class in one case; more of them count less each, so that no patient rules


@dataclass
class Table:
    rows: np.ndarray  # of features
    views: np.ndarray
    truth: np.ndarray
    weights: np.ndarray
    patients: np.ndarray

    @classmethod
    def of(cls, described: Iterable[tuple[Case, np.ndarray, np.ndarray]]) -> "Table":
        """From each case, with its features and views."""
        rng, parts = np.random.default_rng(SEED), []
        for case, rows, views in described:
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
            patients = np.full(kept.sum(), case.patient)
            parts.append((rows[kept], views[kept], truth[kept], weights[kept], patients))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))
