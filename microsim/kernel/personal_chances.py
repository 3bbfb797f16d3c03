"""One person's own probabilities: which rules apply, what their draw decides, and a bound on it.

The arithmetic is that of `compartmental.engines.strata.personal_links`, for one person at a time.
"""

from typing import NamedTuple

import numpy as np

from compartmental.engines.compiled import inlined
from compartmental.engines.layout import Flags, Floats, Ints
from microsim.kernel.constants import LOTTERY, MOMENT, OLDEST, RANKS
from microsim.kernel.float8 import (
    Float8,
    at_least,
    count_at_most,
    filled,
    float8,
    last,
    put,
    running_sums,
    total,
)
from microsim.kernel.hashing import U64, key_of, uniform
from microsim.kernel.persons import Persons, Shorts
from microsim.kernel.vectors import LANES, lowest_bit
from microsim.people.rules import RuleTables
from microsim.people.traits import TraitTables

# Columns of `Persons.traits`. After these come the rules' counters.
PROFILE, ELIGIBLE, REACHED, REMEMBERED, FIRST_COUNTER = (U64(column) for column in range(5))

_ROUNDING = 1e-12
_LANES = U64(LANES)


class Shape(NamedTuple):
    """What decides the kernel's loops and branches. Long runs compile a kernel with these as constants."""

    width: int  # lanes in a row: whole octets
    frailties: int
    frail_remainders: int  # `frailties` if any remainder flow has a frailty, else 0
    ratios: bool
    euler: bool
    exact: bool


class Lanes(NamedTuple):
    """Each state's flows side by side, in the order of the unit interval, padded to whole octets."""

    row_state: Shorts  # [row]
    deaths: Floats  # [state, lane]: 1 for an overdose or padding, which come after staying
    frail_remainder: Floats  # [frailty, state, lane]: 1 for a remainder with that frailty
    profile_kind: Shorts  # [profile]
    kind_ratio: Floats  # [kind, state, lane]
    age_ratio: Floats  # [age, state, lane]
    multiply: Floats  # [rule, state, lane]
    link: Ints  # [row, edges passed], or -1 for staying
    link_target: Ints  # [link]
    outcome: Ints  # [row, last link taken], for exact steps
    link_flow: Ints  # [link]
    link_lane: Ints  # [link]
    first_link: Ints  # [cell]
    link_memory: Ints  # [link]: months that its target remembers
    link_clocked: Flags  # [link]: whether that is the person's real clock instead
    varies: Flags  # [row]: whether a frailty or hazard ratio acts there
    door_cell: Ints  # [entry]
    cells: int
    steps_per_year: int
    rank_range: Floats  # [2]
    past: Ints  # [counter]: on joining


class Stretch(NamedTuple):
    """The steps in hand, and ceilings that hold until the next tidy.

    Until something gives way, amounts are linear in the frailties: part 0 is what they are without
    frailty, and part g is what they gain as frailty g rises by 1.
    """

    amounts: Floats  # [step of the stretch, row, part, lane]
    ceiling: Floats  # [row, part, lane]: here part 0 is what they are when every frailty is 0
    drain: Floats  # [row, part]: the remainder's least amount, then the most that each frailty takes of it
    age_ceiling: Floats  # [age, state, lane]
    boosting: Shorts  # [row]: mask of the rules that could make a move likelier
    cutoff: Floats  # [rule]: lottery draws below it win a place
    late_cutoff: Floats  # [rule]: the same, for those who come to qualify within an exact step


class Scratch(NamedTuple):
    amount: Floats  # [lane]
    gave_way: Ints  # [1]
    reached: Ints  # [rule, 2]: persons and person-steps; empty unless counted


@inlined
def age_of(persons: Persons, traits: TraitTables, i: U64, years_in_run: int) -> U64:
    return U64(min(traits.profile_age[persons.traits[i, PROFILE]] + years_in_run, OLDEST))


@inlined
def _within(rules: RuleTables, rule: U64, condition: int, value: int) -> bool:
    return bool(rules.limits[rule, condition, 0] <= value <= rules.limits[rule, condition, 1])


@inlined
def _past_fits(persons: Persons, rules: RuleTables, i: U64, rule: U64) -> bool:
    fits = _within(rules, rule, 2, persons.traits[i, REMEMBERED])
    for c in range(len(rules.counted)):
        fits &= _within(rules, rule, 3 + c, persons.traits[i, FIRST_COUNTER + U64(c)])
    return fits


@inlined
def rules_met(persons: Persons, rules: RuleTables, i: U64, cell: U64, step: int, age: U64) -> U64:
    """The mask of rules whose conditions the person meets."""
    met, left = U64(0), U64(persons.traits[i, ELIGIBLE] & rules.open[U64(step), cell])
    while left:
        rule = lowest_bit(left)
        left &= left - U64(1)
        now = _within(rules, rule, 0, max(step - persons.since[i], 0)) & _within(
            rules, rule, 1, np.int64(age)
        )
        met |= U64(now & _past_fits(persons, rules, i, rule)) << rule
    return met


@inlined
def with_places(met: U64, cutoffs: Floats, root: U64, person: int, step: int) -> U64:
    """Those of the rules met for which the person also wins a place."""
    left = met
    while left:
        rule = lowest_bit(left)
        left &= left - U64(1)
        cutoff = cutoffs[rule]
        if cutoff < 1 and uniform(key_of(root, LOTTERY + np.int64(rule), step), person) >= cutoff:
            met ^= U64(1) << rule
    return met


@inlined
def in_force(rules: RuleTables, active: U64, step: int, moment: float) -> tuple[U64, float]:
    """Those of the rules whose dates hold this `moment` of the step, and when that next changes."""
    left, until = active & U64(rules.partial[step]), 1.0
    while left:
        rule = lowest_bit(left)
        left &= left - U64(1)
        start, end = rules.spans[step, rule, 0], rules.spans[step, rule, 1]
        if not start <= moment < end:
            active ^= U64(1) << rule
        if moment < end:
            until = min(until, start if moment < start else end)
    return active, until


@inlined
def at_own_moment(rules: RuleTables, active: U64, root: U64, person: int, step: int) -> U64:
    """For a step that is read once: each person has a moment of their own, so dates count by length."""
    if active & U64(rules.partial[step]):
        return U64(in_force(rules, active, step, uniform(key_of(root, MOMENT, step), person))[0])
    return active


@inlined
def _of(table: Floats, first: U64, state: U64, shape: Shape, lane: U64) -> Float8:
    """An octet of a table by [anything, state, lane]."""
    return float8(table, (first * U64(table.shape[1]) + state) * U64(shape.width) + lane)


@inlined
def own_amounts(
    shape: Shape,
    persons: Persons,
    lanes: Lanes,
    stretch: Stretch,
    scratch: Scratch,
    i: U64,
    k: U64,
    row: U64,
    age: U64,
    active: U64,
) -> tuple[float, bool]:
    """Put the person's amounts in `scratch`. Return their sum, and whether the remainder ran out."""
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
            kind = U64(lanes.profile_kind[persons.traits[i, PROFILE]])
            amount = amount * _of(lanes.kind_ratio, kind, state, shape, lane)
            amount = amount * _of(lanes.age_ratio, age, state, shape, lane)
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
def to_chances(
    shape: Shape, lanes: Lanes, scratch: Scratch, row: U64, both: float, span: float
) -> tuple[float, bool]:
    """Turn the amounts into chances over `span` of a step. Return that of staying, and if they shrank."""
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
        chances = float8(scratch.amount, lane)
        edges = running_sums(chances)
        # A move's edge is where it ends, and an overdose's is where it begins.
        passed += count_at_most(
            edges + float8(lanes.deaths, at + lane) * (filled(staying) + chances * -1.0), u
        )
        lane += _LANES
        if lane == U64(shape.width):
            return int(lanes.link[row, passed])
        u -= last(edges)


@inlined
def offered_link(rules: RuleTables, cell: U64, active: U64, u: float, moving: float, dying: float) -> int:
    """The link that an offer leads a would-be stayer to take, or -1. Offers follow the moves."""
    while active:
        rule = lowest_bit(active)
        active &= active - U64(1)
        if rules.offer_link[rule, cell] >= 0:
            moving += (1 - moving - dying) * rules.uptake[rule]
            if u < moving:
                return int(rules.offer_link[rule, cell])
    return -1


@inlined
def _could_boost(
    persons: Persons, rules: RuleTables, stretch: Stretch, i: U64, row: U64, step: int
) -> tuple[U64, float]:
    """The rules that could yet make the person likelier to end this spell, and the sum of their offers."""
    could, offered, left = U64(0), 0.0, U64(persons.traits[i, ELIGIBLE] & stretch.boosting[row])
    while left:
        rule = lowest_bit(left)
        left &= left - U64(1)
        if step - persons.since[i] <= rules.limits[rule, 0, 1] and _past_fits(persons, rules, i, rule):
            could |= U64(1) << rule
            offered += rules.uptake[rule]
    return could, offered


@inlined
def set_bound(
    shape: Shape,
    persons: Persons,
    rules: RuleTables,
    lanes: Lanes,
    stretch: Stretch,
    i: U64,
    row: U64,
    step: int,
    age: U64,
) -> None:
    """Bound the person's chances from `step` until their next move or the next tidy."""
    frailties, state = shape.frailties, U64(lanes.row_state[row])
    boosting, offered = _could_boost(persons, rules, stretch, i, row, step)
    at, remainder = row * U64(frailties + 1) * U64(shape.width), stretch.drain[row, 0]
    both, dying, lane = filled(0.0), filled(0.0), U64(0)
    while lane < U64(shape.width):
        amount = float8(stretch.ceiling, at + lane)
        for g in range(frailties):
            z = persons.frailty[i, U64(g)]
            amount = amount + float8(stretch.ceiling, at + U64(g + 1) * U64(shape.width) + lane) * z
        if shape.ratios:
            kind = U64(lanes.profile_kind[persons.traits[i, PROFILE]])
            amount = amount * _of(lanes.kind_ratio, kind, state, shape, lane)
            amount = amount * _of(stretch.age_ceiling, age, state, shape, lane)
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
