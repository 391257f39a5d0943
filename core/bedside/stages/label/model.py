"""The fitted parts of the labeller. `python -m studies.train_labels` rebuilds them."""

from dataclasses import asdict, dataclass
from functools import cache, cached_property

import numpy as np

from bedside.errors import BedsideError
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

    def ship(self) -> None:
        np.savez_compressed(LDA_FILE, **asdict(self.lda))
        np.savez_compressed(DICTIONARIES_FILE, atoms=self.atoms.astype(np.float32))
        np.savez_compressed(TREES_FILE, names=np.array(NAMES), **self.forests._asdict())


@cache
def shipped_model() -> Model:
    with np.load(LDA_FILE) as lda, np.load(DICTIONARIES_FILE) as dictionaries, np.load(TREES_FILE) as trees:
        if tuple(trees["names"]) != NAMES:
            raise BedsideError("the trees were fitted on other features; run python -m studies.train_labels")
        return Model(Lda(**lda), dictionaries["atoms"], Forests(trees["trees"], trees["stops"]))
