"""Growing the forests with LightGBM, and copying them into the engine's arrays."""

from collections.abc import Sequence
from typing import Any

import lightgbm
import numpy as np

from bedside.engine.beat import S, V
from bedside.stages.label.decide import QUESTIONS
from bedside.stages.label.features import NAMES
from bedside.stages.label.trees import FORKS, TREE, Forests
from studies.labelling.questions import ASKED, BOOSTING
from studies.labelling.table import Table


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
