"""A scenario against the status quo, or another baseline: what it averts and gains, and how sure that is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np
import pandas as pd

from compartmental.engines.economics.prices import has_qalys
from compartmental.engines.expected import expected
from compartmental.engines.forces.exogenous import Exogenous
from compartmental.engines.layout import Flags, Floats
from compartmental.engines.setup import Setup, headline_flows
from compartmental.engines.trajectory import Trajectory
from compartmental.engines.valuation import LIFE_YEARS, QALYS, Accounts
from compartmental.language.scenarios import STATUS_QUO
from compartmental.language.trends import overlap
from microsim.arm import Arm
from microsim.people.rules import spans_of
from microsim.records.outcomes import PersonOutcomes
from microsim.records.pairing import paired_variance
from .uncertainty import Intervals, intervals_of

WHOLE_RUN, SINCE_START, WINDOW = "all", "since_start", "window"
Window = tuple[float, float] | None
GAINS = (LIFE_YEARS, QALYS)
# From this many replicates on, their own spread gives the intervals: it assumes nothing about feedback.
ENOUGH_REPLICATES = 20


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What a comparison needs of one run, in real people: headline measures, life-years and QALYs."""

    by_step: dict[str, Floats]
    by_year: dict[tuple[str, str], float]  # by measure and year, if some steps run across New Year
    gains: dict[str, float]
    present: Floats  # [step]: as it begins
    entering: Floats  # [step]


@dataclass(frozen=True, eq=False)
class Contrast:
    """One run of each arm, by (measure, period). Variances are of one run, and 0 without simulated people."""

    rows: list[tuple[str, str]]
    status_quo: Floats
    scenario: Floats
    variance: Floats  # of the difference
    ratio_variance: Floats  # of the scenario, less the status quo scaled to the same total

    @property
    def is_gain(self) -> Flags:
        return np.array([measure in GAINS for measure, _ in self.rows])

    @property
    def effect(self) -> Floats:
        """Years gained, or events averted."""
        return np.where(self.is_gain, self.scenario - self.status_quo, self.status_quo - self.scenario)


def gains_of(setup: Setup) -> Sequence[str]:
    return GAINS if has_qalys(setup.model) else GAINS[:1]


def outcomes_of(run: Trajectory, accounts: Accounts | None) -> Outcomes:
    """Without `accounts`, nothing is valued."""
    headline = headline_flows(run.setup)
    split = headline if run.setup.splits_years else ()
    return Outcomes(
        {name: run[name].copy() for name in headline},
        {(name, str(year)): total for name in split for year, total in run.by_year(name).items()},
        {name: accounts.total(name) for name in gains_of(run.setup)} if accounts else {},
        run.stocks[:-1].sum(axis=1),
        run.entries.sum(axis=1),
    )


@lru_cache(maxsize=32)
def steps_in_force(arm: Arm, baseline: Arm | None = None) -> range:
    """From the first step in which a lever, a rule or a changed parameter acts, to the last.

    What a `baseline` shares does not count, and what it alone has does.
    """
    setup, times = arm.setup, arm.setup.times
    baseline = baseline or Arm(setup.with_scenario(STATUS_QUO))
    changed = setup.scenario.parameters != baseline.setup.scenario.parameters
    acting, ruled = np.full(setup.steps, float(changed)), np.zeros(setup.steps)
    for own, other in ((arm, baseline), (baseline, arm)):
        for setting, timing in zip(own.setup.scenario.settings, Exogenous(own.setup).timings, strict=True):
            if setting not in other.setup.scenario.settings:
                # Rates that run through a step feel a lever that covers any part of it.
                covered = overlap(times[:-1], times[1:], timing.start, timing.end)
                acting += covered if setup.flowing else timing.strength(times[:-1])
        ruled += sum(np.diff(spans_of(rule, setup))[:-1, 0] for rule in own.rules if rule not in other.rules)
    if acting[0]:
        # What has no starting date is in force from the first step that it changes.
        acting[: _first_changed(setup, baseline.setup)] = 0
    steps = np.flatnonzero(acting + ruled)
    return range(steps[0], steps[-1] + 1) if len(steps) else range(0)


def _first_changed(setup: Setup, baseline: Setup) -> int:
    """The first step in which the two differ; with none, the number of steps."""
    for steps in (1, setup.steps):  # usually one step settles it
        runs = (expected(replace(each, steps=steps)) for each in (baseline, setup))
        usual, changed = (np.hstack([run.stocks[:-1], run.flows, run.entries, run.extras]) for run in runs)
        differs = ~np.isclose(usual, changed, rtol=1e-9, atol=0).all(axis=1)
        if differs.any():
            return int(differs.argmax())
    return setup.steps


def people_covered(status_quo: Outcomes, steps: range) -> float:
    """Everyone whom the status quo has in the model at some time during `steps`."""
    return float(status_quo.present[steps[0]] + status_quo.entering[steps].sum()) if steps else 0.0


def periods_of(arm: Arm, window: Window = None, baseline: Arm | None = None) -> dict[str, slice]:
    """The steps of each whole year, of all from the scenario's start, of the whole run and any window."""
    setup = arm.setup
    edges = np.searchsorted(setup.times[:-1], np.array([*setup.whole_years, setup.whole_years.stop]) - 1e-6)
    years = {str(year): slice(*edges[i : i + 2]) for i, year in enumerate(setup.whole_years)}
    since = slice(steps_in_force(arm, baseline).start, setup.steps)
    chosen = {WINDOW: slice(*np.searchsorted(setup.times, np.array(window) - 1e-6))} if window else {}
    return years | {SINCE_START: since, WHOLE_RUN: slice(0, setup.steps)} | chosen


def contrast_of(
    arm: Arm, status_quo: Outcomes, scenario: Outcomes, window: Window = None, baseline: Arm | None = None
) -> Contrast:
    """`arm` is the scenario's."""
    periods, both = periods_of(arm, window, baseline), (status_quo, scenario)
    by_step = np.array([list(run.by_step.values()) for run in both])
    sums = np.transpose([by_step[..., steps].sum(axis=2) for steps in periods.values()], (2, 0, 1))
    totals = dict(zip(product(scenario.by_step, periods), sums.reshape(-1, 2).tolist(), strict=True))
    totals |= {row: [run.by_year[row] for run in both] for row in scenario.by_year}
    totals |= {(name, WHOLE_RUN): [run.gains[name] for run in both] for name in scenario.gains}
    before, after = np.array(list(totals.values())).T
    return Contrast(list(totals), before, after, np.zeros(len(totals)), np.zeros(len(totals)))


def with_noise(
    contrast: Contrast,
    arm: Arm,
    status_quo: PersonOutcomes,
    scenario: PersonOutcomes,
    scale: float,
    window: Window = None,
    baseline: Arm | None = None,
) -> Contrast:
    """The contrast with its Monte Carlo variances, from each simulated person's paired difference."""
    periods, flows, variances = periods_of(arm, window, baseline), headline_flows(arm.setup), []
    both = (status_quo, scenario)
    counters = {name: [run.counter(own) for run in both] for name, own in flows.items()}
    for (measure, period), before, after in zip(
        contrast.rows, contrast.status_quo, contrast.scenario, strict=True
    ):
        if measure in GAINS:
            variances.append((paired_variance(*(run.values[measure] for run in both)), np.nan))
            continue
        a, b = (counts(periods[period]) for counts in counters[measure])
        variances.append((paired_variance(a, b), paired_variance(a.times(after / (before or 1)), b)))
    variance, ratio_variance = np.array(variances).T / scale**2
    return replace(contrast, variance=variance, ratio_variance=ratio_variance)


def stacked(runs: Sequence[Sequence[object]], *names: str) -> list[Floats]:
    """Each of these attributes, by [draw, replicate, ...]."""
    return [np.array([[getattr(run, name) for run in own] for own in runs]) for name in names]


def effects_of(contrasts: Sequence[Sequence[Contrast]]) -> pd.DataFrame:
    """Effects over runs by draw and replicate: events averted, years gained, and shares averted.

    A share is taken within each draw, of the replicates' totals.
    """
    first = contrasts[0][0]
    before, after, effect, variance, ratio_variance = stacked(
        contrasts, "status_quo", "scenario", "effect", "variance", "ratio_variance"
    )
    usual = before.mean(axis=1, keepdims=True)
    usual = np.where((usual > 0) & ~first.is_gain, usual, np.nan)
    share = effect.mean(axis=1, keepdims=True) / usual
    # Each replicate's part in its draw's share, to first order.
    shares = share + (effect - share * before) / usual

    table = pd.DataFrame(first.rows, columns=["measure", "period"])
    table["status_quo"], table["with_scenario"] = before.mean(axis=(0, 1)), after.mean(axis=(0, 1))
    for name, values in vars(summarised(effect, variance)).items():
        table["effect" if name == "mean" else name] = values
    for name, values in vars(summarised(shares, ratio_variance / usual**2)).items():
        table["share" if name == "mean" else f"share_{name}"] = values
    return table


def summarised(values: Floats, variance: Floats) -> Intervals:
    """Intervals of `values` by [draw, replicate, ...], given each run's own estimate of its variance."""
    return intervals_of(values, None if values.shape[1] >= ENOUGH_REPLICATES else variance.mean(axis=(0, 1)))


def number_needed(people: Floats, averted: Floats, variance: Floats) -> dict[str, float]:
    """People reached for each death averted, from runs by [draw, replicate].

    Intervals are the reciprocals of those for deaths averted per person, so an end is infinite where no
    death may be averted. The far smaller Monte Carlo error in the number reached is left out.
    """
    reached = people.mean(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        by_draw = summarised(averted / reached, variance / reached**2)
        pooled = summarised(averted / reached.mean(), variance / reached.mean() ** 2)
        rates = {
            "mean": pooled.mean,
            "low": by_draw.high,
            "high": by_draw.low,
            "mc_low": pooled.mc_high,
            "mc_high": pooled.mc_low,
        }
        return {name: float(1 / np.maximum(rate, 0.0)) for name, rate in rates.items()}
