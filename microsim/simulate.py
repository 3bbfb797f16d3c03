"""The `microsim` engine: persons with real clocks, stepped by the compiled kernel."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from compartmental.adjustment import Adjust
from compartmental.arcs import arc_chances
from compartmental.trajectory import Trajectory
from microsim.cohorts import entering_cohorts, starting_cohorts
from microsim.draws import Luck
from microsim.kernel.crowd import AlikeCrowd
from microsim.kernel.personal_crowd import PersonalCrowd
from microsim.kernel.store import bytes_per_person, slots_used
from microsim.kernel.team import Team
from microsim.memory import check_scale
from microsim.plan import Plan
from microsim.results import Recorder, Simulated, after_steps
from microsim.threads import thread_count


def check_room(plan: Plan, scale: float) -> None:
    """Refuse a population that would not fit in memory."""
    check_scale(scale, slots_used(plan, scale), bytes_per_person(plan))


def simulate(
    plan: Plan,
    luck: Luck,
    scale: float,
    *,
    threads: int | None = None,
    recorder: Recorder | None = None,
    count_reached: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Simulated:
    """Run one replicate with `scale` simulated persons per real person.

    `count_reached` counts the people whom rules reach, which means looking at everyone every step.
    `progress` is told the share of the steps done.
    """
    check_room(plan, scale)
    case, arcs, planned = plan.case, plan.chain.arcs, plan.chain.trajectory
    setup, layout = case.setup, case.setup.layout
    counts = np.zeros((setup.steps + 1, len(layout.cells)), dtype=np.int64)
    taken = np.zeros((setup.steps, len(arcs.row)), dtype=np.int64)
    moves = np.zeros((setup.steps, len(layout.flows)), dtype=np.int64)
    entered = np.zeros((setup.steps, len(layout.entries)), dtype=np.int64)
    extras = planned.extras * (case.followed is None)
    adjusting = bool(case.population or case.rules) and plan.reads_flows
    course = plan.course() if plan.feedback or adjusting else None
    chances = None if case.personal else plan.chain.chances[:, 0].copy()
    # Feedback and lotteries need everyone to finish a step before anyone begins the next.
    at_once = 1 if course or np.isfinite(plan.rules.places).any() else plan.stretch

    threads = thread_count(threads)
    with ThreadPoolExecutor(max(threads - 1, 1)) as pool:
        team = Team(pool, threads)
        crowd = (
            PersonalCrowd(plan, luck, scale, team, recorder, count_reached and bool(case.rules))
            if case.personal
            else AlikeCrowd(plan, luck, scale, team, recorder)
        )

        def adjust(step: int) -> Adjust | None:
            if adjusting and isinstance(crowd, PersonalCrowd):
                return partial(crowd.adjustment, step, counts[step])
            return None

        cohorts = [starting_cohorts(plan.chain, luck, scale, case.followed)]
        begin = case.followed.step if case.followed else 0
        counts[begin, cohorts[0]["cell"]] = cohorts[0]["size"]
        crowd.join(cohorts[0])
        for first in range(begin, setup.steps, at_once):
            end = min(first + at_once, setup.steps)
            links, entrants = plan.links[first:], planned.entries[first:end] * (case.followed is None)
            if course is not None and not plan.feedback:
                course.pass_by(counts[first] / scale, adjust(first), links[0])
            elif course is not None:
                forces = course.step_persons(counts[first], scale, adjust(first))
                links, entrants, extras[first] = forces.links[None], forces.entries[None], forces.extras
                if chances is not None:
                    chances[first:end] = arc_chances(layout, setup.conversion, links)
            cohorts.append(entering_cohorts(layout, luck, first, entrants * scale))
            entered[first:end] = cohorts[-1]["size"].reshape(entrants.shape)
            crowd.join(cohorts[-1])
            values = links if chances is None else chances[first:]
            taken[first:end], moves[first:end] = crowd.advance(first, end, links, values, not plan.feedback)
            counts[first + 1 : end + 1] = after_steps(
                arcs, counts[first], entered[first:end], taken[first:end]
            )
            if progress:
                progress(end / setup.steps)
        if not np.array_equal(crowd.finish(setup.steps), counts[-1]):
            raise RuntimeError("The persons' moves and the closing census disagree. Please report this.")
        if course is not None:
            course.close(counts[-1] / scale, adjust(setup.steps))
            levels = np.array(course.levels)
        elif case.followed is None:
            levels = plan.levels(counts / scale)
        else:
            levels = np.full_like(planned.levels, np.nan)  # they describe the whole population
        trajectory = Trajectory(setup, counts / scale, moves / scale, entered / scale, extras, levels)
        reached = None
        if isinstance(crowd, PersonalCrowd):
            reached = crowd.reached if len(crowd.reached) else None
            trajectory = replace(
                trajectory,
                gave_way=crowd.gave_way / scale,
                adjustments=course.adjustments if course else (),
                survivors=crowd.survivors(setup.steps) if adjusting and setup.model.tail else None,
            )
    return Simulated(
        trajectory, scale, counts, taken, moves, entered, np.concatenate(cohorts), reached, chances
    )
