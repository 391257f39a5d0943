"""Kernels that are called by address, on arrays that were handed over once.

A call from Python inspects every array anew, which costs more than a live step's arithmetic.
"""

import ctypes
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from bedside.engine.compiler import Kernel
from bedside.engine.compiling import Job
from bedside.engine.kernel import with_attributes

Held = Any  # inside a routine, `held[0]` is the tuple of arrays
Code = Callable[[Held, Held], int]

_INTERPRETED: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()  # by address
_KINDS: dict[Any, Any] = {}
_ADDRESSES: dict[Any, int] = {}  # by kernel, and the forms of its two bundles


class Bundle:
    """A tuple of arrays, or of such tuples, as numba lays them out. It keeps them alive."""

    def __init__(self, arrays: tuple[Any, ...]) -> None:
        self.arrays, self.form = arrays, _form(arrays)
        self._words = np.array(list(_words(arrays)), np.intp)
        self.address = self._words.ctypes.data
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            _INTERPRETED[self.address] = self

    def replace(self, arrays: tuple[Any, ...]) -> None:
        """With others of the same types, at the same address."""
        if _form(arrays) != self.form:
            raise TypeError("a bundle's arrays must keep their types")
        self._words[:], self.arrays = list(_words(arrays)), arrays

    @property
    def kind(self) -> Any:
        if self.form not in _KINDS:
            _KINDS[self.form] = types.CPointer(numba.typeof(self.arrays))
        return _KINDS[self.form]

    def __reduce__(self) -> Any:
        raise TypeError("a copy would point into the original's arrays; use a snapshot")


def _form(value: Any) -> Any:
    if isinstance(value, tuple):
        return type(value), *map(_form, value)
    return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for each in value:
            yield from _words(each)
    else:
        yield from (0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides)


class Routine:
    """A kernel with its own arrays. It takes those and one more bundle, and returns a whole number.

    Its `parts` take the same, and the last of its arrays has their addresses for it to `call`. A long
    routine is cut up in this way so that several processes can compile it.
    """

    def __init__(self, function: Code, *arrays: Any, parts: Sequence[Code] = ()) -> None:
        self._functions, self._parts = (function, *parts), np.zeros(len(parts), np.int64)
        self.own = Bundle((*arrays, self._parts) if parts else arrays)

    def jobs(self, other: Bundle) -> list[Job]:
        """What this process has yet to compile or load."""
        return [
            Job(function, (self.own.kind, other.kind))
            for function in self._functions
            if isinstance(function, Kernel) and (function, self.own.form, other.form) not in _ADDRESSES
        ]

    def address(self, other: Bundle) -> int:
        """Of the code, which is compiled or loaded now."""
        address, *self._parts[:] = [self._address_of(function, other) for function in self._functions]
        return address

    def _address_of(self, function: Code, other: Bundle) -> int:
        if not isinstance(function, Kernel):
            _INTERPRETED[id(function)] = function
            return id(function)
        if (key := (function, self.own.form, other.form)) not in _ADDRESSES:
            _ADDRESSES[key] = function.address((self.own.kind, other.kind))
        return _ADDRESSES[key]


def call(code: int, own: int | Held, other: int | Held) -> int:
    """Inside a kernel, runs a routine on two bundles, given by address or as a routine holds them."""
    held = (each if isinstance(each, tuple) else (_INTERPRETED[each].arrays,) for each in (own, other))
    return _INTERPRETED[code](*held)


def bundle_at(address: int, like: Any) -> Any:
    """For use inside a kernel: a bundle's arrays, which must have the types of `like`."""
    return with_attributes(_INTERPRETED[address].arrays)


def words_at(address: int) -> Any:
    """For use inside a kernel: the 64-bit integers from there on, with no bounds."""
    return ctypes.cast(int(address), ctypes.POINTER(ctypes.c_int64))


@type_callable(call)
def _type_of_call(_: Any) -> Any:
    return lambda code, own, other: types.int64


@lower_builtin(call, types.int64, types.CPointer, types.CPointer)
@lower_builtin(call, types.int64, types.int64, types.int64)
def _emit_call(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    convention, kinds = context.call_conv, (types.voidptr, types.voidptr)
    code = builder.inttoptr(arguments[0], convention.get_function_type(types.int64, kinds).as_pointer())
    cast = builder.bitcast if arguments[1].type.is_pointer else builder.inttoptr
    bundles = [cast(each, context.get_value_type(types.voidptr)) for each in arguments[1:]]
    status, result = convention.call_function(builder, code, types.int64, kinds, bundles)
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return result


@type_callable(bundle_at)
def _type_of_bundle(_: Any) -> Any:
    return lambda address, like: like


@lower_builtin(bundle_at, types.int64, types.Any)
def _emit_bundle(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
    return builder.load(builder.inttoptr(arguments[0], arguments[1].type.as_pointer()))


@type_callable(words_at)
def _type_of_words(_: Any) -> Any:
    return lambda address: types.CPointer(types.int64)


@lower_builtin(words_at, types.int64)
def _emit_words(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
    return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))
