"""What frailties, hazard ratios and rules make of the declared flows, as the model's formulas are told it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from compartmental.engines.layout import Floats, Ints, Layout, sum_by

# A link's amount is never taken as less than this, so that it shows its multiplier even where it is zero.
LEAST_AMOUNT = 1e-9
_FINEST_BIN, _MOST_KINDS = 0.05, 1000


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Over the people in its cell, a link's amount averages `multiplier` × the declared one, plus `added`."""

    multiplier: Floats  # [link]
    added: Floats  # [link]


# Offers and probabilities that give way depend on the links' amounts, which may depend on the adjustment.
# So an engine is asked for it with the amounts of the step before.
Adjust: TypeAlias = Callable[[Floats], Adjustment]


def adjustment_of(
    layout: Layout, links: Floats, people: Floats, excess: Floats, offered: Floats | float
) -> Adjustment:
    """From the `people` by cell, and by link the sums of their amounts less `links`, and of their offers."""
    at_risk, rest = np.maximum(people[layout.link_cell], 1e-300), layout.link_remainder
    multiplier = np.maximum(1 + excess / at_risk / links, 0)
    # What a remainder absorbs is no multiple of its own size.
    return Adjustment(np.where(rest, 1.0, multiplier), offered / at_risk + rest * links * (multiplier - 1))


@dataclass(frozen=True, eq=False)
class Survivors:
    """People at the horizon, by the multipliers that they then have. Anyone left out has none."""

    people: Floats  # [kind, cell]
    multiplier: Floats  # [kind, flow]


def kinds_of(multipliers: Floats, people: Floats) -> tuple[Ints, Floats]:
    """Rows of like `multipliers` merged: the kind of each row, and each kind's mean multipliers."""
    logs, width = np.log(multipliers + 1e-6), _FINEST_BIN
    while True:
        kind = np.zeros(len(logs), dtype=np.int64)
        for column in np.round(logs / width).astype(np.int64).T:
            if np.ptp(column):
                kind = np.unique(kind * (np.ptp(column) + 1) + column, return_inverse=True)[1]
        if (kinds := int(kind.max()) + 1) <= _MOST_KINDS:
            return kind, (sum_by(kind, multipliers.T * people, kinds) / sum_by(kind, people, kinds)).T
        width *= 1.5
