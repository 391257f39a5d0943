"""Ways for a kernel to have memory without making an array, and to read it as another type."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import populate_array
from numpy.typing import DTypeLike

_CACHE_LINE = 64  # bytes


def scratch(count: int, layout: DTypeLike) -> np.ndarray:
    """Zeros that last until the kernel returns. `count` must be a constant, and small.

    They lie on the stack, and so are in the processor's cache for every bed.
    """
    zeros = np.zeros(count, layout)
    return zeros.view(np.recarray) if zeros.dtype.names else zeros


def unset_scratch(count: int, layout: DTypeLike) -> np.ndarray:
    """`scratch` that holds anything, where all is written before it is read."""
    return scratch(count, layout)


def numbers_of(records: np.ndarray) -> np.ndarray:
    """A contiguous array of float32, or of records that hold only those, as one row of them."""
    return records.view(np.ndarray).reshape(-1).view(np.float32)


def number_at(data: np.ndarray, offset: int, kind: DTypeLike) -> Any:
    """The number whose bytes begin there, aligned or not. Bounds are not checked."""
    return np.frombuffer(data, kind, 1, offset).item()


@type_callable(unset_scratch)
@type_callable(scratch)
def _type_of_scratch(_: Any) -> Any:
    return lambda count, layout: layout.dtype[::1] if isinstance(count, types.IntegerLiteral) else None


@lower_builtin(unset_scratch, types.IntegerLiteral, types.Any)
def _emit_unset(context: Any, builder: ir.IRBuilder, signature: Any, _: Any) -> ir.Value:
    count, item = signature.args[0].literal_value, context.get_data_type(signature.return_type.dtype)
    with builder.goto_entry_block():
        room = builder.alloca(ir.ArrayType(item, count))
    room.align = _CACHE_LINE
    return _row(context, builder, signature.return_type, room, cgutils.intp_t(count))


@lower_builtin(scratch, types.IntegerLiteral, types.Any)
def _emit_scratch(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
    value = _emit_unset(context, builder, signature, arguments)
    array = context.make_array(signature.return_type)(context, builder, value)
    cgutils.memset(builder, array.data, builder.mul(array.nitems, array.itemsize), 0)
    return value


@type_callable(numbers_of)
def _type_of_numbers(_: Any) -> Any:
    return lambda records: types.float32[::1] if records.layout == "C" else None


@lower_builtin(numbers_of, types.Array)
def _emit_numbers(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
    (kind,) = signature.args
    records = context.make_array(kind)(context, builder, arguments[0])
    each = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)) // 4)
    return _row(context, builder, signature.return_type, records.data, builder.mul(records.nitems, each))


@type_callable(number_at)
def _type_of_number(_: Any) -> Any:
    return lambda data, offset, kind: kind.dtype if data.layout == "C" else None


@lower_builtin(number_at, types.Array, types.int64, types.NumberClass)
def _emit_number(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    kind = context.get_value_type(signature.return_type).as_pointer()
    return builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), kind), align=1)


def _row(context: Any, builder: ir.IRBuilder, kind: Any, start: ir.Value, count: ir.Value) -> ir.Value:
    array, item = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    size = cgutils.intp_t(context.get_abi_sizeof(item))
    populate_array(array, builder.bitcast(start, item.as_pointer()), [count], [size], size, None)
    return array._getvalue()
