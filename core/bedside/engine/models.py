"""Fitted models: arrays in an `.npz` file, beside the names of the inputs that they were fitted on."""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from bedside.errors import BedsideError


def load_arrays(path: Path, **inputs: Sequence[str]) -> dict[str, np.ndarray]:
    """Each keyword names a list of inputs in the file, and gives the list that the code computes."""
    with np.load(path) as saved:
        for key, names in inputs.items():
            if key not in saved or tuple(saved[key]) != tuple(names):
                raise BedsideError(
                    f"{path} was fitted on other inputs than the code computes ({key}); "
                    "fit it again, with the script that `python -m studies` lists"
                )
        return {name: saved[name] for name in saved.files if name not in inputs}


def hash_of(arrays: Iterable[np.ndarray]) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:12]
