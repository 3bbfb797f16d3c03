"""From runs to rows: changes with their Monte Carlo intervals, and whether the ranking changes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Literal

import numpy as np
from scipy import special

from compartmental import InputError
from compartmental.calibration.years import Years, years_of
from compartmental.engines.layout import Floats
from compartmental.engines.tasks import Mapper
from compartmental.language.trends import overlap
from compartmental.language.vocabulary import Values
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.prepared import prepare_arm
from .ensemble import Shares, of_parameters, shares_of, single_policies
from .equations import ONE_SET, version_of
from .general import NONE, average_people
from .measure import Measure
from .relaxation import Relaxation, chain_of
from .runs import Recounted, Runs, Swept, run_arms, run_recount, run_sweep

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
    by_draw: Floats | None = None  # [policy, draw]: deaths averted in the cohort model
    shares: Shares | None = None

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

    measure: Measure
    policies: tuple[str, ...]
    followed: int  # the first so many are asked about; the rest are there for the ranking
    years: Years
    declared: Runs
    people: float  # in the model, on average
    deaths: float
    averted: tuple[float, ...]
    rows: list[Row]
    skipped: dict[str, str]  # relaxations that this model cannot take, and why
    by_draw: Floats | None = None  # [policy, draw]: deaths averted with nothing relaxed
    parameters: Shares | None = None


def _averted(deaths: Floats) -> Floats:
    return deaths[0].sum(axis=-1) - deaths[1:].sum(axis=-1)


def row_of(relaxation: Relaxation, usual: Runs, runs: Runs, policies: Sequence[str], years: Years) -> Row:
    kept = runs
    if not relaxation.simulated:  # equal replicates leave each change without an interval
        usual, runs = (replace(v, simulated=np.repeat(v.solved[:, None], 2, axis=1)) for v in (usual, runs))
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
        kept,
        change_of(after - before, exact_after - exact_before, exact_before),
        tuple(change_of(*each) for each in zip(now - was, exact_now - exact_was, exact_was, strict=True)),
        tuple(now.mean(axis=1).tolist()),
        ranking_of(policies, was, now),
        fit_after / fit_before - 1 if fit_before else np.nan,
    )


def _without_cohort_model(row: Row) -> Row:
    """Feedback and limited places bias a small population, by an amount that the cohort model cannot give."""
    deaths, *effects = (replace(change, equations=np.nan) for change in (row.deaths, *row.effects))
    return replace(row, deaths=deaths, effects=tuple(effects), fit=np.nan)


def audit(
    arms: Sequence[Arm],
    relaxations: Sequence[Relaxation],
    scale: float,
    replicates: Sequence[RandomStreams],
    followed: int,
    mapper: Mapper = map,
    draws: Sequence[Values] = ONE_SET,
    name: str | None = None,
) -> Audit:
    """Relax each assumption in turn. `arms` are the status quo and then the policies, the main one first.

    They have the values of the first of any `draws`. The cohort model runs the rest too. `name` is the
    measure, by default the model's lead.
    """
    setup, policies = arms[0].setup, tuple(arm.setup.scenario.name for arm in arms[1:])
    years, versions, ensemble = years_of(setup), [NONE, *relaxations], bool(draws[1:] and policies)
    if len(replicates) < 2:
        raise InputError("A Monte Carlo interval needs at least two replicates.")
    # Solving every arm here stops a faulty policy before any row can be blamed for it.
    usual, *_ = (chain_of(arm.setup).trajectory for arm in arms)
    measure = Measure(name or setup.layout.lead, arms)
    if not (measure.by_step(usual, 0) * overlap(setup.times[:-1], setup.times[1:], *years.projection)).sum():
        what = measure.name.replace("_", " ")
        raise InputError(f"Model '{setup.model.name}' projects no {what}, so there is nothing to audit.")

    tasks: list[_Task] = []
    for index, version in enumerate(versions):
        unchanged = version.recount or version.scale is not None
        tasks += [(index, "recount", 0)] * bool(version.recount) + [(index, "sweep", 0)] * bool(version.sweep)
        if version.simulated and not version.recount:
            tasks += [(index, "persons", r) for r in range(0, len(replicates), _AT_ONCE)]
        tasks += [(index, "equations", 0)] * (not version.simulated or (ensemble and not unchanged))
    tasks.sort(key=lambda task: task[1] != "persons")  # short ones last, so that workers end together
    worker = _Worker(measure, arms, versions, scale, replicates, followed, draws if ensemble else ONE_SET)
    done: dict[int, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for (index, kind, _), outcome in zip(tasks, mapper(worker, tasks), strict=True):
        done[index]["error" if isinstance(outcome, InputError) else kind].append(outcome)

    declared, rows, skipped = _runs_of(done[0]), [], {}
    rationed = any(rule.places is not None for arm in arms for rule in arm.rules)
    singles = single_policies(arms[1:])
    by_draw = _averted(done[0]["equations"][0]) if ensemble else None
    for index, relaxation in enumerate(relaxations, start=1):
        own = done[index]
        if own["error"]:
            skipped[relaxation.name] = str(own["error"][0])
            continue
        runs = _runs_of(own) if own["persons"] else declared  # a recount changes nobody
        if not relaxation.simulated:
            runs = Runs(declared.times, declared.simulated[:, :0], own["equations"][0][:, 0])
        row = replace(
            row_of(relaxation, declared, runs, policies, years), swept=next(iter(own["sweep"]), None)
        )
        for counted in own["recount"]:
            row = replace(row, recount=change_of(counted.simulated, counted.solved))
        if relaxation.scale is not None and (chain_of(setup).feedback or rationed):
            row = _without_cohort_model(row)
        elif by_draw is not None:
            relaxed = _averted(own["equations"][0]) if own["equations"] else by_draw
            row = replace(row, by_draw=relaxed, shares=shares_of(by_draw, relaxed, singles))
        rows.append(row)
    deaths = float(declared.solved[0] @ overlap(declared.times[:-1], declared.times[1:], *years.projection))
    averted, people = tuple(_averted(declared.solved).tolist()), average_people(setup)
    found = Audit(
        measure,
        policies,
        followed,
        years,
        declared,
        people,
        deaths,
        averted,
        _ordered(rows, followed),
        skipped,
    )
    return (
        found
        if by_draw is None
        else replace(found, by_draw=by_draw, parameters=of_parameters(by_draw, singles))
    )


def _runs_of(done: Mapping[str, list[Any]]) -> Runs:
    parts: list[Runs] = done["persons"]
    return replace(parts[0], simulated=np.concatenate([part.simulated for part in parts], axis=1))


def _ordered(rows: list[Row], followed: int) -> list[Row]:
    """Families by their weightiest row. Each begins with the row that it is named for."""
    rows = sorted(rows, key=lambda row: row.weight(followed), reverse=True)
    groups = list(dict.fromkeys(row.relaxation.group for row in rows))
    return sorted(rows, key=lambda row: (groups.index(row.relaxation.group), bool(row.relaxation.family)))


_Task = tuple[int, str, int]  # a version, what to run of it, and for persons their first replicate
_AT_ONCE = 8  # replicates, which share the work of preparing a version's arms


@dataclass(frozen=True, eq=False)
class _Worker:
    measure: Measure
    arms: Sequence[Arm]
    versions: Sequence[Relaxation]
    scale: float
    replicates: Sequence[RandomStreams]
    followed: int
    draws: Sequence[Values]

    def __call__(self, task: _Task) -> Runs | Floats | Recounted | Swept | InputError:
        (index, kind, first), relaxation = task, self.versions[task[0]]
        try:
            if kind == "recount" and relaxation.recount:
                return run_recount(relaxation.recount, self.arms[0], self.replicates, self.scale)
            if kind == "sweep":
                return run_sweep(relaxation, self.measure, self.followed)
            if kind == "equations":
                version = version_of(relaxation, self.arms, self.draws)
                return np.array([version.totals(self.measure, arm) for arm in range(len(self.arms))])
            version = version_of(relaxation, self.arms, simulated=True)
            arms = [prepare_arm(version.first_draw(arm)) for arm in range(len(self.arms))]
            replicates, scale = self.replicates[first : first + _AT_ONCE], relaxation.scale or self.scale
            return run_arms(arms, replicates, scale, self.measure)
        except InputError as error:
            if index == 0:
                raise
            return error
