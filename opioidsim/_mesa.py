"""The Mesa model as users subclass it. `opioidsim` imports this only when one of its names is used."""

import inspect
import secrets
from collections.abc import Mapping
from dataclasses import replace
from types import EllipsisType
from typing import Any

import numpy as np
import pandas as pd

from compartmental import InputError
from microsim.agents.model import Community
from microsim.agents.model import Person as MesaPerson
from microsim.agents.size import quick_scale
from microsim.prepared import prepare_arm
from microsim.records.histories import joined, spells_where
from microsim.records.recorder import Recorder, Spells
from ._files.results.histories import spell_table
from ._study.choices import study_from
from ._study.options import ModelChoice, Overrides, Parameters, ScenarioChoice, StudyOptions, Table
from ._study.tables import series_table

__all__ = ["MesaModel", "MesaPerson"]

_MAKE_GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.SeedSequence, list, tuple)


class MesaModel(Community):
    """Any model as a `mesa.Model`. Its arguments are those of `run`, and `run_model()` runs it to the end.

    To give people behaviour of your own, subclass `MesaPerson` and name your class in `person_class`.

    Attributes
    ----------
    year
        The decimal calendar year at which the next step begins.
    scale
        Agents per real person. By default it is small enough for a run to take seconds.
    seed
        The seed in use. It is 1 unless `seed` or Mesa's `rng` gives another; None draws a fresh one.
    datacollector
        At the start and after each step: `time`, real people in each state, and `overdose_deaths` so far.
    """

    def __init__(
        self,
        model: ModelChoice = "opym2023",
        *,
        region: str | None = None,
        params: Parameters | None = None,
        set: Overrides | None = None,
        scenario: ScenarioChoice = "status-quo",
        frailty: Mapping[str, float] | None = None,
        population: Table | None = None,
        scale: float | None = None,
        steps_per_year: int | None = None,
        conversion: str | None = None,
        end: float | None = None,
        seed: int | EllipsisType | None = ...,
        rng: Any = ...,
    ) -> None:
        iteration = _batch_iteration()
        seed = _seed_from(seed, rng, default=1 + (iteration or 0))
        options = StudyOptions(
            model,
            region=region,
            params=params,
            set=set,
            scenario=scenario,
            frailty=frailty,
            population=population,
            scale=scale,
            steps_per_year=steps_per_year,
            conversion=conversion,
            end=end,
            seed=seed,
        )
        study = study_from(options, one_draw=True, one_scenario=True)
        self.seed, self._in_batch = seed, iteration is not None
        prepared = prepare_arm(study.arm())
        self._scenario_name = study.policies[0].name
        self._spells: list[Spells] = []
        super().__init__(
            prepared, study.streams(), scale or quick_scale(prepared), Recorder(self._spells.append)
        )

    def step(self) -> None:
        """Take one step. Past the last, `running` is False and nothing happens."""
        super().step()
        # Older Mesa's `batch_run` reports the record before the last, which would lose the last step.
        if self._in_batch and not hasattr(self.datacollector, "_collection_steps"):
            records = max(map(len, self.datacollector.model_vars.values()), default=0)
            if self.steps == self.setup.steps == records - 1:
                self.steps += 1

    @property
    def series(self) -> pd.DataFrame:
        """The finished run, with the columns of `Result.series`."""
        if self.now < self.setup.steps:
            raise InputError("The run has not ended. Call run_model() first, or read the datacollector.")
        measures = self._simulated().trajectory.measures
        return series_table(self.setup.times, [("mesa", self._scenario_name, 0, 0, measures)])

    @property
    def histories(self) -> pd.DataFrame:
        """Everyone's spells so far, with columns `person, state, start, end, exit`."""
        spells = joined([*self._spells, Spells(*np.array(self._open_spells(), np.int64).reshape(-1, 7).T)])
        spells = spells_where(spells, np.argsort(spells.person, kind="stable"))
        return spell_table(self.setup, replace(spells, start=np.maximum(spells.start, 0))).to_pandas()


def _batch_iteration() -> int | None:
    """The iteration of the `mesa.batch_run` that is making this model. Mesa 3.3 passes no sign of it."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__") == "mesa.batchrunner" and "iteration" in frame.f_locals:
            return int(frame.f_locals["iteration"])
    return None


def _seed_from(seed: Any, rng: Any, default: int) -> Any:
    """One whole number from whatever Mesa takes for a seed. An ellipsis is an argument left out."""
    given = [each for each in (seed, rng) if each is not ... and each is not None]
    if len(given) > 1:
        raise InputError("MesaModel was given both seed and rng. Give one.")
    if not given:
        return default if seed is ... and rng is ... else secrets.randbits(53)  # which a float can hold
    if isinstance(given[0], _MAKE_GENERATORS):
        return int(np.random.default_rng(given[0]).integers(2**53))
    return int(given[0]) if isinstance(given[0], np.integer) else given[0]
