"""Random numbers as a pure function of (seed, replicate, stream, step, person).

Nothing is carried from one draw to the next. So results ignore threads, blocks and workers, and
two scenarios give the same person the same draws: these are common random numbers.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from compartmental import InputError
from compartmental.engines.layout import Floats
from .kernel.constants import GAMMA, MIX_1, MIX_2

_MASK = 2**64 - 1
Word = TypeVar("Word", int, np.ndarray)


def _mix(z: Word) -> Word:
    """SplitMix64's output function, on a Python integer or an array of uint64."""
    z = ((z ^ (z >> 30)) * MIX_1) & _MASK
    z = ((z ^ (z >> 27)) * MIX_2) & _MASK
    return z ^ (z >> 31)


def _branch(key: int, part: int) -> int:
    return _mix((key + GAMMA * (int(part) + 1)) & _MASK)


@dataclass(frozen=True)
class RandomStreams:
    """All the random numbers of one replicate."""

    seed: int
    replicate: int = 1

    def __post_init__(self) -> None:
        if not 0 <= self.seed <= _MASK:
            raise InputError(f"The seed is {self.seed}. Give a whole number from 0 to 2^64 - 1.")

    @property
    def root(self) -> int:
        return _branch(_branch(int(self.seed), 0), self.replicate)

    def key(self, stream: int, step: int = 0) -> int:
        return _branch(_branch(self.root, stream), step)

    def uniforms(self, stream: int, persons: ArrayLike, step: int = 0) -> Floats:
        """A number in [0, 1) for each person."""
        counters = np.atleast_1d(persons).astype(np.uint64) * np.uint64(GAMMA)
        return (_mix(counters + np.uint64(self.key(stream, step))) >> 11) * 2.0**-53


def uniform(key: int, person: int) -> float:
    """One person's number in [0, 1) for a `RandomStreams.key`."""
    return float(_mix((key + person * GAMMA) & _MASK) >> 11) * 2.0**-53
