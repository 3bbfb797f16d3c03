"""The kernel for people who are alike."""

import json
import os
import subprocess
import sys
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from scipy import stats
from toys import decay, ohio, persons, random_models

from compartmental import LEAVE, OVERDOSE, Entry, Flow, InputError, Probability, Rate, Remainder, State
from compartmental.engines.setup import prepare
from compartmental.models import published_model
from microsim.arm import Arm
from microsim.draws import RandomStreams, uniform
from microsim.kernel.constants import MOVE
from microsim.people.cohorts import persons_of, starting_cohorts
from microsim.prepared import prepare_arm
from microsim.records.recorder import Recorder
from microsim.simulate import simulate
from validation.crosscheck.reference import reference_of
from validation.crosscheck.verdict import judge


def spells_of(setup, scale, **options):
    """Every spell as a row of person, state, start, end, flow."""
    parts = []
    run = persons(setup, scale, recorder=Recorder(lambda spells: parts.append(vars(spells))), **options)
    return run, np.concatenate([np.column_stack(list(part.values())) for part in parts])


@pytest.mark.parametrize("seed", [1, 2**64 - 1])
def test_the_same_draws_replayed_in_plain_python_give_the_same_counts(seed):
    stay, relapse = (0.5, 0.7, 0.9), (0.2, 0.1, 0.05)
    model = decay(
        None,
        end=2004,
        states=[State("use"), State("care", tunnels=3)],
        initial={"use": 4500},
        entries=[Entry("onset", "use", 240)],
        flows=[
            Flow("start", "use", "care", Probability(lambda p, x: 0.02 + x.step / 1000)),
            Flow("overdose_use", "use", OVERDOSE, Probability(0.01)),
            Flow("relapse", "care", "use", Probability(lambda p, x: relapse[x.months])),
            Flow("recover", "care", LEAVE, Remainder(lambda p, x: stay[x.months])),
        ],
    )
    run = persons(prepare(model), seed=seed)
    people = dict.fromkeys(persons_of(run.cohorts[0]).tolist(), ("use", 0))
    for step in range(48):
        key, moves = RandomStreams(seed).key(MOVE, step), Counter()
        for person, (state, months) in list(people.items()):
            u, level = uniform(key, person), min(months, 2)
            if state == "use":
                move = "start" if u < 0.02 + step / 1000 else "overdose_use" if u >= 0.99 else None
            else:
                move = "relapse" if u < relapse[level] else "recover" if u < 1 - stay[level] else None
            moves[move] += 1
            people[person] = {"start": ("care", 0), "relapse": ("use", 0), None: (state, months + 1)}.get(
                move
            )
        people = {person: where for person, where in people.items() if where}
        (entrants,) = run.cohorts[(run.cohorts["entry"] == 0) & (run.cohorts["step"] == step)]
        people |= dict.fromkeys(persons_of(entrants).tolist(), ("use", 0))
        cells = Counter(0 if state == "use" else 1 + min(months, 2) for state, months in people.values())
        assert run.counts[step + 1].tolist() == [cells[cell] for cell in range(4)]
        assert run.trajectory.flows[step].tolist() == [moves[flow.name] for flow in model.flows]


def test_one_exit_at_24_a_year_gives_exponential_survival():
    alive = persons(prepare(decay(Rate(24), 2_000_000)))
    for month in (1, 2, 3):
        assert stats.binomtest(int(alive.counts[month, 0]), 2_000_000, np.exp(-2 * month)).pvalue > 0.001


@given(random_models())
def test_persons_are_conserved_and_agree_with_expected(model):
    prepared = prepare_arm(Arm(prepare(model)))
    run = simulate(prepared, RandomStreams(5), 1.0)
    gone = run.taken[:, prepared.chain.arcs.target < 0].sum(axis=1)
    assert (np.diff(run.counts.sum(axis=1)) == run.entered.sum(axis=1) - gone).all()
    evidence = judge(reference_of(prepared, 1.0), [run]).evidence
    assert max(np.abs(counts.z).max() for counts in (evidence.stocks, evidence.moves, *evidence.totals)) < 5.5


@pytest.mark.parametrize(("name", "scale", "end"), [("opym2023", 0.3, 2022), ("pitt2018", 0.01, 2016.5)])
def test_output_is_identical_for_any_thread_count(name, scale, end):
    setup = prepare(published_model(name), end=end)
    (one, spells), *others = (spells_of(setup, scale, threads=threads) for threads in (1, 2, 7))
    for other, other_spells in others:
        assert (other.taken == one.taken).all() and (other_spells == spells).all()
    assert (persons(setup, scale).taken == one.taken).all()  # and recording changes nothing


@pytest.mark.parametrize(("name", "ends"), [("opym2023", (2017.5, 2021)), ("source2022", (2000.5, 2002))])
def test_a_short_run_is_a_prefix_of_a_long_one(name, ends):
    short, long = (persons(prepare(published_model(name), end=end), 0.01) for end in ends)
    assert (long.counts[: len(short.counts)] == short.counts).all()


def test_more_people_change_nobody_else():
    _, fewer = spells_of(ohio(end=2018), 0.01)
    _, more = spells_of(ohio(end=2018, values={"PN_0": 900_000, "lambda_PN": 200_000}), 0.01)
    assert len(more) > len(fewer)
    assert {*map(tuple, more[np.isin(more[:, 0], fewer[:, 0])])} == {*map(tuple, fewer)}


def test_lowering_a_death_rate_kills_nobody_that_month():
    setup = ohio(end=2015 + 1 / 12)
    overdoses = setup.layout.flows_named("overdose")
    runs = (spells_of(each, 1)[1] for each in (setup, setup.with_values({"m_ID": 0.002, "m_PN": 0.0001})))
    usual, safer = ({*spells[np.isin(spells[:, 4], overdoses), 0]} for spells in runs)
    assert safer < usual


def test_clocks_are_uncapped_and_start_in_the_steady_state():
    setup = ohio(end=2015 + 1 / 12)
    _, spells = spells_of(setup, 1)
    months = -spells[(spells[:, 1] == setup.layout.states.index("R")) & (spells[:, 2] <= -6), 2] - 6
    stay = 0.8 * 0.917 + 0.2 * 0.950
    assert len(months) in (9351, 9352) and months.max() > 60
    assert abs(months.mean() - stay / (1 - stay)) < 3.5 * np.sqrt(stay / len(months)) / (1 - stay)


def test_those_who_start_with_a_long_memory_have_the_steady_state_too():
    prepared = prepare_arm(Arm(ohio(end=2015 + 1 / 12)))
    cohorts = starting_cohorts(prepared.chain, RandomStreams(1), 1.0, None)
    stays = dict(zip(prepared.arm.setup.layout.cells, cohorts["memory_stay"], strict=True))
    assert {cell: stay for cell, stay in stays.items() if stay} == {
        "PR7p": pytest.approx(0.8 * 0.917 + 0.2 * 0.950)
    }


def test_a_fraction_of_a_person_is_there_that_share_of_the_time():
    chain = prepare_arm(Arm(prepare(decay(Rate(1), 2.3)))).chain
    sizes = Counter(
        int(starting_cohorts(chain, RandomStreams(seed), 1.0, None)["size"][0]) for seed in range(300)
    )
    assert set(sizes) == {2, 3} and stats.binomtest(sizes[3], 300, 0.3).pvalue > 1e-3


def test_scale_applies_to_entrants_and_totals_too():
    small, truth = persons(ohio(), 0.05).trajectory, prepare_arm(Arm(ohio())).chain.trajectory
    for measure in ("rx_misuse_incidence", "overdose_deaths"):
        assert abs(small.total(measure) - truth.total(measure)) < 4 * np.sqrt(truth.total(measure) / 0.05)


def peak_bytes(setup, scale):
    prepared = prepare_arm(Arm(setup))
    simulate(prepared, RandomStreams(1), 1e-4)
    tracemalloc.start()
    run = simulate(prepared, RandomStreams(1), scale)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return run, peak


def test_a_person_takes_under_16_bytes():
    run, peak = peak_bytes(ohio(), 1)
    assert 8 < peak / run.counts.sum(axis=1).max() < 16


def test_memory_follows_the_living_not_everyone_who_ever_lived():
    model = decay(Probability(0.3), 0, end=2100, entries=[Entry("in", "A", 240_000)])
    run, peak = peak_bytes(prepare(model), 1)
    assert peak / run.entered.sum() < 0.5


def test_a_population_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match=r"needs .* GB.*Use a scale of"):
        persons(ohio(), 1e5)


def test_counts_are_identical_without_wide_vectors_and_without_a_cache(tmp_path):
    code = "import json, toys; r = toys.persons(toys.ohio(), 0.05); print(json.dumps([r.taken.tolist()]))"
    nowhere = tmp_path / "a file, so nothing can be made under it"
    nowhere.touch()
    unwritable = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(nowhere / "x"))
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "TMPDIR": str(tmp_path)}
    support = {"PYTHONPATH": str(Path(__file__).parents[1] / "support")}
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | unwritable | plain | support,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [persons(ohio(), 0.05).taken.tolist()]
