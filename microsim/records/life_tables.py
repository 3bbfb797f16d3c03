"""What whole lives show: time in state, time to relapse, episodes, and deaths after relapse.

A model says what relapse and starting treatment are by naming a flow or a `Total` so.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartmental.engines.layout import Floats, Ints
from compartmental.engines.setup import Setup
from .intervals import Z95, poisson_interval
from .recorder import STILL_THERE, Spells
from .treatment import RELAPSE, links_named, treatment_states

_CENSORED, _EVENT, _COMPETING = range(3)


class LifeTables:
    """Tallies of batches of whole lives, as `microsim.records.histories.Lives` gives them."""

    def __init__(self, setup: Setup) -> None:
        layout = setup.layout
        self.setup, self.states = setup, layout.states
        relapses = links_named(layout, RELAPSE)
        self.relapses, self.fatal = layout.link_flow[relapses], layout.fatal
        sources = set(layout.cell_state[layout.link_cell[relapses]].tolist())
        self.recovering = sorted(sources | set(treatment_states(layout))) if sources else []
        # By state, length in steps, and how it ended.
        self.in_state, self.to_relapse = np.zeros((2, len(self.states), setup.steps + 1, 3), dtype=np.int64)
        self.after_relapse = np.zeros((setup.steps + 1, 2), dtype=np.int64)  # [length, died]
        self.not_lived = np.zeros(setup.steps + 1)  # by that length: what was left of the last steps
        self.spell_counts = np.zeros((len(self.states), 1), dtype=np.int64)
        self.persons = self.spells = 0

    def add(self, lives: Spells) -> None:
        last = np.append(lives.person[1:] != lives.person[:-1], True)
        self.persons, self.spells = self.persons + int(last.sum()), self.spells + len(last)
        # Spells under way at the start have no known beginning, and those of no length were never at risk.
        start, end = lives.exact
        new, followed = (lives.start > 0) & (end > start), self.setup.steps - start
        ended, relapsed = lives.flow != STILL_THERE, np.isin(lives.flow, self.relapses)
        _tally(self.in_state, lives.state[new], *_by_step(end - start, ended * _EVENT, followed)[:, new])

        # For each spell, the first from it on that ends in a relapse or is the person's last.
        stop = np.minimum.accumulate(np.where(relapsed | last, np.arange(len(last)), len(last))[::-1])[::-1]
        how = np.where(relapsed, _EVENT, np.where(ended, _COMPETING, _CENSORED))[stop]
        length = end[stop] - start
        _tally(self.to_relapse, lives.state[new], *_by_step(length, how, followed)[:, new])
        following = np.flatnonzero(relapsed & ~last) + 1
        died, steps = np.isin(lives.flow[stop[following]], self.fatal), np.ceil(length[following])
        _tally(self.after_relapse, steps.astype(np.int64), died * 1)
        self.not_lived += np.bincount(steps.astype(np.int64), steps - length[following], len(self.not_lived))

        own, counts = np.unique((np.cumsum(last) - last) * len(self.states) + lives.state, return_counts=True)
        more = max(int(counts.max()) + 1 - self.spell_counts.shape[1], 0)
        self.spell_counts = np.pad(self.spell_counts, ((0, 0), (0, more)))
        _tally(self.spell_counts, own % len(self.states), counts)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"stays": self._curves(self.in_state, range(len(self.states)), "staying")}
        tables["episodes"] = self._episodes()
        if self.recovering:
            tables["time_to_relapse"] = self._curves(self.to_relapse, self.recovering, "relapsed")
            tables["deaths_after_relapse"] = self._deaths_after_relapse()
        return tables

    def _curves(self, tallies: Ints, states: Iterable[int], name: str) -> pd.DataFrame:
        frames = []
        for state in states:
            at_risk, share, low, high = incidence(tallies[state])
            if name == "staying":
                share, low, high = 1 - share, 1 - high, 1 - low
            months = np.arange(len(share)) * 12 / self.setup.steps_per_year
            columns = {"months": months, "at_risk": at_risk, name: share, "low": low, "high": high}
            frames.append(pd.DataFrame({"state": self.states[state]} | columns)[at_risk > 0])
        return pd.concat(frames, ignore_index=True)

    def _episodes(self) -> pd.DataFrame:
        counts = self.spell_counts.copy()
        counts[:, 0] = self.persons - counts.sum(axis=1)
        state, episodes = np.nonzero(counts)
        persons = counts[state, episodes]
        columns = {"episodes": episodes, "persons": persons, "share": persons / max(self.persons, 1)}
        return pd.DataFrame({"state": np.array(self.states)[state]} | columns)

    def _deaths_after_relapse(self) -> pd.DataFrame:
        """Month 1 is the first after a relapse. The clock runs, in any state, until the next relapse."""
        a_year, by_length = self.setup.steps_per_year, self.after_relapse[1:]
        month = np.arange(len(by_length)) * 12 // a_year + 1
        years = np.bincount(month, by_length.sum(axis=1)[::-1].cumsum()[::-1] - self.not_lived[1:]) / a_year
        deaths, seen = np.bincount(month, by_length[:, 1]).astype(np.int64), np.flatnonzero(years)
        rates = np.array([deaths, *poisson_interval(deaths)])[:, seen] / years[seen] * 1e5
        columns = {"month": seen, "person_years": years[seen], "deaths": deaths[seen]}
        return pd.DataFrame(columns | dict(zip(("per_100k", "low", "high"), rates, strict=True)))


def _by_step(length: Floats, how: Ints, followed: Floats) -> Ints:
    """Lengths in whole steps, and how they ended. A step counts only if the run covers all of it."""
    steps, whole = np.ceil(length), np.floor(followed)
    return np.array([np.minimum(steps, whole), np.where(steps > whole, _CENSORED, how)], dtype=np.int64)


def _tally(counts: Ints, *places: NDArray) -> None:
    flat = np.ravel_multi_index(places, counts.shape)
    counts += np.bincount(flat, minlength=counts.size).reshape(counts.shape)


def incidence(by_length: Ints) -> tuple[Ints, Floats, Floats, Floats]:
    """Aalen and Johansen's cumulative incidence: the number at risk, the estimate, and its 95% interval.

    `by_length` counts those censored, with the event, and with a competing one. With none competing, it is
    one minus Kaplan and Meier's estimate, with Greenwood's variance. The interval is log-log.
    """
    at_risk = by_length.sum(axis=1)[::-1].cumsum()[::-1]
    n, events = np.maximum(at_risk, 1.0), by_length[:, _EVENT]
    either = events + by_length[:, _COMPETING]
    before = np.append(1.0, np.cumprod(1 - either / n)[:-1])
    share = np.minimum(np.cumsum(before * events / n), 1.0)  # rounding can pass 1
    a, b = either / (n * np.maximum(n - either, 1)), before * events / n**2
    variance = (
        share**2 * a.cumsum()
        - 2 * share * (a * share + b).cumsum()
        + (a * share**2 + 2 * b * share + b * before * (n - events) / n).cumsum()
    )
    inside = (share > 0) & (share < 1 - 1e-12)
    left = np.where(inside, 1 - share, 0.5)
    power = np.exp(inside * Z95 * np.sqrt(np.maximum(variance, 0)) / (left * -np.log(left)))
    return at_risk, share, 1 - (1 - share) ** (1 / power), 1 - (1 - share) ** power
