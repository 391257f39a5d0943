"""Compiles a kernel together with the kernels that it calls, once.

Left to itself, numba makes machine code and a Python wrapper for every kernel, and then optimises that
kernel again inside each of its callers, and theirs. Here a kernel that is called by another is only
translated. The kernel that Python calls is optimised as a whole, and it alone is cached.

This leans on numba's inner classes, so `pyproject.toml` bounds its version and `test_kernels.py` tests it.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from llvmlite import binding
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.registry import CPUDispatcher

from bedside.engine.translation import quick_pipeline

_MOST_INLINED = 400  # instructions; a longer kernel would be optimised again in its caller, and run no faster


@contextmanager
def collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects, and nearly all of them last."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()  # they now count as old, and are not all looked through at once
        if collecting:
            gc.enable()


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
        with collector_paused():
            return super().compile(sig)

    def address(self, arguments: tuple[Any, ...]) -> int:
        """Of its machine code for arguments of these types."""
        self.compile(types.int64(*arguments))
        compiled = self.overloads[arguments]
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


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


class _Translation(JITCodeLibrary):
    """Code that waits to be linked into that of a kernel that Python calls."""

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if sum(len(block.instructions) for block in function.blocks) > _MOST_INLINED:
                function.attributes.add("noinline")
        module = binding.parse_assembly(str(ir_module))
        module.data_layout = self.codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module


class _Whole(_Translation):
    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        for library in _reached(self):
            module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "internal"  # so that what is inlined everywhere is then dropped
        passes, builder = self.codegen._module_pass_manager()
        passes.run(module, builder)
        self._finalize_final_module()


def _reached(library: JITCodeLibrary) -> list[JITCodeLibrary]:
    """Each once, and callers first. Any other kind of library already holds what it calls."""
    callees_first: dict[JITCodeLibrary, None] = {}

    def visit(caller: JITCodeLibrary) -> None:
        for callee in caller._linking_libraries if isinstance(caller, _Translation) else ():
            if callee not in callees_first:
                visit(callee)
                callees_first[callee] = None

    visit(library)
    return list(callees_first)[::-1]


class _Compiler(Compiler):
    _library: type[_Translation] = _Whole

    def define_pipelines(self) -> Any:
        return super().define_pipelines() if self.state.flags.nrt else [quick_pipeline()]

    def compile_extra(self, func: Any) -> Any:
        state = self.state
        state.flags = _QuickFlags(state.flags)
        state.library = self._library(state.targetctx.codegen(), func.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(func)


class _Translator(_Compiler):
    _library = _Translation

    def compile_extra(self, func: Any) -> Any:
        state, key = self.state, object()
        state.flags.no_compile = True
        result = super().compile_extra(func)
        state.targetctx.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)
