"""What the threads share when people differ, and the passes that look at everyone without moving them."""

from typing import Any, NamedTuple

import numpy as np

from compartmental.engines.compiled import compiled_lean, inlined
from compartmental.engines.layout import Floats
from microsim.kernel.constants import LOTTERY, RANKS
from microsim.kernel.hashing import U64, key_of, uniform
from microsim.kernel.personal_chances import (
    ELIGIBLE,
    FIRST_COUNTER,
    REACHED,
    REMEMBERED,
    Lanes,
    Scratch,
    Shape,
    Stretch,
    age_of,
    at_own_moment,
    own_amounts,
    rules_met,
    to_chances,
    with_places,
)
from microsim.kernel.persons import Persons, Routes, Shorts, row_of
from microsim.kernel.vectors import lowest_bit
from microsim.people.rules import RuleTables
from microsim.people.traits import TraitTables

_MOST_COUNTED = 2**15 - 1


class World(NamedTuple):
    """Everything that the threads share."""

    persons: Persons
    routes: Routes
    traits: TraitTables
    rules: RuleTables
    lanes: Lanes
    stretch: Stretch
    root: U64


@inlined
def years_in_run(world: World, block: Any, step: int) -> int:
    return int(step // world.lanes.steps_per_year - block.joined // world.lanes.steps_per_year)


@inlined
def remember(world: World, i: U64, link: U64, step: int) -> None:
    """Add a move to the person's past. Call it before their clock starts again."""
    own, counted, lanes = world.persons.traits, world.rules.counted, world.lanes
    completed = step + 1 - world.persons.since[i]
    own[i, REMEMBERED] = completed if lanes.link_clocked[link] and completed else lanes.link_memory[link]
    for c in range(len(counted)):
        column = FIRST_COUNTER + U64(c)
        if counted[c, lanes.link_flow[link]]:
            own[i, column] = min(own[i, column] + 1, _MOST_COUNTED)


@inlined
def _met(world: World, i: U64, step: int, years: int) -> U64:
    persons = world.persons
    row = row_of(persons, world.routes, i, step)
    if row >= U64(world.lanes.cells) or not persons.traits[i, ELIGIBLE]:
        return U64(0)
    return U64(rules_met(persons, world.rules, i, row, step, age_of(persons, world.traits, i, years)))


@inlined
def _active(world: World, block: Any, i: U64, step: int, years: int) -> U64:
    person = block.base + world.persons.offset[i]
    return U64(with_places(_met(world, i, step, years), world.stretch.cutoff, world.root, person, step))


@inlined
def note_reached(world: World, scratch: Scratch, i: U64, rules: U64, first_in_step: bool) -> None:
    """These rules reach the person, and have not yet done so in this step."""
    own, n = world.persons.traits, len(scratch.reached) - 1
    new = rules & ~U64(own[i, REACHED])
    if n >= 0:
        for r in range(n):
            scratch.reached[r, 0] += np.int64((new >> U64(r)) & U64(1))
            scratch.reached[r, 1] += np.int64((rules >> U64(r)) & U64(1))
        scratch.reached[n, 0] += own[i, REACHED] == 0
        scratch.reached[n, 1] += first_in_step
    own[i, REACHED] |= rules


@inlined
def count_reached(world: World, scratch: Scratch, block: Any, step: int) -> None:
    years = years_in_run(world, block, step)
    for j in range(block.size):
        i = U64(block.start + j)
        active = _active(world, block, i, step, years)
        if active:
            note_reached(world, scratch, i, active, True)


@compiled_lean
def lottery_draws(world: World, blocks: Any, step: int, rule: int, out: Floats) -> int:
    """Put the lottery draws of everyone who meets a rule in `out`, and return how many there are."""
    count, key = 0, key_of(world.root, LOTTERY + rule, step)
    for block in blocks:
        if block.first_step > step:
            continue
        years = years_in_run(world, block, step)
        for j in range(block.size):
            i = U64(block.start + j)
            if (_met(world, i, step, years) >> U64(rule)) & U64(1):
                out[count] = uniform(key, block.base + world.persons.offset[i])
                count += 1
    return count


@compiled_lean
def list_rules(world: World, blocks: Any, step: int, out: Shorts) -> None:
    """Put the mask of the rules that each person has in `out`, by slot."""
    for block in blocks:
        years = years_in_run(world, block, step)
        for i in range(block.start, block.start + block.size):
            person, active = block.base + world.persons.offset[i], _active(world, block, U64(i), step, years)
            out[i] = at_own_moment(world.rules, active, world.root, person, step)


@compiled_lean
def sum_amounts(
    shape: Shape, world: World, scratch: Scratch, blocks: Any, step: int, frailties: Floats, sums: Floats
) -> None:
    """What the persons make of the amounts of the table's one step. Sums by block ignore the thread count.

    Most people's amounts are linear in their frailties: `frailties[block, row, frailty]` sums those, less 1.
    For the rest, `sums[block, 0, link]` gets the amount less the table's, and `sums[block, 1, link]` offers.
    """
    persons, routes, traits, rules, lanes, _, root = world
    linear, ruled = not (shape.ratios or shape.frail_remainders), len(rules.coverage) > 0
    for b in range(len(blocks)):
        block, years = blocks[b], years_in_run(world, blocks[b], step)
        start, own = U64(block.start), frailties[b]
        for j in range(U64(block.size)):
            i, active = start + U64(j), U64(0)
            row = row_of(persons, routes, i, step)
            if ruled and row < U64(lanes.cells) and persons.traits[i, ELIGIBLE] & rules.open[U64(step), row]:
                active = _active(world, block, i, step, years)
                active = at_own_moment(rules, active, root, block.base + persons.offset[i], step)
            may_give_way = shape.euler and persons.bound[i] == RANKS - 1
            if active or ((may_give_way or not linear) and lanes.varies[row]):
                _add_own(shape, world, scratch, i, row, age_of(persons, traits, i, years), active, sums[b])
            else:
                for g in range(U64(shape.frailties)):
                    own[row, U64(g)] += persons.frailty[i, U64(g)] - 1


@inlined
def _add_own(
    shape: Shape, world: World, scratch: Scratch, i: U64, row: U64, age: U64, active: U64, sums: Floats
) -> None:
    rules, lanes, stretch = world.rules, world.lanes, world.stretch
    both, _ = own_amounts(shape, world.persons, lanes, stretch, scratch, i, U64(0), row, age, active)
    staying = to_chances(shape, lanes, scratch, row, both, 1.0)[0] if shape.euler else np.exp(-both)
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
