"""Running all the arms of a comparison on the same people, and keeping only what they differ by."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from compartmental.layout import Floats
from compartmental.trajectory import Trajectory
from microsim.draws import Luck
from microsim.fates import FateKeeper, Fates
from microsim.histories import all_of, joined, spells_where
from microsim.kernel.constants import SAMPLE
from microsim.plan import Plan, plan_of
from microsim.results import Recorder, Simulated, Spells
from opioidsim._jobs.common import measures_of
from opioidsim._jobs.engines import Run, each_run, solved
from opioidsim._jobs.lives import Histories
from opioidsim._runtime import Runtime
from opioidsim._study import Study
from validation.comparison import (
    Contrast,
    Outcomes,
    contrast_of,
    headline_flows,
    outcomes_of,
    with_noise,
)
from validation.winners import Winners, deaths_of, examples_of, winners_of


@dataclass(frozen=True, eq=False)
class Arm:
    """One run of one arm, in real people. All but the status quo have a contrast with it."""

    measures: dict[str, Floats]
    outcomes: Outcomes
    gave_way: float
    contrast: Contrast | None = None
    winners: Winners | None = None
    reached: Floats | None = None  # [each rule, then any; people, person-steps]
    examples: dict[str, int] | None = None  # a person of each kind of changed fate
    lives: Spells | None = None  # of every arm's examples


def _arm_of(kept: list[str] | None, discount: float, run: Trajectory) -> Arm:
    return Arm(measures_of(run, kept), outcomes_of(run, discount), run.gave_way)


def solved_arms(
    study: Study, engine: str, discount: float, kept: list[str] | None, runtime: Runtime
) -> list[list[list[Arm]]]:
    """The equations' runs, by draw, replicate (there is one) and arm."""
    usual, *others = (
        solved(study, policy, engine, runtime, partial(_arm_of, kept, discount)) for policy in study.policies
    )
    cases = [study.case(policy) for policy in study.policies[1:]]
    return [
        [
            [base]
            + [
                replace(arm, contrast=contrast_of(case, base.outcomes, arm.outcomes))
                for case, arm in zip(cases, arms, strict=True)
            ]
        ]
        for base, *arms in zip(usual, *others, strict=True)
    ]


def paired_arms(
    study: Study, engine: str, discount: float, kept: list[str] | None, runtime: Runtime, histories: Histories
) -> list[list[list[Arm]]]:
    """The persons' runs, by draw, replicate and arm. Only two arms' fates are held at a time."""
    watched = [flow for flows in headline_flows(study.setup()).values() for flow in flows]
    # Histories are written by this process, so their keeper must not be sent to workers.
    recording = histories.recording if histories.wanted else None
    plans_of = _LastPlans(study)

    def work(run: Run) -> list[Arm]:
        plans, first = plans_of(run.draw, run.plan), run.draw == run.replicate == 0
        passes = len(plans) * (1 + first)

        def go(turn: int, recorder: Recorder | None) -> Simulated:
            tell = run.progress
            progress = tell and (lambda share: tell((turn + share) / passes))
            own = replace(run, plan=plans[turn % len(plans)], progress=progress)
            return own.go(recorder, count_reached=turn < len(plans))

        def stepped(a: int) -> tuple[Arm, Fates]:
            keeper = FateKeeper(plans[a], watched, discount)
            name = study.policies[a].name
            with recording(name, run.draw, run.replicate, plans[a]) if recording else nullcontext() as also:
                done = go(a, all_of(run.luck, keeper.recorder, also))
            reached = None if done.reached is None else done.reached / study.scale
            return replace(_arm_of(kept, discount, done.trajectory), reached=reached), keeper.fates(
                done.cohorts
            )

        usual, before = stepped(0)
        arms = [usual]
        for a, plan in enumerate(plans[1:], 1):
            arm, after = stepped(a)
            contrast, deaths = (
                contrast_of(plan.case, usual.outcomes, arm.outcomes),
                deaths_of(plan, before, after),
            )
            arms.append(
                replace(
                    arm,
                    contrast=with_noise(contrast, plan.case, before, after, study.scale),
                    winners=winners_of(plan, run.luck, before, after, study.scale),
                    examples=examples_of(deaths, run.luck, after) if first else None,
                )
            )
        if any(arm.examples for arm in arms):
            # Who changed is known only now, so their lives come from the same runs made again.
            persons = [person for arm in arms for person in (arm.examples or {}).values()]
            for a, arm in enumerate(arms):
                arms[a] = replace(arm, lives=_lives_of(persons, run.luck, partial(go, len(plans) + a)))
        return arms

    return each_run(study, study.policies[0], engine, runtime, work, bool(recording), "Stepping every arm")


class _LastPlans:
    """Every arm's plan for a draw, kept for its replicates."""

    def __init__(self, study: Study) -> None:
        self.study, self.plans = study, dict[int, list[Plan]]()

    def __call__(self, draw: int, status_quo: Plan) -> list[Plan]:
        if draw not in self.plans:
            others = [plan_of(self.study.case(policy, draw)) for policy in self.study.policies[1:]]
            self.plans = {draw: [status_quo, *others]}
        return self.plans[draw]


def _lives_of(persons: list[int], luck: Luck, go: Callable[[Recorder], Simulated]) -> Spells:
    found: list[Spells] = []
    share = float(np.nextafter(luck.uniforms(SAMPLE, persons).max(), 1))
    go(Recorder(lambda spells: found.append(spells_where(spells, np.isin(spells.person, persons))), share))
    lives = joined(found)
    return replace(lives, start=np.maximum(lives.start, 0))
