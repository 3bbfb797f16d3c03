"""The few operations that are written as LLVM vectors, so that they vectorise on every processor.

LLVM splits each into the widest instructions that the machine has; results do not depend on which.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from microsim.kernel.constants import GAMMA, MIX_1, MIX_2, WORD

LANES = 8
_I16, _I32, _I64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)


def _load(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), width)
    return builder.load(builder.bitcast(builder.gep(data, [index]), vector.as_pointer()), align=1)


def _spread(builder: Any, value: Any, width: int) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, width), ir.Undefined), value, _I32(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_I32, width), None))


@intrinsic
def candidate_bits(typing: Any, key: Any, offsets: Any, bounds: Any, shifts: Any, at: Any) -> Any:
    """One bit for each of 64 persons from `at`: set if their draw, plus a shift, is within their bound.

    All three are 16-bit fractions, and the sum wraps round, which brings the overdose end of the
    unit interval next to the other. `shifts` is one number, or an array with one for each person.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.VectorType(_I64, WORD)

        def persons(argument: int) -> Any:
            return _load(context, builder, signature.args[argument], arguments[argument], arguments[4], WORD)

        def constant(value: int) -> Any:
            return ir.Constant(wide, [value] * WORD)

        z = builder.mul(builder.zext(persons(1), wide), constant(GAMMA))
        z = builder.add(z, _spread(builder, arguments[0], WORD))
        # SplitMix64's last xor-shift leaves the top 31 bits alone, so it is not needed here.
        for places, multiplier in ((30, MIX_1), (27, MIX_2)):
            z = builder.mul(builder.xor(z, builder.lshr(z, constant(places))), constant(multiplier))
        top = _top_bits(builder, z)
        shift = persons(3) if isinstance(shifts, types.Array) else _spread(builder, arguments[3], WORD)
        return builder.bitcast(builder.icmp_unsigned("<=", builder.add(top, shift), persons(2)), _I64)

    return types.uint64(types.uint64, offsets, bounds, shifts, types.int64), build


def _top_bits(builder: Any, z: Any) -> Any:
    """The top 16 bits of each 64-bit lane, on a little-endian machine."""
    quarters = builder.bitcast(z, ir.VectorType(_I16, 4 * WORD))
    picks = ir.Constant(ir.VectorType(_I32, WORD), list(range(3, 4 * WORD, 4)))
    return builder.shuffle_vector(quarters, quarters, picks)


@intrinsic
def count_at_most(typing: Any, edges: Any, at: Any, value: Any) -> Any:
    """How many of the eight numbers from flat index `at` are at most `value`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = _load(context, builder, signature.args[0], arguments[0], arguments[1], LANES)
        flags = builder.fcmp_ordered("<=", row, _spread(builder, arguments[2], LANES))
        return builder.ctpop(builder.zext(builder.bitcast(flags, ir.IntType(LANES)), _I64))

    return types.uint64(edges, types.uint64, types.float64), build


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
