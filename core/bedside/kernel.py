"""The ways in which hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Keeps a kernel's arithmetic in 32 bits. To the type checker the result is a plain float.
single = cast(Callable[[Any], float], np.float32)

_COMMON: dict[str, Any] = {"cache": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_LEAN: dict[str, Any] = {**_COMMON, "_nrt": False}
_ANY_ORDER = {"reassoc", "contract", "nsz"}


def kernel(function: Function) -> Function:
    """Strict IEEE arithmetic, so that a result does not depend on where a loop starts."""
    return cast(Function, numba.njit(**_COMMON)(function))


def reduction(function: Function) -> Function:
    """May reorder sums to use SIMD. Only for loops whose bounds do not depend on the chunking."""
    return cast(Function, numba.njit(**_COMMON, fastmath=_ANY_ORDER)(function))


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to every array that it passes on."""
    return cast(Function, numba.njit(**_LEAN)(function))


def lean_reduction(function: Function) -> Function:
    return cast(Function, numba.njit(**_LEAN, fastmath=_ANY_ORDER)(function))
