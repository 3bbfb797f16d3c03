"""The kernel for people with frailties, attributes or rules: candidates work out their own row."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartmental.compiled import compiled_lean, inlined
from compartmental.layout import Floats
from microsim.kernel.constants import ARRIVAL, COVERAGE, LOTTERY, MEMORY, MOVE, WITHIN_STEP
from microsim.kernel.drawing import draw_profile, draw_ranks
from microsim.kernel.hashing import U64, key_of, skip, uniform
from microsim.kernel.personal_chances import (
    ELIGIBLE,
    FIRST_COUNTER,
    PROFILE,
    REACHED,
    REMEMBERED,
    Lanes,
    Scratch,
    Shape,
    Stretch,
    age_of,
    dying_part,
    offered_link,
    own_amounts,
    pick_link,
    rules_met,
    set_bound,
    to_chances,
    with_places,
)
from microsim.kernel.persons import (
    RENEW_BOUNDS,
    Persons,
    Routes,
    Work,
    fill,
    find_candidates,
    has_room,
    load_counters,
    months_beyond,
    pad,
    record,
    row_of,
)
from microsim.kernel.vectors import choose, copy_row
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


@cache
def kernel_for(fixed: Shape | None) -> Any:
    """The counterpart of `alike.advance`: for any shape, or about twice as fast for a `fixed` one."""
    special = fixed is not None
    width, frailties, frail_remainders, ratios, euler, exact = fixed or (0, 0, 0, False, False, False)

    def advance(
        given: Shape, world: World, work: Work, scratch: Scratch, blocks: Any, first: int, end: int, tidy: int
    ) -> int:
        shape = Shape(width, frailties, frail_remainders, ratios, euler, exact) if special else given
        for b in range(len(blocks)):
            block = blocks[b]
            if not has_room(work, block, end - first):
                return b
            begin, fresh = max(first, block.first_step), not block.filled
            if fresh:
                _fill(world, block, work.outcomes)
            elif tidy:
                _drop_gone(world, block)
            if fresh or tidy == RENEW_BOUNDS:
                _set_bounds(shape, world, block, begin)
            load_counters(world.persons, block, work)
            for step in range(begin, end):
                if len(scratch.reached):
                    _count_reached(world, scratch, block, step)
                _step(shape, world, work, scratch, block, step, U64(step - first))
        return len(blocks)

    # Cached machine code is found by name, so each shape needs its own.
    advance.__qualname__ = "_".join(["advance", *(str(int(part)) for part in fixed or ())])
    return compiled_lean(advance)


@inlined
def _years_in_run(world: World, block: Any, step: int) -> int:
    return int(step // world.lanes.steps_per_year - block.joined // world.lanes.steps_per_year)


@inlined
def _fill(world: World, block: Any, ranks: NDArray[np.uint32]) -> None:
    traits, rules, root, own = world.traits, world.rules, world.root, world.persons.traits
    fill(world.persons, block, root)
    pad(world.persons, world.routes, block)
    start, base, size = U64(block.start), block.base, block.size
    state, remembered, memory_stay = block.state, block.remembered, block.memory_stay
    for j in range(size):
        i = start + U64(j)
        own[i, PROFILE] = draw_profile(traits, root, base + j, state)
        own[i, ELIGIBLE] = own[i, REACHED] = 0
        own[i, REMEMBERED] = remembered
        if memory_stay > 0:
            own[i, REMEMBERED] += months_beyond(memory_stay, key_of(root, MEMORY, 0), base + j)
    for c in range(len(rules.counted)):
        for j in range(size):
            own[start + U64(j), FIRST_COUNTER + U64(c)] = world.lanes.past[c]
    # Last to first, so that `ranks` is left holding the first frailty's: the risk ranks.
    ranks[:size] = 0
    for g in range(len(traits.multipliers) - 1, -1, -1):
        draw_ranks(traits, root, base, g, world.lanes.rank_range, ranks[:size])
        for j in range(size):
            world.persons.frailty[start + U64(j), U64(g)] = traits.multipliers[U64(g), ranks[U64(j)]]
    for r in range(len(rules.coverage)):
        key, coverage = key_of(root, COVERAGE + r, 0), rules.coverage[r]
        low, high = rules.ranks[r, 0], rules.ranks[r, 1]
        for j in range(size):
            i, rank = start + U64(j), ranks[U64(j)]
            fits = rules.profiles[U64(r), own[i, PROFILE]] & (low <= rank) & (rank < high)
            if coverage < 1:
                fits &= uniform(key, base + j) < coverage
            own[i, ELIGIBLE] |= np.int64(fits) << r


@inlined
def _drop_gone(world: World, block: Any) -> None:
    persons, gone = world.persons, world.routes.gone
    start = kept = U64(block.start)
    for j in range(U64(block.size)):
        i = start + U64(j)
        entered = persons.entered[i]
        persons.offset[kept], persons.entered[kept], persons.since[kept] = (
            persons.offset[i],
            entered,
            persons.since[i],
        )
        persons.bound[kept], persons.shift[kept] = persons.bound[i], persons.shift[i]
        copy_row(persons.traits, i, kept)
        if persons.frailty.shape[1]:
            copy_row(persons.frailty, i, kept)
        kept += U64(entered != gone)
    block.size = kept - start
    pad(persons, world.routes, block)


@inlined
def _set_bounds(shape: Shape, world: World, block: Any, step: int) -> None:
    persons, routes, traits, rules, lanes, stretch, _ = world
    start, years = U64(block.start), _years_in_run(world, block, step)
    for j in range(U64(block.size)):
        i = start + U64(j)
        row, age = row_of(persons, routes, i, step), age_of(persons, traits, i, years)
        set_bound(shape, persons, rules, lanes, stretch, i, row, step, age)


@inlined
def _step(shape: Shape, world: World, work: Work, scratch: Scratch, block: Any, step: int, k: U64) -> None:
    persons, routes, traits, rules, lanes, stretch, root = world
    key, start = skip(key_of(root, MOVE, step), block.base), U64(block.start)
    count, years = (
        find_candidates(persons, block, key, persons.shift, work),
        _years_in_run(world, block, step),
    )
    # Short loops, each with one job, let the processor work on several candidates at once.
    for c in range(count):
        j = work.candidates[U64(c)]
        i, u = start + j, uniform(key + work.counters[j], 0)
        row, age = row_of(persons, routes, i, step), age_of(persons, traits, i, years)
        work.outcomes[U64(c)] = _decide(
            shape, world, scratch, i, row, block.base + persons.offset[i], age, u, step, k
        )
    if len(work.recorded):
        record(persons, work, block, root, count, step)
    for c in range(count):
        i, outcome = start + work.candidates[U64(c)], U64(work.outcomes[U64(c)])
        if outcome != U64(routes.stay):
            work.tally[k, outcome] += 1
            _remember(world, i, outcome, step + 1 - persons.since[i])
            persons.entered[i], persons.since[i] = routes.target[outcome], step + 1
    for c in range(count):
        i = start + work.candidates[U64(c)]
        row, age = row_of(persons, routes, i, step + 1), age_of(persons, traits, i, years)
        set_bound(shape, persons, rules, lanes, stretch, i, row, step + 1, age)


@inlined
def _decide(
    shape: Shape,
    world: World,
    scratch: Scratch,
    i: U64,
    row: U64,
    person: int,
    age: U64,
    u: float,
    step: int,
    k: U64,
) -> int:
    """The person's outcome. In an exact step they go on moving until the step's time is used up."""
    persons, routes, _, rules, lanes, stretch, root = world
    cell, span, active, unmoved = row, 1.0, U64(0), routes.stay
    if row < U64(lanes.cells):
        active = with_places(rules_met(persons, rules, i, row, step, age), stretch, root, person, step)
    elif row != U64(routes.gone):
        door = int(np.int64(row)) - lanes.cells
        cell, unmoved = U64(lanes.door_cell[door]), routes.stay - len(lanes.door_cell) + door
        span = 1 - uniform(key_of(root, ARRIVAL, step), person)
    last, moves = -1, 0
    while True:
        both, ran_out = own_amounts(shape, persons, lanes, stretch, scratch, i, k, cell, age, active)
        staying, shrank = to_chances(shape, lanes, scratch, cell, both, span)
        if ran_out | shrank:
            scratch.gave_way[0] += 1
        link = pick_link(shape, lanes, scratch, cell, u, staying)
        if not shape.exact and (active == 0 or link >= 0):
            return int(choose(link >= 0, link, unmoved))
        if link < 0:
            if last < 0:
                dying = dying_part(shape, lanes, scratch, cell)
                last = offered_link(rules, cell, active, u, 1 - staying - dying, dying)
            break
        last = link
        if lanes.link_target[last] < 0:
            break
        when = uniform(key_of(root, WITHIN_STEP + 2 * moves, step), person)
        span += np.log1p(-when * (1 - staying)) / both
        u = uniform(key_of(root, WITHIN_STEP + 2 * moves + 1, step), person)
        cell, moves = U64(lanes.link_target[last]), moves + 1
    if last >= 0 and shape.exact:
        last = lanes.outcome[row, last]
    return last if last >= 0 else unmoved


@inlined
def _remember(world: World, i: U64, outcome: U64, completed: int) -> None:
    own, counted = world.persons.traits, world.rules.counted
    memory, flow = world.lanes.outcome_memory[outcome], world.lanes.outcome_flow[outcome]
    own[i, REMEMBERED] = completed if memory < 0 else memory
    for c in range(len(counted)):
        column = FIRST_COUNTER + U64(c)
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
