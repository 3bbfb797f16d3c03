"""Drawing a person's lifelong traits, which are a pure function of their identity."""

import math

import numpy as np

from compartmental.compiled import compiled_lean, inlined
from compartmental.layout import Floats, Ints
from microsim.kernel.constants import FRAILTY, PROFILE, RANKS
from microsim.kernel.hashing import U64, key_of, uniform
from microsim.traits import TraitTables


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
def _independent_rank(root: U64, person: int, frailty: int, within: Floats) -> int:
    u = uniform(key_of(root, FRAILTY + frailty, 0), person)
    return int((within[0] + u * (within[1] - within[0]) if frailty == 0 else u) * RANKS)


@inlined
def draw_rank(traits: TraitTables, root: U64, person: int, frailty: int, within: Floats) -> int:
    """A person's rank in a frailty. The first frailty's rank lies `within` a range of 0 to 1."""
    if frailty == 0 or len(traits.scores) == 0:
        return _independent_rank(root, person, frailty, within)
    score = 0.0
    for other in range(frailty + 1):
        score += (
            traits.cholesky[frailty, other] * traits.scores[_independent_rank(root, person, other, within)]
        )
    return min(int(0.5 * math.erfc(-score / np.sqrt(2.0)) * RANKS), RANKS - 1)


@compiled_lean
def draw_traits(
    traits: TraitTables, root: U64, persons: Ints, states: Ints, within: Floats, out: Ints
) -> None:
    """Fill each row of `out` with a person's profile, then their rank in each frailty."""
    for i in range(len(persons)):
        out[i, 0] = draw_profile(traits, root, persons[i], states[i])
        for frailty in range(len(traits.multipliers)):
            out[i, 1 + frailty] = draw_rank(traits, root, persons[i], frailty, within)
