"""Shorter LLVM code for what kernels do most: arithmetic, indexing and counted loops.

numba's own is made for every kind of array and iterator, which takes long to write and then to simplify.
"""

import operator
from typing import Any

from llvmlite import ir as llvm
from numba.core import cgutils, ir, types
from numba.core.ir_utils import get_definition, guard
from numba.core.lowering import Lower

from bedside.engine.signatures import QuickTypes

_DATA, _SHAPE = 4, 5  # fields of an array
_NEXT, _STEP, _LEFT = 0, 2, 3  # fields of a range's iterator; the first and the last are pointers
_TURN = types.Pair(types.int64, types.boolean)  # a loop's number, and whether there was one
_NO_OVERFLOW = ["nsw"]


class QuickLowering(Lower):
    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        signature, typing = self.fndesc.calltypes[expr], self.context.typing_context
        numbers = all(isinstance(kind, types.Number | types.Boolean) for kind in signature.args)
        exponent = getattr(self.typeof(expr.rhs.name), "literal_value", None) if op is operator.pow else None
        if isinstance(signature.return_type, types.Float) and isinstance(exponent, int) and exponent > 0:
            power = self._power(self._load_as(expr.lhs, signature.return_type), exponent)
            return self.context.cast(self.builder, power, signature.return_type, resty)
        if op in (operator.pow, operator.ipow) or not numbers:
            return super().lower_binop(resty, expr, op)
        operands = list(map(self._load_as, (expr.lhs, expr.rhs), signature.args))
        function = typing.resolve_value_type(op)
        form = QuickTypes(typing).resolve_function_type(function, signature.args, {})
        result = self.context.get_function(function, form)(self.builder, operands)
        return self.context.cast(self.builder, result, signature.return_type, resty)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (address := self._address(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        kind = self.typeof(value.name)
        item = self.context.unpack_value(self.builder, kind.dtype, address, None if kind.aligned else 1)
        return self.context.cast(self.builder, item, kind.dtype, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        if (address := self._address(target_var, index_var)) is None:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        kind, given = self.typeof(target_var.name), signature.args[2]
        item = self.context.cast(self.builder, self._load_as(value_var, given), given, kind.dtype)
        return self.context.pack_value(self.builder, kind.dtype, item, address, None if kind.aligned else 1)

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op == "getiter" and self._counts_by_one(expr.value):
            return self._begin_loop(self.loadvar(expr.value.name))
        if expr.op == "iternext" and self.typeof(expr.value.name) == types.range_iter64_type:
            return self._next_turn(self.loadvar(expr.value.name))
        if expr.op in ("pair_first", "pair_second") and self.typeof(expr.value.name) == _TURN:
            return self.builder.extract_value(self.loadvar(expr.value.name), int(expr.op == "pair_second"))
        return super().lower_expr(resty, expr)

    def alloca_lltype(self, name: str, lltype: llvm.Type, datamodel: Any = None) -> llvm.Value:
        """Without a size for a debugger, which takes LLVM long to give."""
        return cgutils.alloca_once(self.builder, lltype, name=name, zfill=False)

    def _power(self, base: llvm.Value, exponent: int) -> llvm.Value:
        """By squaring, in the order of numba's own loop."""
        result = None
        while exponent:
            if exponent & 1:
                result = base if result is None else self.builder.fmul(result, base)
            base, exponent = self.builder.fmul(base, base), exponent >> 1
        return result

    def _load_as(self, variable: ir.Var, kind: Any) -> llvm.Value:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _address(self, array: ir.Var, index: ir.Var) -> llvm.Value | None:
        """Of one item of a contiguous array, or None if the index gives anything else."""
        kind, indexes, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        if not isinstance(kind, types.Array) or kind.layout != "C" or self.context.enable_boundscheck:
            return None
        several = isinstance(indexes, types.BaseTuple)
        kinds = indexes.types if several else [indexes]
        if len(kinds) != kind.ndim or not all(isinstance(each, types.Integer) for each in kinds):
            return None
        fields, given, place = self.loadvar(array.name), self.loadvar(index.name), None
        for axis, each in enumerate(kinds):
            at = builder.extract_value(given, axis) if several else given
            at = self.context.cast(builder, at, each, types.intp)
            length = builder.extract_value(fields, [_SHAPE, axis])
            if each.signed:
                at = builder.select(builder.icmp_signed("<", at, at.type(0)), builder.add(at, length), at)
            place = at if place is None else builder.add(builder.mul(place, length), at)
        return builder.gep(builder.extract_value(fields, _DATA), [place or cgutils.intp_t(0)])

    def _counts_by_one(self, iterable: ir.Var) -> bool:
        made = guard(get_definition, self.func_ir, iterable)
        return (
            self.typeof(iterable.name) == types.range_state64_type
            and getattr(made, "op", None) == "call"
            and getattr(self.typeof(made.func.name), "typing_key", None) is range
            and len(made.args) < 3
            and not made.vararg
        )

    def _begin_loop(self, bounds: llvm.Value) -> llvm.Value:
        builder = self.builder
        start, stop = builder.extract_value(bounds, 0), builder.extract_value(bounds, 1)
        left = cgutils.alloca_once_value(builder, builder.sub(stop, start, flags=_NO_OVERFLOW))
        fields = [cgutils.alloca_once_value(builder, start), stop, start.type(1), left]
        return cgutils.make_anonymous_struct(builder, fields)

    def _next_turn(self, loop: llvm.Value) -> llvm.Value:
        builder = self.builder
        following, step, left = (builder.extract_value(loop, field) for field in (_NEXT, _STEP, _LEFT))
        number, count = builder.load(following), builder.load(left)
        builder.store(builder.add(number, step, flags=_NO_OVERFLOW), following)
        builder.store(builder.sub(count, count.type(1), flags=_NO_OVERFLOW), left)
        return cgutils.make_anonymous_struct(
            builder, [number, builder.icmp_signed(">", count, count.type(0))]
        )
