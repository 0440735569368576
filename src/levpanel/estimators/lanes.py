"""Ten numbers that compiled code treats as one, in the processor's vector registers.

A Kalman filter waits for each day's result before it can start on the next, so running it on ten
parameter vectors at once takes hardly longer than on one. That gives all the finite differences of
a gradient in one pass. Each lane's result is that of scalar code, to the bit.

`Lanes` has +, −, × and ÷ with itself and with floats, and the functions below. It exists only
inside compiled functions: `load` and `store` move it from and to the last axis of an array.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from levpanel.arrays import Floats

WIDTH = 10
Lanes = Floats
"""For annotations: the arithmetic is that of an array of WIDTH floats."""

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_PARTS = (range(8), range(8, WIDTH))
"""The lanes of each vector. LLVM would take one vector of ten apart at every branch and loop."""
_VECTORS = ir.LiteralStructType([ir.VectorType(_DOUBLE, len(part)) for part in _PARTS])


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTORS))


def _joined(builder: Any, vectors: Iterable[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, list(vectors), _VECTORS)


def _vector(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(_DOUBLE, len(values)), None)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def _vectors(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    """Of Lanes, or of a number in every lane."""
    if kind == _LANES:
        return list(cgutils.unpack_tuple(builder, value, len(_PARTS)))
    single = _vector(builder, [context.cast(builder, value, kind, types.float64)])
    firsts = (ir.Constant(ir.VectorType(_INDEX, len(part)), None) for part in _PARTS)
    return [builder.shuffle_vector(single, single, first) for first in firsts]


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Of the vectors of array[index], for the first two arguments. The index can be a tuple."""
    (array, index), (array_kind, index_kind) = arguments[:2], signature.args[:2]
    several = isinstance(index_kind, types.BaseTuple)
    given = (
        zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True)
        if several
        else [(index, index_kind)]
    )
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    record = context.make_array(array_kind)(context, builder, array)
    first = [*indices, context.get_constant(types.intp, 0)]
    pointer = cgutils.get_item_pointer(context, builder, array_kind, record, first)
    return [
        builder.bitcast(builder.gep(pointer, [_INDEX(part.start)]), vector.as_pointer())
        for part, vector in zip(_PARTS, _VECTORS.elements, strict=True)
    ]


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return _joined(builder, (builder.load(address, align=8) for address in addresses))

    return (_LANES(array, index), emit) if array.layout == "C" else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vectors = _vectors(context, builder, arguments[2], value)
        addresses = _addresses(context, builder, signature, arguments)
        for vector, address in zip(vectors, addresses, strict=True):
            builder.store(vector, address, align=8)

    return (types.void(array, index, value), emit) if array.layout == "C" else None


def _filled(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _joined(builder, _vectors(context, builder, arguments[0], value))

    return _LANES(value), emit


def _sqrt(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def root(vector: Any) -> Any:
            name, form = (
                f"llvm.sqrt.v{vector.type.count}f64",
                ir.FunctionType(vector.type, [vector.type]),
            )
            function = cgutils.get_or_insert_function(builder.module, form, name)
            return builder.call(function, [vector])

        return _joined(builder, map(root, _vectors(context, builder, arguments[0], value)))

    return _LANES(_LANES), emit


def _lane_by_lane(name: str) -> Any:
    """A function of the C library. It is slow, so keep it out of loops over days."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        form = ir.FunctionType(_DOUBLE, [_DOUBLE])
        function = cgutils.get_or_insert_function(builder.module, form, name)

        def applied(vector: Any) -> Any:
            values = (builder.extract_element(vector, _INDEX(k)) for k in range(vector.type.count))
            return _vector(builder, [builder.call(function, [value]) for value in values])

        return _joined(builder, map(applied, _vectors(context, builder, arguments[0], _LANES)))

    return intrinsic(lambda _, value: (_LANES(_LANES), emit))


def _define(operation: Any, instruction: str) -> None:
    def typed(context: Any) -> Any:
        return lambda a, b: _LANES if _LANES in (a, b) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        left, right = (_vectors(context, builder, *pair) for pair in pairs)
        return _joined(builder, map(getattr(builder, instruction), left, right))

    type_callable(operation)(typed)
    for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(operation, *kinds)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

load: Callable[[Floats, int | tuple[int, ...]], Lanes] = intrinsic(_load)
store: Callable[[Floats, int | tuple[int, ...], Lanes | float], None] = intrinsic(_store)
filled: Callable[[float], Lanes] = intrinsic(_filled)
sqrt: Callable[[Lanes], Lanes] = intrinsic(_sqrt)
exp: Callable[[Lanes], Lanes] = _lane_by_lane("exp")
expm1: Callable[[Lanes], Lanes] = _lane_by_lane("expm1")
tanh: Callable[[Lanes], Lanes] = _lane_by_lane("tanh")
