"""Arms that share their past live the same lives as arms that are each simulated from the start."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from ruled import MIXED, clinic

import opioidsim
from compartmental import Scenario, Setting, Timing
from compartmental.engines.setup import prepare
from compartmental.models import published_model
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.past import shared_steps
from microsim.people.population import Population
from microsim.people.rules import Rule
from microsim.prepared import prepare_arm
from microsim.records.histories import joined
from microsim.records.recorder import Recorder
from microsim.simulate import simulate, simulate_past
from opioidsim._commands.compare import simulated

# It makes a rare move common, so bounds that were kept from the past would miss people.
POLICY = Scenario("policy", [Setting("od_P", 20, Timing(start=2001.25))])
CALL = Rule("call", states=("T",), past={"relapse": (1, 9)}, multiply={"relapse": 0.5}, start=2000.5)


def lives(spells):
    whole = joined(spells)
    return sorted(zip(whole.person, whole.start, whole.end, whole.state, whole.flow, strict=True))


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize("people", [(Population(), ()), (MIXED, (CALL,))], ids=["alike", "differing"])
def test_each_arm_goes_on_from_the_past_as_if_it_had_run_alone(time, people):
    model, streams, scale = clinic(time), RandomStreams(3), 0.3
    arms = [prepare_arm(Arm(prepare(model, scenario=each), *people)) for each in (POLICY, Scenario("usual"))]
    assert shared_steps(arms, scale) == 15
    earlier = []
    past = simulate_past(arms[1], streams, scale, 15, recorder=Recorder(earlier.append), count_reached=True)
    for arm in arms:
        resumed, whole = [*earlier], []
        one = simulate(arm, streams, scale, recorder=Recorder(resumed.append), count_reached=True, past=past)
        other = simulate(arm, streams, scale, recorder=Recorder(whole.append), count_reached=True)
        assert np.array_equal(one.counts, other.counts) and np.array_equal(one.moves, other.moves)
        assert np.array_equal(one.cohorts, other.cohorts)
        assert np.array_equal(one.reached, other.reached) and lives(resumed) == lives(whole)


def test_nothing_is_shared_by_arms_whose_people_differ_or_depend_on_each_other():
    usual = prepare(clinic())
    more = prepare(replace(clinic(), initial={"U": 31_000}))
    lottery = Arm(usual, rules=[replace(CALL, places=100)])
    fed_back = Arm(prepare(published_model("pitt2018"), end=2017))
    pairs = [(Arm(usual), other) for other in (Arm(usual, MIXED), Arm(usual, rules=[CALL]), Arm(more))]
    for pair in [*pairs, (lottery, lottery), (fed_back, fed_back)]:
        assert shared_steps([prepare_arm(arm) for arm in pair], 0.01) == 0


@pytest.mark.parametrize(
    ("model", "choices"),
    [
        ("opym2023", {"scenario": ["naloxone", "retention"], "end": 2023}),
        ("opym-current", {"scenario": ["naloxone"], "region": "KY", "draws": 1, "end": 2029}),
    ],
)
def test_a_comparison_is_the_same_whether_it_shares_the_past_and_runs_abreast_or_not(
    model, choices, monkeypatch
):
    steps = []
    monkeypatch.setattr(simulated, "shared_steps", lambda *a: steps.append(shared_steps(*a)) or steps[-1])
    shared = opioidsim.compare(model, scale=0.05, replicates=2, threads=2, **choices)
    assert min(steps) >= 60
    monkeypatch.setattr(simulated, "shared_steps", lambda *_: 0)
    alone = opioidsim.compare(model, scale=0.05, replicates=2, threads=1, **choices)
    assert shared.series.equals(alone.series) and "effects" in shared.tables
    for name, table in shared.tables.items():
        pd.testing.assert_frame_equal(table, alone.tables[name], rtol=1e-9)
