"""From every arm's runs to the economic evaluation's summary and tables."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from compartmental.engines.economics.prices import has_qalys
from compartmental.engines.economics.sampling import uncertain
from compartmental.engines.economics.terms import Terms
from compartmental.engines.layout import Floats
from compartmental.engines.valuation import COST, NET_BENEFIT, calendar_years, health_of
from opioidsim._analysis.comparison import gains_of
from opioidsim._analysis.economics import Spending, Strategies, decision_of, yearly_table
from opioidsim._study.design import StudyDesign
from opioidsim._study.valuing import why_no_qalys
from opioidsim._workers.runtime import Findings
from .pairs import ArmResult, Runs


def _spending(arm: ArmResult) -> Spending:
    assert arm.spending is not None
    return arm.spending


def _by_subgroup(study: StudyDesign, runs: Runs, costs: Floats) -> pd.DataFrame:
    """What no group accounts for, which is a policy's own cost, has a row to itself."""
    groups, measures = [*runs[0][0][0].subgroups, ("no group", "the rest")], [*gains_of(study.setup()), COST]
    totals = [[list(arm.subgroups.values()) for arm in arms] for own in runs for arms in own]
    values = np.pad(np.mean(totals, axis=0)[..., 2:] / study.scale, ((0, 0), (0, 1), (0, 0)))
    rest = costs - values[:, 0, -1]
    values[:, -1, -1] = np.where(np.abs(rest) > 1e-9 * np.abs(costs), rest, 0.0)
    columns = dict(zip(measures, values.reshape(-1, len(measures)).T, strict=True))
    columns |= {
        f"incremental_{name}": (values - values[0])[..., m].ravel() for m, name in enumerate(measures)
    }
    labels = [(policy.name, *group) for policy in study.policies for group in groups]
    return pd.DataFrame(labels, columns=["scenario", "by", "group"]).assign(**columns)


def evaluation_of(study: StudyDesign, terms: Terms, runs: Runs) -> Findings:
    setup, names = study.setup(), [policy.name for policy in study.policies]
    lead, fatal = setup.layout.lead, len(setup.layout.fatal) > 0

    def by_name(numbers: Callable[[ArmResult], Mapping[str, float]]) -> dict[str, Floats]:
        each = [[[numbers(arm) for arm in arms] for arms in own] for own in runs]
        return {
            name: np.array([[[arm[name] for arm in arms] for arms in own] for own in each])
            for name in each[0][0][0]
        }

    totals = by_name(
        lambda arm: {
            **arm.outcomes.gains,
            COST: _spending(arm).cost,
            "deaths": arm.outcomes.by_step[lead].sum() * fatal,
        }
    )
    variances = by_name(
        lambda arm: arm.variances or dict.fromkeys((COST, health_of(setup.model), NET_BENEFIT), 0.0)
    )
    summary, tables = decision_of(Strategies(names, totals, variances, terms.wtp))
    flat, years = [[_spending(arm) for arm in arms] for own in runs for arms in own], calendar_years(setup)
    tables["budget"] = yearly_table(names, years, [[arm.budget for arm in arms] for arms in flat], total=True)
    if flat[0][0].bought:
        tables["bought"] = yearly_table(names, years, [[arm.bought for arm in arms] for arms in flat])
    if runs[0][0][0].subgroups:
        tables["subgroups"] = _by_subgroup(study, runs, totals[COST].mean(axis=(0, 1)))

    notes, benefit = [], tables["increments"].query(f"measure == '{NET_BENEFIT}'")
    # Each strategy's Monte Carlo interval of net benefit. The baseline's is 0.
    low, high = (np.append(0.0, benefit[end]) for end in ("mc_low", "mc_high"))
    best = names.index(summary["best"])
    if close := [
        name for a, name in enumerate(names) if a != best and high[a] > low[best] and (high > low).any()
    ]:
        notes.append(
            f"Monte Carlo error is too large to choose between {names[best]} and {', '.join(close)}. Raise "
            "--scale or --replicates, or use --engine expected."
        )
    if len(runs) > 1 and (high > low).any():
        notes.append(
            "Each draw has Monte Carlo error too, which blurs the acceptability curves and overstates the "
            "value of information. --engine expected has none."
        )
    if not has_qalys(setup.model):
        notes.append(f"Health is counted in life years. {why_no_qalys(setup.model)}")
    if len(runs) == 1 and uncertain(setup.model, study.overridden) and not setup.model.usage:
        notes.append("This is the base case. For a probabilistic analysis, add --draws 1000.")
    return Findings({"economics": summary}, tables, notes)
