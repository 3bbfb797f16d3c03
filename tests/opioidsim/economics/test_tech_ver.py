"""The black-box checks of TECH-VER (Büyükkaramikli et al. 2019, table 2), on generated cohort models.

Those on dominance are in test_frontier.py, and those on sampling in test_sampling.py.
"""

from dataclasses import replace

import numpy as np
import pytest
from cohorts import cohorts
from hypothesis import given, settings
from hypothesis import strategies as st

import opioidsim
from opioidsim import Beta, Gamma, Parameter, Scenario, Setting

countings = st.sampled_from(["start", "end", "half-cycle"])
generated = settings(max_examples=8)


def compared(cohort, scenario="drug", **options):
    return opioidsim.compare(cohort.model(), scenario=scenario, engine="expected", **options)


def totals(cohort, **options):
    """Cost, QALYs and life years, each without treatment and with it."""
    rows = compared(cohort, **options).summary["economics"]["strategies"]
    return np.array([[row[name] for row in rows] for name in ("cost", "qalys", "life_years")])


def immortal(cohort, dying=0.0):
    return replace(cohort, moves=tuple((*row[:-1], dying) for row in cohort.moves))


@given(cohorts(), countings, st.sampled_from([0, 0.035]), st.sampled_from([0, 0.06]), st.integers(2028, 2033))
def test_totals_are_those_of_matrix_arithmetic(cohort, counting, rate, rate_for_costs, year):
    found = totals(
        cohort, counting=counting, discount=rate, discount_costs=rate_for_costs, discount_from=year
    )
    wanted = [cohort.by_hand(treated, counting, rate, rate_for_costs, year)[:3] for treated in (False, True)]
    assert pytest.approx(np.array(wanted), rel=1e-9) == found.T


@generated
@given(cohorts())
def test_people_are_conserved_and_states_change_by_their_flows(cohort):
    series = opioidsim.run(cohort.model(), scenario="drug", engine="expected").series
    of = {name: own["value"].to_numpy() for name, own in series.groupby("measure")}
    assert min(own.min() for own in of.values()) >= 0
    dead = np.cumsum([0, *of["deaths"]])
    assert sum(of[name] for name in cohort.names) + dead == pytest.approx(cohort.people)
    for a in cohort.names:
        net = sum(of[f"{b}_{a}"] - of[f"{a}_{b}"] for b in cohort.names if b != a) - of[f"{a}_dies"]
        assert np.diff(of[a]) == pytest.approx(net, abs=1e-9)


@generated
@given(cohorts(), countings)
def test_with_no_deaths_life_years_are_the_horizon(cohort, counting):
    _, _, years = totals(immortal(cohort), discount=0, counting=counting)
    assert years == pytest.approx(cohort.people * cohort.years)


@generated
@given(cohorts())
def test_with_certain_death_everyone_lives_one_cycle(cohort):
    doomed = replace(cohort, moves=tuple((0,) * len(cohort.moves) + (1,) for _ in cohort.moves), ratio=1)
    assert totals(doomed)[2] == pytest.approx(cohort.people * cohort.months / 12)
    assert not totals(doomed, counting="end").any()


@generated
@given(cohorts(), countings)
def test_qalys_are_life_years_times_a_utility_within_those_of_the_states(cohort, counting):
    cohort, count = replace(cohort, disutility=0), len(cohort.names)
    _, qalys, years = totals(cohort, counting=counting)
    assert (min(cohort.utilities) - 1e-9 <= qalys / years).all()
    assert (qalys / years <= max(cohort.utilities) + 1e-9).all()
    assert totals(replace(cohort, utilities=(1,) * count), counting=counting)[1] == pytest.approx(years)
    nothing = replace(cohort, utilities=(0,) * count, costs=(0,) * count, event_cost=0, price=0)
    assert not totals(nothing, counting=counting)[:2].any()


@generated
@given(cohorts(), countings)
def test_the_cost_of_treatment_over_the_time_treated_is_its_price(cohort, counting):
    (cost, _, years), (dearer, _, _) = (
        totals(cohort, counting=counting, set={"price": price}) for price in (0, cohort.price)
    )
    assert (dearer - cost) / years == pytest.approx([0, cohort.price])


@generated
@given(cohorts())
def test_identical_arms_tie_and_swapped_arms_swap(cohort):
    twins = [Scenario(name, [Setting("drug", 1)]) for name in ("one", "other")]
    table = compared(cohort, twins).tables["economics"].set_index("scenario")
    assert table.loc["one"].iloc[:4].tolist() == table.loc["other"].iloc[:4].tolist()
    assert np.isnan(table.loc["other", "icer"]) and table.loc["other", "dominance"]
    assert totals(cohort, scenario="status-quo", baseline="drug")[:, ::-1] == pytest.approx(totals(cohort))


@generated
@given(cohorts())
def test_totals_fall_with_discounting_a_shorter_horizon_and_a_half_cycle(cohort):
    plain, usual = totals(cohort, discount=0), totals(cohort)
    assert (plain > usual).all() and (usual > totals(cohort, discount=0.5)).all()
    assert (totals(cohort, end=2031) < usual).all()
    assert (totals(cohort, counting="half-cycle")[2] < usual[2]).all()


@generated
@given(cohorts(), st.floats(0, 0.9))
def test_year_two_is_divided_by_the_square(cohort, rate):
    years = totals(replace(immortal(cohort), months=12, years=3), discount=rate)[2]
    assert years == pytest.approx(cohort.people * (1 + 1 / (1 + rate) + 1 / (1 + rate) ** 2))


@generated
@given(cohorts(), countings)
def test_the_budgets_categories_and_years_add_up_to_the_undiscounted_cost(cohort, counting):
    budget = compared(cohort, counting=counting).tables["budget"]
    items = budget.pivot_table("amount", "scenario", "item", "sum").loc[["status-quo", "drug"]]
    wanted = [cohort.by_hand(treated, counting, 0, 0)[0] for treated in (False, True)]
    assert items.pop("Total").tolist() == pytest.approx(wanted)
    assert items.sum(axis=1).tolist() == pytest.approx(wanted)


@generated
@given(cohorts())
def test_a_dear_drug_that_delays_death_adds_cost_and_health(cohort):
    assert (np.diff(totals(cohort)) > 0).all()


@generated
@given(cohorts())
def test_doubling_a_small_effect_doubles_the_gain(cohort):
    small, double = (np.diff(totals(cohort, set={"ratio": 1 - cut})[2]) for cut in (0.001, 0.002))
    assert double / small == pytest.approx(2, rel=0.01)


@generated
@given(cohorts().filter(lambda cohort: len(cohort.names) > 1))
def test_an_event_with_no_consequences_is_no_event_and_one_with_them_is_worse(cohort):
    same = {key: getattr(cohort, key)[:1] * len(cohort.names) for key in ("utilities", "costs")}
    busy = replace(cohort, **same, moves=((0.1,) * len(cohort.names) + (0.05,),) * len(cohort.names))
    quiet = totals(replace(busy, moves=((0, 0.05),), **{key: own[:1] for key, own in same.items()}))
    assert totals(replace(busy, event_cost=0, disutility=0)) == pytest.approx(quiet)
    cost, qalys, _ = totals(replace(busy, event_cost=100, disutility=0.01)) - quiet
    assert (cost > 0).all() and (qalys < 0).all()


@settings(max_examples=4)
@given(cohorts())
def test_a_probabilistic_analysis_agrees_with_its_draws_and_its_base_case(cohort):
    uncertain = [
        Parameter("price", cohort.price, distribution=Gamma.of(cohort.price, cohort.price / 5)),
        Parameter("ratio", cohort.ratio, distribution=Beta.of(cohort.ratio, 0.02)),
    ]
    (cost, qalys, _), model = np.diff(totals(cohort))[:, 0], replace(cohort.model(), parameters=uncertain)
    result = opioidsim.compare(model, scenario="drug", engine="expected", draws=32, wtp=cost / qalys)
    costs, gains = result.tables["plane"][["incremental_cost", "incremental_qalys"]].to_numpy().T
    assert len(set(costs)) == len(set(gains)) == 32 and (gains > 0).all()
    assert (costs.mean(), gains.mean()) == pytest.approx((cost, qalys), rel=0.03)

    curves = result.tables["acceptability"].pivot(index="wtp", columns="scenario")
    benefit = np.outer(curves.index, gains) - costs
    assert curves["probability"].sum(axis=1).to_numpy() == pytest.approx(1)
    assert curves["probability", "drug"].to_numpy() == pytest.approx((benefit > 0).mean(axis=1))
    assert curves["best", "drug"].tolist() == (benefit.mean(axis=1) > 0).tolist()
    evpi = np.maximum(benefit, 0).mean(axis=1) - np.maximum(benefit.mean(axis=1), 0)
    assert result.tables["evpi"]["evpi"].to_numpy() == pytest.approx(evpi, abs=1e-9 * cost) and evpi.max() > 0


@settings(max_examples=4)
@given(cohorts())
def test_persons_agree_with_the_cohort(cohort):
    assert opioidsim.crosscheck(cohort.model(), scenario="drug", scale=20).verdict != "fail"
