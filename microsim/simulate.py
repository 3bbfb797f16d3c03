"""The `microsim` engine: persons with real clocks, stepped by the compiled kernel."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from compartmental.arcs import arc_chances
from compartmental.course import Course
from microsim.cohorts import entering_cohorts, starting_cohorts
from microsim.draws import Luck
from microsim.kernel.crowd import Crowd
from microsim.kernel.store import bytes_per_person, slots_used
from microsim.kernel.team import Team
from microsim.plan import Plan, check_scale
from microsim.results import Recorder, Simulated, after_steps, trajectory_of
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
    entered = np.zeros((setup.steps, len(layout.entries)), dtype=np.int64)
    extras = planned.extras * (case.followed is None)
    course = Course(setup) if plan.feedback else None
    schedule = plan.links if case.personal else plan.chain.chances[:, 0]
    chances = None if case.personal else schedule.copy()
    # Feedback and lotteries need everyone to finish a step before anyone begins the next.
    at_once = 1 if course or np.isfinite(plan.rules.places).any() else plan.stretch

    threads = thread_count(threads)
    with ThreadPoolExecutor(max(threads - 1, 1)) as pool:
        crowd = Crowd(plan, luck, scale, Team(pool, threads), recorder, count_reached and bool(case.rules))
        cohorts = [starting_cohorts(plan.chain, luck, scale, case.followed)]
        begin = case.followed.step if case.followed else 0
        counts[begin, cohorts[0]["cell"]] = cohorts[0]["size"]
        crowd.join(cohorts[0])
        for first in range(begin, setup.steps, at_once):
            end = min(first + at_once, setup.steps)
            if course is None:
                values, ahead = schedule[first:end], schedule[first:]
                entrants = planned.entries[first:end] * (case.followed is None)
            else:
                forces = course.step_persons(counts[first], scale)
                values, ahead = forces.links[None], None
                entrants, extras[first] = forces.entries[None], forces.extras
                if chances is not None:
                    values = chances[first:end] = arc_chances(layout, setup.conversion, values)
            cohorts.append(entering_cohorts(layout, luck, first, entrants * scale))
            entered[first:end] = cohorts[-1]["size"].reshape(entrants.shape)
            crowd.join(cohorts[-1])
            taken[first:end] = crowd.advance(first, end, values, ahead)
            counts[first + 1 : end + 1] = after_steps(
                arcs, counts[first], entered[first:end], taken[first:end]
            )
            if progress:
                progress(end / setup.steps)
        if not np.array_equal(crowd.finish(setup.steps), counts[-1]):
            raise RuntimeError("The persons' moves and the closing census disagree. Please report this.")

    if course is not None:
        course.close(counts[-1] / scale)
        levels = np.array(course.levels)
    elif case.followed is None:
        levels = plan.levels(counts / scale, ())
    else:
        levels = np.full_like(planned.levels, np.nan)  # they describe the whole population
    trajectory = trajectory_of(setup, arcs, scale, (counts, taken, entered), extras, levels, crowd.gave_way)
    reached = crowd.reached if len(crowd.reached) else None
    return Simulated(trajectory, scale, counts, taken, entered, np.concatenate(cohorts), reached, chances)
