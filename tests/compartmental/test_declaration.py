"""A mistake in a declaration gets a message that names the state or flow."""

import pytest
from toys import decay, ohio, persons

from compartmental import (
    DEATH,
    Entry,
    Flow,
    InputError,
    Moment,
    Parameters,
    Probability,
    Rate,
    Remainder,
    Scenario,
    State,
    Total,
)
from compartmental.engines.expected import expected
from compartmental.engines.ode import ode
from compartmental.engines.setup import prepare

TWO = [State("well"), State("ill")]


def flows(*each, **more):
    return {"states": TWO, "initial": {"well": 10}, "flows": list(each)} | more


MISTAKES = {
    "flow 'fall'.*'wel'.*Did you mean 'well'": flows(Flow("fall", "wel", "ill", Rate(1))),
    "flow 'fall'.*'il'.*Did you mean 'ill'": flows(Flow("fall", "well", "il", Rate(1))),
    "flow 'fall'.*Rate.*Probability": flows(Flow("fall", "well", "ill", 0.1)),
    "flow 'fall'.*to itself": flows(Flow("fall", "well", "well", Rate(1))),
    "flow 'fall'.*unknown parameter 'risk'": flows(Flow("fall", "well", "ill", Rate("risk"))),
    "flow 'fall' in January 2000.*parameter 'risk'": flows(
        Flow("fall", "well", "ill", Rate(lambda p, x: p.risk))
    ),
    "flow 'fall'.*ZeroDivisionError": flows(Flow("fall", "well", "ill", Rate(lambda p, x: 1 / 0))),
    "flow 'fall'.*Did you mean 'ill'": flows(Flow("fall", "well", "ill", Rate(lambda p, x: x.count["il"]))),
    "flow 'fall'.*state 'well' has no clock": flows(Flow("fall", "well", "ill", Rate(lambda p, x: x.months))),
    "flow 'fall' out of well.*None": flows(Flow("fall", "well", "ill", Rate(lambda p, x: None))),
    "flow 'fall' out of well in April 2000.*0 or more": flows(
        Flow("fall", "well", "ill", Probability(lambda p, x: 0.25 - x.step / 10))
    ),
    "state well in June 2000.*sum to 1.1": flows(
        Flow("fall", "well", "ill", Probability(0.6)),
        Flow("die", "well", DEATH, Probability(lambda p, x: x.step / 10)),
    ),
    "'fall' names more than one": flows(
        Flow("fall", "well", "ill", Rate(1)), Flow("fall", "ill", DEATH, Rate(1))
    ),
    "flow 'die'.*no meaning in continuous time": flows(
        Flow("fall", "well", "ill", Rate(1)), Flow("die", "ill", DEATH, Probability(0.1))
    ),
    "state 'well'.*only one flow can take the remainder": flows(
        Flow("fall", "well", "ill", Remainder()), Flow("die", "well", DEATH, Remainder())
    ),
    "flow 'fall'.*remembers up to 3": flows(
        Flow("fall", "well", "ill", Rate(1)), states=[State("well"), State("ill", memory=3)]
    ),
    "entry 'born'.*Did you mean 'well'": flows(
        Flow("fall", "well", "ill", Rate(1)), entries=[Entry("born", "Well", 1)]
    ),
    "output 'all'.*Did you mean 'fall'": flows(
        Flow("fall", "well", "ill", Rate(1)), outputs=[Total("all", ["fal"])]
    ),
    "output 'all'.*list of names": flows(
        Flow("fall", "well", "ill", Rate(1)), outputs=[Total("all", "fall")]
    ),
    "default_scale": flows(Flow("fall", "well", "ill", Rate(1)), default_scale=0),
    "Scenario 'status-quo'.*list of Setting": flows(
        Flow("fall", "well", "ill", Rate(1)), scenarios=[Scenario("status-quo", {"fall": 2})]
    ),
    "initial state.*Did you mean 'well'": flows(Flow("fall", "well", "ill", Rate(1)), initial={"wll": 1}),
    "initial size of well": flows(Flow("fall", "well", "ill", Rate(1)), initial={"well": -1}),
    "a needs b needs a": flows(
        Flow("fall", "well", "ill", Rate(lambda p, x: x.a)),
        quantities={"a": lambda p, x: x.b, "b": lambda p, x: x.a},
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(InputError, match=message):
        expected(prepare(decay(None, **MISTAKES[message])))


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"steps_per_year": 16}, "only 12 steps per year"),
        ({"conversion": "exact"}, "needs rates"),
        ({"end": 2020.3}, "not a whole number of steps"),
        ({"end": 2010}, "Choose an end"),
        ({"scenario": "initiation-2x+hcs-2x-2y"}, "both set the lever 'initiation'"),
    ],
)
def test_choices_that_do_not_fit_the_model_are_refused(choices, message):
    with pytest.raises(InputError, match=message):
        ohio(**choices)


def test_a_rate_that_chatters_is_refused_rather_than_solved_for_ever(monkeypatch):
    monkeypatch.setattr("compartmental.engines.forces.stepping._MOST_READINGS", 300)
    capped = Flow("fall", "well", "ill", Rate(lambda p, x: 5.0 * (x.count["ill"] < 5)))
    with pytest.raises(InputError, match=r"February 2000.*switches on and off"):
        ode(prepare(decay(None, **flows(capped, Flow("die", "ill", DEATH, Rate(1))))))


def test_a_formula_that_fails_only_for_few_simulated_people_blames_the_scale():
    with pytest.raises(InputError, match=r"flow 'out'.*Raise --scale"):
        persons(prepare(decay(Rate(lambda p, x: 1 / x.count["A"]), 100)), 1e-6)


def test_the_types_of_p_and_x_list_what_a_formula_is_given():
    given = []
    expected(prepare(decay(Rate(lambda p, x: given.append((p, x)) or 1.0))))
    p, x = given[-1]
    declared = {name: member for name, member in vars(Moment).items() if name[0] != "_"}
    # The engine finds these two on demand, so that a model may have quantities of the same names.
    on_demand = {name for name in ("flow", "actual") if getattr(x, name)}
    assert set(declared) == {name for name in dir(x) if name[0] != "_"} | on_demand
    assert all(member.__doc__ for member in declared.values())
    assert all(hasattr(kind, way) for kind in (Parameters, type(p)) for way in ("__getattr__", "__getitem__"))
