"""The few operations that are written as LLVM vectors, so that they vectorise on every processor.

LLVM splits each into the widest instructions that the machine has; results do not depend on which.
"""

from collections.abc import Callable, Sequence

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.types import Array, Type
from numba.core.typing import Signature
from numba.extending import intrinsic

# What an intrinsic gives for its arguments' types: a signature, and the function that builds its code.
Typed = tuple[Signature, Callable[..., Value]]
Values = Sequence[Value]
LANES = 8
_I8, _I16, _I32, _I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))


def operation(signature: Signature) -> Callable[[Callable[..., Value]], Callable]:
    """Make an intrinsic of one or two arguments from a function that builds its code, `(builder, *those)`."""

    def decorate(build: Callable[..., Value]) -> Callable:
        typed = signature, lambda context, builder, _, values: build(builder, *values)
        return intrinsic((lambda _, a: typed) if len(signature.args) == 1 else (lambda _, a, b: typed))

    return decorate


def address(context: BaseContext, builder: IRBuilder, kind: Array, array: Value, at: Value, n: int) -> Value:
    """A pointer to `n` numbers of a contiguous array, from flat index `at`."""
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), n)
    return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())


def spread(builder: IRBuilder, value: Value, width: int) -> Value:
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, width), ir.Undefined), value, _I32(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_I32, width), None))


@intrinsic
def prefetch(_: object, array: Array, at: Type) -> Typed:
    """Ask for the cache line of a number. It is only a hint, so `at` may lie beyond the array."""

    def build(context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Values) -> None:
        place = builder.bitcast(
            address(context, builder, array, arguments[0], arguments[1], 1), _I8.as_pointer()
        )
        kind = ir.FunctionType(ir.VoidType(), [place.type, _I32, _I32, _I32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [place, _I32(0), _I32(2), _I32(1)])  # to read, into the second level, as data

    return types.none(array, types.int64), build


@intrinsic
def copy_row(_: object, table: Type, source: Type, target: Type) -> Typed:
    """Copy a row of a contiguous table, eight bytes or more, over another. No call, unlike `memmove`."""

    def build(context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Values) -> None:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        size, data = builder.extract_value(array.strides, 0), builder.bitcast(array.data, _I8.as_pointer())
        old, new = (builder.gep(data, [builder.mul(row, size)]) for row in arguments[1:])

        def copy_eight(at: Value) -> None:
            here, there = (builder.bitcast(builder.gep(row, [at]), _I64.as_pointer()) for row in (old, new))
            builder.store(builder.load(here, align=1), there, align=1)

        end = builder.sub(size, _I64(8))
        copy_eight(end)
        with cgutils.for_range_slice(builder, _I64(0), end, _I64(8)) as (at, _):
            copy_eight(at)

    return types.none(table, types.uint64, types.uint64), build


@operation(types.uint64(types.uint64))
def bits_set(builder: IRBuilder, word: Value) -> Value:
    return builder.ctpop(word)


@operation(types.uint64(types.uint64))
def lowest_bit(builder: IRBuilder, word: Value) -> Value:
    """The place of the lowest set bit, or 64 if there is none."""
    return builder.cttz(word, ir.IntType(1)(0))


@intrinsic
def choose(_: object, condition: Type, yes: Type, no: Type) -> Typed:
    """`yes if condition else no` without a jump, for conditions that no processor could predict."""

    def build(context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Values) -> Value:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    kind = types.unliteral(yes)
    return kind(types.boolean, kind, kind), build
