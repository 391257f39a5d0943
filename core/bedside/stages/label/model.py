"""The fitted parts of the labeller. `python -m studies train_labels` rebuilds them."""

from dataclasses import asdict, astuple, dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from bedside.engine.models import hash_of, load_arrays
from bedside.engine.snapshot import named, under
from bedside.stages.label.features import NAMES
from bedside.stages.label.lda import Lda
from bedside.stages.label.network import Network
from bedside.stages.label.sparse.score import with_grams
from bedside.stages.label.trees import Forests
from bedside.stages.label.view import VIEW_NAMES

MODEL_FILE = Path(__file__).with_name("model.npz")


@dataclass(frozen=True)
class Describer:
    """The parts that features are computed with."""

    lda: Lda
    atoms: np.ndarray  # [N or V, atom, sample]

    @cached_property
    def dictionaries(self) -> tuple[np.ndarray, np.ndarray]:
        return with_grams(self.atoms)

    @cached_property
    def discriminants(self) -> np.ndarray:
        return self.lda.discriminants()


@dataclass(frozen=True)
class Model:
    describer: Describer
    forests: Forests
    for_v: Network
    for_s: Network

    @cached_property
    def hash(self) -> str:
        lda, atoms = astuple(self.describer.lda), self.describer.atoms
        return hash_of([*lda, atoms, *self.forests, *self.for_v, *self.for_s])

    def save(self, path: Path) -> None:
        arrays = {"names": np.array(NAMES), "view": np.array(VIEW_NAMES), "atoms": self.describer.atoms}
        arrays |= named("lda", asdict(self.describer.lda)) | named("forests", self.forests._asdict())
        arrays |= named("for_v", self.for_v._asdict()) | named("for_s", self.for_s._asdict())
        np.savez_compressed(path, allow_pickle=False, **arrays)

    @classmethod
    def load(cls, path: Path) -> "Model":
        arrays = load_arrays(path, names=NAMES, view=VIEW_NAMES)
        return cls(
            Describer(Lda(**under("lda", arrays)), arrays["atoms"]),
            Forests(**under("forests", arrays)),
            Network(**under("for_v", arrays)),
            Network(**under("for_s", arrays)),
        )


@cache
def shipped_model() -> Model:
    return Model.load(MODEL_FILE)
