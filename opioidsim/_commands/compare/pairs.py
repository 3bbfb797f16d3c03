"""Running all the arms of a comparison on the same people, and keeping only what they differ by."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat

import numpy as np

from compartmental.engines.economics.terms import Terms
from compartmental.engines.layout import Floats
from compartmental.engines.setup import headline_flows
from compartmental.engines.trajectory import Trajectory
from compartmental.engines.valuation import COST, LIFE_YEARS, accounts_of, accounts_of_draws, health_of
from microsim.draws import RandomStreams
from microsim.kernel.constants import SAMPLE
from microsim.people.lifetimes import Lifetimes, lifetimes_of
from microsim.prepared import PreparedArm, prepare_arm
from microsim.records.histories import all_of, joined, spells_where
from microsim.records.outcomes import OutcomeRecorder, PersonOutcomes
from microsim.records.recorder import Recorder, Simulated, Spells
from microsim.records.subgroups import Subgroups
from microsim.records.values import rules_error
from opioidsim._analysis.changed_deaths import ChangedDeaths, changed_deaths_of, deaths_of, examples_of
from opioidsim._analysis.comparison import (
    WHOLE_RUN,
    Contrast,
    Outcomes,
    Window,
    contrast_of,
    gains_of,
    outcomes_of,
    with_noise,
)
from opioidsim._analysis.economics import Spending, increment_variances, spending_of
from opioidsim._study.design import Policy, StudyDesign
from opioidsim._study.individuals import Histories
from opioidsim._study.runs import Run, each_run, solved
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


def _arms_of(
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


def _lifetimes(study: StudyDesign, terms: Terms | None) -> Lifetimes | None:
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
    choices = (engine, terms, kept, runtime, _lifetimes(study, terms))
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
    keep = partial(_arms_of, kept, terms, study.priced)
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


def paired_arms(
    study: StudyDesign,
    engine: str,
    terms: Terms | None,
    window: Window,
    kept: list[str] | None,
    runtime: Runtime,
    histories: Histories | None,
) -> Runs:
    """The microsimulation's runs, by draw, replicate and arm. Only two arms' people are held at a time.

    With no keeper of `histories`, no example lives are kept either.
    """
    watched = [flow for flows in headline_flows(study.setup()).values() for flow in flows]
    # Histories are written by this process, so their keeper must not be sent to workers.
    recording = histories.recording if histories and histories.wanted else None
    with_examples = histories is not None
    prepared_for, lifetimes = _LastPrepared(study), _lifetimes(study, terms)
    priced, health = bool(terms and study.priced), health_of(study.model.model)
    valued = [*gains_of(study.setup()), *[COST] * priced] if terms else []
    own_terms = study.arm().terms(terms)

    def work(run: Run) -> list[ArmResult]:
        ready, first = prepared_for(run.draw, run.prepared), with_examples and run.draw == run.replicate == 0
        passes = len(ready) * (1 + first)

        def go(turn: int, recorder: Recorder | None) -> Simulated:
            tell = run.progress
            progress = tell and (lambda share: tell((turn + share) / passes))
            own = replace(run, prepared=ready[turn % len(ready)], progress=progress)
            return own.go(recorder, count_reached=turn < len(ready))

        def stepped(a: int) -> tuple[ArmResult, PersonOutcomes, float]:
            keeper = OutcomeRecorder(ready[a], watched, own_terms, valued)
            groups = Subgroups(ready[a], run.streams, keeper.values) if priced and study.population else None
            name = study.policies[a].name
            with recording(name, run.draw, run.replicate, ready[a]) if recording else nullcontext() as also:
                done = go(a, all_of(run.streams, keeper.recorder, groups.recorder if groups else None, also))
            reached = None if done.reached is None else done.reached / study.scale
            years_lost = partial(lifetimes.of_deaths, ready[a], run.streams) if lifetimes else None
            own = keeper.outcomes(done.cohorts, years_lost)
            lost = -own.values[LIFE_YEARS].amount.sum() / study.scale if lifetimes else None
            (result,) = _arms_of(kept, terms, priced, [replace(done.trajectory, years_lost=lost)])
            result = replace(result, reached=reached, subgroups=groups.totals() if groups else {})
            if reached is not None:
                result = replace(result, ever_reached=reached[-1, 0])
            return (
                result,
                own,
                rules_error(accounts_of(done.trajectory, own_terms), COST, ready[a].arm, study.scale),
            )

        usual, before, usual_error = stepped(0)
        arms = [usual]
        for a, prepared in enumerate(ready[1:], 1):
            arm, after, error = stepped(a)
            contrast = contrast_of(prepared.arm, usual.outcomes, arm.outcomes, window, ready[0].arm)
            contrast = with_noise(contrast, prepared.arm, before, after, study.scale, window, ready[0].arm)
            deaths, variances = deaths_of(prepared, before, after), {}
            if priced:
                variances = increment_variances(
                    before, after, health, own_terms.wtp, study.scale, usual_error + error
                )
                variances[health] = contrast.variance[contrast.rows.index((health, WHOLE_RUN))]
            arms.append(
                replace(
                    arm,
                    contrast=contrast,
                    variances=variances,
                    changed=changed_deaths_of(prepared, run.streams, before, after, study.scale),
                    examples=examples_of(deaths, run.streams, after) if first else None,
                )
            )
        if any(arm.examples for arm in arms):
            # Who changed is known only now, so their lives come from the same runs made again.
            persons = [person for arm in arms for person in (arm.examples or {}).values()]
            for a, arm in enumerate(arms):
                arms[a] = replace(arm, lives=_lives_of(persons, run.streams, partial(go, len(ready) + a)))
        return arms

    return each_run(study, study.policies[0], engine, runtime, work, bool(recording), "Simulating every arm")


class _LastPrepared:
    """Every arm as prepared for a draw, kept for its replicates."""

    def __init__(self, study: StudyDesign) -> None:
        self.study, self.ready = study, dict[int, list[PreparedArm]]()

    def __call__(self, draw: int, status_quo: PreparedArm) -> list[PreparedArm]:
        if draw not in self.ready:
            others = [prepare_arm(self.study.arm(policy, draw)) for policy in self.study.policies[1:]]
            self.ready = {draw: [status_quo, *others]}
        return self.ready[draw]


def _lives_of(persons: list[int], streams: RandomStreams, go: Callable[[Recorder], Simulated]) -> Spells:
    found: list[Spells] = []
    share = float(np.nextafter(streams.uniforms(SAMPLE, persons).max(), 1))
    go(Recorder(lambda spells: found.append(spells_where(spells, np.isin(spells.person, persons))), share))
    lives = joined(found)
    return replace(lives, start=np.maximum(lives.start, 0))
