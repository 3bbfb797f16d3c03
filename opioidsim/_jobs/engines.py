"""Running every draw and replicate of one policy, on workers when that pays."""

from collections.abc import Callable
from typing import TypeVar

from compartmental.chain import expected
from compartmental.errors import InputError
from compartmental.ode import ode
from compartmental.trajectory import Trajectory
from microsim.plan import plan_of
from microsim.results import Simulated
from microsim.stratify import strata_of
from opioidsim._runtime import Runtime
from opioidsim._study import Policy, Study

Kept = TypeVar("Kept")

DETERMINISTIC = {"ode": ode, "expected": expected}
ENGINES = (*DETERMINISTIC, "microsim", "mesa")
# Fewer runs than this stay in one process, whose threads start at once, as workers do not.
FEW_RUNS = 24
_REPLICATES_A_TASK = 10


def solved(
    study: Study, policy: Policy, engine: str, runtime: Runtime, keep: Callable[[Trajectory], Kept]
) -> list[Kept]:
    """What `keep` takes from each draw's deterministic run."""
    if policy.rules:
        raise InputError(
            f"Rule '{policy.rules[0].name}' is aimed at individuals, which the {engine} engine does not have. "
            "Use --engine microsim."
        )
    draws = range(len(study.all_draws))
    if len(draws) > FEW_RUNS and not study.population and runtime.scheduler is None:
        from compartmental.batch import run_draws

        return [keep(run) for run in run_draws(study.setup(policy), study.draws, engine)]

    def task(draw: int) -> Kept:
        case = study.case(policy, draw)
        return keep(DETERMINISTIC[engine](case.setup, strata_of(plan_of(case)) if case.population else None))

    return runtime.map(f"Solving {policy.name}", task, draws, here=len(draws) < FEW_RUNS)


def persons_of(
    study: Study, policy: Policy, engine: str, runtime: Runtime, keep: Callable[[Simulated], Kept]
) -> list[list[Kept]]:
    """What `keep` takes from each run of persons, by draw and replicate."""
    from microsim.simulate import simulate

    draws, replicates = len(study.all_draws), study.replicates
    here = draws * replicates < FEW_RUNS and runtime.scheduler is None
    label = f"Stepping {policy.name}"
    threads, progress = (runtime.threads, runtime.progress(label)) if here else (1, None)

    def task(job: tuple[int, int]) -> list[Kept]:
        draw, first = job
        plan, kept = plan_of(study.case(policy, draw)), []
        for replicate in range(first, min(first + _REPLICATES_A_TASK, replicates)):
            done = draw * replicates + replicate
            report = progress and (lambda share, done=done: progress((done + share) / (draws * replicates)))
            kept.append(
                keep(
                    simulate(plan, study.luck(draw, replicate), study.scale, threads=threads, progress=report)
                )
            )
        return kept

    jobs = [(draw, first) for draw in range(draws) for first in range(0, replicates, _REPLICATES_A_TASK)]
    runs = [run for part in runtime.map(label, task, jobs, here=here) for run in part]
    return [runs[draw * replicates : (draw + 1) * replicates] for draw in range(draws)]
