"""The Mesa model as users subclass it. `opioidsim` imports this only when one of its names is used."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from compartmental.errors import InputError
from microsim.agents.model import Community
from microsim.agents.model import Person as MesaPerson
from microsim.agents.size import quick_scale
from microsim.histories import joined, spells_where
from microsim.plan import plan_of
from microsim.results import Recorder, Spells
from opioidsim._api.registry import File, ModelChoice, Overrides, ScenarioChoice
from opioidsim._choices import study_from
from opioidsim._files.histories import spell_table
from opioidsim._jobs.common import series_table

__all__ = ["MesaModel", "MesaPerson"]


class MesaModel(Community):
    """Any model as a `mesa.Model`. Its arguments are those of `run`, and `run_model()` runs it to the end.

    To give people behaviour of your own, subclass `MesaPerson` and name your class in `person_class`.

    Attributes
    ----------
    year
        The decimal calendar year at which the next step begins.
    scale
        Agents per real person. By default it is small enough for a run to take seconds.
    datacollector
        At the start and after each step: `time`, real people in each state, and `overdose_deaths` so far.
    """

    def __init__(
        self,
        model: ModelChoice = "opym2023",
        *,
        region: str | None = None,
        params: File | None = None,
        set: Overrides | None = None,
        scenario: ScenarioChoice = "status-quo",
        frailty: Mapping[str, float] | None = None,
        population: File | None = None,
        scale: float | None = None,
        steps_per_year: int = 12,
        conversion: str | None = None,
        end: float | None = None,
        seed: int = 1,
    ) -> None:
        study = study_from(locals(), one_draw=True, one_scenario=True)
        plan = plan_of(study.case())
        self._scenario_name = study.policies[0].name
        self._spells: list[Spells] = []
        super().__init__(
            plan, study.luck(), scale or quick_scale(plan), Recorder(self._spells.append, timed=True)
        )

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
