"""A person's lifelong traits, which are a pure function of their identity."""

import math

import numpy as np
from numpy.typing import NDArray

from compartmental.engines.compiled import compiled_lean, inlined
from compartmental.engines.layout import Floats, Ints
from microsim.people.traits import TraitTables
from .constants import COVERAGE, FRAILTY, MEMORY, OLDEST, PROFILE, RANKS
from .hashing import U64, key_of, uniform
from .persons import Block, Persons, fill, months_beyond, pad
from .shared import Shared

# Columns of `Persons.traits`. After these come the rules' counters.
OWN_PROFILE, ELIGIBLE, REACHED, REMEMBERED, FIRST_COUNTER = (U64(column) for column in range(5))


@inlined
def years_in_run(shared: Shared, block: Block, step: int) -> int:
    return int(step // shared.lanes.steps_per_year - block.joined // shared.lanes.steps_per_year)


@inlined
def age_of(persons: Persons, traits: TraitTables, i: U64, years_in_run: int) -> U64:
    return U64(min(traits.profile_age[persons.traits[i, OWN_PROFILE]] + years_in_run, OLDEST))


@inlined
def draw_profile(traits: TraitTables, root: U64, person: int, state: int) -> int:
    low, high = 0, traits.cumulative.shape[1] - 1
    if high:
        u = uniform(key_of(root, PROFILE, 0), person)
        while low < high:
            middle = (low + high) // 2
            if traits.cumulative[state, middle] <= u:
                low = middle + 1
            else:
                high = middle
    return low


@inlined
def _independent_rank(key: U64, person: int, frailty: int, low: float, high: float) -> int:
    u = uniform(key, person)
    return int((low + u * (high - low) if frailty == 0 else u) * RANKS)


@inlined
def draw_ranks(
    traits: TraitTables, root: U64, first: int, frailty: int, within: Floats, out: NDArray
) -> None:
    """The ranks in a frailty of the people from `first` on. The first frailty's lie `within` a range."""
    low, high = within[0], within[1]
    if frailty == 0 or len(traits.scores) == 0:
        key = key_of(root, FRAILTY + frailty, 0)
        for j in range(len(out)):
            out[j] = _independent_rank(key, first + j, frailty, low, high)
        return
    for j in range(len(out)):
        score = 0.0
        for other in range(frailty + 1):
            rank = _independent_rank(key_of(root, FRAILTY + other, 0), first + j, other, low, high)
            score += traits.cholesky[frailty, other] * traits.scores[rank]
        out[j] = min(int(0.5 * math.erfc(-score / np.sqrt(2.0)) * RANKS), RANKS - 1)


@compiled_lean
def draw_traits(
    traits: TraitTables, root: U64, persons: Ints, states: Ints, within: Floats, out: Ints
) -> None:
    """Fill each row of `out` with a person's profile, then their rank in each frailty."""
    for i in range(len(persons)):
        out[i, 0] = draw_profile(traits, root, persons[i], states[i])
        for frailty in range(len(traits.multipliers)):
            draw_ranks(traits, root, persons[i], frailty, within, out[i, 1 + frailty : 2 + frailty])


@inlined
def fill_traits(shared: Shared, block: Block, ranks: NDArray[np.uint32]) -> None:
    traits, rules, root, own = shared.traits, shared.rules, shared.root, shared.persons.traits
    fill(shared.persons, block, root)
    pad(shared.persons, shared.routes, block)
    start, base, size = U64(block.start), block.base, block.size
    state, remembered, memory_stay = block.state, block.remembered, block.memory_stay
    for j in range(size):
        i = start + U64(j)
        own[i, OWN_PROFILE] = draw_profile(traits, root, base + j, state)
        own[i, ELIGIBLE] = own[i, REACHED] = 0
        own[i, REMEMBERED] = remembered
        if memory_stay > 0:
            own[i, REMEMBERED] += months_beyond(memory_stay, key_of(root, MEMORY, 0), base + j)
    for c in range(len(rules.counted)):
        for j in range(size):
            own[start + U64(j), FIRST_COUNTER + U64(c)] = shared.lanes.past[c]
    # Last to first, so that `ranks` is left holding the first frailty's: the risk ranks.
    ranks[:size] = 0
    for g in range(len(traits.multipliers) - 1, -1, -1):
        draw_ranks(traits, root, base, g, shared.lanes.rank_range, ranks[:size])
        for j in range(size):
            shared.persons.frailty[start + U64(j), U64(g)] = traits.multipliers[U64(g), ranks[U64(j)]]
    for r in range(len(rules.coverage)):
        key, coverage = key_of(root, COVERAGE + r, 0), rules.coverage[r]
        low, high = rules.ranks[r, 0], rules.ranks[r, 1]
        for j in range(size):
            i, rank = start + U64(j), ranks[U64(j)]
            fits = rules.profiles[U64(r), own[i, OWN_PROFILE]] & (low <= rank) & (rank < high)
            if coverage < 1:
                fits &= uniform(key, base + j) < coverage
            own[i, ELIGIBLE] |= np.int64(fits) << r
