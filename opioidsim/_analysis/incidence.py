"""Chances estimated from followed people, with intervals that hold for rare events too."""

import numpy as np

from compartmental.engines.layout import Floats, Ints
from microsim.records.intervals import Z95
from opioidsim._analysis.uncertainty import intervals_of


def chances_of(events: Ints, people: int) -> dict[str, Floats]:
    """From counts by [draw, ...]: the mean chance, Wilson's interval on it, and the band over draws."""
    shares, n = events / people, people * len(events)
    bands = intervals_of(shares[:, None], (shares * (1 - shares)).mean(axis=0) / people)
    centre = (bands.mean + Z95**2 / (2 * n)) / (1 + Z95**2 / n)
    reach = Z95 * np.sqrt(bands.mean * (1 - bands.mean) / n + Z95**2 / (4 * n * n)) / (1 + Z95**2 / n)
    return {
        "chance": bands.mean,
        "mc_low": np.where(bands.mean > 0, centre - reach, 0.0),
        "mc_high": np.where(bands.mean < 1, centre + reach, 1.0),
        "low": bands.low,
        "high": bands.high,
    }


def changes_of(before: Ints, after: Ints, both: Ints, people: int) -> dict[str, Floats]:
    """The change in a chance between paired runs, from the counts with the event in each and in both.

    The interval is Bonett and Price's: Wald's, after adding one person to each way of changing.
    """
    change, changed = (after - before) / people, (after + before - 2 * both) / people
    bands = intervals_of(change[:, None], (changed - change**2).mean(axis=0) / people)
    n = people * len(change)
    centre = bands.mean * n / (n + 2)
    reach = Z95 * np.sqrt(((changed.mean(axis=0) * n + 2) / (n + 2) - centre**2) / (n + 2))
    return {
        "change": bands.mean,
        "change_mc_low": np.maximum(centre - reach, -1),
        "change_mc_high": np.minimum(centre + reach, 1),
        "change_low": bands.low,
        "change_high": bands.high,
    }
