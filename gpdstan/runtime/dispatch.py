"""Let compiled code take an object and call its static methods, at no cost when it runs.

numba can take a function as an argument, but then cannot cache the result. Here each class
is a type of its own, so a caller is compiled and cached once for each class that it meets.
"""

from typing import Any

from numba import extending, typeof, types
from numba.core.typing.templates import AttributeTemplate

from gpdstan.runtime.jit import fingerprint

_classes: dict[str, type] = {}


class Dispatching:
    """Base of the classes whose compiled static methods, and booleans, compiled code can use."""

    _numba_type_: types.Type  # numba looks here before it tries anything slower

    def __init_subclass__(cls) -> None:
        # With the source's hash in the name, a changed class cannot meet its old callers.
        name = f"{cls.__name__}_{fingerprint(cls.__module__)}"
        _classes[name], cls._numba_type_ = cls, _ClassType(name)


class _ClassType(types.Dummy):
    pass


extending.register_model(_ClassType)(extending.models.OpaqueModel)


@extending.unbox(_ClassType)
def _unbox(kind: _ClassType, value: object, caller: Any) -> Any:
    return extending.NativeValue(caller.context.get_dummy_value())


@extending.infer_getattr
class _Methods(AttributeTemplate):
    key = _ClassType

    def generic_resolve(self, kind: _ClassType, name: str) -> Any:  # type: ignore[override]
        member = getattr(_classes[kind.name], name)
        return types.boolean if isinstance(member, bool) else typeof(member)


@extending.lower_getattr_generic(_ClassType)
def _member(context: Any, builder: Any, kind: _ClassType, value: object, name: str) -> Any:
    if isinstance(member := getattr(_classes[kind.name], name), bool):
        return context.get_constant(types.boolean, member)
    return context.get_dummy_value()  # its type says which function it is
