"""The random numbers of `microsim.draws`, for compiled code. Everything stays uint64 throughout."""

import numpy as np

from compartmental.engines.compiled import inlined
from .constants import GAMMA, MIX_1, MIX_2

U64 = np.uint64
_GAMMA, _MIX_1, _MIX_2 = U64(GAMMA), U64(MIX_1), U64(MIX_2)


@inlined
def mix(z: U64) -> U64:
    z = (z ^ (z >> U64(30))) * _MIX_1
    z = (z ^ (z >> U64(27))) * _MIX_2
    return z ^ (z >> U64(31))


@inlined
def key_of(root: U64, stream: int, step: int) -> U64:
    return mix(mix(root + _GAMMA * U64(stream + 1)) + _GAMMA * U64(step + 1))


@inlined
def skip(key: U64, persons: int) -> U64:
    """The key under which person i draws what person `persons` + i draws under `key`."""
    return key + _GAMMA * U64(persons)


@inlined
def uniform(key: U64, person: int) -> float:
    return np.int64(mix(skip(key, person)) >> U64(11)) * 2.0**-53
