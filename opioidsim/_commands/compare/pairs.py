"""What is kept of each arm of a comparison, and all of them in the compartmental model."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat

from compartmental.engines.economics.terms import Terms
from compartmental.engines.layout import Floats
from compartmental.engines.trajectory import Trajectory
from compartmental.engines.valuation import accounts_of_draws
from microsim.people.lifetimes import Lifetimes, lifetimes_of
from microsim.prepared import prepare_arm
from microsim.records.recorder import Spells
from opioidsim._analysis.changed_deaths import ChangedDeaths
from opioidsim._analysis.comparison import (
    Contrast,
    Outcomes,
    Window,
    contrast_of,
    outcomes_of,
)
from opioidsim._analysis.economics import Spending, spending_of
from opioidsim._study.design import Policy, StudyDesign
from opioidsim._study.runs import solved
from opioidsim._study.tables import measures_of
from opioidsim._workers.runtime import Runtime


@dataclass(frozen=True, eq=False)
class ArmResult:
    """One run of one arm, in real people. All but the status quo have a contrast with it."""

    measures: dict[str, Floats]
    outcomes: Outcomes
    gave_way: float
    ever_reached: float | None  # people, by any rule
    spending: Spending | None = None
    variances: Mapping[str, float] = field(default_factory=dict)  # of its added cost, health and net benefit
    subgroups: Mapping[tuple[str, str], Floats] = field(default_factory=dict)
    contrast: Contrast | None = None
    changed: ChangedDeaths | None = None
    reached: Floats | None = None  # [each rule, then any; people, person-steps]
    examples: dict[str, int] | None = None  # one person saved, one lost, and so on
    lives: Spells | None = None  # of every arm's examples


Runs = Sequence[Sequence[Sequence[ArmResult]]]  # by draw, replicate and arm


def arm_results(
    kept: list[str] | None, terms: Terms | None, priced: bool, runs: Iterable[Trajectory]
) -> Iterator[ArmResult]:
    valued = (
        ((each.run, each) for each in accounts_of_draws(runs, terms)) if terms else zip(runs, repeat(None))
    )
    for run, accounts in valued:
        assert run is not None
        spending = spending_of(accounts) if accounts and priced else None
        yield ArmResult(
            measures_of(run, kept), outcomes_of(run, accounts), run.gave_way, run.reached, spending
        )


def baseline_lifetimes(study: StudyDesign, terms: Terms | None) -> Lifetimes | None:
    """The baseline's, in its first draw, so that a death loses the same years in every arm."""
    return lifetimes_of(prepare_arm(study.arm()), terms) if terms and study.population.lifetimes else None


def solved_arms(
    study: StudyDesign,
    engine: str,
    terms: Terms | None,
    window: Window,
    kept: list[str] | None,
    runtime: Runtime,
) -> Runs:
    """The compartmental model's runs, by draw, replicate (there is one) and arm. `terms` value them."""
    choices = (engine, terms, kept, runtime, baseline_lifetimes(study, terms))
    usual = solved_arm(study, study.policies[0], *choices)
    others = [
        contrasted(study, policy, usual, solved_arm(study, policy, *choices), window)
        for policy in study.policies[1:]
    ]
    return [[arms] for arms in zip(usual, *others, strict=True)]


def solved_arm(
    study: StudyDesign,
    policy: Policy,
    engine: str,
    terms: Terms | None,
    kept: list[str] | None,
    runtime: Runtime,
    lifetimes: Lifetimes | None = None,
) -> list[ArmResult]:
    """By draw."""
    keep = partial(arm_results, kept, terms, study.priced)
    return solved(study, policy, engine, runtime, keep, count_reached=True, lifetimes=lifetimes)


def contrasted(
    study: StudyDesign, policy: Policy, usual: Sequence[ArmResult], own: Sequence[ArmResult], window: Window
) -> list[ArmResult]:
    """A policy's `own` draws, each with its contrast to the baseline's."""
    arm, baseline = study.arm(policy), study.arm()
    return [
        replace(result, contrast=contrast_of(arm, base.outcomes, result.outcomes, window, baseline))
        for base, result in zip(usual, own, strict=True)
    ]
