"""numba's way from Python to LLVM, less the passes for what kernels never use, and with some shortcuts."""

import operator
from typing import Any

from numba.core import ir, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.cpython.builtins import do_minmax
from numba.extending import intrinsic


def _extreme(compare: Any) -> Any:
    @intrinsic
    def extreme(typing_context: Any, *values: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            given = [builder.extract_value(arguments[0], i) for i in range(len(values))]
            return do_minmax(context, builder, values, given, compare)

        return typing_context.unify_types(*values)(types.StarArgTuple.from_types(values)), emit

    return extreme


_EXTREMES = {"min": _extreme(operator.lt), "max": _extreme(operator.gt)}


@register_pass(mutates_CFG=False, analysis_only=False)
class _PlainExtremes(FunctionPass):
    """numba compiles a function of its own for `min` and `max` of each pair of types."""

    _name = "bedside_plain_extremes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                if isinstance(value := statement.value, ir.Global) and value.name in _EXTREMES:
                    value.value = _EXTREMES[value.name]
        return True


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    _PlainExtremes,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


def quick_pipeline() -> PassManager:
    pipeline = PassManager("kernel")
    for each in _PASSES:
        pipeline.add_pass(each)
    pipeline.finalize()
    return pipeline
