"""Drawing a person's lifelong traits, which are a pure function of their identity."""

import math

import numpy as np
from numpy.typing import NDArray

from compartmental.engines.compiled import compiled_lean, inlined
from compartmental.engines.layout import Floats, Ints
from microsim.kernel.constants import FRAILTY, PROFILE, RANKS
from microsim.kernel.hashing import U64, key_of, uniform
from microsim.people.traits import TraitTables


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
    """The ranks in a frailty of the persons from `first` on. The first frailty's lie `within` a range."""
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
