"""Cumulative incidence among simulated people, with intervals that hold for rare events too."""

import numpy as np

from compartmental.engines.layout import Floats, Ints
from microsim.records.intervals import Z95
from .uncertainty import intervals_of


def incidence_of(events: Ints, people: int) -> dict[str, Floats]:
    """From counts by [draw, ...]: the incidence, Wilson's interval, and the 95% uncertainty interval."""
    shares, n = events / people, people * len(events)
    drawn = intervals_of(shares[:, None], (shares * (1 - shares)).mean(axis=0) / people)
    centre = (drawn.mean + Z95**2 / (2 * n)) / (1 + Z95**2 / n)
    reach = Z95 * np.sqrt(drawn.mean * (1 - drawn.mean) / n + Z95**2 / (4 * n * n)) / (1 + Z95**2 / n)
    return {
        "chance": drawn.mean,
        "mc_low": np.where(drawn.mean > 0, centre - reach, 0.0),
        "mc_high": np.where(drawn.mean < 1, centre + reach, 1.0),
        "low": drawn.low,
        "high": drawn.high,
    }


def changes_of(before: Ints, after: Ints, both: Ints, people: int) -> dict[str, Floats]:
    """The change in incidence between paired runs, from the counts with the event in each and in both.

    The interval is Bonett and Price's: Wald's, after adding one person to each way of changing.
    """
    change, changed = (after - before) / people, (after + before - 2 * both) / people
    drawn = intervals_of(change[:, None], (changed - change**2).mean(axis=0) / people)
    n = people * len(change)
    centre = drawn.mean * n / (n + 2)
    reach = Z95 * np.sqrt(((changed.mean(axis=0) * n + 2) / (n + 2) - centre**2) / (n + 2))
    return {
        "change": drawn.mean,
        "change_mc_low": np.maximum(centre - reach, -1),
        "change_mc_high": np.minimum(centre + reach, 1),
        "change_low": drawn.low,
        "change_high": drawn.high,
    }
