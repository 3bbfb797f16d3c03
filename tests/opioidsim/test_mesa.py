"""The Mesa engine and its classes, as users meet them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from toys import decay

import opioidsim
from microsim.agents import size

SMALL = {"scale": 0.0005, "end": 2017, "frailty": {"relapse": 1}}


def test_the_engine_and_the_class_give_the_kernels_results():
    agents, kernel = (
        opioidsim.run("opym2023", engine=e, histories="all", **SMALL) for e in ("mesa", "microsim")
    )
    pd.testing.assert_frame_equal(agents.histories, kernel.histories)
    pd.testing.assert_frame_equal(agents.tables["subgroups"], kernel.tables["subgroups"])
    model = opioidsim.MesaModel(**SMALL)
    model.run_model()
    model.step()  # past the end, as Mesa's batch_run does
    pd.testing.assert_frame_equal(model.series, agents.series)
    pd.testing.assert_frame_equal(model.histories, kernel.histories.iloc[:, 3:])
    collected = model.datacollector.get_model_vars_dataframe()
    assert len(collected) == 25 and collected["time"].iloc[-1] == 2017
    assert collected["R"].tolist() == pytest.approx(
        kernel.series.query("measure == 'on_moud'")["value"].tolist()
    )
    assert collected["overdose_deaths"].iloc[-1] == pytest.approx(kernel.summary["totals"][0]["mean"])


@pytest.mark.parametrize("chance", [opioidsim.Rate(1.0), opioidsim.Probability(0.1)])
def test_a_subclass_changes_only_whom_it_means_to(chance):
    class Guarded(opioidsim.MesaPerson):
        def multipliers(self):
            return {"overdose": 0} if self.identity % 2 else {}

    class Town(opioidsim.MesaModel):
        person_class = Guarded

    plain, town = opioidsim.MesaModel(decay(chance, 200)), Town(decay(chance, 200))
    plain.run_model()
    town.run_model()
    assert town.histories[::2].equals(plain.histories[::2])
    assert set(town.histories["exit"][1::2]) == {""} and "out" in set(plain.histories["exit"][1::2])


def test_the_default_scale_is_small_and_said(monkeypatch):
    monkeypatch.setattr(size, "_QUICK", 10_000)
    summary = opioidsim.run("opym2023", engine="mesa", end=2016).summary
    assert summary["scale"] == 0.0006 and "0.0006" in summary["notes"][0]


def test_too_many_agents_are_refused():
    with pytest.raises(opioidsim.InputError, match="memory"):
        opioidsim.run("opym2023", engine="mesa", scale=1000, end=2016)


def test_mesa_leaves_the_start_method_alone():
    code = "import multiprocessing as m, opioidsim; opioidsim.MesaModel; print(m.get_start_method(True))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "None\n"


@pytest.mark.filterwarnings("ignore:The `iterations`")
def test_a_batchs_iterations_differ_and_reach_the_end():
    from microsim.agents.model import mesa

    models = {"model": [decay(opioidsim.Rate(1.0), 300)], "scale": 1}
    rows = mesa.batch_run(opioidsim.MesaModel, models, iterations=6, display_progress=False)
    assert len({row["overdose_deaths"] for row in rows}) > 1
    assert {(row["Step"], row["time"]) for row in rows} == {(12, 2001)}


def test_any_of_mesas_seeds_will_do():
    def seed(**choice):
        return opioidsim.MesaModel(decay(opioidsim.Rate(1.0), 1), **choice).seed

    assert (seed(), seed(seed=np.int64(5)), seed(rng=5), seed(seed=5, rng=None)) == (1, 5, 5, 5)
    assert seed(seed=None) != seed(seed=None) != seed(rng=None)
    assert seed(rng=np.random.default_rng(1)) == seed(seed=np.random.SeedSequence(1))


def test_other_kinds_of_agent_step_along_and_change_nobody():
    from microsim.agents.model import mesa

    class Clinic(mesa.Agent):
        months = 0

        def step(self):
            self.months += 1

    options = {"scenario": Path(__file__).parents[2] / "examples/early_retention.toml", "scale": 0.0002}
    plain, town = (opioidsim.MesaModel(**options, end=2016) for _ in range(2))
    clinic = Clinic(town)
    plain.run_model()
    town.run_model()
    assert clinic.months == 12 and town.histories.equals(plain.histories) and town.series.equals(plain.series)
