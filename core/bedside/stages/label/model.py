"""The fitted parts of the labeller. `python -m studies.train_labels` rebuilds them."""

from dataclasses import astuple, dataclass
from functools import cache, cached_property

import numpy as np

from bedside.engine.models import hash_of, load_arrays
from bedside.stages.label.features import NAMES
from bedside.stages.label.lda import LDA_FILE, Lda
from bedside.stages.label.sparse.score import DICTIONARIES_FILE, with_grams
from bedside.stages.label.trees import TREE, TREES_FILE, Forests

NO_FORESTS = Forests(np.zeros(0, TREE), np.zeros(4, np.int64))


@dataclass(frozen=True)
class Model:
    lda: Lda
    atoms: np.ndarray  # [N or V, atom, sample]
    forests: Forests = NO_FORESTS

    @cached_property
    def dictionaries(self) -> tuple[np.ndarray, np.ndarray]:
        return with_grams(self.atoms)

    @cached_property
    def discriminants(self) -> np.ndarray:
        return self.lda.discriminants()

    @cached_property
    def hash(self) -> str:
        return hash_of([*astuple(self.lda), self.atoms, *self.forests])


@cache
def shipped_model() -> Model:
    forests = Forests(**load_arrays(TREES_FILE, names=NAMES))
    return Model(Lda(**load_arrays(LDA_FILE)), load_arrays(DICTIONARIES_FILE)["atoms"], forests)
