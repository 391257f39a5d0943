"""numba's way from Python to LLVM, less the passes for what kernels never use, and with some shortcuts."""

import operator
from typing import Any

import numpy as np
from numba.core import ir, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.cpython.builtins import do_minmax
from numba.extending import intrinsic

from bedside.engine.lowering import QuickLowering
from bedside.engine.signatures import QuickTypes


def _extreme(compare: Any) -> Any:
    @intrinsic
    def extreme(typing_context: Any, *values: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            given = [builder.extract_value(arguments[0], i) for i in range(len(values))]
            return do_minmax(context, builder, values, given, compare)

        return typing_context.unify_types(*values)(types.StarArgTuple.from_types(values)), emit

    return extreme


_STAND_INS = {"min": _extreme(operator.lt), "max": _extreme(operator.gt), "int": np.int64}


@register_pass(mutates_CFG=False, analysis_only=False)
class _PlainBuiltins(FunctionPass):
    """numba compiles a function of its own for each use of these with new types."""

    _name = "bedside_plain_builtins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                if isinstance(value := statement.value, ir.Global) and value.name in _STAND_INS:
                    value.value = _STAND_INS[value.name]
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _Typing(typed_passes.NopythonTypeInference):
    _name = "bedside_typing"

    def run_pass(self, state: Any) -> bool:
        context, state.typingctx = state.typingctx, QuickTypes(state.typingctx)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = context


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "bedside_lowering"
    lowering_class = QuickLowering


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    _PlainBuiltins,
    untyped_passes.ReconstructSSA,
    _Typing,
    typed_passes.PreLowerStripPhis,
    _Lowering,
    typed_passes.NoPythonBackend,
)


def quick_pipeline() -> PassManager:
    pipeline = PassManager("kernel")
    for each in _PASSES:
        pipeline.add_pass(each)
    pipeline.finalize()
    return pipeline
