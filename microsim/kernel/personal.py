"""The kernel for people with frailties, attributes or rules: candidates work out their own row."""

from typing import Any, NamedTuple

import numpy as np

from compartmental.compiled import compiled_lean, inlined
from compartmental.layout import Floats
from microsim.kernel.constants import ARRIVAL, COVERAGE, LOTTERY, MEMORY, MOVE, WITHIN_STEP, WORD
from microsim.kernel.drawing import draw_profile, draw_rank
from microsim.kernel.hashing import U64, key_of, skip, uniform
from microsim.kernel.personal_chances import (
    ELIGIBLE,
    FIRST_RANK,
    NO_LANE,
    PROFILE,
    REACHED,
    REMEMBERED,
    Lanes,
    Scratch,
    Stretch,
    age_of,
    load_frailty,
    offered_link,
    own_amounts,
    pick_lane,
    rules_met,
    set_bound,
    with_places,
)
from microsim.kernel.persons import (
    Persons,
    Routes,
    Work,
    fill,
    find_candidates,
    has_room,
    months_beyond,
    pad,
    record,
    row_of,
)
from microsim.rules import RuleTables
from microsim.traits import TraitTables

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


@compiled_lean
def advance(world: World, work: Work, scratch: Scratch, blocks: Any, first: int, end: int, tidy: bool) -> int:
    """As `alike.advance`."""
    for b in range(len(blocks)):
        block = blocks[b]
        if not has_room(work, block, end - first):
            return b
        begin = max(first, block.first_step)
        if tidy or not block.filled:
            if not block.filled:
                _fill(world, block)
            _tidy(world, scratch, block, begin)
        for step in range(begin, end):
            if len(scratch.reached):
                _count_reached(world, scratch, block, step)
            _step(world, work, scratch, block, step, U64(step - first))
    return len(blocks)


@inlined
def _years_in_run(world: World, block: Any, step: int) -> int:
    return int(step // world.lanes.steps_per_year - block.joined // world.lanes.steps_per_year)


@inlined
def _fill(world: World, block: Any) -> None:
    traits, rules, root, own = world.traits, world.rules, world.root, world.persons.traits
    fill(world.persons, block, root)
    start, base, size = U64(block.start), block.base, block.size
    for j in range(size):
        i = start + U64(j)
        own[i, PROFILE] = draw_profile(traits, root, base + j, block.state)
        own[i, ELIGIBLE] = own[i, REACHED] = 0
        own[i, REMEMBERED] = block.remembered
        if block.memory_stay > 0:
            own[i, REMEMBERED] += months_beyond(block.memory_stay, key_of(root, MEMORY, 0), base + j)
    for g in range(len(traits.multipliers)):
        for j in range(size):
            own[start + U64(j), FIRST_RANK + U64(g)] = draw_rank(
                traits, root, base + j, g, world.lanes.rank_range
            )
    for c in range(len(rules.counted)):
        for j in range(size):
            own[start + U64(j), own.shape[1] - len(rules.counted) + c] = world.lanes.past[c]
    for r in range(len(rules.coverage)):
        key = key_of(root, COVERAGE + r, 0)
        for j in range(size):
            i = start + U64(j)
            rank = own[i, FIRST_RANK] if len(traits.multipliers) else 0
            fits = (
                rules.profiles[r, own[i, PROFILE]] & (rules.ranks[r, 0] <= rank) & (rank < rules.ranks[r, 1])
            )
            own[i, ELIGIBLE] |= np.int64(fits & (uniform(key, base + j) < rules.coverage[r])) << r


@inlined
def _tidy(world: World, scratch: Scratch, block: Any, step: int) -> None:
    persons, routes, traits = world.persons, world.routes, world.traits
    years = _years_in_run(world, block, step)
    start = kept = U64(block.start)
    for j in range(U64(block.size)):
        i = start + U64(j)
        row = row_of(persons, routes, i, step)
        persons.offset[kept] = persons.offset[i]
        persons.entered[kept] = persons.entered[i]
        persons.since[kept] = persons.since[i]
        for column in range(U64(persons.traits.shape[1])):
            persons.traits[kept, U64(column)] = persons.traits[i, U64(column)]
        load_frailty(persons, traits, scratch, kept)
        age = age_of(persons, traits, kept, years)
        set_bound(persons, traits, world.rules, world.lanes, world.stretch, scratch, kept, row, step, age)
        kept += U64(row != U64(routes.gone))
    block.size = kept - start
    pad(persons, routes, block)
    for spare in range(block.start + block.size, block.start + (block.size + WORD - 1) // WORD * WORD):
        persons.shift[spare] = 0


@inlined
def _step(world: World, work: Work, scratch: Scratch, block: Any, step: int, k: U64) -> None:
    persons, routes, traits, rules, lanes, stretch, root = world
    key, start = skip(key_of(root, MOVE, step), block.base), U64(block.start)
    count = find_candidates(persons, block, key, persons.shift, work.candidates)
    years = _years_in_run(world, block, step)
    for c in range(count):
        i = start + work.candidates[U64(c)]
        row = row_of(persons, routes, i, step)
        if row == U64(routes.gone):
            continue
        person, age = block.base + persons.offset[i], age_of(persons, traits, i, years)
        load_frailty(persons, traits, scratch, i)
        outcome = U64(_decide(world, scratch, i, row, person, age, uniform(key, persons.offset[i]), step, k))
        if outcome != U64(routes.stay):
            work.tally[k, outcome] += 1
            if len(work.recorded):
                record(work, root, person, outcome, persons.since[i], step)
            _remember(world, i, outcome, step + 1 - persons.since[i])
            row = U64(routes.target[outcome])
            persons.entered[i], persons.since[i] = row, step + 1
        set_bound(persons, traits, rules, lanes, stretch, scratch, i, row, step + 1, age)


@inlined
def _decide(
    world: World, scratch: Scratch, i: U64, row: U64, person: int, age: U64, u: float, step: int, k: U64
) -> int:
    """The person's outcome. In an exact step they go on moving until the step's time is used up."""
    persons, routes, traits, rules, lanes, stretch, root = world
    cell, span, active, unmoved = row, 1.0, U64(0), routes.stay
    if row < U64(lanes.cells):
        active = with_places(rules_met(persons, rules, i, row, step, age), stretch, root, person, step)
    else:
        door = np.int64(row) - lanes.cells
        cell, unmoved = U64(lanes.door_cell[door]), routes.stay - len(lanes.door_cell) + door
        span = 1 - uniform(key_of(root, ARRIVAL, step), person)
    last, moves = -1, 0
    while True:
        ran_out = own_amounts(
            traits, rules, lanes, stretch, scratch, k, cell, persons.traits[i, PROFILE], age, active
        )
        lane, moving, dying, total, shrank = pick_lane(lanes, scratch.amount, u, span)
        scratch.gave_way[0] += ran_out | shrank
        if lane == NO_LANE:
            if last < 0:
                last = offered_link(rules, cell, active, u, moving, dying)
            break
        last = lanes.link[cell, U64(lane)]
        if not lanes.exact or lanes.link_target[last] < 0:
            break
        when = uniform(key_of(root, WITHIN_STEP + 2 * moves, step), person)
        span += np.log1p(-when * (moving + dying)) / total
        u = uniform(key_of(root, WITHIN_STEP + 2 * moves + 1, step), person)
        cell, moves = U64(lanes.link_target[last]), moves + 1
    if last < 0:
        return unmoved
    if not lanes.exact:
        return last
    return int(lanes.outcome[row, last] if lanes.outcome[row, last] >= 0 else unmoved)


@inlined
def _remember(world: World, i: U64, outcome: U64, completed: int) -> None:
    own, counted = world.persons.traits, world.rules.counted
    memory, flow = world.lanes.outcome_memory[outcome], world.lanes.outcome_flow[outcome]
    own[i, REMEMBERED] = completed if memory < 0 else memory
    for c in range(len(counted)):
        column = own.shape[1] - len(counted) + c
        if flow >= 0 and counted[c, flow]:
            own[i, column] = min(own[i, column] + 1, _MOST_COUNTED)


@inlined
def _met(world: World, i: U64, step: int, years: int) -> U64:
    persons = world.persons
    row = row_of(persons, world.routes, i, step)
    if row >= U64(world.lanes.cells):
        return U64(0)
    return U64(rules_met(persons, world.rules, i, row, step, age_of(persons, world.traits, i, years)))


@inlined
def _count_reached(world: World, scratch: Scratch, block: Any, step: int) -> None:
    own, years = world.persons.traits, _years_in_run(world, block, step)
    n = len(world.rules.coverage)
    for j in range(block.size):
        i = U64(block.start + j)
        met = _met(world, i, step, years) if own[i, ELIGIBLE] else U64(0)
        if met:
            active = with_places(met, world.stretch, world.root, block.base + world.persons.offset[i], step)
            new = active & ~U64(own[i, REACHED])
            for r in range(n):
                scratch.reached[r, 0] += np.int64((new >> U64(r)) & U64(1))
                scratch.reached[r, 1] += np.int64((active >> U64(r)) & U64(1))
            scratch.reached[n, 0] += active != 0 and own[i, REACHED] == 0
            scratch.reached[n, 1] += active != 0
            own[i, REACHED] |= active


@compiled_lean
def lottery_draws(world: World, blocks: Any, step: int, rule: int, out: Floats) -> int:
    """Put the lottery draws of everyone who meets a rule in `out`, and return how many there are."""
    count, key = 0, key_of(world.root, LOTTERY + rule, step)
    for block in blocks:
        if block.first_step > step:
            continue
        years = _years_in_run(world, block, step)
        for j in range(block.size):
            i = U64(block.start + j)
            if (_met(world, i, step, years) >> U64(rule)) & U64(1):
                out[count] = uniform(key, block.base + world.persons.offset[i])
                count += 1
    return count
