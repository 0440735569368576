"""Ten numbers that compiled code treats as one, in the processor's vector registers.

A Kalman filter waits for each day's result before it can start on the next, so running it on ten
parameter vectors at once takes hardly longer than on one. That gives all the finite differences of
a gradient in one pass. Each lane's result is that of scalar code, to the bit.

`Lanes` has +, −, × and ÷ with itself and with floats, and the functions below. It exists only
inside compiled functions: `load` and `store` move it from and to the last axis of an array.
"""

import operator
from collections.abc import Callable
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
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _vector(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, None)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    return _vector(builder, [context.cast(builder, value, kind, types.float64)] * WIDTH)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of array[index, 0], for the first two arguments. The index is an integer or a tuple."""
    (array, index), (array_kind, index_kind) = arguments[:2], signature.args[:2]
    several = isinstance(index_kind, types.BaseTuple)
    indices = cgutils.unpack_tuple(builder, index) if several else [index]
    record = context.make_array(array_kind)(context, builder, array)
    first = [*indices, context.get_constant(types.intp, 0)]
    pointer = cgutils.get_item_pointer(context, builder, array_kind, record, first)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_LANES(array, index), emit) if array.layout == "C" else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _as_vector(context, builder, arguments[2], value)
        builder.store(vector, _address(context, builder, signature, arguments), align=8)

    return (types.void(array, index, value), emit) if array.layout == "C" else None


def _filled(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], value)

    return _LANES(value), emit


def _sqrt(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, form = f"llvm.sqrt.v{WIDTH}f64", ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, form, name), arguments)

    return _LANES(_LANES), emit


def _lane_by_lane(name: str) -> Any:
    """A function of the C library. It is slow, so keep it out of loops over days."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        form = ir.FunctionType(_DOUBLE, [_DOUBLE])
        function = cgutils.get_or_insert_function(builder.module, form, name)
        values = (builder.extract_element(arguments[0], _INDEX(lane)) for lane in range(WIDTH))
        return _vector(builder, [builder.call(function, [value]) for value in values])

    return intrinsic(lambda _, value: (_LANES(_LANES), emit))


def _define(operation: Any, instruction: str) -> None:
    def typed(context: Any) -> Any:
        return lambda a, b: _LANES if _LANES in (a, b) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return getattr(builder, instruction)(*(_as_vector(context, builder, *p) for p in pairs))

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
