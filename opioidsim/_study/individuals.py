"""What commands keep of individuals: histories with the tables drawn from them, and results by subgroup."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd

from compartmental import InputError
from compartmental.engines.layout import Floats
from compartmental.language.vocabulary import DEATHS
from microsim.draws import RandomStreams
from microsim.kernel.constants import SAMPLE
from microsim.prepared import PreparedArm, prepare_arm
from microsim.records.histories import Lives, joined, sample_share, spells_where
from microsim.records.intervals import poisson_interval
from microsim.records.life_tables import LifeTables
from microsim.records.recorder import Recorder, Spells
from microsim.records.subgroups import traits_table
from microsim.records.treatment import treatment_states
from opioidsim._analysis.uncertainty import intervals_of
from opioidsim._files.results.histories import HistoryWriter, Wanted, spell_table
from opioidsim._report.labels import endings_of
from opioidsim._workers.runtime import Findings, Runtime
from .design import StudyDesign

_LIVES_SHOWN = 20
_EVENTFUL = 4  # spells


class Histories:
    """Writes the histories of a study's runs into its result, during a `with` block, if any are wanted."""

    def __init__(self, study: StudyDesign, wanted: Wanted, runtime: Runtime) -> None:
        if wanted and runtime.scheduler is not None:
            raise InputError(
                "Histories are written on this machine, one run after another. Drop --scheduler."
            )
        self.study, self.wanted, self.folder, self.setup = study, wanted, runtime.workspace, study.setup()
        self.share = 1.0
        if isinstance(wanted, int):
            self.share = sample_share(prepare_arm(study.arm()), study.scale, wanted)
        self.writer = HistoryWriter(self.folder, self.setup)
        self.tallies: dict[str, LifeTables] = {}
        self.shown = joined()

    def __enter__(self) -> Self:
        if self.wanted:
            self.writer.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.writer.__exit__()

    @contextmanager
    def recording(
        self, scenario: str, draw: int, replicate: int, prepared: PreparedArm
    ) -> Iterator[Recorder | None]:
        """The recorder for the one run inside the block."""
        if not self.wanted:
            yield None
            return
        streams, first = self.study.streams(draw, replicate), not self.tallies
        tallies = self.tallies.setdefault(scenario, LifeTables(self.setup))
        with Lives(self.folder) as lives:
            yield Recorder(lives, self.share, timed=True)
            for batch in lives:
                self.writer.add_spells(scenario, draw, replicate, batch)
                tallies.add(batch)
                if prepared.arm.population:
                    traits = traits_table(prepared, streams, np.unique(batch.person))
                    self.writer.add_persons(scenario, draw, replicate, traits)
                if first:
                    self.shown = _worth_showing(self.shown, batch, streams)

    def added_to(self, found: Findings) -> Findings:
        """With what the histories show, if there are any."""
        if not self.wanted:
            return found
        layout, pieces = self.setup.layout, {name: own.tables() for name, own in self.tallies.items()}
        tables = {
            table: pd.concat({name: own[table] for name, own in pieces.items()}, names=["scenario", None])
            .reset_index(level="scenario")
            .reset_index(drop=True)
            for table in next(iter(pieces.values()))
        }
        summary = {
            "share": self.share,
            "lives": sum(own.persons for own in self.tallies.values()),
            "spells": sum(own.spells for own in self.tallies.values()),
            "states": layout.states,
            "treatment_states": [layout.states[state] for state in treatment_states(layout)],
            "endings": endings_of(self.setup.model),
        }
        tables["sample_lives"] = spell_table(self.setup, self.shown).to_pandas()
        filled = {name: table for name, table in tables.items() if len(table)}
        return Findings({**found.summary, "histories": summary}, {**found.tables, **filled}, found.notes)


def _worth_showing(shown: Spells, batch: Spells, streams: RandomStreams) -> Spells:
    """A random few of both sets of lives, of those with several spells as far as there are any."""
    both = joined([shown, batch])
    persons, spells = np.unique(both.person, return_counts=True)
    order = streams.uniforms(SAMPLE, persons) - np.minimum(spells, _EVENTFUL)
    few = np.argpartition(order, min(_LIVES_SHOWN, len(order) - 1))[:_LIVES_SHOWN]
    return spells_where(both, np.isin(both.person, persons[few]))


def subgroup_rows(
    scenario: str,
    runs: Sequence[Sequence[Mapping[tuple[str, str], Floats]]],
    scale: float,
    lead: str,
    valued: Sequence[str],
) -> list[dict[str, Any]]:
    """A row for each group, from `Subgroups.totals` by draw and replicate. Counts are real people."""
    groups, rows = list(runs[0][0]), []
    values = np.array([[list(run.values()) for run in own] for own in runs])  # [draw, replicate, group, 2]
    years, deaths = values.sum(axis=(0, 1)).T[:2]
    real = scale * len(runs) * len(runs[0])
    with np.errstate(invalid="ignore", divide="ignore"):
        rates = values[..., 1] / values[..., 0] * 1e5
        draws = intervals_of(rates, deaths * len(runs) * len(runs[0]) * (1e5 / years) ** 2)
    low, high = poisson_interval(deaths)
    # Where noise swamps the draws' spread, the interval shrinks to a point, which would claim certainty.
    ends = np.where(draws.low < draws.high, [draws.low, draws.high], math.nan)
    for g in np.flatnonzero(years):
        rows.append(
            {
                "scenario": scenario,
                "by": groups[g][0],
                "group": groups[g][1],
                "person_years": years[g] / real,
                DEATHS: deaths[g] / real * (lead == DEATHS),
                **({} if lead == DEATHS else {"deaths": deaths[g] / real}),
                "share_of_deaths": deaths[g] / deaths[0] if deaths[0] else math.nan,
                "per_100k": deaths[g] / years[g] * 1e5,
                "mc_low": low[g] / years[g] * 1e5,
                "mc_high": high[g] / years[g] * 1e5,
                "low": ends[0, g],
                "high": ends[1, g],
                **dict(zip(valued, values[:, :, g, 2:].sum(axis=(0, 1)) / real, strict=True)),
            }
        )
    return rows
