"""The microsimulation (engine `microsim`): people with real clocks, stepped by the compiled kernel."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from compartmental.engines.arcs import arc_probs
from compartmental.engines.forces.adjustment import Adjust
from compartmental.engines.trajectory import Trajectory
from .draws import RandomStreams
from .kernel.personal_run import PersonalRun
from .kernel.run import AlikeRun
from .kernel.scheduler import BlockScheduler
from .kernel.store import bytes_per_person, slots_used
from .machine.memory import check_scale
from .machine.threads import thread_count
from .people.cohorts import entering_cohorts, starting_cohorts
from .people.rules import costs_of, rule_costs
from .prepared import PreparedArm
from .records.recorder import Recorder, Simulated, after_steps


def check_room(prepared: PreparedArm, scale: float) -> None:
    """Refuse a population that would not fit in memory."""
    check_scale(scale, slots_used(prepared, scale), bytes_per_person(prepared))


def simulate(
    prepared: PreparedArm,
    streams: RandomStreams,
    scale: float,
    *,
    threads: int | None = None,
    recorder: Recorder | None = None,
    count_reached: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Simulated:
    """Run one replicate with `scale` simulated people per real person.

    `count_reached` counts the people whom rules reach, which means looking at everyone every step.
    `progress` is told the share of the steps done.
    """
    check_room(prepared, scale)
    arm, arcs, expected = prepared.arm, prepared.chain.arcs, prepared.expected
    setup, layout = prepared.setup, prepared.layout
    counts = np.zeros((setup.steps + 1, len(layout.cells)), dtype=np.int64)
    taken = np.zeros((setup.steps, len(arcs.row)), dtype=np.int64)
    moves = np.zeros((setup.steps, len(layout.flows)), dtype=np.int64)
    entered = np.zeros((setup.steps, len(layout.entries)), dtype=np.int64)
    extras = expected.extras * (arm.followed is None)
    adjusting = bool(arm.population or arm.rules) and prepared.reads_flows
    dynamics = prepared.dynamics() if prepared.feedback or adjusting else None
    probs = None if arm.personal else prepared.chain.probs.copy()
    # Feedback and lotteries need everyone to finish a step before anyone begins the next.
    at_once = 1 if dynamics or np.isfinite(prepared.rules.places).any() else prepared.stretch

    threads, count_reached = thread_count(threads), count_reached or bool(costs_of(arm.rules).any())
    with ThreadPoolExecutor(max(threads - 1, 1)) as pool:
        kind = PersonalRun if arm.personal else AlikeRun
        run = kind(prepared, streams, scale, BlockScheduler(pool, threads), recorder, count_reached)

        def adjust(step: int) -> Adjust | None:
            if adjusting and isinstance(run, PersonalRun):
                return partial(run.adjustment, step, counts[step])
            return None

        cohorts = [starting_cohorts(prepared.chain, streams, scale, arm.followed)]
        begin = arm.followed.step if arm.followed else 0
        counts[begin, cohorts[0]["cell"]] = cohorts[0]["size"]
        run.join(cohorts[0])
        for first in range(begin, setup.steps, at_once):
            end = min(first + at_once, setup.steps)
            links, entrants = prepared.links[first:], expected.entries[first:end] * (arm.followed is None)
            if dynamics is not None and not prepared.feedback:
                dynamics.pass_by(counts[first] / scale, adjust(first), links[0])
            elif dynamics is not None:
                forces = dynamics.step_persons(counts[first], scale, adjust(first))
                links, entrants, extras[first] = forces.links[None], forces.entries[None], forces.extras
                if probs is not None:
                    probs[first:end] = arc_probs(layout, setup.conversion, links)
            cohorts.append(entering_cohorts(layout, streams, first, entrants * scale))
            entered[first:end] = cohorts[-1]["size"].reshape(entrants.shape)
            run.join(cohorts[-1])
            values = links if probs is None else probs[first:]
            taken[first:end], moves[first:end] = run.advance(first, end, links, values, not prepared.feedback)
            after = after_steps(arcs, counts[first], entered[first:end], taken[first:end])
            counts[first + 1 : end + 1] = after
            if progress:
                progress(end / setup.steps)
        if not np.array_equal(run.finish(setup.steps), counts[-1]):
            raise RuntimeError("The simulated moves and the closing census disagree. Please report this.")
        if dynamics is not None:
            dynamics.close(counts[-1] / scale, adjust(setup.steps))
            levels = np.array(dynamics.levels)
        elif arm.followed is None:
            levels = prepared.levels(counts / scale)
        else:
            levels = np.full_like(expected.levels, np.nan)  # they describe the whole population
        trajectory = Trajectory(setup, counts / scale, moves / scale, entered / scale, extras, levels)
        reached = None
        if isinstance(run, PersonalRun):
            reached = run.reached[..., :2].sum(axis=1) if len(run.reached) else None
            first_reached, _, having = run.reached[:-1].T
            trajectory = replace(
                trajectory,
                gave_way=run.gave_way / scale,
                rule_costs=rule_costs(arm.rules, setup, first_reached, having, scale),
                applicants=run.applicants[:-1] / scale,
                adjustments=dynamics.adjustments if dynamics else (),
                survivors=run.survivors(setup.steps) if adjusting and setup.model.tail else None,
            )
    everyone = np.concatenate(cohorts)
    return Simulated(trajectory, scale, counts, taken, moves, entered, everyone, reached, probs)
