"""Read and write named tuples of floats in a flat array, from compiled code.

Their fields lie `gap` apart, so that several tuples can be side by side in SIMD lanes. The loops
are unrolled as they are compiled: numba cannot fill a tuple in a loop.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

from numba import extending, types

from gpdstan.runtime.arrays import Floats

Named = TypeVar("Named", bound=tuple[float, ...])


class _Gathering(Protocol):
    def __call__(self, kind: type[Named], array: Floats, first: int, gap: int) -> Named: ...


def _places(context: Any, builder: Any, array_type: Any, where: list[Any], count: int) -> list[Any]:
    array, first, gap = where
    data = context.make_array(array_type)(context, builder, array).data
    offsets = (builder.mul(gap, context.get_constant(types.intp, k)) for k in range(count))
    return [builder.gep(data, [builder.add(first, x)], inbounds=True) for x in offsets]


def _gathered(typer: Any, kind: Any, array: Any, first: Any, gap: Any) -> Any:
    count = len(kind.instance_class._fields)
    result = types.NamedUniTuple(types.float64, count, kind.instance_class)

    def generate(context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
        places = _places(context, builder, array, arguments[1:], count)
        return context.make_tuple(builder, result, [builder.load(x) for x in places])

    return (result(kind, array, types.intp, types.intp), generate) if array.layout == "C" else None


def _scatter(typer: Any, values: Any, array: Any, first: Any, gap: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
        for k, place in enumerate(_places(context, builder, array, arguments[1:], len(values))):
            builder.store(builder.extract_value(arguments[0], k), place)
        return context.get_dummy_value()

    signature = types.void(values, array, types.intp, types.intp)
    return (signature, generate) if array.layout == "C" else None


gathered = cast(_Gathering, extending.intrinsic(_gathered))
scatter = cast(Callable[[tuple[float, ...], Floats, int, int], None], extending.intrinsic(_scatter))
