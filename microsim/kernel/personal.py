"""The kernel for people with frailties, attributes or rules: candidates work out their own row."""

from functools import cache

from compartmental.engines.compiled import Dispatcher, compiled_lean, inlined
from .constants import MOVE, RENEW_BOUNDS
from .events import has_room, record
from .hashing import U64, key_of, skip, uniform
from .persons import Block, Blocks, Work, find_candidates, load_counters, pad, row_of
from .probabilities import dying_part, own_amounts, pick_link, set_bound, to_probs
from .rules import at_own_moment, count_reached, offered_link, remember, rules_met, with_places
from .shared import Scratch, Shape, Shared
from .traits import age_of, fill_traits, years_in_run
from .vectors import choose, copy_row
from .walk import exact_step


@cache
def kernel_for(fixed: Shape | None, exact: bool) -> Dispatcher:
    """The counterpart of `alike.advance`: for any shape, or about twice as fast for a `fixed` one."""
    special = fixed is not None
    width, frailties, frail_remainders, ratios, euler, _ = fixed or (0, 0, 0, False, False, False)

    def advance(
        given: Shape,
        shared: Shared,
        work: Work,
        scratch: Scratch,
        blocks: Blocks,
        first: int,
        end: int,
        tidy: int,
    ) -> int:
        shape = Shape(width, frailties, frail_remainders, ratios, euler, exact) if special else given
        for b in range(len(blocks)):
            block = blocks[b]
            begin = work.paused[0] if work.paused[2] else max(first, block.first_step)
            if not work.paused[2]:
                if not has_room(work, block, end - first):
                    return b
                _make_ready(shape, shared, work, block, begin, tidy)
            for step in range(begin, end):
                if len(scratch.reached) and not work.paused[2]:
                    count_reached(shared, scratch, block, step)
                if exact:
                    if not exact_step(shape, shared, work, scratch, block, step, U64(step - first)):
                        return b
                else:
                    _step(shape, shared, work, scratch, block, step, U64(step - first))
        return len(blocks)

    # Cached machine code is found by name, so each shape needs its own.
    advance.__qualname__ = "_".join(["advance", *(str(int(part)) for part in fixed or (exact,))])
    return compiled_lean(advance)


@inlined
def _make_ready(shape: Shape, shared: Shared, work: Work, block: Block, step: int, tidy: int) -> None:
    fresh = not block.filled
    if fresh:
        fill_traits(shared, block, work.outcomes)
    elif tidy:
        _drop_gone(shared, block)
    if fresh or tidy == RENEW_BOUNDS:
        _set_bounds(shape, shared, block, step)
    load_counters(shared.persons, block, work)


@inlined
def _drop_gone(shared: Shared, block: Block) -> None:
    persons, gone = shared.persons, shared.routes.gone
    start = kept = U64(block.start)
    for j in range(U64(block.size)):
        i = start + U64(j)
        entered, offset, since = persons.entered[i], persons.offset[i], persons.since[i]
        persons.offset[kept], persons.entered[kept], persons.since[kept] = offset, entered, since
        persons.bound[kept], persons.shift[kept] = persons.bound[i], persons.shift[i]
        copy_row(persons.traits, i, kept)
        if persons.frailty.shape[1]:
            copy_row(persons.frailty, i, kept)
        if len(persons.early):
            persons.early[kept] = persons.early[i]
        kept += U64(entered != gone)
    block.size = kept - start
    pad(persons, shared.routes, block)


@inlined
def _set_bounds(shape: Shape, shared: Shared, block: Block, step: int) -> None:
    persons, routes, traits = shared.persons, shared.routes, shared.traits
    start, years = U64(block.start), years_in_run(shared, block, step)
    for j in range(U64(block.size)):
        i = start + U64(j)
        row, age = row_of(persons, routes, i, step), age_of(persons, traits, i, years)
        set_bound(shape, shared, i, row, step, age)


@inlined
def _step(
    shape: Shape, shared: Shared, work: Work, scratch: Scratch, block: Block, step: int, k: U64
) -> None:
    persons, routes, traits, _, _, _, root = shared
    key, start = skip(key_of(root, MOVE, step), block.base), U64(block.start)
    count = find_candidates(persons, block, key, persons.shift, work, -1)
    years = years_in_run(shared, block, step)
    # Short loops, each with one job, let the processor work on several candidates at once.
    for c in range(count):
        j = work.candidates[U64(c)]
        i, u = start + j, uniform(key + work.counters[j], 0)
        row, age = row_of(persons, routes, i, step), age_of(persons, traits, i, years)
        person = block.base + persons.offset[i]
        work.outcomes[U64(c)] = _decide(shape, shared, scratch, i, row, person, age, u, step, k)
    if len(work.recorded):
        record(persons, work, block, root, count, step)
    for c in range(count):
        i, outcome = start + work.candidates[U64(c)], U64(work.outcomes[U64(c)])
        if outcome != U64(routes.stay):
            work.tally[k, outcome] += 1
            remember(shared, i, outcome, step)
            persons.entered[i], persons.since[i] = routes.target[outcome], step + 1
    for c in range(count):
        i = start + work.candidates[U64(c)]
        row, age = row_of(persons, routes, i, step + 1), age_of(persons, traits, i, years)
        set_bound(shape, shared, i, row, step + 1, age)


@inlined
def _decide(
    shape: Shape,
    shared: Shared,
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
    persons, routes, _, rules, lanes, stretch, root = shared
    active = U64(0)
    if row < U64(lanes.cells):
        active = with_places(rules_met(persons, rules, i, row, step, age), stretch.cutoff, root, person, step)
        active = at_own_moment(rules, active, root, person, step)
    both, ran_out = own_amounts(shape, shared, scratch, i, k, row, age, active)
    staying, shrank = to_probs(shape, lanes, scratch, row, both, 1.0)
    if ran_out | shrank:
        scratch.gave_way[0] += 1
    link = pick_link(shape, lanes, scratch, row, u, staying)
    if active != 0 and link < 0:
        dying = dying_part(shape, lanes, scratch, row)
        link = offered_link(rules, row, active, u, 1 - staying - dying, dying)
    return int(choose(link >= 0, link, routes.stay))
