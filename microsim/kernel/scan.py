"""The scan: which of 64 people might move, from the top 16 bits of their draws.

It need only find a superset of the movers, since each candidate then makes the exact comparison. So where
vectors cannot multiply 64-bit numbers, as without AVX-512, it skips the carries that hardly reach those bits.
"""

from collections.abc import Sequence

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core.base import BaseContext
from numba.core.types import Array, Type
from numba.core.typing import Signature
from numba.extending import intrinsic

from .constants import MIX_1, MIX_2, WORD
from .vectors import Typed, Values, address, spread

_I16, _I32, _I64 = (ir.IntType(bits) for bits in (16, 32, 64))
_HALF = 2**32 - 1
ROUGHNESS = 3  # the most by which `_rough_tops` falls short


def _like(vector: Value, *values: int) -> Value:
    """A constant of the vector's type, in which the values repeat."""
    return ir.Constant(vector.type, [*values] * (vector.type.count // len(values)))


def _as(builder: IRBuilder, vector: Value, lane: ir.IntType) -> Value:
    """The same bits in other lanes. The machine is taken to be little-endian."""
    count = vector.type.count * vector.type.element.width // lane.width
    return builder.bitcast(vector, ir.VectorType(lane, count))


def _pick(builder: IRBuilder, pair: Sequence[Value], lanes: Sequence[int]) -> Value:
    """From one vector, or from two end to end."""
    return builder.shuffle_vector(pair[0], pair[-1], ir.Constant(ir.VectorType(_I32, len(lanes)), [*lanes]))


def _folded(builder: IRBuilder, z: Value, places: int) -> Value:
    return builder.xor(z, builder.lshr(z, _like(z, places)))


def _exact_tops(builder: IRBuilder, z: Value) -> Value:
    """SplitMix64's last xor-shift leaves the top 31 bits alone, so it is not needed here."""
    for places, multiplier in ((30, MIX_1), (27, MIX_2)):
        z = builder.mul(_folded(builder, z, places), _like(z, multiplier))
    quarters = _as(builder, z, _I16)
    return _pick(builder, [quarters], range(3, quarters.type.count, 4))


def _halves(builder: IRBuilder, first: Value, second: Value) -> tuple[Value, Value]:
    """The low and the high halves of eight numbers, in the order that takes one instruction to make."""
    both, low = [_as(builder, each, _I32) for each in (first, second)], (0, 2, 8, 10, 4, 6, 12, 14)
    return _pick(builder, both, low), _pick(builder, both, [lane + 1 for lane in low])


def _crossed(builder: IRBuilder, low: Value, high: Value, multiplier: int) -> Value:
    """What the two cross terms add to the high half of a product."""
    return builder.add(
        builder.mul(low, _like(low, multiplier >> 32)), builder.mul(high, _like(low, multiplier & _HALF))
    )


def _rough_highs(builder: IRBuilder, first: Value, second: Value) -> Value:
    """The high halves of eight draws. The first product is exact, since all of it feeds the second."""
    pair = [_folded(builder, z, 30) for z in (first, second)]
    products = [builder.mul(builder.and_(x, _like(x, _HALF)), _like(x, MIX_1 & _HALF)) for x in pair]
    low, high = _halves(builder, *products)
    high = builder.add(high, _crossed(builder, *_halves(builder, *pair), MIX_1))
    low = builder.xor(_folded(builder, low, 27), builder.shl(high, _like(high, 32 - 27)))
    # Of the low halves' own product, only that of their top quarters is kept, and only its top quarter.
    # Each of the two mixed products, and the rest of that one, could carry at most 1 more.
    quarters = builder.zext(_as(builder, low, _I16), ir.VectorType(_I32, 16))
    kept = builder.mul(quarters, _like(quarters, 0, (MIX_2 & _HALF) >> 16))
    kept = builder.trunc(builder.lshr(kept, _like(kept, 16)), ir.VectorType(_I16, 16))
    return builder.add(_crossed(builder, low, _folded(builder, high, 27), MIX_2), _as(builder, kept, _I32))


def _rough_tops(builder: IRBuilder, z: Value) -> Value:
    """`_exact_tops` less at most `ROUGHNESS`, from 32-bit multiplies."""
    fours = [_pick(builder, [z], range(at, at + 4)) for at in range(0, z.type.count, 4)]
    eights = [
        _as(builder, _rough_highs(builder, *fours[at : at + 2]), _I16) for at in range(0, len(fours), 2)
    ]
    in_order = [16 * eighth + 2 * lane + 1 for eighth in (0, 1) for lane in (0, 1, 4, 5, 2, 3, 6, 7)]
    parts = [_pick(builder, eights[at : at + 2], in_order) for at in range(0, len(eights), 2)]
    while len(parts) > 1:
        whole = range(2 * parts[0].type.count)
        parts = [_pick(builder, parts[at : at + 2], whole) for at in range(0, len(parts), 2)]
    return parts[0]


def _multiplies_whole(context: BaseContext) -> bool:
    return "+avx512dq" in context.codegen().magic_tuple()[2]


@intrinsic
def candidate_bits(
    _: object, key: Type, counters: Type, first: Type, bounds: Type, shifts: Type, at: Type
) -> Typed:
    """One bit for each of 64 people from `at`: set if their draw, plus a shift, is within their bound.

    All three are 16-bit fractions, and the sum wraps round, which brings the overdose end of the
    unit interval next to the other. `shifts` is one number, or an array with one for each person.
    The people's `counters` begin at `first`. A few who are just beyond their bound may be set too.
    """

    def build(context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Values) -> Value:
        def persons(i: int, index: int = 5) -> Value:
            place = address(context, builder, signature.args[i], arguments[i], arguments[index], WORD)
            return builder.load(place, align=1)

        z, bound = builder.add(persons(1, index=2), spread(builder, arguments[0], WORD)), persons(3)
        shift = persons(4) if isinstance(shifts, Array) else spread(builder, arguments[4], WORD)
        if _multiplies_whole(context):
            within = builder.icmp_unsigned("<=", builder.add(_exact_tops(builder, z), shift), bound)
        else:
            slack = _like(bound, ROUGHNESS)
            shifted = builder.add(_rough_tops(builder, z), builder.add(shift, slack))
            less = builder.select(
                builder.icmp_unsigned(">", shifted, slack), builder.sub(shifted, slack), _like(bound, 0)
            )
            within = builder.icmp_unsigned("<=", less, bound)
        return builder.bitcast(within, _I64)

    return types.uint64(types.uint64, counters, types.int64, bounds, shifts, types.int64), build
