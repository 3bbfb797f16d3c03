"""Formulas that are read ahead, or compiled, give what reading them step by step gives."""

import math
from dataclasses import replace

import numpy as np
import pytest
from toys import decay, ohio

from compartmental import InputError, Probability, Scenario, Setting, Timing
from compartmental.engines import expected as cohort
from compartmental.engines.expected import expected, run_chain
from compartmental.engines.forces.dynamics import Dynamics
from compartmental.engines.forces.exogenous import Exogenous
from compartmental.engines.setup import prepare
from compartmental.engines.tracing.ahead import forces_ahead, level_reader
from compartmental.engines.tracing.feedback import compiled_formulas
from compartmental.models import published_model
from validation.audit.general import in_continuous_time, in_two_phases, memoryless_cells

AS_LEVERS = Scenario(
    "flows", [Setting(name, 0.5, Timing(start=2016)) for name in ("relapse_PR", ohio().layout.entries[0])]
)
AHEAD = {
    "flows as levers": lambda: ohio(scenario=AS_LEVERS, end=2017),
    "a policy": lambda: ohio(scenario="hcs-5x-2y", end=2023),
    "today's model": lambda: prepare(published_model("opym-current"), scenario="package-2x", end=2028),
    "continuous time": lambda: in_continuous_time(ohio(scenario="naloxone", end=2021)),
    "two phases": lambda: in_two_phases(ohio(end=2017), memoryless_cells([ohio(end=2017)]), 0.5),
}


@pytest.mark.parametrize("name", AHEAD)
def test_reading_ahead_changes_no_run(name, monkeypatch):
    setup = AHEAD[name]()
    assert forces_ahead(Exogenous(setup))
    ahead = expected(setup)
    monkeypatch.setattr(cohort, "forces_ahead", lambda _: None)
    plain = expected(replace(setup, held=False))
    for part in ("stocks", "flows", "entries", "extras", "levels"):
        assert getattr(ahead, part) == pytest.approx(getattr(plain, part), rel=1e-11)
    assert level_reader(setup)(plain.stocks) == pytest.approx(plain.levels, rel=1e-11)


@pytest.mark.parametrize(
    ("formula", "left"),
    [
        (lambda p, x: 0.1 if x.step < 6 else 0.2, 0.9**6 * 0.8**6),
        (lambda p, x: 0.1 * math.floor(x.step / 6), 0.9**6),
        (lambda p, x: float(np.mean(x.step)) / 100, np.prod(1 - np.arange(12) / 100)),
        (lambda p, x: float(np.max(x.step)) / 100, np.prod(1 - np.arange(12) / 100)),
    ],
)
def test_a_formula_that_would_mistake_many_steps_for_one_is_read_step_by_step(formula, left):
    assert expected(prepare(decay(Probability(formula), 1))).stocks[-1, 0] == pytest.approx(left)


@pytest.mark.parametrize(("name", "end"), [("pitt2018", 2018), ("source2022", 2001)])
def test_compiled_feedback_follows_head_counts_that_it_has_not_seen(name, end):
    setup = prepare(published_model(name), end=end)
    chain, formulas, used = run_chain(setup), compiled_formulas(setup), []

    def compiled(*moment):
        used.append(formulas(*moment))
        return used[-1]

    plain, quick = Dynamics(setup, chain.profiles), Dynamics(setup, chain.profiles, compiled=compiled)
    stocks = chain.trajectory.stocks[:-1]
    for counts in stocks * np.random.default_rng(1).uniform(0.8, 1.2, stocks.shape):
        assert quick.step(counts).flat == pytest.approx(plain.step(counts).flat, rel=1e-11)
    assert np.array(quick.levels) == pytest.approx(np.array(plain.levels), rel=1e-11)
    assert len(used) > setup.steps / 2 and all(used)


def test_compiled_feedback_leaves_an_impossible_step_to_be_refused_in_words():
    setup = prepare(decay(Probability(lambda p, x: x.count["A"] / 1e6)))
    dynamics = Dynamics(setup, compiled=compiled_formulas(setup))
    assert dynamics.compiled and dynamics.step(np.array([1e5])).links == pytest.approx([0.1])
    with pytest.raises(InputError, match="more than 1"):
        dynamics.step(np.array([2e6]))
