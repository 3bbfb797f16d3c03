"""Eight floats in one vector, for a person's flows side by side.

Sums follow one fixed tree, so they are the same to the last bit on every processor.
"""

import operator
from collections.abc import Callable

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core.base import BaseContext
from numba.core.types import Array, Type
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model

from .vectors import LANES, Typed, Values, address, operation, spread

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZEROS = ir.Constant(_VECTOR, None)


class Float8(Type):
    """Numba's type for the vector."""


_FLOAT8 = Float8("Float8")
register_model(Float8)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _lanes(builder: IRBuilder, vector: Value, picks: list[int]) -> Value:
    """Lanes of `vector` by number; lane 8 is zero."""
    return builder.shuffle_vector(vector, _ZEROS, ir.Constant(ir.VectorType(ir.IntType(32), LANES), picks))


@intrinsic
def float8(_: object, array: Array, at: Type) -> Typed:
    def build(context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Values) -> Value:
        return builder.load(address(context, builder, array, arguments[0], arguments[1], LANES), align=1)

    return _FLOAT8(array, types.uint64), build


@intrinsic
def put(_: object, array: Array, at: Type, value: Type) -> Typed:
    def build(context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Values) -> None:
        place = address(context, builder, array, arguments[0], arguments[1], LANES)
        builder.store(arguments[2], place, align=1)

    return types.none(array, types.uint64, _FLOAT8), build


filled = operation(_FLOAT8(types.float64))(lambda builder, value: spread(builder, value, LANES))
_add = operation(_FLOAT8(_FLOAT8, _FLOAT8))(IRBuilder.fadd)
_multiply = operation(_FLOAT8(_FLOAT8, _FLOAT8))(IRBuilder.fmul)


@overload(operator.add, strict=False, jit_options={"forceinline": True, "_nrt": False})
def _plus(a: Type, b: Type) -> Callable | None:
    return (lambda a, b: _add(a, b)) if a == _FLOAT8 else None


@overload(operator.mul, strict=False, jit_options={"forceinline": True, "_nrt": False})
def _times(a: Type, b: Type) -> Callable | None:
    if a != _FLOAT8:
        return None
    return (lambda a, b: _multiply(a, b)) if b == _FLOAT8 else (lambda a, b: _multiply(a, filled(b)))


@operation(_FLOAT8(_FLOAT8, types.float64))
def at_least(builder: IRBuilder, vector: Value, floor: Value) -> Value:
    floors = spread(builder, floor, LANES)
    return builder.select(builder.fcmp_ordered(">", vector, floors), vector, floors)


@operation(_FLOAT8(_FLOAT8))
def cumsum(builder: IRBuilder, vector: Value) -> Value:
    for step in (1, 2, 4):
        vector = builder.fadd(vector, _lanes(builder, vector, [LANES] * step + list(range(LANES - step))))
    return vector


@operation(types.float64(_FLOAT8))
def last(builder: IRBuilder, vector: Value) -> Value:
    return builder.extract_element(vector, ir.IntType(32)(LANES - 1))


@operation(types.float64(_FLOAT8))
def total(builder: IRBuilder, vector: Value) -> Value:
    for step in (4, 2, 1):
        vector = builder.fadd(vector, _lanes(builder, vector, [lane ^ step for lane in range(LANES)]))
    return builder.extract_element(vector, ir.IntType(32)(0))


@operation(types.uint64(_FLOAT8, types.float64))
def count_at_most(builder: IRBuilder, vector: Value, value: Value) -> Value:
    flags = builder.fcmp_ordered("<=", vector, spread(builder, value, LANES))
    return builder.ctpop(builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64)))
