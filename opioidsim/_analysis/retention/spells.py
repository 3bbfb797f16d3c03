"""Treatment spells, counted by their length in months, and their Kaplan-Meier curve."""

from dataclasses import dataclass

import numpy as np

from compartmental import InputError
from compartmental.engines.layout import Flags, Floats
from microsim.records.life_tables import incidence

LONGEST = 1200  # months
_MOST_TIMES, _PARTS_OF_A_MONTH = 5000, 64


@dataclass(frozen=True)
class Spells:
    """How many `ended` at each of the `times`, and how many were `censored` then."""

    times: tuple[float, ...]
    ended: tuple[int, ...]
    censored: tuple[int, ...]

    def __post_init__(self) -> None:
        rising = (np.diff([-1e-9, *self.times, LONGEST + 1]) > 0).all()
        counts = (
            len(self.times) == len(self.ended) == len(self.censored)
            and min(*self.ended, *self.censored, 0) == 0
        )
        if not (rising and counts and any(self.ended)):
            raise InputError("The stored spells make no sense. Restore run.json as it was written.")


def spells_of(months: Floats, ended: Flags) -> Spells:
    months = np.round(months, 9)  # so that 140 days are exactly five months of 28
    if len(np.unique(months)) > _MOST_TIMES:  # to keep the stored record small; no event changes its month
        parts = months * _PARTS_OF_A_MONTH
        months = np.where(ended, np.ceil(parts), np.round(parts)) / _PARTS_OF_A_MONTH
    times, which = np.unique(months, return_inverse=True)
    counts = (np.bincount(which[rows], minlength=len(times)).tolist() for rows in (ended, ~ended))
    return Spells(tuple(times.tolist()), *map(tuple, counts))


def kaplan_meier(spells: Spells) -> dict[str, Floats]:
    """At month 0 and the end of each whole month of follow-up, with a 95% interval."""
    at_risk, gone, low, high = incidence(
        np.column_stack([spells.censored, spells.ended, np.zeros(len(spells.times), int)])
    )
    months = np.arange(int(spells.times[-1]) + 1)
    latest = np.searchsorted(spells.times, months, "right") * (months > 0)
    ends = {"retained": gone, "low": high, "high": low}
    curve = {name: 1 - np.append(0.0, values)[latest] for name, values in ends.items()}
    return {"month": months, **curve, "at_risk": at_risk[np.searchsorted(spells.times, months)]}
