"""An exact step for people who differ: move by move, with the rules read again after each move."""

import numpy as np

from compartmental.engines.compiled import inlined
from .constants import ARRIVAL, MOST_MOVES, MOST_RULES, MOVE, OFFER, WITHIN_STEP
from .events import begin_spell, candidates_left, is_sampled, must_pause, note_move
from .hashing import U64, key_of, skip, uniform
from .persons import Block, Work, row_of
from .probabilities import dying_part, own_amounts, pick_link, set_bound, to_probs
from .rules import in_force, note_reached, remember, rules_met, with_places
from .shared import Scratch, Shape, Shared
from .traits import age_of, years_in_run
from .vectors import lowest_bit


@inlined
def exact_step(
    shape: Shape, shared: Shared, work: Work, scratch: Scratch, block: Block, step: int, k: U64
) -> bool:
    """Take the block through the step, and return False if it had to pause."""
    persons, routes, traits, _, _, _, root = shared
    key, years = skip(key_of(root, MOVE, step), block.base), years_in_run(shared, block, step)
    resumed, count = candidates_left(persons, block, key, persons.shift, work)
    for c in range(resumed, count):
        if work.endless[0] or must_pause(work, step, c, count):
            return False
        j = work.candidates[U64(c)]
        i, u = U64(block.start) + j, uniform(key + work.counters[j], 0)
        row, age = row_of(persons, routes, i, step), age_of(persons, traits, i, years)
        if row != U64(routes.gone):
            person = block.base + persons.offset[i]
            outcome = _walk(shape, shared, work, scratch, i, row, person, age, u, step, k)
            if outcome != routes.stay:
                work.tally[k, outcome] += 1
                persons.entered[i] = routes.target[outcome]
        row = row_of(persons, routes, i, step + 1)
        set_bound(shape, shared, i, row, step + 1, age)
    return True


@inlined
def _walk(
    shape: Shape,
    shared: Shared,
    work: Work,
    scratch: Scratch,
    i: U64,
    row: U64,
    person: int,
    age: U64,
    u: float,
    step: int,
    k: U64,
) -> int:
    """Make and note the person's moves, and return the outcome that they come to."""
    persons, routes, _, rules, lanes, stretch, root = shared
    cell, now, outcome, placed = row, 0.0, routes.stay, U64(0)
    if row < U64(lanes.cells):
        placed = with_places(rules_met(persons, rules, i, row, step, age), stretch.cutoff, root, person, step)
    else:
        door = int(np.int64(row)) - lanes.cells
        cell, outcome = U64(lanes.door_cell[door]), routes.stay - len(lanes.door_cell) + door
        now = uniform(key_of(root, ARRIVAL, step), person)
        begin_spell(persons, i, step, 1 - now)
    active = placed
    for moves in range(MOST_MOVES):
        if outcome != routes.stay:
            # A place that is won is kept for the whole step. Newcomers draw for those that are spare.
            met = rules_met(persons, rules, i, cell, step, age)
            new = with_places(met & ~placed, stretch.late_cutoff, root, person, step)
            if new:
                note_reached(shared, scratch, i, new, step, placed == 0)
            active, placed = met & (placed | new), placed | new
        link, now = _next_move(shape, shared, scratch, i, cell, person, age, active, u, now, moves, step, k)
        if link < 0:
            return outcome
        work.moves[k, link] += 1
        remember(shared, i, U64(link), step)
        note_move(persons, work, i, person, link, step, 1 - now, is_sampled(work, root, person))
        outcome = lanes.outcome[row, link]
        if lanes.link_target[link] < 0:
            return outcome
        cell = U64(lanes.link_target[link])
        u = uniform(key_of(root, WITHIN_STEP + 2 * moves + 1, step), person)
    work.endless[0] = 1
    return outcome


@inlined
def _next_move(
    shape: Shape,
    shared: Shared,
    scratch: Scratch,
    i: U64,
    cell: U64,
    person: int,
    age: U64,
    active: U64,
    u: float,
    now: float,
    moves: int,
    step: int,
    k: U64,
) -> tuple[int, float]:
    """The next link taken after the moment `now`, or -1, and its moment."""
    rules, lanes, root = shared.rules, shared.lanes, shared.root
    offered, offered_at = _first_offer(shared, cell, person, active, now, moves, step)
    # Rates are level between the rules' dates.
    while now < offered_at:
        acting, until = in_force(rules, active, step, now)
        both, _ = own_amounts(shape, shared, scratch, i, k, cell, age, acting)
        staying, _ = to_probs(shape, lanes, scratch, cell, both, until - now)
        link = pick_link(shape, lanes, scratch, cell, u, staying)
        if link >= 0:
            when = uniform(key_of(root, WITHIN_STEP + 2 * moves, step), person)
            moment = min(now - np.log1p(-when * (1 - staying)) / both, until)
            return (link, moment) if moment <= offered_at else (offered, offered_at)
        if until < 1:  # where the draw lies among those who stayed is as good as a new one
            u = (u - (1 - staying - dying_part(shape, lanes, scratch, cell))) / staying
        now = until
    return offered, offered_at


@inlined
def _first_offer(
    shared: Shared, cell: U64, person: int, active: U64, now: float, moves: int, step: int
) -> tuple[int, float]:
    """The first offer that the person would take, or -1, and its moment. Their other draws are left alone."""
    rules, link, moment = shared.rules, -1, 1.0
    while active:
        rule = lowest_bit(active)
        active &= active - U64(1)
        if rules.offer_link[rule, cell] >= 0 and rules.uptake[rule] > 0:
            u = uniform(key_of(shared.root, OFFER + MOST_RULES * moves + np.int64(rule), step), person)
            taken = max(now, rules.spans[step, rule, 0]) - np.log1p(-u) / rules.uptake[rule]
            if taken < min(moment, rules.spans[step, rule, 1]):
                link, moment = rules.offer_link[rule, cell], taken
    return link, moment
