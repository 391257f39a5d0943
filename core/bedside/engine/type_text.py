"""The types of a kernel's arguments as JSON, so that another process can compile it for them."""

import json
import pkgutil
from typing import Any

from numba import types


def as_text(arguments: tuple[Any, ...]) -> str:
    return json.dumps(list(map(_described, arguments)))


def from_text(text: str) -> tuple[Any, ...]:
    return tuple(map(_built, json.loads(text)))


def _described(kind: Any) -> list[Any]:
    match kind:
        case types.CPointer():
            return ["pointer", _described(kind.dtype)]
        case types.Tuple() | types.UniTuple():
            return ["tuple", list(map(_described, kind))]
        case types.NamedTuple() | types.NamedUniTuple():
            name = f"{kind.instance_class.__module__}:{kind.instance_class.__qualname__}"
            return ["tuple", list(map(_described, kind)), name]
        case types.NestedArray():
            return ["nested", _described(kind.dtype), kind.shape]
        case types.Array():
            return ["array", _described(kind.dtype), kind.ndim, kind.layout, not kind.mutable, kind.aligned]
        case types.Record():
            fields = [[name, _described(field.type), field.offset] for name, field in kind.fields.items()]
            return ["record", fields, kind.size, kind.aligned]
    return [kind.name]


def _built(description: list[Any]) -> Any:
    match description:
        case ["pointer", target]:
            return types.CPointer(_built(target))
        case ["tuple", members, *name]:
            return types.BaseTuple.from_types(list(map(_built, members)), *map(pkgutil.resolve_name, name))
        case ["nested", item, shape]:
            return types.NestedArray(_built(item), tuple(shape))
        case ["array", item, dimensions, layout, readonly, aligned]:
            return types.Array(_built(item), dimensions, layout, readonly=readonly, aligned=aligned)
        case ["record", fields, size, aligned]:
            members = [(name, {"type": _built(kind), "offset": offset}) for name, kind, offset in fields]
            return types.Record(members, size, aligned)
    return types.boolean if description == ["bool"] else getattr(types, description[0])
