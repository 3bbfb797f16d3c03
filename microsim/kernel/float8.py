"""Eight floats in one vector, for a person's flows side by side.

Sums follow one fixed tree, so they are the same to the last bit on every processor.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from microsim.kernel.vectors import LANES, load_vector, spread

Float8 = Any  # to Python; compiled code sees `_FLOAT8`
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZEROS = ir.Constant(_VECTOR, None)


class _Float8Type(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Octet")


@register_model(_Float8Type)
class _Float8Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_FLOAT8 = _Float8Type()


def _operation(signature: Any, build: Callable[..., Any]) -> tuple[Any, Any]:
    return signature, lambda context, builder, _, arguments: build(builder, *arguments)


def _lanes(builder: Any, vector: Any, picks: list[int]) -> Any:
    """Lanes of `vector` by number; lane 8 is zero."""
    return builder.shuffle_vector(vector, _ZEROS, ir.Constant(ir.VectorType(ir.IntType(32), LANES), picks))


@intrinsic
def float8(typing: Any, array: Any, at: Any) -> Any:
    """The eight numbers of a contiguous array from flat index `at`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return load_vector(context, builder, signature.args[0], arguments[0], arguments[1], LANES)

    return _FLOAT8(array, types.uint64), build


@intrinsic
def put(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())
        builder.store(arguments[2], place, align=1)

    return types.none(array, types.uint64, _FLOAT8), build


@intrinsic
def filled(typing: Any, value: Any) -> Any:
    return _operation(_FLOAT8(types.float64), lambda builder, value: spread(builder, value, LANES))


@intrinsic
def _add(typing: Any, a: Any, b: Any) -> Any:
    return _operation(_FLOAT8(_FLOAT8, _FLOAT8), lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def _multiply(typing: Any, a: Any, b: Any) -> Any:
    return _operation(_FLOAT8(_FLOAT8, _FLOAT8), lambda builder, a, b: builder.fmul(a, b))


@overload(operator.add, strict=False, jit_options={"forceinline": True, "_nrt": False})
def _plus(a: Any, b: Any) -> Any:
    return (lambda a, b: _add(a, b)) if a == _FLOAT8 else None


@overload(operator.mul, strict=False, jit_options={"forceinline": True, "_nrt": False})
def _times(a: Any, b: Any) -> Any:
    if a != _FLOAT8:
        return None
    return (lambda a, b: _multiply(a, b)) if b == _FLOAT8 else (lambda a, b: _multiply(a, filled(b)))


@intrinsic
def at_least(typing: Any, vector: Any, floor: Any) -> Any:
    def build(builder: Any, vector: Any, floor: Any) -> Any:
        floors = spread(builder, floor, LANES)
        return builder.select(builder.fcmp_ordered(">", vector, floors), vector, floors)

    return _operation(_FLOAT8(_FLOAT8, types.float64), build)


@intrinsic
def running_sums(typing: Any, vector: Any) -> Any:
    def build(builder: Any, vector: Any) -> Any:
        for step in (1, 2, 4):
            vector = builder.fadd(vector, _lanes(builder, vector, [LANES] * step + list(range(LANES - step))))
        return vector

    return _operation(_FLOAT8(_FLOAT8), build)


@intrinsic
def last(typing: Any, vector: Any) -> Any:
    place = ir.IntType(32)(LANES - 1)
    return _operation(types.float64(_FLOAT8), lambda builder, vector: builder.extract_element(vector, place))


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    def build(builder: Any, vector: Any) -> Any:
        for step in (4, 2, 1):
            vector = builder.fadd(vector, _lanes(builder, vector, [lane ^ step for lane in range(LANES)]))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return _operation(types.float64(_FLOAT8), build)


@intrinsic
def count_at_most(typing: Any, vector: Any, value: Any) -> Any:
    def build(builder: Any, vector: Any, value: Any) -> Any:
        flags = builder.fcmp_ordered("<=", vector, spread(builder, value, LANES))
        return builder.ctpop(builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64)))

    return _operation(types.uint64(_FLOAT8, types.float64), build)
