"""In what share of an ensemble's draws a policy does harm, and whether it changes anything."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from compartmental import DEATH, OVERDOSE
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup, headline_flows, periods_of
from compartmental.language.trends import INSTANT
from opioidsim._analysis.comparison import ENOUGH_REPLICATES, GAINS, Contrast, stacked
from opioidsim._analysis.uncertainty import share_below_zero
from opioidsim._study.design import Policy
from .pairs import ArmResult

HARM_COLUMNS = {"mean": "harm_share", "mc_low": "harm_share_mc_low", "mc_high": "harm_share_mc_high"}


def rounding_of(setup: Setup, engine: str) -> float:
    """The relative difference that two runs of the same thing may show."""
    return 1e-7 if engine == "ode" and setup.layout.continuous else 1e-11


def harm_of(contrasts: Sequence[Sequence[Contrast]], setup: Setup, engine: str) -> pd.DataFrame:
    """By row of the effects, from runs by draw and replicate: the share of draws that fare worse.

    It is NaN for one draw, and for a measure that is not deaths, since more of that need be no harm.
    """
    before, effect, variance = stacked(contrasts, "status_quo", "effect", "variance")
    measures, flows = [measure for measure, _ in contrasts[0][0].rows], setup.model.flows
    deaths = [
        name
        for name, own in headline_flows(setup).items()
        if all(flows[flow].target in (OVERDOSE, DEATH) for flow in own)
    ]
    effect[np.abs(effect) <= rounding_of(setup, engine) * np.abs(before)] = 0
    shares = share_below_zero(effect, None if effect.shape[1] >= ENOUGH_REPLICATES else variance)
    judged = np.isin(measures, [*deaths, *GAINS]) & (len(contrasts) > 1)
    return pd.DataFrame(np.where(judged, shares, np.nan).T, columns=list(HARM_COLUMNS.values()))


def same_series(usual: ArmResult, arm: ArmResult, rounding: float) -> bool:
    return all(_same(values, arm.measures[name], rounding) for name, values in usual.measures.items())


def same_values(usual: ArmResult, arm: ArmResult, rounding: float) -> bool:
    if usual.spending and arm.spending and not _same(usual.spending.cost, arm.spending.cost, rounding):
        return False
    return all(
        _same(value, arm.outcomes.gains[name], rounding) for name, value in usual.outcomes.gains.items()
    )


def _same(one: Floats | float, other: Floats | float, rounding: float) -> bool:
    return np.allclose(one, other, rtol=rounding, atol=0, equal_nan=True)


def dated_outside(policy: Policy, setup: Setup) -> bool:
    """Whether it has levers or rules, and the period of every one lies outside the run."""
    first, last = setup.times[[0, -1]]
    periods = periods_of(setup.model, policy.scenario) + [(each.start, each.end) for each in policy.rules]
    return bool(periods) and all(end < first + INSTANT or start > last - INSTANT for start, end in periods)
