"""One person's own probabilities: which rules apply, what their draw decides, and a bound on it.

The arithmetic is that of `compartmental.strata.personal_links`, for one person at a time.
"""

from typing import NamedTuple

import numpy as np

from compartmental.compiled import inlined
from compartmental.layout import Floats, Ints
from microsim.kernel.constants import LOTTERY, OLDEST, RANKS
from microsim.kernel.hashing import U64, key_of, uniform
from microsim.kernel.persons import Persons, Shorts
from microsim.kernel.vectors import lowest_bit
from microsim.rules import RuleTables
from microsim.traits import TraitTables

# Columns of `Persons.traits`. After these come a rank for each frailty, then the rules' counters.
PROFILE, ELIGIBLE, REACHED, REMEMBERED, FIRST_RANK = (U64(column) for column in range(5))

NO_LANE = -1
_ROUNDING = 1e-12


class Lanes(NamedTuple):
    """Each row's links side by side: moves, then overdoses, each padded with zeros, then a spare."""

    moves: int
    width: int  # without the spare
    flow: Shorts  # [row, lane]
    frailty: Shorts  # [row, lane]: numbered from 1
    remainder: Shorts  # [row]: its lane, or the spare
    link: Ints  # [row, lane]
    link_lane: Ints  # [link]
    link_target: Ints  # [link]
    outcome: Ints  # [row, last link taken], for exact steps
    outcome_flow: Ints  # [outcome], or -1
    outcome_memory: Ints  # [outcome]: months that its target remembers; -1 for the person's clock
    door_cell: Ints  # [entry]
    cells: int
    euler: bool
    exact: bool
    steps_per_year: int
    rank_range: Floats  # [2]
    past: Ints  # [counter]: on joining


class Stretch(NamedTuple):
    """The steps in hand, and ceilings that hold until the next tidy."""

    amounts: Floats  # [step of the stretch, row, lane]
    ceiling: Floats  # [row, lane]
    floor: Floats  # [row]: of the remainder
    age_ceiling: Floats  # [age, flow]
    boosting: Shorts  # [row]: mask of the rules that could make a move likelier
    cutoff: Floats  # [rule]: lottery draws below it win a place


class Scratch(NamedTuple):
    frailty: Floats  # [1 + frailty]: the person's multipliers, after a 1
    amount: Floats  # [lane]
    gave_way: Ints  # [1]
    reached: Ints  # [rule, 2]: persons and person-steps; empty unless counted


@inlined
def age_of(persons: Persons, traits: TraitTables, i: U64, years_in_run: int) -> U64:
    return U64(min(traits.profile_age[persons.traits[i, PROFILE]] + years_in_run, OLDEST))


@inlined
def load_frailty(persons: Persons, traits: TraitTables, scratch: Scratch, i: U64) -> None:
    for g in range(U64(len(traits.multipliers))):
        scratch.frailty[U64(g) + U64(1)] = traits.multipliers[U64(g), persons.traits[i, FIRST_RANK + U64(g)]]


@inlined
def _within(rules: RuleTables, rule: U64, condition: int, value: int) -> bool:
    return bool(rules.limits[rule, condition, 0] <= value <= rules.limits[rule, condition, 1])


@inlined
def _past_fits(persons: Persons, rules: RuleTables, i: U64, rule: U64) -> bool:
    counters = len(rules.counted)
    fits = _within(rules, rule, 2, persons.traits[i, REMEMBERED])
    for c in range(counters):
        fits &= _within(rules, rule, 3 + c, persons.traits[i, persons.traits.shape[1] - counters + c])
    return fits


@inlined
def rules_met(persons: Persons, rules: RuleTables, i: U64, cell: U64, step: int, age: U64) -> U64:
    """The mask of rules whose conditions the person meets."""
    met, left = U64(0), U64(persons.traits[i, ELIGIBLE] & rules.open[U64(step), cell])
    while left:
        rule = lowest_bit(left)
        left &= left - U64(1)
        now = _within(rules, rule, 0, step - persons.since[i]) & _within(rules, rule, 1, np.int64(age))
        met |= U64(now & _past_fits(persons, rules, i, rule)) << rule
    return met


@inlined
def with_places(met: U64, stretch: Stretch, root: U64, person: int, step: int) -> U64:
    """Those of the rules met for which the person also wins a place."""
    left = met
    while left:
        rule = lowest_bit(left)
        left &= left - U64(1)
        cutoff = stretch.cutoff[rule]
        if cutoff < 1 and uniform(key_of(root, LOTTERY + np.int64(rule), step), person) >= cutoff:
            met ^= U64(1) << rule
    return met


@inlined
def own_amounts(
    traits: TraitTables,
    rules: RuleTables,
    lanes: Lanes,
    stretch: Stretch,
    scratch: Scratch,
    k: U64,
    row: U64,
    profile: int,
    age: U64,
    active: U64,
) -> bool:
    """Put the person's amounts in `scratch`, and return whether the remainder ran out."""
    amount, width, added = scratch.amount, U64(lanes.width), 0.0
    for j in range(width):
        lane = U64(j)
        plain = stretch.amounts[k, row, lane]
        own = amount[lane] = plain * scratch.frailty[lanes.frailty[row, lane]]
        added += own - plain
    rest = U64(lanes.remainder[row])
    plain, frailty = stretch.amounts[k, row, rest], scratch.frailty[lanes.frailty[row, rest]]
    left = plain - (added - (plain * frailty - plain))
    amount[rest] = max(left, 0.0) * frailty
    if traits.has_ratios:
        for j in range(width):
            flow = lanes.flow[row, U64(j)]
            amount[U64(j)] *= traits.profile_ratio[profile, flow] * traits.age_ratio[age, flow]
    while active:
        rule = lowest_bit(active)
        active &= active - U64(1)
        for j in range(width):
            amount[U64(j)] *= rules.multiply[rule, lanes.flow[row, U64(j)]]
    return bool((rest < width) & (left < -_ROUNDING))


@inlined
def pick_lane(lanes: Lanes, amount: Floats, u: float, span: float) -> tuple[int, float, float, float, bool]:
    """The lane that draw `u` takes over `span` of a step, or NO_LANE.

    Also returns the chances of a move and of an overdose, the total amount, and whether they shrank.
    """
    moving = dying = 0.0
    for j in range(U64(lanes.moves)):
        moving += amount[U64(j)]
    for j in range(U64(lanes.moves), U64(lanes.width)):
        dying += amount[U64(j)]
    total, for_moves, for_deaths = moving + dying, 1.0, 1.0
    shrank = lanes.euler and total > 1 + _ROUNDING
    if shrank:
        for_moves, for_deaths = max(1 - dying, 0.0) / max(moving, 1e-300), 1 / max(dying, 1.0)
    elif not lanes.euler and total > 0:
        for_moves = for_deaths = -np.expm1(-total * span) / total
    moving, dying = moving * for_moves, dying * for_deaths
    lane, running = 0, 0.0
    if u >= 1 - dying:
        for j in range(lanes.moves, lanes.width - 1):
            running += amount[j]
            lane += u < 1 - running * for_deaths
        return lanes.moves + lane, moving, dying, total, shrank
    for j in range(U64(lanes.moves)):
        running += amount[U64(j)]
        lane += u >= running * for_moves
    return (lane if lane < lanes.moves else NO_LANE), moving, dying, total, shrank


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
def set_bound(
    persons: Persons,
    traits: TraitTables,
    rules: RuleTables,
    lanes: Lanes,
    stretch: Stretch,
    scratch: Scratch,
    i: U64,
    row: U64,
    step: int,
    age: U64,
) -> None:
    """Bound the person's chances from `step` until their next move or the next tidy."""
    amount, width, added, offered = scratch.amount, U64(lanes.width), 0.0, 0.0
    for j in range(width):
        lane = U64(j)
        plain = stretch.ceiling[row, lane]
        own = amount[lane] = plain * scratch.frailty[lanes.frailty[row, lane]]
        added += max(own - plain, 0.0)
    if traits.has_ratios:
        for j in range(width):
            flow = lanes.flow[row, U64(j)]
            amount[U64(j)] *= (
                traits.profile_ratio[persons.traits[i, PROFILE], flow] * stretch.age_ceiling[age, flow]
            )
    left = U64(persons.traits[i, ELIGIBLE] & stretch.boosting[row])
    while left:
        rule = lowest_bit(left)
        left &= left - U64(1)
        if step - persons.since[i] <= rules.limits[rule, 0, 1] and _past_fits(persons, rules, i, rule):
            offered += rules.uptake[rule]
            for j in range(width):
                amount[U64(j)] *= max(rules.multiply[rule, lanes.flow[row, U64(j)]], 1.0)
    moving, dying = offered, 0.0
    for j in range(U64(lanes.moves)):
        moving += amount[U64(j)]
    for j in range(U64(lanes.moves), width):
        dying += amount[U64(j)]
    # Anyone for whom something may give way is looked at every step, so that it can be counted.
    moving += added > stretch.floor[row]
    shift = np.int64(min(dying, 1.0) * RANKS) + 1
    persons.shift[i] = shift
    persons.bound[i] = min(np.int64(min(moving, 1.0) * RANKS) + 1 + shift, RANKS - 1)
