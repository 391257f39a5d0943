"""A small set of real beats that stands for all beats so far (Hendryx et al. 2018)."""

import importlib
from typing import TYPE_CHECKING, Any

from bedside.library.codebook import Codebook as Codebook

if TYPE_CHECKING:
    from bedside.library.factorise import cur
    from bedside.library.stream import Library as Library

__all__ = ["cur"]

# The API relabels beats with a Codebook, and need not pay for importing numba.
_LAZY = {"cur": "factorise", "Library": "stream"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'bedside.library' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bedside.library.{_LAZY[name]}"), name)
