"""Ten numbers that compiled code treats as one, in the processor's vector registers.

A Kalman filter waits for each day's result before it can start on the next, so running it on ten
parameter vectors at once takes hardly longer than on one. That gives all the finite differences of
a gradient in one pass. Each lane's result is that of scalar code, to the bit.

`Lanes` has +, −, × and ÷ with itself and with floats, and the functions below. It exists only
inside compiled functions: `load` and `store` move it from and to the last axis of an array.

The type is built with Numba's extension interface (`numba.extending`), which emits llvmlite's IR.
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
    lanes = ir.Constant(_VECTORS, None)
    for part, vector in enumerate(vectors):
        lanes = builder.insert_value(lanes, vector, part)
    return lanes


def _declared(builder: Any, name: str, kind: Any) -> Any:
    """The external function of this name, which takes one value of `kind` and returns one."""
    module = builder.module
    return module.globals.get(name) or ir.Function(module, ir.FunctionType(kind, [kind]), name)


def _vector(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(_DOUBLE, len(values)), None)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def _vectors(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    """The vectors of a `Lanes` value. A plain number is repeated in every lane."""
    if kind == _LANES:
        return [builder.extract_value(value, part) for part in range(len(_PARTS))]
    single = _vector(builder, [context.cast(builder, value, kind, types.float64)])
    firsts = (ir.Constant(ir.VectorType(_INDEX, len(part)), None) for part in _PARTS)
    return [builder.shuffle_vector(single, single, first) for first in firsts]


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The addresses of the vectors in array[index], for a C-ordered array and an int or a tuple."""
    (array, index), (array_kind, index_kind) = arguments[:2], signature.args[:2]
    if isinstance(index_kind, types.BaseTuple):
        indices = [(builder.extract_value(index, k), kind) for k, kind in enumerate(index_kind)]
    else:
        indices = [(index, index_kind)]
    fields = cgutils.create_struct_proxy(array_kind)(context, builder, value=array)
    offset = context.get_constant(types.intp, 0)
    for axis, (value, kind) in enumerate(indices):
        offset = builder.add(offset, context.cast(builder, value, kind, types.intp))
        offset = builder.mul(offset, builder.extract_value(fields.shape, axis + 1))
    pointer = builder.gep(fields.data, [offset])
    return [
        builder.bitcast(builder.gep(pointer, [_INDEX(part.start)]), vector.as_pointer())
        for part, vector in zip(_PARTS, _VECTORS.elements, strict=True)
    ]


def _holds_lanes(array: Any, index: Any) -> bool:
    """Whether, by their types, array[index] is a contiguous row of floats."""
    indices = len(index) if isinstance(index, types.BaseTuple) else 1
    return (array.dtype, array.layout, array.ndim) == (types.float64, "C", indices + 1)


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return _joined(builder, (builder.load(address, align=8) for address in addresses))

    return (_LANES(array, index), emit) if _holds_lanes(array, index) else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vectors = _vectors(context, builder, arguments[2], value)
        addresses = _addresses(context, builder, signature, arguments)
        for vector, address in zip(vectors, addresses, strict=True):
            builder.store(vector, address, align=8)

    return (types.void(array, index, value), emit) if _holds_lanes(array, index) else None


def _filled(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _joined(builder, _vectors(context, builder, arguments[0], value))

    return _LANES(value), emit


def _sqrt(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def root(vector: Any) -> Any:
            function = _declared(builder, f"llvm.sqrt.v{vector.type.count}f64", vector.type)
            return builder.call(function, [vector])

        return _joined(builder, map(root, _vectors(context, builder, arguments[0], value)))

    return _LANES(_LANES), emit


def _lane_by_lane(name: str) -> Any:
    """Apply a function of the C library to each lane. That is too slow for a loop over days."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = _declared(builder, name, _DOUBLE)

        def applied(vector: Any) -> Any:
            values = (builder.extract_element(vector, _INDEX(k)) for k in range(vector.type.count))
            return _vector(builder, [builder.call(function, [value]) for value in values])

        return _joined(builder, map(applied, _vectors(context, builder, arguments[0], _LANES)))

    return intrinsic(lambda _, value: (_LANES(_LANES), emit))


def _define(operation: Any, instruction: str) -> None:
    """Give `Lanes` an arithmetic operator, as one LLVM instruction on each vector."""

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
