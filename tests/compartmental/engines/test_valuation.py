from dataclasses import replace

import numpy as np
import pytest
from toys import valued

from compartmental import LEAVE, OVERDOSE, Flow, InputError, Model, Probability, State, Variable
from compartmental.engines.batch import run_draws
from compartmental.engines.economics.sampling import with_sampled
from compartmental.engines.economics.terms import terms_of
from compartmental.engines.ode import ode
from compartmental.engines.setup import parameter_draws, prepare
from compartmental.engines.valuation import accounts_of, accounts_of_draws, basis_of, health_of
from compartmental.models import OPYM_CURRENT

DYING = Flow("dying", "ill", OVERDOSE, Probability(0.01))
COHORT = Model(
    "cohort", start=2020, end=2030, states=[State("ill", utility=0.8)], flows=[DYING], initial={"ill": 1000}
)
WITH_TAIL = replace(COHORT, tail={"ill": lambda p, x: 0.99 ** np.arange(240)})


def annuity(survival, months, discount=0.03):
    """Discounted years of 1,000 people: a geometric series."""
    ratio = survival * (1 + discount) ** (-1 / 12)
    return 1000 / 12 * (1 - ratio**months) / (1 - ratio)


def value(model, measure="life_years", **options):
    return valued(ode(prepare(model)), measure, **options)


@pytest.mark.parametrize("discount", [0, 0.03, 0.5])
def test_a_cohort_is_an_annuity(discount):
    assert basis_of(COHORT) == "lived"
    assert value(COHORT, discount=discount) == pytest.approx(annuity(0.99, 120, discount))
    assert value(COHORT, "qalys", discount=discount) == pytest.approx(0.8 * annuity(0.99, 120, discount))


def test_a_tail_counts_as_running_on_would():
    assert value(WITH_TAIL) == pytest.approx(annuity(0.99, 360))
    undiscounted = 0.99**120 * annuity(0.99, 240, discount=0)
    assert value(WITH_TAIL, as_published=True) == pytest.approx(annuity(0.99, 120) + undiscounted)


def test_a_utility_may_follow_the_clock_and_the_calendar():
    def utility(p, x):
        return 0.0 if x.months == 0 or x.t >= 2025 else 1.0

    model = replace(COHORT, states=[State("ill", tunnels=2, utility=utility)])
    assert value(model, "qalys") == pytest.approx(annuity(0.99, 60) - 1000 / 12)


def test_no_qalys_without_utilities():
    assert (health_of(COHORT), health_of(replace(COHORT, states=[State("ill")]))) == ("qalys", "life_years")


def test_leaving_is_not_dying():
    def with_leaving(dying, leaving):
        flows = [
            replace(DYING, chance=Probability(dying)),
            Flow("quitting", "ill", LEAVE, Probability(leaving)),
        ]
        return replace(COHORT, flows=flows)

    assert value(with_leaving(0, 0.2)) == 0
    model = with_leaving(0.01, 0)
    assert (basis_of(model), health_of(model)) == ("lost", "life_years")
    assert value(model) == pytest.approx(annuity(0.99, 120) - annuity(1, 120))


def test_mistakes_are_refused():
    with pytest.raises(InputError, match="discount rate is 3"):
        value(COHORT, discount=3)
    with pytest.raises(InputError, match="Did you mean 'ill'"):
        value(replace(COHORT, tail={"il": lambda p, x: np.ones(3)}))
    mood = Variable("mood", 1.0, change=lambda p, x: -0.1)
    with pytest.raises(InputError, match="not on variables"):
        value(replace(COHORT, variables=[mood], states=[State("ill", utility=lambda p, x: x.mood)]), "qalys")


def test_draws_priced_together_have_the_values_of_each_alone():
    draws = with_sampled(OPYM_CURRENT, parameter_draws(OPYM_CURRENT, None, "KY")[:6], 1, {})
    setup = prepare(OPYM_CURRENT, region="KY", scenario="package-2x", end=2030)
    runs, terms = list(run_draws(setup, draws, "ode")), terms_of(OPYM_CURRENT)
    together = list(accounts_of_draws(runs, terms))
    assert all(each.read for each in together)
    for measure in ("cost", "qalys", "life_years"):
        alone = [accounts_of(run, terms).total(measure) for run in runs]
        assert [each.total(measure) for each in together] == pytest.approx(alone, rel=1e-12)
