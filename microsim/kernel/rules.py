"""Which rules apply to a person, what they offer, and whom they have reached."""

import numpy as np

from compartmental.engines.compiled import compiled_lean, inlined
from compartmental.engines.layout import Floats
from microsim.people.rules import RuleTables
from .constants import LOTTERY, MOMENT
from .hashing import U64, key_of, uniform
from .persons import Block, Blocks, Persons, Shorts, row_of
from .shared import Scratch, Shared, Stretch
from .traits import ELIGIBLE, FIRST_COUNTER, REACHED, REMEMBERED, age_of, years_in_run
from .vectors import lowest_bit

_MOST_COUNTED = 2**15 - 1


@inlined
def remember(shared: Shared, i: U64, link: U64, step: int) -> None:
    """Add a move to the person's past. Call it before their clock starts again."""
    own, counted, lanes = shared.persons.traits, shared.rules.counted, shared.lanes
    completed = step + 1 - shared.persons.since[i]
    own[i, REMEMBERED] = completed if lanes.link_clocked[link] and completed else lanes.link_memory[link]
    for c in range(len(counted)):
        column = FIRST_COUNTER + U64(c)
        if counted[c, lanes.link_flow[link]]:
            own[i, column] = min(own[i, column] + 1, _MOST_COUNTED)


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
        now = _within(rules, rule, 0, max(step - persons.since[i], 0))
        now &= _within(rules, rule, 1, np.int64(age))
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
def could_boost(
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
def _met(shared: Shared, i: U64, step: int, years: int) -> U64:
    persons = shared.persons
    row = row_of(persons, shared.routes, i, step)
    if row >= U64(shared.lanes.cells) or not persons.traits[i, ELIGIBLE]:
        return U64(0)
    return U64(rules_met(persons, shared.rules, i, row, step, age_of(persons, shared.traits, i, years)))


@inlined
def active_rules(shared: Shared, block: Block, i: U64, step: int, years: int) -> U64:
    person = block.base + shared.persons.offset[i]
    return U64(with_places(_met(shared, i, step, years), shared.stretch.cutoff, shared.root, person, step))


@inlined
def note_reached(
    shared: Shared, scratch: Scratch, i: U64, rules: U64, step: int, first_in_step: bool
) -> None:
    """These rules reach the person, and have not yet done so in this step."""
    own, n = shared.persons.traits, len(scratch.reached) - 1
    new = rules & ~U64(own[i, REACHED])
    if n >= 0:
        for r in range(n):
            scratch.reached[r, step, 0] += np.int64((new >> U64(r)) & U64(1))
            scratch.reached[r, step, 1] += np.int64((rules >> U64(r)) & U64(1))
        aimed = (U64(1) << U64(n)) - U64(1)  # any later rules are the population's hazard ratios
        if rules & aimed:
            scratch.reached[n, step, 0] += U64(own[i, REACHED]) & aimed == 0
            scratch.reached[n, step, 1] += first_in_step
    own[i, REACHED] |= rules


@inlined
def count_reached(shared: Shared, scratch: Scratch, block: Block, step: int) -> None:
    years = years_in_run(shared, block, step)
    for j in range(block.size):
        i = U64(block.start + j)
        active = active_rules(shared, block, i, step, years)
        if active:
            note_reached(shared, scratch, i, active, step, True)
            for r in range(len(scratch.reached) - 1):
                scratch.reached[r, step, 2] += np.int64((active >> U64(r)) & U64(1))


@compiled_lean
def lottery_draws(shared: Shared, blocks: Blocks, step: int, rule: int, out: Floats) -> int:
    """Put the lottery draws of everyone who meets a rule in `out`, and return how many there are."""
    count, key = 0, key_of(shared.root, LOTTERY + rule, step)
    for block in blocks:
        if block.first_step > step:
            continue
        years = years_in_run(shared, block, step)
        for j in range(block.size):
            i = U64(block.start + j)
            if (_met(shared, i, step, years) >> U64(rule)) & U64(1):
                out[count] = uniform(key, block.base + shared.persons.offset[i])
                count += 1
    return count


@compiled_lean
def list_rules(shared: Shared, blocks: Blocks, step: int, out: Shorts) -> None:
    """Put the mask of the rules that each person has in `out`, by slot."""
    for block in blocks:
        years = years_in_run(shared, block, step)
        for i in range(block.start, block.start + block.size):
            person = block.base + shared.persons.offset[i]
            active = active_rules(shared, block, U64(i), step, years)
            out[i] = at_own_moment(shared.rules, active, shared.root, person, step)
