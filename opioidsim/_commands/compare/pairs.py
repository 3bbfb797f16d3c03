"""Running all the arms of a comparison on the same people, and keeping only what they differ by."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from compartmental.engines.layout import Floats
from compartmental.engines.setup import headline_flows
from compartmental.engines.trajectory import Trajectory
from microsim.draws import RandomStreams
from microsim.kernel.constants import SAMPLE
from microsim.people.lifetimes import Lifetimes, lifetimes_of
from microsim.prepared import PreparedArm, prepare_arm
from microsim.records.histories import all_of, joined, spells_where
from microsim.records.outcomes import OutcomeRecorder, PersonOutcomes
from microsim.records.recorder import Recorder, Simulated, Spells
from opioidsim._analysis.changed_deaths import ChangedDeaths, changed_deaths_of, deaths_of, examples_of
from opioidsim._analysis.comparison import (
    Contrast,
    Outcomes,
    Window,
    contrast_of,
    outcomes_of,
    with_noise,
)
from opioidsim._study.design import StudyDesign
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
    contrast: Contrast | None = None
    changed: ChangedDeaths | None = None
    reached: Floats | None = None  # [each rule, then any; people, person-steps]
    examples: dict[str, int] | None = None  # one person saved, one lost, and so on
    lives: Spells | None = None  # of every arm's examples


def _arm_of(kept: list[str] | None, discount: float, run: Trajectory) -> ArmResult:
    return ArmResult(measures_of(run, kept), outcomes_of(run, discount), run.gave_way, run.reached)


def _lifetimes(study: StudyDesign, discount: float) -> Lifetimes | None:
    """The baseline's, in its first draw, so that a death loses the same years in every arm."""
    return lifetimes_of(prepare_arm(study.arm()), discount) if study.population.lifetimes else None


def solved_arms(
    study: StudyDesign, engine: str, discount: float, window: Window, kept: list[str] | None, runtime: Runtime
) -> list[list[list[ArmResult]]]:
    """The compartmental model's runs, by draw, replicate (there is one) and arm."""
    keep, lifetimes = partial(_arm_of, kept, discount), _lifetimes(study, discount)
    usual, *others = (
        solved(study, policy, engine, runtime, keep, count_reached=True, lifetimes=lifetimes)
        for policy in study.policies
    )
    baseline, *arms = map(study.arm, study.policies)
    return [
        [
            [base]
            + [
                replace(result, contrast=contrast_of(arm, base.outcomes, result.outcomes, window, baseline))
                for arm, result in zip(arms, results, strict=True)
            ]
        ]
        for base, *results in zip(usual, *others, strict=True)
    ]


def paired_arms(
    study: StudyDesign,
    engine: str,
    discount: float,
    window: Window,
    kept: list[str] | None,
    runtime: Runtime,
    histories: Histories | None,
) -> list[list[list[ArmResult]]]:
    """The microsimulation's runs, by draw, replicate and arm. Only two arms' people are held at a time.

    With no keeper of `histories`, no example lives are kept either.
    """
    watched = [flow for flows in headline_flows(study.setup()).values() for flow in flows]
    # Histories are written by this process, so their keeper must not be sent to workers.
    recording = histories.recording if histories and histories.wanted else None
    with_examples = histories is not None
    prepared_for, lifetimes = _LastPrepared(study), _lifetimes(study, discount)

    def work(run: Run) -> list[ArmResult]:
        ready, first = prepared_for(run.draw, run.prepared), with_examples and run.draw == run.replicate == 0
        passes = len(ready) * (1 + first)

        def go(turn: int, recorder: Recorder | None) -> Simulated:
            tell = run.progress
            progress = tell and (lambda share: tell((turn + share) / passes))
            own = replace(run, prepared=ready[turn % len(ready)], progress=progress)
            return own.go(recorder, count_reached=turn < len(ready))

        def stepped(a: int) -> tuple[ArmResult, PersonOutcomes]:
            keeper = OutcomeRecorder(ready[a], watched, discount)
            name = study.policies[a].name
            with recording(name, run.draw, run.replicate, ready[a]) if recording else nullcontext() as also:
                done = go(a, all_of(run.streams, keeper.recorder, also))
            reached = None if done.reached is None else done.reached / study.scale
            years_lost = partial(lifetimes.of_deaths, ready[a], run.streams) if lifetimes else None
            own = keeper.outcomes(done.cohorts, years_lost)
            lost = -own.life_years.amount.sum() / study.scale if lifetimes else None
            result = replace(
                _arm_of(kept, discount, replace(done.trajectory, years_lost=lost)), reached=reached
            )
            if reached is not None:
                result = replace(result, ever_reached=reached[-1, 0])
            return result, own

        usual, before = stepped(0)
        arms = [usual]
        for a, prepared in enumerate(ready[1:], 1):
            arm, after = stepped(a)
            contrast = contrast_of(prepared.arm, usual.outcomes, arm.outcomes, window, ready[0].arm)
            deaths = deaths_of(prepared, before, after)
            arms.append(
                replace(
                    arm,
                    contrast=with_noise(
                        contrast, prepared.arm, before, after, study.scale, window, ready[0].arm
                    ),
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
