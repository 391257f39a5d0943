"""The two ways in which hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Strict IEEE arithmetic, so that a result does not depend on where a loop starts."""
    return cast(Function, numba.njit(cache=True, error_model="numpy", nogil=True)(function))


def reduction(function: Function) -> Function:
    """May reorder sums to use SIMD. Only for loops whose bounds do not depend on the chunking."""
    flags = {"reassoc", "contract", "nsz"}
    return cast(Function, numba.njit(cache=True, error_model="numpy", nogil=True, fastmath=flags)(function))
