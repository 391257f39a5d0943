"""Remembers the signatures of Python's own functions, for which numba would try every form at every use."""

from typing import Any

from numba.core import types

_KNOWN: dict[Any, Any] = {}  # by function and arguments
_PYTHONS = ("_operator", "builtins")
# Of these a constant is of no more use than a variable.
_PLAIN = types.Number, types.Boolean, types.Array, types.SliceType, types.UniTuple


class QuickTypes:
    """Stands in for a typing context."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        module = getattr(getattr(function, "typing_key", function), "__module__", "")
        if keywords or module not in _PYTHONS or not all(isinstance(kind, _PLAIN) for kind in arguments):
            return self._context.resolve_function_type(function, arguments, keywords)
        if (key := (function, tuple(map(types.unliteral, arguments)))) not in _KNOWN:
            _KNOWN[key] = self._context.resolve_function_type(*key, keywords)
        return _KNOWN[key]
