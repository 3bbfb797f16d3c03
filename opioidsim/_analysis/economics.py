"""The choice between strategies: increments, the frontier, net benefit, and what uncertainty does to them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from compartmental.engines.economics.frontier import standings, without_rounding
from compartmental.engines.layout import Floats
from compartmental.engines.valuation import COST, LIFE_YEARS, NET_BENEFIT, QALYS, Accounts
from microsim.records.outcomes import PersonOutcomes
from microsim.records.pairing import paired_variance
from .comparison import summarised

TOTAL = "Total"  # a budget's own item
_POINTS = 41  # of willingness to pay, from 0 to twice the chosen one
_USUAL_WTP = 100_000.0


@dataclass(frozen=True, eq=False)
class Spending:
    """One run's discounted cost; and by item and year, its undiscounted budget and what that buys."""

    cost: float
    budget: Mapping[str, Floats]
    bought: Mapping[str, Floats]


def spending_of(accounts: Accounts) -> Spending:
    return Spending(accounts.total(COST), dict(accounts.yearly("cost")), dict(accounts.yearly("bought")))


def increment_variances(
    before: PersonOutcomes, after: PersonOutcomes, health: str, wtp: float, scale: float, of_rules: float
) -> dict[str, float]:
    """Of one run's added cost and net benefit. `of_rules` bounds the standard error of what rules cost."""
    benefit = [each.values[health].times(wtp).plus(each.values[COST].times(-1)) for each in (before, after)]
    pairs = {COST: [before.values[COST], after.values[COST]], NET_BENEFIT: benefit}
    return {name: (math.sqrt(paired_variance(*own)) / scale + of_rules) ** 2 for name, own in pairs.items()}


@dataclass(frozen=True, eq=False)
class Strategies:
    """`totals` and `variances` are by [draw, replicate, strategy], and the first strategy is the baseline.

    The totals are of cost, life years, any QALYs and `deaths`. The variances are of one run's increments.
    """

    names: Sequence[str]
    totals: Mapping[str, Floats]
    variances: Mapping[str, Floats]
    wtp: float

    @property
    def health(self) -> str:
        return QALYS if QALYS in self.totals else LIFE_YEARS

    def added(self, measure: str) -> Floats:
        if measure == NET_BENEFIT:
            return self.wtp * self.added(self.health) - self.added(COST)
        totals = without_rounding(self.totals[measure])
        return totals - totals[..., :1]

    def benefits(self, wtp: Floats) -> Floats:
        """Net benefit over the baseline, by [willingness to pay, draw, strategy]."""
        return wtp[:, None, None] * self.added(self.health).mean(axis=1) - self.added(COST).mean(axis=1)


def shares_best(benefits: Floats) -> Floats:
    """From [..., draw, strategy], the share of draws in which each is best. Equals share a draw."""
    best = benefits == benefits.max(axis=-1, keepdims=True)
    return np.asarray((best / best.sum(axis=-1, keepdims=True)).mean(axis=-2))


def value_of_information(benefits: Floats) -> Floats:
    """The least that any one strategy loses, on average, against each draw's best."""
    return np.asarray((benefits.max(axis=-1, keepdims=True) - benefits).mean(axis=-2).min(axis=-1))


def decision_of(strategies: Strategies) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The summary and the tables. Ratios are of the means over the draws, and never means of ratios."""
    names, health, draws = strategies.names, strategies.health, len(strategies.totals[COST])
    missing = np.full(len(names), np.nan)
    mean = {QALYS: missing} | {name: own.mean(axis=(0, 1)) for name, own in strategies.totals.items()}
    added = {QALYS: missing} | {
        n: strategies.added(n).mean(axis=(0, 1)) for n in (*strategies.totals, NET_BENEFIT)
    }
    found, at_wtp = standings(mean[COST], mean[health]), strategies.benefits(np.array([strategies.wtp]))[0]
    averted = -added["deaths"] + 0.0
    paid_for = (added[COST] > 0) & (averted > 0)
    economics = {
        "scenario": names,
        "cost": mean[COST],
        "qalys": mean[QALYS],
        "incremental_cost": added[COST],
        "incremental_qalys": added[QALYS],
        "icer": [each.icer for each in found],
        "dominance": [each.dominance for each in found],
    }
    decision = {
        "scenario": names,
        "against": ["" if each.against is None else names[each.against] for each in found],
        "life_years": mean[LIFE_YEARS],
        "incremental_life_years": added[LIFE_YEARS],
        "deaths_averted": averted,
        "cost_per_death_averted": np.divide(added[COST], averted, out=missing.copy(), where=paid_for),
        "net_benefit": added[NET_BENEFIT],
        "probability_best": shares_best(at_wtp) if draws > 1 else missing,
    }
    tables = {"economics": pd.DataFrame(economics), "decision": pd.DataFrame(decision)}
    tables["increments"] = _increments(strategies)
    summary = {
        "best": names[int(added[NET_BENEFIT].argmax())],
        "strategies": pd.DataFrame(economics | decision).to_dict("records"),
        "evpi": value_of_information(at_wtp) if draws > 1 else None,
    }
    return summary, tables | (_over_draws(strategies) if draws > 1 else {})


def _increments(strategies: Strategies) -> pd.DataFrame:
    frames = [
        pd.DataFrame(
            {"scenario": strategies.names, "measure": measure}
            | vars(summarised(strategies.added(measure), strategies.variances[measure]))
        )[1:]
        for measure in (COST, strategies.health, NET_BENEFIT)
    ]
    return pd.concat(frames, ignore_index=True)


def _over_draws(strategies: Strategies) -> dict[str, pd.DataFrame]:
    names, grid = np.array(strategies.names), np.linspace(0, 2 * (strategies.wtp or _USUAL_WTP), _POINTS)
    benefits = strategies.benefits(grid)
    draw, arm = np.indices(benefits.shape[1:]).reshape(2, -1)
    point, own = np.indices((len(grid), len(names))).reshape(2, -1)
    plane = {"scenario": names[arm], "draw": draw + 1}
    plane |= {f"incremental_{n}": strategies.added(n).mean(axis=1).ravel() for n in (COST, strategies.health)}
    acceptability = {
        "wtp": grid[point],
        "scenario": names[own],
        "probability": shares_best(benefits).ravel(),
        "best": own == benefits.mean(axis=1).argmax(axis=1)[point],
    }
    return {
        "plane": pd.DataFrame(plane)[arm > 0].reset_index(drop=True),
        "acceptability": pd.DataFrame(acceptability),
        "evpi": pd.DataFrame({"wtp": grid, "evpi": value_of_information(benefits)}),
    }


def yearly_table(
    names: Sequence[str], years: Floats, runs: Sequence[Sequence[Mapping[str, Floats]]], total: bool = False
) -> pd.DataFrame:
    """From items by run and strategy: each one's mean `amount` in a year, and `change` from the baseline."""
    items = list(dict.fromkeys(item for arm in runs[0] for item in arm))
    amounts = np.mean(
        [[[arm.get(item, 0 * years) for item in items] for arm in arms] for arms in runs], axis=0
    )
    amounts = amounts.reshape(len(names), len(items), len(years))
    if total:
        # An item of the user's own may have that name.
        items = [f"{item} (an item)" if item == TOTAL else item for item in items] + [TOTAL]
        amounts = np.concatenate([amounts, amounts.sum(axis=1, keepdims=True)], axis=1)
    even = np.moveaxis(without_rounding(np.moveaxis(amounts, 0, -1)), -1, 0)
    index = pd.MultiIndex.from_product([names, items, years.astype(int)], names=["scenario", "item", "year"])
    return pd.DataFrame({"amount": amounts.ravel(), "change": (even - even[0]).ravel()}, index).reset_index()
