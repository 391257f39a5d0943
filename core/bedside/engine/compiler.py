"""Compiles a kernel together with the kernels that it calls, once.

Left to itself, numba makes machine code and a Python wrapper for every kernel, and then optimises that
kernel again inside each of its callers, and theirs. Here a kernel that is called by another is only
translated. The kernel that Python calls is optimised as a whole, and it alone is cached.

This leans on numba's inner classes, so `pyproject.toml` bounds its version and `test_kernels.py` tests it.
"""

import gc
from contextlib import suppress
from functools import cached_property
from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.errors import NumbaError
from numba.core.registry import CPUDispatcher, cpu_target


class Kernel(CPUDispatcher):
    """As Python calls it."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)

    @cached_property
    def _callee(self) -> "_Callee":
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _Callee(self.py_func, targetoptions=options, pipeline_class=_Translator)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    def compile(self, sig: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and nearly all of them last
        try:
            return super().compile(sig)
        finally:
            if collecting:
                gc.enable()


class _Callee(CPUDispatcher):
    """As another kernel calls it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """A constant number gets no version of its own."""
        plain = [kind if isinstance(kind, types.StringLiteral) else types.unliteral(kind) for kind in args]
        return super().get_call_template(plain, kws)

    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres


class _QuickFlags(Flags):
    """numba looks up every operator under the caller's flags, whose comparison takes a third of its time."""

    @cached_property
    def _inherited(self) -> str:
        fastmath: Any = self.fastmath
        return f"{self.nrt} {sorted(fastmath.flags)} {self.error_model}"

    def __hash__(self) -> int:
        return hash(self._inherited)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _QuickFlags) and self._inherited == other._inherited


class _Compiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        """Without counting references if the kernel owns no array, which is quicker to compile and to run."""
        state = self.state
        if state.flags.nrt:
            flags = state.flags.copy()
            flags.nrt = False
            contexts = state.typingctx, cpu_target.target_context
            with suppress(NumbaError):  # it allocates
                lean = type(self)(*contexts, None, state.args, state.return_type, flags, state.locals)
                if not _hands_over_arrays(result := lean.compile_extra(func)):
                    return result
            state.typingctx.callstack._fail_cache.clear()
        state.flags = _QuickFlags(state.flags)
        return self._translate(func)

    def _translate(self, func: Any) -> Any:
        return super().compile_extra(func)


def _hands_over_arrays(result: Any) -> bool:
    """Whether it returns one, or is given one by a kernel that it calls."""
    returned = [result.signature.return_type]
    for kind in result.type_annotation.typemap.values():
        if isinstance(kind, types.Dispatcher):
            returned += [signature.return_type for signature in kind.dispatcher.nopython_signatures]
    return any(result.target_context.data_model_manager[kind].contains_nrt_meminfo() for kind in returned)


class _Translator(_Compiler):
    def _translate(self, func: Any) -> Any:
        state, key = self.state, object()
        state.flags.no_compile = True
        state.library = _Translation(state.targetctx.codegen(), func.__qualname__)
        result = super()._translate(func)
        state.targetctx.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


class _Translation(JITCodeLibrary):
    """Code that waits to be linked into its caller's."""

    def _optimize_final_module(self) -> None:
        pass

    def _optimize_functions(self, ll_module: Any) -> None:
        """As numba does, less the setting up of passes for functions that are only declared."""
        ll_module.data_layout = self.codegen._data_layout
        for function in ll_module.functions:
            if not function.is_declaration:
                passes, builder = self.codegen._function_pass_manager()
                passes.run(function, builder)

    def _finalize_final_module(self) -> None:
        self._finalized = True
