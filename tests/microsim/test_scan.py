"""The scan must miss nobody who moves, whichever instructions it is made of."""

import numba
import numpy as np
import pytest

from microsim.draws import RandomStreams
from microsim.kernel import scan
from microsim.kernel.constants import GAMMA, MOVE, RANKS, WORD

PEOPLE = 2**18


def candidates(key, counters, bounds, shifts):
    words = np.empty(len(bounds) // WORD, dtype=np.uint64)
    for i in range(len(words)):
        words[i] = scan.candidate_bits(key, counters, i * WORD, bounds, shifts, i * WORD)
    return words


@pytest.mark.parametrize("whole", [True, False], ids=["64-bit multiplies", "32-bit multiplies"])
def test_everyone_within_their_bound_is_found_and_nobody_far_beyond_it(whole, monkeypatch):
    monkeypatch.setattr(scan, "_multiplies_whole", lambda _: whole)
    compiled, rng, streams = numba.njit(candidates), np.random.default_rng(1), RandomStreams(2**64 - 1)
    persons = rng.integers(2**56, size=PEOPLE)
    counters, key = persons.astype(np.uint64) * np.uint64(GAMMA), np.uint64(streams.key(MOVE, 7))
    tops = (streams.uniforms(MOVE, persons, 7) * RANKS).astype(int)
    # Everyone is put near their bound, and two in three also where the shifted draw wraps round.
    near_ends = (rng.integers(-6, 6, PEOPLE) - tops) % RANKS
    shifts = np.where(rng.random(PEOPLE) < 2 / 3, near_ends, rng.integers(RANKS, size=PEOPLE))
    shifted = (tops + shifts) % RANKS
    bounds = (shifted + rng.integers(-8, 4, PEOPLE)) % RANKS
    words = compiled(key, counters, bounds.astype(np.uint16), shifts.astype(np.uint16))
    found = np.unpackbits(words.view(np.uint8), bitorder="little").astype(bool)
    assert found[shifted <= bounds].all()
    slack = 0 if whole else scan.ROUGHNESS
    far = (shifted > bounds + slack) & (shifted < RANKS - slack)
    assert far.sum() > PEOPLE / 10 and not found[far].any()
