"""From runs to rows: changes with their Monte Carlo intervals, and whether the ranking changes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np
from scipy import special

from compartmental import InputError
from compartmental.calibration.years import Years, years_of
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup
from compartmental.engines.tasks import Mapper
from compartmental.language.trends import overlap
from compartmental.language.vocabulary import DEATHS
from microsim.draws import RandomStreams
from .general import NONE, average_people
from .relaxation import Relaxation, chain_of
from .runs import Recounted, Runs, Swept, run_arm, run_recount, run_sweep, side_by_side

# Rounding alone can make a relative change this large, the same in every replicate.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Change:
    """A relative change in the microsimulation with its 95% interval; and in the cohort model, or NaN."""

    mean: float
    low: float
    high: float
    equations: float

    @property
    def bound(self) -> float:
        """The least change that the interval allows: 0 if it holds 0, or if there is no figure."""
        return self.low if self.low > _ROUNDING else self.high if self.high < -_ROUNDING else 0.0

    @property
    def shown(self) -> float:
        """`bound`, or 0 if the cohort model is nearer to 0 than to `mean`: 1 interval in 20 misses."""
        return 0.0 if abs(self.equations) < abs(self.equations - self.mean) else self.bound


def change_of(differences: Floats, cohort: float, reference: float = 1.0) -> Change:
    """Student's interval for paired replicates, as a share of `reference`, which is exact."""
    if reference == 0:
        return Change(np.nan, np.nan, np.nan, np.nan)
    n, shares = len(differences), differences / reference
    mean, reach = float(shares.mean()), float(special.stdtrit(n - 1, 0.975) * shares.std(ddof=1) / np.sqrt(n))
    return Change(mean, mean - reach, mean + reach, float(cohort / reference))


@dataclass(frozen=True)
class Ranking:
    """`swaps` are pairs of policies, the one now ahead first. `unsure` are pairs that may swap by chance."""

    verdict: Literal["holds", "changes", "unclear", "none"]
    swaps: tuple[tuple[str, str], ...] = ()
    unsure: tuple[tuple[str, str], ...] = ()


def ranking_of(policies: Sequence[str], usual: Floats, relaxed: Floats) -> Ranking:
    """Compare the order of deaths averted, as [policy, replicate]. A swap needs both orders to be shown."""
    if len(policies) < 2:
        return Ranking("none")
    swaps, unsure = [], []
    for i, j in combinations(range(len(policies)), 2):
        before, after = usual[i] - usual[j], relaxed[i] - relaxed[j]
        if np.array_equal(before, after):
            continue
        was, now = (np.sign(change_of(gaps, np.nan).bound) for gaps in (before, after))
        if was * now < 0:
            swaps.append((policies[i], policies[j]) if now > 0 else (policies[j], policies[i]))
        elif was * now == 0:
            unsure.append((policies[i], policies[j]))
    return Ranking("changes" if swaps else "unclear" if unsure else "holds", tuple(swaps), tuple(unsure))


@dataclass(frozen=True, eq=False)
class Row:
    """What one relaxation changes."""

    relaxation: Relaxation
    runs: Runs
    deaths: Change
    effects: tuple[Change, ...]  # for each policy, in the deaths that it averts or adds over the run
    averted: tuple[float, ...]  # by each policy under the relaxation: the microsimulation's mean
    ranking: Ranking
    fit: float  # the change in the cohort model's deaths over the calibration years
    recount: Change | None = None  # for a relaxation of an output, the change in that output
    swept: Swept | None = None

    def weight(self, followed: int) -> tuple[float, float]:
        """What rows are ranked by: the largest change that is shown, so that chance cannot lift one."""
        changes = (self.deaths, *self.effects[:followed])
        cohort = np.nan_to_num([change.equations for change in changes])
        return max(abs(change.shown) for change in changes), float(np.abs(cohort).max())

    def most_moved(self, followed: int) -> int | None:
        """Which of the first `followed` policies has the largest change that is shown, if any has one."""
        sizes = [abs(change.shown) for change in self.effects[:followed]]
        return sizes.index(max(sizes)) if any(sizes) else None


@dataclass(frozen=True, eq=False)
class Audit:
    """`deaths` (projected) and `averted` are those of the cohort model with nothing relaxed."""

    policies: tuple[str, ...]
    followed: int  # the first so many are asked about; the rest are there for the ranking
    years: Years
    declared: Runs
    people: float  # in the model, on average
    deaths: float
    averted: tuple[float, ...]
    rows: list[Row]
    skipped: dict[str, str]  # relaxations that this model cannot take, and why


def _averted(deaths: Floats) -> Floats:
    return deaths[0].sum(axis=-1) - deaths[1:].sum(axis=-1)


def row_of(relaxation: Relaxation, usual: Runs, runs: Runs, policies: Sequence[str], years: Years) -> Row:
    if relaxation.scale is not None:  # a small population is set against the cohort model itself
        usual = replace(usual, simulated=np.broadcast_to(usual.solved[:, None], runs.simulated.shape))

    def status_quo(version: Runs, period: tuple[float, float]) -> tuple[Floats, float]:
        shares = overlap(version.times[:-1], version.times[1:], *period)
        return (version.simulated[0] * shares).sum(axis=1), float((version.solved[0] * shares).sum())

    (before, exact_before), (after, exact_after) = (status_quo(v, years.projection) for v in (usual, runs))
    fit_before, fit_after = (status_quo(version, years.calibration)[1] for version in (usual, runs))
    was, now = _averted(usual.simulated), _averted(runs.simulated)
    exact_was, exact_now = _averted(usual.solved), _averted(runs.solved)
    return Row(
        relaxation,
        runs,
        change_of(after - before, exact_after - exact_before, exact_before),
        tuple(change_of(*each) for each in zip(now - was, exact_now - exact_was, exact_was, strict=True)),
        tuple(now.mean(axis=1).tolist()),
        ranking_of(policies, was, now),
        fit_after / fit_before - 1 if fit_before else np.nan,
    )


def _without_cohort_model(row: Row) -> Row:
    """Feedback biases a small population, by an amount that the cohort model cannot give."""
    deaths, *effects = (replace(change, equations=np.nan) for change in (row.deaths, *row.effects))
    return replace(row, deaths=deaths, effects=tuple(effects), fit=np.nan)


def audit(
    arms: Sequence[Setup],
    relaxations: Sequence[Relaxation],
    scale: float,
    replicates: Sequence[RandomStreams],
    followed: int,
    mapper: Mapper = map,
) -> Audit:
    """Relax each assumption in turn. `arms` are the status quo and then the policies, the main one first."""
    years, policies = years_of(arms[0]), tuple(setup.scenario.name for setup in arms[1:])
    if len(replicates) < 2:
        raise InputError("A Monte Carlo interval needs at least two replicates.")
    # Solving every arm here stops a faulty policy before any row can be blamed for it.
    deaths, *_ = (chain_of(setup).trajectory.total(DEATHS, *years.projection) for setup in arms)
    if not deaths:
        raise InputError(
            f"Model '{arms[0].model.name}' projects no overdose deaths, so there is nothing to audit."
        )

    versions, variants = [NONE, *relaxations], {}

    def perform(task: tuple[int, int | None]) -> Runs | Recounted | Swept | InputError:
        """One arm of a version; or with no arm, its recount or its sweep."""
        index, arm = task
        relaxation = versions[index]
        try:
            if relaxation.recount:
                return run_recount(relaxation.recount, arms[0], replicates, scale)
            if arm is None:
                return run_sweep(relaxation, arms, followed)
            if index not in variants:
                variants[index] = relaxation.arms(arms)
            return run_arm(variants[index][arm], replicates, relaxation.scale or scale)
        except InputError as error:
            if index == 0:
                raise
            return error

    tasks: list[tuple[int, int | None]] = []
    for index, version in enumerate(versions):
        tasks += [] if version.recount else [(index, arm) for arm in range(len(arms))]
        tasks += [(index, None)] if version.recount or version.sweep else []
    done = defaultdict(list)
    for (index, _), outcome in zip(tasks, mapper(perform, tasks), strict=True):
        done[index].append(outcome)

    def runs_of(index: int) -> Runs:
        return side_by_side([each for each in done[index] if isinstance(each, Runs)])

    declared, rows, skipped = runs_of(0), [], {}
    for index, relaxation in enumerate(relaxations, start=1):
        if errors := [each for each in done[index] if isinstance(each, InputError)]:
            skipped[relaxation.name] = str(errors[0])
        elif isinstance(last := done[index][-1], Recounted):  # an output alone: nobody's history changes
            row = row_of(relaxation, declared, declared, policies, years)
            rows.append(replace(row, recount=change_of(last.simulated, last.solved)))
        else:
            row = row_of(relaxation, declared, runs_of(index), policies, years)
            if relaxation.scale is not None and chain_of(arms[0]).feedback:
                row = _without_cohort_model(row)
            rows.append(replace(row, swept=last if isinstance(last, Swept) else None))
    rows.sort(key=lambda row: row.weight(followed), reverse=True)
    averted = tuple(_averted(declared.solved).tolist())
    return Audit(policies, followed, years, declared, average_people(arms[0]), deaths, averted, rows, skipped)
