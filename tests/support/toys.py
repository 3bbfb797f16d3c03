"""Small models, and short ways to run them."""

import numpy as np
from hypothesis import strategies as st

from compartmental import DEATH, LEAVE, OVERDOSE, Entry, Flow, Model, Probability, Rate, Remainder, State
from compartmental.engines.batch import Runner
from compartmental.engines.economics.terms import terms_of
from compartmental.engines.setup import prepare
from compartmental.engines.valuation import accounts_of
from compartmental.models import published_model
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.prepared import prepare_arm
from microsim.simulate import simulate


def ohio(**choices):
    return prepare(published_model("opym2023"), **choices)


def persons(setup, scale=1.0, seed=1, **options):
    return simulate(prepare_arm(Arm(setup)), RandomStreams(seed), scale, **options)


def decay(chance, people=100_000, **more):
    """One state with one way out."""
    fields = {"start": 2000, "end": 2001, "states": [State("A")], "initial": {"A": people}}
    return Model("decay", **fields | {"flows": [Flow("out", "A", OVERDOSE, chance)]} | more)


def churn(starting, relapsing, dying=0.01, **more):
    """People go in and out of treatment at yearly rates, often more than once within a month."""
    flows = [
        Flow("initiation", "using", "treated", Rate(starting)),
        Flow("relapse", "treated", "using", Rate(relapsing)),
        Flow("od", "using", OVERDOSE, Rate(dying)),
    ]
    fields = {"start": 2025, "end": 2030, "states": [State("using"), State("treated")], "flows": flows}
    return Model("churn", **fields | {"initial": {"using": 20_000}} | more)


@st.composite
def random_models(draw):
    """Up to four states with clocks, memory, entrants and trends, in continuous or discrete time."""
    continuous, names = draw(st.booleans()), list("ABCD"[: draw(st.integers(1, 4))])
    tunnels = {name: draw(st.integers(1, 4)) for name in names}
    pairs = [(a, b) for a in names for b in [*names, OVERDOSE, DEATH, LEAVE] if a != b]
    chosen = draw(st.lists(st.sampled_from(pairs), min_size=1, max_size=12))
    memory = {
        name: draw(st.integers(0, min([tunnels[a] for a, b in chosen if b == name], default=0)))
        for name in names
    }
    flows = []
    for i, (source, target) in enumerate(chosen):
        own = [j for j, (a, _) in enumerate(chosen) if a == source]
        size, trend = draw(st.floats(0, 0.8)) / len(own), draw(st.floats(0, 0.5))

        def monthly(p, x, size=size, trend=trend, source=source):
            clock = (x.months if tunnels[source] > 1 else 0) + (x.remembered if memory[source] else 0)
            return size / (1 + clock) / (1 + trend * (x.t - 2000))

        if continuous:
            chance = Rate(lambda p, x, monthly=monthly: 30 * monthly(p, x))
        elif i == own[-1] and target is not OVERDOSE and draw(st.booleans()):
            chance = Remainder(stay=draw(st.floats(0, 0.2)))
        else:
            chance = Probability(monthly)
        flows.append(Flow(f"flow{i}", source, target, chance))
    targets = draw(st.lists(st.sampled_from(names), max_size=2))
    return Model(
        "random",
        start=2000,
        end=2000 + draw(st.sampled_from([0.5, 1, 3.25])),
        time="continuous" if continuous else "discrete",
        states=[State(name, tunnels=tunnels[name], memory=memory[name]) for name in names],
        flows=flows,
        entries=[Entry(f"in{i}", name, draw(st.floats(0, 20_000))) for i, name in enumerate(targets)],
        initial={name: draw(st.floats(0, 30_000)) for name in names},
    )


def run_batch(setup, values=None, engine="ode", *, levers=None, measures=None):
    """A run for each draw of the parameters and levers. Each has a number for each draw, or one for all."""
    values, levers = values or {}, levers or {}
    columns = [np.atleast_1d(np.asarray(each, dtype=float)) for each in (*values.values(), *levers.values())]
    inputs = np.column_stack(np.broadcast_arrays(*columns)) if columns else np.empty((1, 0))
    return Runner(setup, list(values), list(levers), engine).run(inputs, measures)


def valued(run, measure="life_years", as_published=False, **terms):
    return accounts_of(run, terms_of(run.setup.model, **terms), as_published).total(measure)
