"""Fits the two logistic models of the alarms: `python -m studies.train_alarms`."""

from collections.abc import Collection

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from bedside.stages.rhythm.fibrillation import LeadSigns
from bedside.stages.rhythm.runs import RunSigns
from bedside.stages.rhythm.stage import MODEL_INPUTS, MODEL_PATH, Weights
from studies.alarms.material import Examples, fibrillation_examples, run_examples

FIBRILLATION_WEIGHT = 1.5  # of a window of fibrillation against any other
FIBRILLATION_RIDGE = 10.0
BEST_RUNS = 2  # of a true alarm's runs: the true one, before and after its beats are decided
LOST_RUN = -1.5  # log odds; if even a true alarm's best run has less, the detector lost the real one
MISS_WEIGHT = 5.0  # a missed alarm costs five false ones
RUNS_PER_RECORD = 4  # of a record's false runs, this many weigh in full
FALSE_WEIGHTS = 0.5, 0.02  # of those, which are each judged twice, and of the rest
RIDGE = 3.0
CAUTION = 0.8  # log odds taken off a run that no faltering pulse bears out: most hours hold no run at all
# Whether each sign speaks for a run or against it, which fitting may not change.
SIDES = RunSigns(
    usual_best=-1, usual_mean=-1, usual_beat=-1, alike_mean=1, alike_worst=1, sharp=-1, huge=-1, uneven=-1,
    steady=-1, faltering=1, labelled_v=1, labelled_n_or_s=-1, labelled_q=-1,
)  # fmt: skip


def _fit(
    features: np.ndarray, truth: np.ndarray, weight: np.ndarray, signs: np.ndarray, ridge: float
) -> np.ndarray:
    """Logistic regression whose weights keep the given signs; 0 leaves one free. The bias comes last."""
    mean, spread = features.mean(0), features.std(0) + 1e-3
    x = np.column_stack([(features - mean) / spread, np.ones(len(features))])

    def loss(w: np.ndarray) -> tuple[float, np.ndarray]:
        odds, penalty = x @ w, ridge * np.append(w[:-1], 0)
        value = weight @ (np.logaddexp(0, odds) - truth * odds) + penalty @ w / 2
        return value, x.T @ (weight * (expit(odds) - truth)) + penalty

    bounds = [(0 if sign > 0 else None, 0 if sign < 0 else None) for sign in [*signs, 0]]
    w = minimize(loss, np.zeros(x.shape[1]), jac=True, bounds=bounds).x
    return np.append(w[:-1] / spread, w[-1] - w[:-1] / spread @ mean)


def fit_fibrillation(examples: list[Examples], without: Collection[str] = ()) -> np.ndarray:
    kept = [each for each in examples if each.record not in without]
    features, truth = np.vstack([each.features for each in kept]), np.hstack([each.truth for each in kept])
    weight = np.where(truth, FIBRILLATION_WEIGHT, 1.0)
    return _fit(features, truth, weight, np.zeros(len(LeadSigns._fields)), FIBRILLATION_RIDGE)


def fit_runs(examples: list[Examples], without: Collection[str] = ()) -> np.ndarray:
    """Where only some runs of a record are true, each round takes those that the last round liked best."""
    kept = [each for each in examples if each.record not in without]
    signs = np.array(SIDES, float)
    features, truth = np.vstack([each.features for each in kept]), np.hstack([each.truth for each in kept])
    weights = np.append(signs, len(signs))
    for _ in range(3):
        weight = np.hstack([_run_weights(each, weights) for each in kept])
        weights = _fit(features, truth, weight, signs, RIDGE)
    weights[-1] -= CAUTION
    weights[RunSigns._fields.index("faltering")] += CAUTION
    return weights


def _run_weights(examples: Examples, weights: np.ndarray) -> np.ndarray:
    truth, odds = examples.truth, examples.features @ weights[:-1] + weights[-1]
    if examples.some:
        return MISS_WEIGHT / BEST_RUNS * (odds >= max(np.sort(odds)[-BEST_RUNS:][0], LOST_RUN))
    # One wrong run makes a false alarm, so a record's most misleading runs weigh most.
    rank = np.argsort(np.argsort(np.where(truth, np.inf, -odds)))
    return np.where(
        truth, MISS_WEIGHT / max(truth.sum(), 1), np.where(rank < RUNS_PER_RECORD, *FALSE_WEIGHTS)
    )


def main() -> None:
    fibrillation_weights = fit_fibrillation(fibrillation_examples())
    run_weights = fit_runs(run_examples(Weights(fibrillation_weights, np.zeros(len(RunSigns._fields) + 1))))
    np.savez(MODEL_PATH, fibrillation=fibrillation_weights, run=run_weights, **MODEL_INPUTS)
    for names, weights in ((LeadSigns._fields, fibrillation_weights), (RunSigns._fields, run_weights)):
        print(
            ", ".join(f"{name} {weight:.2f}" for name, weight in zip([*names, "bias"], weights, strict=True))
        )


if __name__ == "__main__":
    main()
