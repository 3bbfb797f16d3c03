"""The few operations that are written as LLVM vectors, so that they vectorise on every processor.

LLVM splits each into the widest instructions that the machine has; results do not depend on which.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from microsim.kernel.constants import MIX_1, MIX_2, WORD

LANES = 8
_I8, _I16, _I32, _I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))


def load_vector(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), width)
    return builder.load(builder.bitcast(builder.gep(data, [index]), vector.as_pointer()), align=1)


def spread(builder: Any, value: Any, width: int) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, width), ir.Undefined), value, _I32(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_I32, width), None))


@intrinsic
def candidate_bits(
    typing: Any, key: Any, counters: Any, first: Any, bounds: Any, shifts: Any, at: Any
) -> Any:
    """One bit for each of 64 persons from `at`: set if their draw, plus a shift, is within their bound.

    All three are 16-bit fractions, and the sum wraps round, which brings the overdose end of the
    unit interval next to the other. `shifts` is one number, or an array with one for each person.
    The persons' `counters` begin at `first`.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.VectorType(_I64, WORD)

        def persons(argument: int, index: int = 5) -> Any:
            return load_vector(
                context, builder, signature.args[argument], arguments[argument], arguments[index], WORD
            )

        def constant(value: int) -> Any:
            return ir.Constant(wide, [value] * WORD)

        z = builder.add(persons(1, index=2), spread(builder, arguments[0], WORD))
        # SplitMix64's last xor-shift leaves the top 31 bits alone, so it is not needed here.
        for places, multiplier in ((30, MIX_1), (27, MIX_2)):
            z = builder.mul(builder.xor(z, builder.lshr(z, constant(places))), constant(multiplier))
        top = _top_bits(builder, z)
        shift = persons(4) if isinstance(shifts, types.Array) else spread(builder, arguments[4], WORD)
        return builder.bitcast(builder.icmp_unsigned("<=", builder.add(top, shift), persons(3)), _I64)

    return types.uint64(types.uint64, counters, types.int64, bounds, shifts, types.int64), build


def _top_bits(builder: Any, z: Any) -> Any:
    """The top 16 bits of each 64-bit lane, on a little-endian machine."""
    quarters = builder.bitcast(z, ir.VectorType(_I16, 4 * WORD))
    picks = ir.Constant(ir.VectorType(_I32, WORD), list(range(3, 4 * WORD, 4)))
    return builder.shuffle_vector(quarters, quarters, picks)


@intrinsic
def copy_row(typing: Any, table: Any, source: Any, target: Any) -> Any:
    """Copy a row of a contiguous table, eight bytes or more, over another. No call, unlike `memmove`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        size, data = builder.extract_value(array.strides, 0), builder.bitcast(array.data, _I8.as_pointer())
        old, new = (builder.gep(data, [builder.mul(row, size)]) for row in arguments[1:])

        def copy_eight(at: Any) -> None:
            source, target = (
                builder.bitcast(builder.gep(row, [at]), _I64.as_pointer()) for row in (old, new)
            )
            builder.store(builder.load(source, align=1), target, align=1)

        end = builder.sub(size, _I64(8))
        copy_eight(end)
        with cgutils.for_range_slice(builder, _I64(0), end, _I64(8)) as (at, _):
            copy_eight(at)

    return types.none(table, types.uint64, types.uint64), build


@intrinsic
def bits_set(typing: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    """The place of the lowest set bit, or 64 if there is none."""
    defined = ir.IntType(1)(0)
    return types.uint64(types.uint64), lambda context, builder, signature, args: builder.cttz(
        args[0], defined
    )


@intrinsic
def choose(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no` without a jump, for conditions that no processor could predict."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    kind = types.unliteral(yes)
    return kind(types.boolean, kind, kind), build
