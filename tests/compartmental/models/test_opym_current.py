"""`opym-current` against recorded deaths, equations written out by hand, and closed forms."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from outside import outside_file

from compartmental.calibration.plan import Target, yearly
from compartmental.engines.ode import ode
from compartmental.engines.setup import parameter_draws, prepare
from compartmental.errors import InputError
from compartmental.models import recorded
from compartmental.models.opym_current import fit, futures, targets
from compartmental.models.opym_current.anchors import anchors_of
from compartmental.models.opym_current.model import MODEL

DEATHS = "overdose_deaths"


@cache
def shipped(region):
    """The first 128 draws: deaths by [draw, year from 2015], and the run."""
    rows = np.array(
        [[draw[name] for name in fit.NAMES] for draw in parameter_draws(MODEL, None, region)[:128]]
    )
    run = fit.runner_for({}).run(rows, [DEATHS, *fit.LEVELS]).require_valid()
    return fit.yearly_deaths(run), run


def test_the_tables_add_up_to_the_published_national_counts():
    nation = recorded.final_deaths("US")
    assert [nation[year] for year in (2016, 2019, 2021, 2023)] == [42_249, 49_860, 80_411, 79_358]
    later = {place: recorded.provisional_deaths(place)[2025] for place in MODEL.regions}
    assert later.pop("US") == pytest.approx(sum(later.values())) == pytest.approx(54_045 * 45_013 / 54_924)
    # Ohio's synthetic-opioid deaths went from 2,084 to 1,341. Florida has no provisional count.
    assert later["OH"] == pytest.approx(2289 * (1341 / 2084) ** 0.82, rel=0.01)
    assert later["FL"] / recorded.final_deaths("FL")[2024] == pytest.approx(45_013 / 54_924)


def test_the_tables_are_the_sources():
    source = pd.read_csv(outside_file("data/opioid_deaths_state_year.csv")).dropna(subset="deaths")
    for state, own in source.groupby("state"):
        assert recorded.final_deaths(state, 1999) == dict(zip(own["year"], own["deaths"], strict=True))


def test_every_region_follows_its_deaths_and_has_believable_numbers_of_people():
    assert len(MODEL.regions) == 52
    for region in MODEL.regions:
        deaths, run = shipped(region)
        known = np.array(
            [*recorded.final_deaths(region).values(), *recorded.provisional_deaths(region).values()]
        )
        assert deaths.mean(axis=0)[:11] == pytest.approx(known, rel=0.03), region
        ill, treated = (run[name][:, 120] for name in fit.LEVELS)
        assert 0.005 < ill.mean() / recorded.residents(region) < 0.05, region
        assert 0.15 < treated.mean() / ill.mean() < 0.6 and (treated < 0.9 * ill).all(), region
        # No trend compounds: the central future levels off, within a third of where the data end.
        assert deaths[0, 21] == pytest.approx(deaths[0, 20], rel=0.02), region
        assert deaths[0, 21] == pytest.approx(deaths[0, 10], rel=0.35), region


def test_the_nation_has_its_anchors_and_the_states_add_up_to_it():
    ill, treated = (shipped("US")[1][name][0] for name in fit.LEVELS)
    assert [ill[48:60].mean(), treated[48:60].mean(), treated[0]] == pytest.approx(
        [6.5e6, 1.71e6, 0.75 * 1.71e6], rel=1e-4
    )
    assert sum(
        shipped(state)[1]["with_disorder"][0, 48:60].mean() for state in recorded.STATES
    ) == pytest.approx(6.5e6, rel=1e-4)


def test_the_shipped_fits_are_what_the_code_makes():
    made = fit.fit(fit.recorded_evidence("TN"), 32, seed=1)
    kept = [[draw[name] for name in fit.NAMES] for draw in parameter_draws(MODEL, None, "TN")[:32]]
    np.testing.assert_allclose(made, kept, rtol=2e-4)


def test_a_count_has_poisson_error_and_a_provisional_one_six_percent_more():
    run = fit.runner_for({}).run(fit.fit(fit.recorded_evidence("OH"), 128, seed=2), [DEATHS])
    spread = fit.yearly_deaths(run).std(axis=0)
    assert spread[9] == pytest.approx(np.sqrt(2289), rel=0.1)
    assert spread[10] == pytest.approx(np.hypot(np.sqrt(1588), 0.06 * 1588), rel=0.12)


def test_medication_keeps_its_prior():
    ratios = [draw["m_R_ratio"] for draw in parameter_draws(MODEL, None, "WY")]
    assert np.quantile(ratios, [0.025, 0.5, 0.975]) == pytest.approx([0.15, 0.30, 0.60], rel=0.03)


def test_a_months_deaths_are_the_head_counts_times_their_ratios_to_one_rate():
    setup = prepare(MODEL, region="KY", values={"m_PR_ratio": 2, "m_NMR_ratio": 3}, scenario="naloxone")
    run, p = ode(setup), setup.base
    later, stopped = (
        sum(run[f"{state}{n}"] for n in levels)
        for state, levels in (("R", [*"23456", "7p"]), ("PR", [*"123456", "7p"]))
    )
    weighted = run["OUD"] + 1.75 * run["OUDrel"] + 0.6 * run["IN"] + 0.05 * run["PN"]
    weighted += p["m_R_ratio"] * (2.7 / 1.6 * run["R1"] + later + 2 * stopped + 3 * run["NMR"])
    rates = np.repeat(
        [p[f"L_{year}"] * (0.9 if 2027 <= year <= 2031 else 1) for year in range(2015, 2037)], 12
    )
    assert run[DEATHS] == pytest.approx(weighted[:-1] * rates / 12)


def untreated_rates(**choices):
    run = ode(prepare(MODEL, **choices))
    rates = 12 * run["overdose_OUD"] / (run["OUD"] + 1.75 * run["OUDrel"])[:-1]
    return dict(enumerate(rates[::12], 2015))


def test_the_named_futures_reach_their_levels_by_2028_and_leave_the_past_alone():
    own, up, down = (
        untreated_rates(scenario=name, end=2040) for name in ("status-quo", "rebound", "further-fall")
    )
    for rates, goal in ((up, own[2023]), (down, own[2025] / 2)):
        assert [rates[year] for year in range(2015, 2026)] == pytest.approx(
            [own[y] for y in range(2015, 2026)]
        )
        assert rates[2026] == pytest.approx(own[2025] ** (2 / 3) * goal ** (1 / 3))
        assert [rates[2028], rates[2039]] == pytest.approx([goal, goal])
    assert own[2039] == pytest.approx(own[2036])


def test_starting_medication_is_capped():
    run = ode(prepare(MODEL, values={"p_OUD_R1": 3.0}, scenario="initiation-5x", end=2028))
    chance = run["initiation"] / (run["OUD"] + run["OUDrel"])[:-1]
    assert [chance[143], chance[144]] == pytest.approx([0.25, 0.9])


def test_paths_have_the_mean_and_covariance_of_the_recursion():
    rng, years, count = np.random.default_rng(1), 6, 200_000
    growth, level, by_hand = np.full(count, -0.2), np.zeros(count), []
    for _ in range(years):
        growth = growth / 2 + rng.normal(0, 0.1, count)
        level = level + growth + rng.normal(0, 0.15, count)
        by_hand.append(level)
    trend = futures.Trend(-0.2, 0.1, 0.15)
    centre = futures.paths(trend, np.zeros((1, years)))
    shapes = futures.paths(trend, np.eye(years)) - centre
    assert centre[0] == pytest.approx(np.mean(by_hand, axis=1), abs=0.004)
    assert shapes.T @ shapes == pytest.approx(np.cov(by_hand), rel=0.03)


def test_growth_is_three_parts_the_nations():
    growth = fit.recorded_evidence("OH", through=2020).trend.growth
    assert growth == pytest.approx(0.75 * np.log(68_630 / 49_860) + 0.25 * np.log(4385 / 3452), rel=1e-3)


def test_before_a_survey_a_state_has_its_share_by_population():
    early, late = (anchors_of("WV", through) for through in (2018, 2019))
    assert early.misuse / early.residents == pytest.approx(0.0358 * 0.85)
    assert late.on_buprenorphine > 1.5 * early.on_buprenorphine
    assert anchors_of("WV", 2022) == late != anchors_of("WV", 2023)


def test_own_numbers_of_people_replace_the_anchors():
    own = (Target("on_moud", 2022, 2024, 150_000), Target("with_disorder", 2020, 2021, 300_000))
    rows = fit.fit(replace(fit.recorded_evidence("OH"), levels=own), 128, 1)
    run = fit.runner_for({}).run(rows, [DEATHS, *fit.LEVELS])
    assert run["on_moud"][0, 84:108].mean() == pytest.approx(150_000, rel=1e-3)
    assert run["with_disorder"][0, 60:72].mean() == pytest.approx(300_000, rel=1e-3)
    assert fit.yearly_deaths(run)[0, 9] == pytest.approx(2289, abs=0.5)
    with pytest.raises(InputError, match="leave nobody untreated"):
        fit.fit(replace(fit.recorded_evidence("OH"), levels=(replace(own[0], value=400_000), own[1])), 2, 1)


def test_only_whole_calendar_years_are_counted():
    months = [Target(DEATHS, 2020 + i / 12, 2020 + (i + 1) / 12, 10 + i) for i in range(15)]
    rolling = [Target(DEATHS, start, start + 1, 500) for start in (2022, 2022.5)]
    counts, notes = targets.calendar_years([*months, *rolling, Target(DEATHS, 2016, 2019, 99)])
    assert {year: count.value for year, count in counts.items()} == {2020: 186, 2022: 500}
    assert "5 of the 18" in notes[0]


def test_a_missing_year_follows_the_states_shape_and_a_final_count_is_never_rescaled_to_a_guess():
    known = targets.recorded_counts("OH")

    def completed(first, values, part):
        own = {round(target.start): target for target in yearly(DEATHS, first, values)}
        return [count.value for count in targets.completed(own, known, "OH", max(own), part)[0]]

    assert completed(2016, [361.3, 429.3], part=True) == pytest.approx([269.8, 361.3, 429.3])
    assert completed(2025, [1000, 900], part=False)[-3:] == [2289, 1000, 900]
