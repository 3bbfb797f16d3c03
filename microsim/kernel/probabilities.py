"""One person's own probabilities: what their draw decides, a bound on them, and their sum over everyone.

The arithmetic is that of the stratified model's `personal_links`, for one person at a time.
"""

import numpy as np

from compartmental.engines.compiled import compiled_lean, inlined
from compartmental.engines.layout import Floats
from .constants import RANKS
from .float8 import Float8, at_least, count_at_most, cumsum, filled, float8, last, put, total
from .hashing import U64
from .persons import Blocks, row_of
from .rules import active_rules, at_own_moment, could_boost
from .shared import Lanes, Scratch, Shape, Shared
from .traits import ELIGIBLE, OWN_PROFILE, age_of, years_in_run
from .vectors import LANES, lowest_bit

_ROUNDING = 1e-12
_LANES = U64(LANES)


@inlined
def _of(table: Floats, first: U64, state: U64, shape: Shape, lane: U64) -> Float8:
    """Eight lanes of a table by [anything, state, lane]."""
    return float8(table, (first * U64(table.shape[1]) + state) * U64(shape.width) + lane)


@inlined
def own_amounts(
    shape: Shape, shared: Shared, scratch: Scratch, i: U64, k: U64, row: U64, age: U64, active: U64
) -> tuple[float, bool]:
    """Put the person's amounts in `scratch`. Return their sum, and whether the remainder ran out."""
    persons, _, _, _, lanes, stretch, _ = shared
    frailties, state = shape.frailties, U64(lanes.row_state[row])
    at = (k * U64(stretch.amounts.shape[1]) + row) * U64(frailties + 1) * U64(shape.width)
    both, short, lane = filled(0.0), U64(0), U64(0)
    while True:
        amount = float8(stretch.amounts, at + lane)
        for g in range(frailties):
            gain = float8(stretch.amounts, at + U64(g + 1) * U64(shape.width) + lane)
            amount = amount + gain * (persons.frailty[i, U64(g)] - 1)
        short += count_at_most(amount, -_ROUNDING)
        amount = at_least(amount, 0.0)
        for g in range(shape.frail_remainders):
            own = _of(lanes.frail_remainder, U64(g), state, shape, lane)
            amount = amount * (filled(1.0) + own * (persons.frailty[i, U64(g)] - 1))
        if shape.ratios:
            kind = U64(lanes.profile_kind[persons.traits[i, OWN_PROFILE]])
            amount = amount * _of(lanes.kind_ratio, kind, state, shape, lane)
            amount = amount * _of(lanes.age_ratio, U64(lanes.kind_ages[kind]) + age, state, shape, lane)
        left = active
        while left:
            amount = amount * _of(lanes.multiply, lowest_bit(left), state, shape, lane)
            left &= left - U64(1)
        put(scratch.amount, lane, amount)
        both, lane = both + amount, lane + _LANES
        if lane == U64(shape.width):
            return total(both), bool(short != 0)


@inlined
def dying_part(shape: Shape, lanes: Lanes, scratch: Scratch, row: U64) -> float:
    at, dying = U64(lanes.row_state[row]) * U64(shape.width), filled(0.0)
    for lane in range(0, shape.width, LANES):
        dying = dying + float8(scratch.amount, lane) * float8(lanes.deaths, at + U64(lane))
    return float(total(dying))


@inlined
def to_probs(
    shape: Shape, lanes: Lanes, scratch: Scratch, row: U64, both: float, span: float
) -> tuple[float, bool]:
    """Make the amounts probabilities over `span` of a step. Return that of staying, and if they shrank."""
    if not shape.euler:
        leaving = -np.expm1(-both * span)
        for_moves = for_deaths = leaving / max(both, 1e-300)
    elif both <= 1 + _ROUNDING:
        return 1 - both, False
    else:
        leaving, dying = 1.0, dying_part(shape, lanes, scratch, row)
        for_moves, for_deaths = max(1 - dying, 0.0) / max(both - dying, 1e-300), 1 / max(dying, 1.0)
    at = U64(lanes.row_state[row]) * U64(shape.width)
    for lane in range(0, shape.width, LANES):
        factor = filled(for_moves) + float8(lanes.deaths, at + U64(lane)) * (for_deaths - for_moves)
        put(scratch.amount, lane, float8(scratch.amount, lane) * factor)
    return 1 - leaving, shape.euler


@inlined
def pick_link(shape: Shape, lanes: Lanes, scratch: Scratch, row: U64, u: float, staying: float) -> int:
    """The link that draw `u` takes, or -1."""
    at, passed, lane = U64(lanes.row_state[row]) * U64(shape.width), U64(0), U64(0)
    while True:
        probs = float8(scratch.amount, lane)
        edges = cumsum(probs)
        # A move's edge is where it ends, and an overdose's is where it begins.
        edges_met = edges + float8(lanes.deaths, at + lane) * (filled(staying) + probs * -1.0)
        passed += count_at_most(edges_met, u)
        lane += _LANES
        if lane == U64(shape.width):
            return int(lanes.link[row, passed])
        u -= last(edges)


@inlined
def set_bound(shape: Shape, shared: Shared, i: U64, row: U64, step: int, age: U64) -> None:
    """Bound the person's probabilities from `step` until their next move or the next tidy."""
    persons, _, _, rules, lanes, stretch, _ = shared
    frailties, state = shape.frailties, U64(lanes.row_state[row])
    boosting, offered = could_boost(persons, rules, stretch, i, row, step)
    at, remainder = row * U64(frailties + 1) * U64(shape.width), stretch.drain[row, 0]
    both, dying, lane = filled(0.0), filled(0.0), U64(0)
    while lane < U64(shape.width):
        amount = float8(stretch.ceiling, at + lane)
        for g in range(frailties):
            z = persons.frailty[i, U64(g)]
            amount = amount + float8(stretch.ceiling, at + U64(g + 1) * U64(shape.width) + lane) * z
        if shape.ratios:
            kind = U64(lanes.profile_kind[persons.traits[i, OWN_PROFILE]])
            amount = amount * _of(lanes.kind_ratio, kind, state, shape, lane)
            amount = amount * _of(stretch.age_ceiling, U64(lanes.kind_ages[kind]) + age, state, shape, lane)
        left = boosting
        while left:
            amount = amount * at_least(_of(lanes.multiply, lowest_bit(left), state, shape, lane), 1.0)
            left &= left - U64(1)
        both, dying = both + amount, dying + amount * float8(lanes.deaths, state * U64(shape.width) + lane)
        lane += _LANES
    for g in range(shape.frailties):
        remainder -= max(persons.frailty[i, U64(g)] - 1, 0.0) * stretch.drain[row, U64(g + 1)]
    # Anyone for whom something may give way is looked at every step, so that it can be counted.
    anything = total(both) + offered + (remainder < 0)
    if shape.exact and offered > 0:  # there an offer has a draw of its own
        anything = 1.0
    persons.shift[i] = int(min(total(dying), 1.0) * RANKS) + 1
    persons.bound[i] = int(min(anything * RANKS + 2, RANKS - 1.0))


@compiled_lean
def sum_amounts(
    shape: Shape, shared: Shared, scratch: Scratch, blocks: Blocks, step: int, frailties: Floats, sums: Floats
) -> None:
    """What the people make of the amounts of the table's one step. Sums by block ignore the thread count.

    Most people's amounts are linear in their frailties: `frailties[block, row, frailty]` sums those, less 1.
    For the rest, `sums[block, 0, link]` gets the amount less the table's, and `sums[block, 1, link]` offers.
    """
    persons, routes, traits, rules, lanes, _, root = shared
    linear, ruled = not (shape.ratios or shape.frail_remainders), len(rules.coverage) > 0
    for b in range(len(blocks)):
        block, years = blocks[b], years_in_run(shared, blocks[b], step)
        start, own = U64(block.start), frailties[b]
        for j in range(U64(block.size)):
            i, active = start + U64(j), U64(0)
            row = row_of(persons, routes, i, step)
            if ruled and row < U64(lanes.cells) and persons.traits[i, ELIGIBLE] & rules.open[U64(step), row]:
                active = active_rules(shared, block, i, step, years)
                active = at_own_moment(rules, active, root, block.base + persons.offset[i], step)
            may_give_way = shape.euler and persons.bound[i] == RANKS - 1
            if active or ((may_give_way or not linear) and lanes.varies[row]):
                _add_own(shape, shared, scratch, i, row, age_of(persons, traits, i, years), active, sums[b])
            else:
                for g in range(U64(shape.frailties)):
                    own[row, U64(g)] += persons.frailty[i, U64(g)] - 1


@inlined
def _add_own(
    shape: Shape, shared: Shared, scratch: Scratch, i: U64, row: U64, age: U64, active: U64, sums: Floats
) -> None:
    rules, lanes, stretch = shared.rules, shared.lanes, shared.stretch
    both, _ = own_amounts(shape, shared, scratch, i, U64(0), row, age, active)
    staying = to_probs(shape, lanes, scratch, row, both, 1.0)[0] if shape.euler else np.exp(-both)
    for link in range(lanes.first_link[row], lanes.first_link[row + U64(1)]):
        sums[0, link] += (
            scratch.amount[lanes.link_lane[link]] - stretch.amounts[0, row, 0, lanes.link_lane[link]]
        )
    while active:
        rule = lowest_bit(active)
        active &= active - U64(1)
        if rules.offer_link[rule, row] >= 0:
            sums[1, rules.offer_link[rule, row]] += rules.uptake[rule] * (1.0 if shape.exact else staying)
            staying *= 1 - rules.uptake[rule]
