"""All the arms of a comparison in the microsimulation, on the same people."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from compartmental.engines.economics.terms import Terms
from compartmental.engines.setup import headline_flows
from compartmental.engines.valuation import COST, LIFE_YEARS, accounts_of, health_of
from microsim.kernel.constants import SAMPLE
from microsim.past import Progress, shared_steps, steps_alike
from microsim.people.lifetimes import Lifetimes
from microsim.prepared import PreparedArm, prepare_arm
from microsim.records.histories import all_of, joined, spells_where
from microsim.records.outcomes import OutcomeRecorder, PersonOutcomes
from microsim.records.recorder import Recorder, Spells
from microsim.records.subgroups import Subgroups
from microsim.records.values import SpellValues, rules_error
from opioidsim._analysis.changed_deaths import changed_deaths_of, deaths_of, examples_of
from opioidsim._analysis.comparison import WHOLE_RUN, Window, contrast_of, gains_of, with_noise
from opioidsim._analysis.economics import increment_variances
from opioidsim._study.design import StudyDesign
from opioidsim._study.individuals import Histories
from opioidsim._study.runs import Run, each_run
from opioidsim._workers.runtime import Runtime
from .pairs import ArmResult, Runs, arm_results, baseline_lifetimes

Recording = Callable[[str, int, int, PreparedArm], AbstractContextManager[Recorder | None]]


def paired_arms(
    study: StudyDesign,
    engine: str,
    terms: Terms | None,
    window: Window,
    kept: list[str] | None,
    runtime: Runtime,
    histories: Histories | None,
) -> Runs:
    """By draw, replicate and arm. With no keeper of `histories`, no example lives are kept either."""
    # Histories are written by this process, so their keeper must not be sent to workers.
    recording = histories.recording if histories and histories.wanted else None
    work = _Pairing(
        study, terms, window, kept, baseline_lifetimes(study, terms), recording, histories is not None
    )
    return each_run(study, study.policies[0], engine, runtime, work, bool(recording), "Simulating every arm")


@dataclass(frozen=True, eq=False)
class _Draw:
    """Every arm as prepared for one draw, and the steps that they share."""

    arms: Sequence[PreparedArm]
    values: Sequence[SpellValues]
    shared: int


@dataclass(frozen=True, eq=False)
class _Simulated:
    result: ArmResult
    persons: PersonOutcomes
    rules_error: float


@dataclass(eq=False)
class _Pairing:
    """Call it with a run of the baseline. It holds the people of the past, and of one arm at a time."""

    study: StudyDesign
    terms: Terms | None
    window: Window
    kept: list[str] | None
    lifetimes: Lifetimes | None
    recording: Recording | None
    with_examples: bool
    last: dict[int, _Draw] = field(default_factory=dict)  # kept for its other replicates

    @cached_property
    def priced(self) -> bool:
        return bool(self.terms and self.study.priced)

    def _draw(self, run: Run) -> _Draw:
        if found := self.last.get(run.draw):
            return found
        study, setup = self.study, run.prepared.setup
        arms = [run.prepared, *(prepare_arm(study.arm(policy, run.draw)) for policy in study.policies[1:])]
        valued = [*gains_of(setup), *[COST] * self.priced] if self.terms else []
        values = [SpellValues(each, run.prepared.arm.terms(self.terms), valued) for each in arms]
        whole_lives = self.recording or (self.priced and study.population) or run.engine == "mesa"
        shared = (
            0 if whole_lives else min(shared_steps(arms, run.scale), steps_alike([e.by_step for e in values]))
        )
        self.last = {run.draw: (found := _Draw(arms, values, shared))}
        return found

    def __call__(self, run: Run) -> list[ArmResult]:
        draw, first = self._draw(run), self.with_examples and run.draw == run.replicate == 0
        count = len(draw.arms)

        def turn(n: int) -> Run:
            tell = run.progress
            progress = tell and (lambda share: tell((n + share) / count / (1 + first)))
            return replace(run, prepared=draw.arms[n % count], progress=progress)

        watched = [flow for flows in headline_flows(run.prepared.setup).values() for flow in flows]
        earlier, keeper = list[Spells](), partial(OutcomeRecorder, run.prepared, watched)
        past = run.past(draw.shared, replace(keeper(draw.values[0]).of_watched, sink=earlier.append), True)

        def simulated(a: int) -> _Simulated:
            own = keeper(draw.values[a])
            for spells in earlier:
                own.recorder.sink(spells)
            return self._simulated(turn(a), self.study.policies[a].name, own, past)

        usual = simulated(0)
        arms = [
            usual.result,
            *(self._contrasted(turn(a), run, usual, simulated(a), first) for a in range(1, count)),
        ]
        past = None  # so that its people are not held beside those of the next one
        if persons := [person for arm in arms for person in (arm.examples or {}).values()]:
            # Who changed is known only now, so their lives come from the same runs made again.
            lives = _lives_of(persons, [turn(count + a) for a in range(count)], draw.shared)
            arms = [replace(arm, lives=own) for arm, own in zip(arms, lives, strict=True)]
        return arms

    def _simulated(self, run: Run, name: str, keeper: OutcomeRecorder, past: Progress | None) -> _Simulated:
        prepared, scale, lifetimes = run.prepared, run.scale, self.lifetimes
        groups = (
            Subgroups(prepared, run.streams, keeper.values) if self.priced and self.study.population else None
        )
        with (
            self.recording(name, run.draw, run.replicate, prepared)
            if self.recording
            else nullcontext() as also
        ):
            recorder = all_of(run.streams, keeper.recorder, groups.recorder if groups else None, also)
            done = run.go(recorder, count_reached=True, past=past)
        persons = keeper.outcomes(
            done.cohorts, partial(lifetimes.of_deaths, prepared, run.streams) if lifetimes else None
        )
        lost = -persons.values[LIFE_YEARS].amount.sum() / scale if lifetimes else None
        (result,) = arm_results(
            self.kept, self.terms, self.priced, [replace(done.trajectory, years_lost=lost)]
        )
        result = replace(result, subgroups=groups.totals() if groups else {})
        if done.reached is not None:
            result = replace(result, reached=done.reached / scale, ever_reached=done.reached[-1, 0] / scale)
        accounts = accounts_of(done.trajectory, prepared.arm.terms(self.terms))
        return _Simulated(result, persons, rules_error(accounts, COST, prepared.arm, scale))

    def _contrasted(
        self, run: Run, baseline: Run, usual: _Simulated, own: _Simulated, examples: bool
    ) -> ArmResult:
        arm, base, scale, both = (
            run.prepared.arm,
            baseline.prepared.arm,
            run.scale,
            (usual.persons, own.persons),
        )
        contrast = contrast_of(arm, usual.result.outcomes, own.result.outcomes, self.window, base)
        contrast = with_noise(contrast, arm, *both, scale, self.window, base)
        deaths, variances = deaths_of(run.prepared, *both), {}
        if self.priced:
            health, wtp = health_of(arm.setup.model), base.terms(self.terms).wtp
            variances = increment_variances(*both, health, wtp, scale, usual.rules_error + own.rules_error)
            variances[health] = contrast.variance[contrast.rows.index((health, WHOLE_RUN))]
        return replace(
            own.result,
            contrast=contrast,
            variances=variances,
            changed=changed_deaths_of(run.prepared, run.streams, *both, deaths, scale),
            examples=examples_of(deaths, run.streams, own.persons) if examples else None,
        )


def _lives_of(persons: list[int], runs: Sequence[Run], shared: int) -> list[Spells]:
    """In each arm."""
    share = float(np.nextafter(runs[0].streams.uniforms(SAMPLE, persons).max(), 1))

    def into(found: list[Spells]) -> Recorder:
        return Recorder(
            lambda spells: found.append(spells_where(spells, np.isin(spells.person, persons))), share
        )

    earlier, lives = list[Spells](), []
    past = runs[0].past(shared, into(earlier))
    for run in runs:
        run.go(into(found := [*earlier]), past=past)
        whole = joined(found)
        lives.append(replace(whole, start=np.maximum(whole.start, 0)))
    return lives
