"""The kernel for people with frailties, attributes or rules: candidates work out their own row."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartmental.engines.compiled import compiled_lean, inlined
from microsim.kernel.constants import COVERAGE, MEMORY, MOVE
from microsim.kernel.drawing import draw_profile, draw_ranks
from microsim.kernel.hashing import U64, key_of, skip, uniform
from microsim.kernel.personal_chances import (
    ELIGIBLE,
    FIRST_COUNTER,
    PROFILE,
    REACHED,
    REMEMBERED,
    Scratch,
    Shape,
    age_of,
    at_own_moment,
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
from microsim.kernel.walk import exact_step
from microsim.kernel.world import World, count_reached, remember, years_in_run


@cache
def kernel_for(fixed: Shape | None, exact: bool) -> Any:
    """The counterpart of `alike.advance`: for any shape, or about twice as fast for a `fixed` one."""
    special = fixed is not None
    width, frailties, frail_remainders, ratios, euler, _ = fixed or (0, 0, 0, False, False, False)

    def advance(
        given: Shape, world: World, work: Work, scratch: Scratch, blocks: Any, first: int, end: int, tidy: int
    ) -> int:
        shape = Shape(width, frailties, frail_remainders, ratios, euler, exact) if special else given
        for b in range(len(blocks)):
            block = blocks[b]
            begin = work.paused[0] if work.paused[2] else max(first, block.first_step)
            if not work.paused[2]:
                if not has_room(work, block, end - first):
                    return b
                _make_ready(shape, world, work, block, begin, tidy)
            for step in range(begin, end):
                if len(scratch.reached) and not work.paused[2]:
                    count_reached(world, scratch, block, step)
                if exact:
                    if not exact_step(shape, world, work, scratch, block, step, U64(step - first)):
                        return b
                else:
                    _step(shape, world, work, scratch, block, step, U64(step - first))
        return len(blocks)

    # Cached machine code is found by name, so each shape needs its own.
    advance.__qualname__ = "_".join(["advance", *(str(int(part)) for part in fixed or (exact,))])
    return compiled_lean(advance)


@inlined
def _make_ready(shape: Shape, world: World, work: Work, block: Any, step: int, tidy: int) -> None:
    fresh = not block.filled
    if fresh:
        _fill(world, block, work.outcomes)
    elif tidy:
        _drop_gone(world, block)
    if fresh or tidy == RENEW_BOUNDS:
        _set_bounds(shape, world, block, step)
    load_counters(world.persons, block, work)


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
        if len(persons.early):
            persons.early[kept] = persons.early[i]
        kept += U64(entered != gone)
    block.size = kept - start
    pad(persons, world.routes, block)


@inlined
def _set_bounds(shape: Shape, world: World, block: Any, step: int) -> None:
    persons, routes, traits, rules, lanes, stretch, _ = world
    start, years = U64(block.start), years_in_run(world, block, step)
    for j in range(U64(block.size)):
        i = start + U64(j)
        row, age = row_of(persons, routes, i, step), age_of(persons, traits, i, years)
        set_bound(shape, persons, rules, lanes, stretch, i, row, step, age)


@inlined
def _step(shape: Shape, world: World, work: Work, scratch: Scratch, block: Any, step: int, k: U64) -> None:
    persons, routes, traits, rules, lanes, stretch, root = world
    key, start = skip(key_of(root, MOVE, step), block.base), U64(block.start)
    count, years = find_candidates(persons, block, key, persons.shift, work), years_in_run(world, block, step)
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
            remember(world, i, outcome, step)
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
    """The link that the person takes in a step that allows one move, or else the outcome of staying."""
    persons, routes, _, rules, lanes, stretch, root = world
    active = U64(0)
    if row < U64(lanes.cells):
        active = with_places(rules_met(persons, rules, i, row, step, age), stretch.cutoff, root, person, step)
        active = at_own_moment(rules, active, root, person, step)
    both, ran_out = own_amounts(shape, persons, lanes, stretch, scratch, i, k, row, age, active)
    staying, shrank = to_chances(shape, lanes, scratch, row, both, 1.0)
    if ran_out | shrank:
        scratch.gave_way[0] += 1
    link = pick_link(shape, lanes, scratch, row, u, staying)
    if active != 0 and link < 0:
        dying = dying_part(shape, lanes, scratch, row)
        link = offered_link(rules, row, active, u, 1 - staying - dying, dying)
    return int(choose(link >= 0, link, routes.stay))
