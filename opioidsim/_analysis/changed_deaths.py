"""Who gained and who lost: simulated people whose (overdose) death a scenario averted, moved or caused."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from compartmental.engines.layout import Flags, Floats, Ints
from microsim.draws import RandomStreams
from microsim.kernel.constants import RANKS, SAMPLE
from microsim.people.cohorts import FIRST_ENTRANT_CODE, INDEX_BITS
from microsim.prepared import PreparedArm
from microsim.records.outcomes import PersonOutcomes
from microsim.records.pairing import Amounts, paired_variance
from .comparison import stacked, summarised

KINDS = ("saved", "later", "earlier", "lost")
_NEVER = np.iinfo(np.int64).max
_AGE_BAND = 10


@dataclass(frozen=True, eq=False)
class Deaths:
    """Everyone who takes a fatal flow in either arm, with the step of their death in each."""

    person: Ints
    status_quo: Ints
    scenario: Ints

    @property
    def kinds(self) -> dict[str, Flags]:
        before, after = self.status_quo, self.scenario
        both = (before != _NEVER) & (after != _NEVER)
        changes = (after == _NEVER, both & (after > before), both & (after < before), before == _NEVER)
        return dict(zip(KINDS, changes, strict=True))


@dataclass(frozen=True, eq=False)
class ChangedDeaths:
    """One run's counts in real people, by (grouping, group). The first group is everyone."""

    groups: list[tuple[str, str]]
    counts: Floats  # [group, status quo deaths then each of KINDS]
    variance: Floats  # [group]: of saved less lost


def deaths_of(prepared: PreparedArm, status_quo: PersonOutcomes, scenario: PersonOutcomes) -> Deaths:
    layout = prepared.layout
    died = [np.isin(run.flow, layout.fatal) for run in (status_quo, scenario)]
    both = np.sort(np.append(status_quo.person[died[0]], scenario.person[died[1]]), kind="stable")
    person = both[np.diff(both, prepend=-1) > 0]  # `np.unique` is many times slower on sorted runs
    steps = np.full((2, len(person)), _NEVER)
    for own, run, events in zip(steps, (status_quo, scenario), died, strict=True):
        own[np.searchsorted(person, run.person[events])] = run.step[events]
    return Deaths(person, steps[0], steps[1])


def changed_deaths_of(
    prepared: PreparedArm,
    streams: RandomStreams,
    status_quo: PersonOutcomes,
    scenario: PersonOutcomes,
    deaths: Deaths,
    scale: float,
) -> ChangedDeaths:
    before, after = deaths.status_quo != _NEVER, deaths.scenario != _NEVER
    columns = np.array([before, *deaths.kinds.values()])
    groups, counts, variances = [], [], []
    for grouping, group, members in _groups(prepared, streams, deaths.person):
        a, b = (
            Amounts(run.cohorts, persons := deaths.person[members & died], np.ones(len(persons)))
            for run, died in ((status_quo, before), (scenario, after))
        )
        groups.append((grouping, group))
        counts.append(columns[:, members].sum(axis=1))
        variances.append(paired_variance(a, b))
    return ChangedDeaths(groups, np.array(counts) / scale, np.array(variances) / scale**2)


def _groups(prepared: PreparedArm, streams: RandomStreams, persons: Ints) -> Iterator[tuple[str, str, Flags]]:
    """Groups by what is settled as a person joins the run, which no scenario can change."""
    layout, population = prepared.layout, prepared.arm.population
    yield "everyone", "everyone", np.ones(len(persons), dtype=bool)
    code = persons >> INDEX_BITS
    entrant = code >= FIRST_ENTRANT_CODE
    origin = np.empty(len(persons), dtype=np.int64)
    origin[~entrant] = layout.cell_state[code[~entrant]]
    stream = (code[entrant] - FIRST_ENTRANT_CODE) % max(len(layout.entries), 1)
    origin[entrant] = layout.cell_state[layout.entry_cell[stream]]
    for verb, among in (("started", ~entrant), ("entered", entrant)):
        for s, state in enumerate(layout.states):
            yield "starting state", f"{verb} in {state}", among & (origin == s)
    if not population:
        return
    profile, _, ranks = prepared.traits_of(streams, persons)
    for name, values in population.attributes.items():
        own = np.array([values.index(each.attributes.get(name, "")) for each in population.profiles])[profile]
        yield from ((name, value, own == v) for v, value in enumerate(values))
    if population.has_ages:
        bands = prepared.traits.profile_age // _AGE_BAND * _AGE_BAND
        for band in np.unique(bands):
            yield "age on joining", f"{band} to {band + _AGE_BAND - 1}", bands[profile] == band
    for decile in range(10 if population.frailties else 0):
        yield "risk decile", str(decile + 1), ranks[:, 0] * 10 // RANKS == decile


def changed_deaths_table(runs: Sequence[Sequence[ChangedDeaths]]) -> pd.DataFrame:
    """Means over runs by draw and replicate. Starting states in which nobody dies are left out."""
    counts, variance = stacked(runs, "counts", "variance")
    table = pd.DataFrame(runs[0][0].groups, columns=["grouping", "group"])
    table[["status_quo_deaths", *KINDS]] = counts.mean(axis=(0, 1))
    averted = counts[..., 1 + KINDS.index("saved")] - counts[..., 1 + KINDS.index("lost")]
    table = table.assign(**vars(summarised(averted, variance))).rename(columns={"mean": "averted"})
    return table[(table["grouping"] != "starting state") | counts.any(axis=(0, 1, 3))]


def examples_of(deaths: Deaths, streams: RandomStreams, scenario: PersonOutcomes) -> dict[str, int]:
    """One person for each of `KINDS`, taken at random; if possible, one who is in both arms."""
    size = np.zeros(max(scenario.cohorts["code"].max(), (deaths.person >> INDEX_BITS).max(initial=0)) + 1)
    size[scenario.cohorts["code"]] = scenario.cohorts["size"]
    absent = deaths.person % 2**INDEX_BITS >= size[deaths.person >> INDEX_BITS]
    # The lowest draws in the stream that recorders sample by, so that few others are recorded with them.
    order = streams.uniforms(SAMPLE, deaths.person) + absent
    return {
        kind: int(deaths.person[members][order[members].argmin()])
        for kind, members in deaths.kinds.items()
        if members.any()
    }
