"""The least that any such simulation must do."""

import numba
import numpy as np

from microsim.kernel.hashing import key_of, mix, skip


@numba.njit
def floor(living: np.ndarray) -> int:
    """One draw and one comparison for each person-month, touching no memory."""
    movers = 0
    for month in range(len(living)):
        key = key_of(np.uint64(1), 0, month)
        for person in range(living[month]):
            movers += mix(skip(key, person)) < np.uint64(2**58)
    return movers
