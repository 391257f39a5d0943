"""The ways in which hot loops are compiled. With NUMBA_DISABLE_JIT=1 they run as plain Python."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from bedside.engine.compiler import Kernel
from bedside.engine.kernel_cache import folder_for

Function = TypeVar("Function", bound=Callable[..., Any])

# Keeps a kernel's arithmetic in 32 bits. To the type checker the result is a plain float.
single = cast(Callable[[Any], float], np.float32)

_ANY_ORDER = {"reassoc", "contract", "nsz"}
_OPTIONS = {"nopython": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Strict IEEE arithmetic, so that a result does not depend on where a loop starts.

    It makes and returns no array of its own, and so counts no references. `scratch` gives it room.
    """
    return _compile(function)


def reduction(function: Function) -> Function:
    """May reorder sums to use SIMD. Only for loops whose bounds do not depend on the chunking."""
    return _compile(function, fastmath=_ANY_ORDER)


def routine_kernel(function: Function) -> Function:
    """For a `Routine`. Python cannot call it directly."""
    return _compile(function, no_cpython_wrapper=True)


def allocating_kernel(function: Function) -> Function:
    """One that may make arrays. It is slower to compile, and to call other kernels."""
    return _compile(function, _nrt=True)


def in_turn(kernels: Sequence[Callable[..., None]]) -> Callable[..., None]:
    """For use inside a kernel: calls each with the same two arguments and its own item of the third."""
    if not kernels:
        return kernel(lambda first, second, items: None)
    place, last, earlier = len(kernels) - 1, kernels[-1], in_turn(kernels[:-1])

    @kernel
    def call(first: Any, second: Any, items: Any) -> None:
        earlier(first, second, items)
        last(first, second, items[place])

    return call


def _compile(function: Function, **options: Any) -> Function:
    config: Any = numba.config
    if config.DISABLE_JIT:
        return cast(Function, _interpreted(function))
    folder, others_folder = folder_for(Path(inspect.getfile(function))), config.CACHE_DIR
    compiled = Kernel(function, _OPTIONS | options)
    if folder:
        config.CACHE_DIR = str(folder)  # numba reads it once, here
        try:
            compiled.enable_caching()
        finally:
            config.CACHE_DIR = others_folder
    return cast(Function, compiled)


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """As compiled code has it: a record's fields are attributes, and arithmetic does not warn."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(with_attributes, arguments))

    return call


def with_attributes(value: Any) -> Any:
    if type(value) in (np.ndarray, np.void) and value.dtype.names:
        return value.view(np.recarray) if value.ndim else value.view((np.record, value.dtype))
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(with_attributes, value))
    return value
