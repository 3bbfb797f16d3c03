"""A target covers the period that it names, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from compartmental import OVERDOSE, Entry, Flow, Level, Model, Parameter, Rate, State
from compartmental.calibration.ensemble import calibrate
from compartmental.calibration.objective import Objective
from compartmental.calibration.periods import totals
from compartmental.calibration.plan import Target, yearly
from compartmental.calibration.problem import pose
from compartmental.engines.setup import prepare

# A year, a month, twelve months across New Year, three years, dates that no step meets, and the last weeks.
SPANS = [
    (2016, 2017),
    (2016 + 1 / 12, 2016 + 2 / 12),
    (2016.25, 2017.25),
    (2016, 2019),
    (2016.137, 2016.702),
    (2018.93, 2019),
]


def filling(rate=0.8, tunnels=1, inflow="inflow", **more):
    """From 1,000 people, who come at `inflow` and die at `rate`."""
    return Model(
        "filling",
        **{"start": 2015, "end": 2019} | more,
        parameters=[Parameter("inflow", 10_000.0)],
        states=[State("A", tunnels=tunnels)],
        initial={"A": 1000},
        entries=[Entry("in", "A", inflow)],
        flows=[Flow("out", "A", OVERDOSE, Rate(rate))],
        outputs=[Level("people", {"A": 1.0}), Level("squared", lambda p, x: x.count["A"] ** 2)],
    )


def averages(start, end, rate=0.8, began=2015):
    """Of the people, who are settled + gap × exp(−rate × t), and of their square."""
    settled, gap = 10_000 / rate, 1000 - 10_000 / rate
    once, twice = (
        (np.exp(-k * (start - began)) - np.exp(-k * (end - began))) / (k * (end - start))
        for k in (rate, 2 * rate)
    )
    return settled + gap * once, settled**2 + 2 * settled * gap * once + gap**2 * twice


def read(model, measure, spans, **options):
    targets = [Target(measure, *span, 1.0) for span in spans]
    problem = pose(model, targets=targets, fit={"inflow": (1000, 30_000)}, **options)
    objective = Objective(problem)
    values = objective.modelled(np.array([[10_000.0]]))[0] * objective.per_period
    by_span = {(t.start, t.end): value for t, value in zip(problem.targets, values, strict=True)}
    return [by_span[span] for span in spans]


@pytest.mark.parametrize(("steps", "spans"), [(1, SPANS[:1]), (1, SPANS[:4]), (4, SPANS), (12, SPANS)])
def test_stocks_levels_and_flows_cover_their_periods(steps, spans):
    people, squared = np.array([averages(*span) for span in spans]).T
    deaths = 0.8 * people * [min(end - start, 1) for start, end in spans]
    for measure, wanted in {"A": people, "squared": squared, "overdose_deaths": deaths}.items():
        assert read(filling(), measure, spans, steps_per_year=steps) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "steps", "known"),
    [
        (filling(tunnels=3), 12, {}),
        (filling(start=2015.5, end=2019.5), 1, {"began": 2015.5}),
        (filling(rate=9.0, start=2016), 12, {"rate": 9.0, "began": 2016}),
        (filling(inflow=lambda p, x: max(p.inflow, 0)), 12, {}),
    ],
    ids=["clock", "fiscal start", "fast", "untraceable"],
)
def test_other_kinds_of_continuous_model(model, steps, known):
    wanted = [averages(*span, **known)[0] for span in SPANS]
    assert read(model, "people", SPANS, steps_per_year=steps) == pytest.approx(wanted, rel=1e-4)


def test_a_formula_that_counts_steps_keeps_its_steps():
    model = filling(rate=0.0, inflow=lambda p, x: p.inflow * (x.step < 12))
    assert read(model, "A", [(2017.137, 2017.702)]) == pytest.approx([11_000])


def test_a_steady_inflow_is_recovered_and_a_discrete_model_keeps_its_convention():
    def inflow(model, **changes):
        problem = pose(model, targets=yearly("A", 2015, [6000, 16_000, 26_000]), fit={"inflow": (1e3, 3e4)})
        return calibrate(replace(problem, **changes), fits=1).best[0]

    # Least squares on the counts as months begin, which are on average 11/24 of the way through a year.
    t = np.arange(3) + 11 / 24
    at_starts = t @ [5000, 15_000, 25_000] / (t @ t)
    assert inflow(filling(rate=0.0)) == pytest.approx(10_000)
    assert inflow(filling(rate=0.0, time="discrete")) == pytest.approx(at_starts)
    assert inflow(filling(rate=0.0), exact_periods=False) == pytest.approx(at_starts)


def test_yearly_totals_of_a_model_whose_steps_cross_new_year():
    setup, years = prepare(filling(start=2015.5, end=2019.5), steps_per_year=1), [(2016, 2017), (2018, 2019)]
    wanted = [0.8 * averages(*year, began=2015.5)[0] for year in years]
    assert totals(setup, ["inflow"], np.array([[1e4]]), "overdose_deaths", years)[0] == pytest.approx(wanted)
