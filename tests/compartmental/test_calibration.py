"""Calibration against the specifications' figures, closed forms and synthetic truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from outside import outside_file
from toys import run_batch

from compartmental import OVERDOSE, Entry, Flow, InputError, Level, Model, Parameter, Rate, State
from compartmental.calibration import search
from compartmental.calibration.ensemble import best_shares, calibrate, latin_hypercube, run_fits
from compartmental.calibration.noise import estimate_noise
from compartmental.calibration.objective import Objective, objective_of
from compartmental.calibration.plan import Target, yearly
from compartmental.calibration.problem import pose
from compartmental.engines.ode import ode
from compartmental.engines.setup import parameter_draws, prepare
from compartmental.models import published_model
from compartmental.models.fitted import SEED
from compartmental.models.recorded import final_deaths

OPYM, CHEN = published_model("opym2023"), published_model("chen2019")
WEST_VIRGINIA = yearly("overdose_deaths", 2015, (629, 733, 833, 702, 674, 1129))


def own_values(problem):
    return np.array([[problem.setup.base[name] for name in problem.names]])


def columns(draws):
    return {name: [draw[name] for draw in draws] for name in draws[0]}


@pytest.mark.parametrize(
    ("model", "region", "published", "bar"),
    [
        (OPYM, "KY", 17_200, 5_600),
        (OPYM, "MA", 13_500, 1_000),
        (OPYM, "NY", 9_900, 3_000),
        (OPYM, "OH", 16_100, 3_300),
        (CHEN, None, 64_500, 12_300),
    ],
)
def test_total_errors_and_the_shipped_ensembles(model, region, published, bar):
    problem = pose(model, region=region)
    objective = objective_of(problem)
    assert round(objective.total_error(own_values(problem))[0], -2) == published
    best = best_shares(objective, SEED)
    assert objective.total_error(objective.inputs(best[None], objective.centre))[0] <= bar

    shipped = parameter_draws(model, "calibrated", region)
    assert len(shipped) == 1000
    starts, noise = latin_hypercube(len(problem.names), 1000, SEED), estimate_noise(objective, best)
    again = run_fits(problem, None, noise, "randomised", starts, SEED, range(500, 505))
    stored = np.array([[draw[name] for name in problem.names] for draw in shipped[500:505]])
    # Another machine's rounding may stop a search a little sooner or later.
    assert np.median(np.abs(again / stored - 1)) < 1e-3
    assert max(target.end for target in problem.targets) <= 2021


@pytest.mark.parametrize("model", [OPYM, CHEN])
def test_targets_are_the_papers(model):
    table = pd.read_csv(outside_file(f"reference/{model.name}/targets.csv"))
    theirs = {
        (getattr(r, "region", None), r.measure, r.first_year, r.last_year + 1, r.value)
        for r in table.itertuples()
    }
    regions = model.calibration.targets.items()
    assert {(region, t.measure, t.start, t.end, t.value) for region, rows in regions for t in rows} == theirs


def test_source2022_reads_its_series_as_the_authors_do():
    problem = pose(published_model("source2022"), fit={"o_H": None, "k_fent": None}, steps_per_year=16)
    objective = objective_of(problem)
    errors = np.abs(objective.modelled(own_values(problem))[0] - objective.observed) / objective.scale
    for measure, published in {"overdose_deaths": 0.083, "in_div": 0.047, "M": 0.070}.items():
        assert errors[objective.measures == measure].mean() == pytest.approx(published, abs=5e-4)
    assert problem.ranges == {"o_H": (0.05, 0.2), "k_fent": (2, 7)}
    assert calibrate(problem, fits=2).best_error < objective.total_error(own_values(problem))[0]


def test_monthly_and_yearly_targets_are_read_in_their_own_units():
    run = ode(prepare(OPYM, end=2018))
    targets = [
        Target("overdose_deaths", 2016 + 2 / 12, 2016 + 3 / 12, run["overdose_deaths"][14]),
        Target("overdose_deaths", 2017, 2018, run["overdose_deaths"][24:].sum()),
        Target("relapse", 2015, 2017, run["relapse"][:24].sum() / 2),
        Target("on_moud", 2016, 2017, run["on_moud"][12:24].mean()),
    ]
    problem = pose(OPYM, targets=targets)
    assert objective_of(problem).total_error(own_values(problem))[0] == pytest.approx(0, abs=1e-15)


def line(level=lambda p, x: p.a + p.b * (x.t - 2005)):
    return Model(
        "line",
        start=2000,
        end=2012,
        time="discrete",
        parameters=[Parameter("a", 100.0), Parameter("b", 0.0, lower=-50), Parameter("idle", 1.0)],
        states=[State("A")],
        initial={"A": 1.0},
        entries=[Entry("in", "A", 1.0)],
        flows=[Flow("out", "A", OVERDOSE, Rate(0.1))],
        outputs=[Level("y", level)],
    )


def test_a_linear_model_gives_the_spread_of_a_regression():
    values = 100 + 8 * np.array([1, -1, -1, 1, 1, -1, 1, -1, -1, 1])
    problem = pose(
        line(), targets=yearly("y", 2000, values), fit={"a": (50, 150), "b": (-20, 20), "idle": (1, 3)}
    )
    calibration = calibrate(problem, fits=400)
    a, b, idle = calibration.draws.T
    # Ordinary least squares, with errors from a t distribution on 8 + 4 degrees of freedom.
    sd = np.sqrt(np.sum((values - 100) ** 2) / 8 * 12 / 10)
    assert (a.mean(), b.mean()) == pytest.approx((100, -8 / 82.5), abs=0.4)
    assert (a.std(), b.std()) == pytest.approx((sd / np.sqrt(10), sd / np.sqrt(82.5)), rel=0.12)
    assert np.quantile(idle, [0.1, 0.5, 0.9]) == pytest.approx([1.2, 2, 2.8], abs=0.02)
    assert calibration.identification == {"a": "identified", "b": "identified", "idle": "not identified"}
    assert calibrate(problem, fits=3).spread == pytest.approx(calibration.spread, rel=0.2)


def test_errors_that_persist_widen_the_ensemble():
    def spread(signs):
        targets = [Target("y", 2000 + i / 12, 2000 + (i + 1) / 12, 100 + 8 * s) for i, s in enumerate(signs)]
        return calibrate(pose(line(), targets=targets, fit={"a": (50, 150)}), fits=100).draws.std()

    assert spread(np.repeat([1, -1] * 3, 10)) > 2 * spread(np.tile([1, 1, -1, -1], 15))


def test_errors_in_a_part_follow_the_whole_and_few_deaths_vary_as_counts():
    def errors(scale, wobble):
        run = ode(prepare(OPYM, values={"covid_mortality": scale}, end=2022))
        targets = [
            Target(name, 2021 + i / 12, 2021 + (i + 1) / 12, run[name][72 + i] * (1 + wobble * (-1) ** i))
            for name in ("illicit_overdose_deaths", "overdose_deaths")
            for i in range(12)
        ]
        problem = pose(OPYM, targets=targets, fit={"covid_mortality": (scale / 2, 1.5 * scale)})
        noise, rng = estimate_noise(Objective(problem), np.array([0.5])), np.random.default_rng(1)
        return np.array([noise.draw(rng) / 12 for _ in range(400)]), targets

    drawn, _ = errors(1.0, 0.2)
    assert np.corrcoef(drawn[:, 0], drawn[:, 12])[0, 1] > 0.8
    drawn, targets = errors(0.02, 0.0)
    assert drawn[:, 12].std() == pytest.approx(np.sqrt(targets[12].value), rel=0.15)


def test_intervals_cover_a_known_truth_without_being_idle(monkeypatch):
    monkeypatch.setattr("compartmental.calibration.ensemble.STARTS", 1)
    names = ("m_ID", "m_ID_apc", "lambda_PN", "p_OUD_R1", "OUD_0")
    problem = pose(OPYM, fit=dict.fromkeys(names))
    objective, rng, ranks = Objective(problem), np.random.default_rng(5), []
    for seed in range(30):
        truth = objective.inputs(rng.random((1, len(names))), objective.centre)
        seen = objective.modelled(truth)[0] * rng.normal(1, 0.08, len(problem.targets))
        targets = tuple(replace(t, value=value) for t, value in zip(problem.targets, seen, strict=True))
        projection = calibrate(replace(problem, targets=targets), fits=50, seed=seed).projection(
            ["overdose_deaths"]
        )
        actual = projection.runner.run(truth).total("overdose_deaths", 2021)
        ranks.append(np.mean(projection.total("overdose_deaths", 2021) < actual))
    off_centre = np.abs(np.array(ranks) - 0.5)
    assert np.mean(off_centre < 0.475) >= 0.85
    assert 0.3 <= np.mean(off_centre < 0.25) <= 0.75


def test_annealing_and_an_untraceable_model_find_the_least_squares_line(monkeypatch):
    monkeypatch.setattr(search, "ANNEALING_ITERATIONS", 20)
    values = [90, 97, 95, 104, 108]
    slope, at_2000 = np.polyfit(np.arange(5) + 11 / 24, values, 1)
    options = {"targets": yearly("y", 2000, values), "fit": {"a": (50, 200), "b": (-20, 20)}}
    annealed = calibrate(pose(line(), **options), method="annealing", fits=2)
    assert annealed.draws == pytest.approx(np.tile([at_2000 + 5 * slope, slope], (2, 1)), rel=1e-4)

    monkeypatch.setattr("compartmental.calibration.ensemble.STARTS", 1)
    plain = pose(line(lambda p, x: max(p.a, 0) + p.b * (x.t - 2005)), **options)
    assert objective_of(plain).runner.untraceable
    assert calibrate(plain, fits=1).best == pytest.approx(annealed.best, rel=1e-4)


def test_a_state_of_ones_own_follows_its_deaths_and_borrows_by_population():
    problem = pose(OPYM, region="West Virginia", targets=WEST_VIRGINIA, population=1.81e6)
    assert problem.setup.region == "West Virginia"
    assert set(OPYM.regions["OH"]) <= set(problem.names), "something of Ohio's is left"
    lent = {target.measure: target.value for target in problem.targets if target.borrowed_sd}
    assert set(lent) == {"PN", "IN", "on_moud", "past_year_oud", "rx_misuse_incidence"}
    assert lent["on_moud"] == pytest.approx(1.81e6 * np.mean([3.348, 5.847, 6.570, 3.447]) / 1000, rel=1e-3)
    projection = calibrate(problem, fits=40).projection()
    for target in WEST_VIRGINIA:
        deaths = projection.total("overdose_deaths", target.start, target.end)
        assert deaths.mean() == pytest.approx(target.value, rel=0.2)
    assert projection["on_moud"][:, :36].mean() == pytest.approx(lent["on_moud"], rel=0.3)


def test_without_the_prior_borrowing_scales_death_on_treatment_where_deaths_are_few():
    unconstrained = {"fit": {"s_odMOUD": None}, "keep_fitted": True}
    for residents in (2e6, 2e7):
        problem = pose(OPYM, region="Elsewhere", targets=WEST_VIRGINIA, population=residents, **unconstrained)
        usual = problem.setup.base
        assert usual["m_R"] * problem.ranges["s_odMOUD"][1] < 0.7 * (usual["m_PD"] + usual["m_ID"])


def test_the_shipped_ensemble_misses_2024_and_a_trend_change_follows_it():
    recorded = final_deaths("OH")
    shipped = run_batch(
        prepare(OPYM), columns(parameter_draws(OPYM, "calibrated", "OH")), measures=["overdose_deaths"]
    )
    assert shipped.total("overdose_deaths", 2024, 2025).min() > recorded[2024]

    recent = yearly("overdose_deaths", 2021, [recorded[year] for year in range(2021, 2025)])
    refit = calibrate(pose(OPYM, targets=recent, keep_targets=True, trend_change=2023), fits=30)
    assert len(refit.problem.targets) == 31 + 4
    assert refit.projection().total("overdose_deaths", 2024, 2025).mean() == pytest.approx(
        recorded[2024], rel=0.15
    )


@pytest.mark.parametrize(("model", "measure"), [(OPYM, "overdose_PN"), (CHEN, "overdose_I")])
def test_a_trend_change_compounds_from_its_year(model, measure):
    setup = prepare(model, values={"late_trend_year": 2022})
    deaths = run_batch(setup, {"late_trend": [0, -0.3]}, measures=[measure, "I" if model is CHEN else "PN"])
    step = round((2024 - model.start) * 12)
    flow, stock = deaths.measures.values()
    assert (flow[0, : step - 24] == flow[1, : step - 24]).all()
    hazards = flow[:, step] / stock[:, step]
    assert hazards[1] / hazards[0] == pytest.approx(0.7**2, rel=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fit": {"m_IDD": None}}, "Did you mean 'm_ID'"),
        ({"fit": {"m_ID": (0.2, 0.1)}}, "from low to high"),
        ({"fit": {"q_R_odRx": (0, 2)}}, "from 0 to 1"),
        ({"fit": {"late_trend": None}}, "Give 'late_trend' a range"),
        ({"fit": {"m_ID": None}, "values": {"m_ID": 0.1}}, "both set and fitted"),
        ({"trend_change": 2023}, "give later --targets"),
        ({"targets": yearly("overdose_deaths", 2001, [5])}, "runs from 2015 to 2027"),
        ({"targets": yearly("overdose_deaths", 2016, [0, 0])}, "is zero"),
        ({"targets": yearly("overdose_death", 2016, [5])}, "Did you mean 'overdose_deaths'"),
        ({"region": "Utah"}, "give its overdose deaths"),
        ({"region": "Utah", "targets": WEST_VIRGINIA}, "Give --residents"),
        ({"region": "Utah", "targets": WEST_VIRGINIA, "population": 3200}, "not in thousands"),
    ],
)
def test_bad_choices_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        pose(OPYM, **options)
