"""The microsimulation (engine `microsim`): people with real clocks, stepped by the compiled kernel."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from compartmental.engines.arcs import arc_probs
from compartmental.engines.forces.adjustment import Adjust
from compartmental.engines.layout import Floats
from compartmental.engines.trajectory import Trajectory
from .draws import RandomStreams
from .kernel.personal_run import PersonalRun
from .kernel.run import AlikeRun
from .kernel.scheduler import BlockScheduler
from .kernel.store import bytes_per_person, slots_used
from .machine.memory import check_scale
from .machine.threads import thread_count
from .past import Progress
from .people.cohorts import COHORT, entering_cohorts, starting_cohorts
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
    past: Progress | None = None,
) -> Simulated:
    """Run one replicate with `scale` simulated people per real person.

    `count_reached` counts the people whom rules reach, which means looking at everyone every step.
    `progress` is told the share of the steps done. Spells that ended in a `past` are not recorded.
    """
    setup, arm, steps = prepared.setup, prepared.arm, prepared.setup.steps
    extras, probs = (
        prepared.expected.extras * (arm.followed is None),
        None if arm.personal else prepared.chain.probs.copy(),
    )
    dynamics = prepared.dynamics() if prepared.feedback or prepared.adjusts else None
    with _begun(prepared, streams, scale, threads, recorder, count_reached, past) as now:
        run, counts = now.run, now.counts

        def adjust(step: int) -> Adjust | None:
            if prepared.adjusts and isinstance(run, PersonalRun):
                return partial(run.adjustment, step, counts[step])
            return None

        for first, end in _stretches(prepared, now.step, steps):
            links, entrants = (
                prepared.links[first:],
                prepared.expected.entries[first:end] * (arm.followed is None),
            )
            if dynamics is not None and not prepared.feedback:
                dynamics.pass_by(counts[first] / scale, adjust(first), links[0])
            elif dynamics is not None:
                forces = dynamics.step_persons(counts[first], scale, adjust(first))
                links, entrants, extras[first] = forces.links[None], forces.entries[None], forces.extras
                if probs is not None:
                    probs[first:end] = arc_probs(setup.layout, setup.conversion, links)
            _advance(now, first, end, entrants, links, links if probs is None else probs[first:])
            if progress:
                progress(end / steps)
        if not np.array_equal(run.finish(steps), counts[-1]):
            raise RuntimeError("The simulated moves and the closing census disagree. Please report this.")
        if dynamics is not None:
            dynamics.close(counts[-1] / scale, adjust(steps))
            levels = np.array(dynamics.levels)
        elif arm.followed is None:
            levels = prepared.levels(counts / scale)
        else:
            levels = np.full_like(prepared.expected.levels, np.nan)  # they describe the whole population
        trajectory = Trajectory(setup, counts / scale, now.moves / scale, now.entered / scale, extras, levels)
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
                survivors=run.survivors(steps) if prepared.adjusts and setup.model.tail else None,
            )
    everyone = np.concatenate(now.cohorts, dtype=COHORT)
    return Simulated(trajectory, scale, counts, now.taken, now.moves, now.entered, everyone, reached, probs)


def simulate_past(
    prepared: PreparedArm,
    streams: RandomStreams,
    scale: float,
    steps: int,
    *,
    threads: int | None = None,
    recorder: Recorder | None = None,
    count_reached: bool = False,
) -> Progress | None:
    """The first steps, as many as `shared_steps` allows, for `simulate` to go on from in each arm."""
    if not steps:
        return None
    values = prepared.links if prepared.arm.personal else prepared.chain.probs
    with _begun(prepared, streams, scale, threads, recorder, count_reached, None) as now:
        for first, end in _stretches(prepared, 0, steps):
            entrants = prepared.expected.entries[first:end]
            _advance(now, first, end, entrants, prepared.links[first:steps], values[first:steps])
    return replace(now, step=steps)


@contextmanager
def _begun(
    prepared: PreparedArm,
    streams: RandomStreams,
    scale: float,
    threads: int | None,
    recorder: Recorder | None,
    count_reached: bool,
    past: Progress | None,
) -> Iterator[Progress]:
    """The people at the start, or a copy of those of the `past`, with threads for the length of the block."""
    check_room(prepared, scale)
    arm, layout, steps, threads = prepared.arm, prepared.layout, prepared.setup.steps, thread_count(threads)
    with ThreadPoolExecutor(max(threads - 1, 1)) as pool:
        kind, counting = (
            PersonalRun if arm.personal else AlikeRun,
            count_reached or bool(costs_of(arm.rules).any()),
        )
        run = kind(prepared, streams, scale, BlockScheduler(pool, threads), recorder, counting)
        if past:
            run.take_over(past.run)
            counts, taken, moves, entered = (
                e.copy() for e in (past.counts, past.taken, past.moves, past.entered)
            )
            yield Progress(past.step, run, counts, taken, moves, entered, [*past.cohorts])
            return
        counts = np.zeros((steps + 1, len(layout.cells)), dtype=np.int64)
        taken, moves, entered = (
            np.zeros((steps, len(each)), dtype=np.int64)
            for each in (run.arcs.row, layout.flows, layout.entries)
        )
        starters, begin = (
            starting_cohorts(prepared.chain, streams, scale, arm.followed),
            arm.followed.step if arm.followed else 0,
        )
        counts[begin, starters["cell"]] = starters["size"]
        run.join(starters)
        yield Progress(begin, run, counts, taken, moves, entered, [starters])


def _stretches(prepared: PreparedArm, begin: int, stop: int) -> Iterator[tuple[int, int]]:
    """Feedback and lotteries need everyone to finish a step before anyone begins the next."""
    at_once = prepared.stretch if prepared.independent else 1
    return ((first, min(first + at_once, stop)) for first in range(begin, stop, at_once))


def _advance(now: Progress, first: int, end: int, entrants: Floats, links: Floats, values: Floats) -> None:
    """Take steps `first` to `end`, and fill in their counts. `links` and `values` are for the run."""
    run, steps = now.run, slice(first, end)
    now.cohorts.append(joining := entering_cohorts(run.layout, run.streams, first, entrants * run.scale))
    now.entered[steps] = joining["size"].reshape(entrants.shape)
    run.join(joining)
    now.taken[steps], now.moves[steps] = run.advance(first, end, links, values, not run.prepared.feedback)
    now.counts[first + 1 : end + 1] = after_steps(
        run.arcs, now.counts[first], now.entered[steps], now.taken[steps]
    )
