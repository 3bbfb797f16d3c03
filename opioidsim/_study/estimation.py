"""What `calibrate` and `backtest` share: an estimate that can be resumed, and what is said of its chains."""

from typing import Any

from compartmental.calibration.estimation.chains import CHAINS, FIRST_TASK
from compartmental.calibration.estimation.diagnostics import LEAST_SIZE, MOST_R_HAT
from compartmental.calibration.estimation.estimate import Estimate, estimate
from compartmental.calibration.problem import Problem
from compartmental.errors import log
from opioidsim._report.numbers import number
from opioidsim._workers.stored_tasks import StoredTasks


def estimate_with(
    tasks: StoredTasks, problem: Problem, seed: int, fits: int, iterations: int | None
) -> Estimate:
    if tasks.stored(FIRST_TASK) is not None:
        log.warning("Resuming: the search is made again, and the chains then go on from where they stopped.")
    progress = tasks.runtime.progress
    return estimate(problem, seed, fits=fits, iterations=iterations, mapper=tasks.map, progress=progress)


def about_chains(found: Estimate) -> dict[str, Any]:
    """For a summary. `r_hat` is the highest of any parameter, and `effective_size` the least."""
    assert found.chains
    own, names = found.chains.diagnostics, found.likelihood.unknowns.names
    return {
        "converged": own.converged,
        "r_hat": float(own.r_hat.max()),
        "effective_size": float(own.size.min()),
        "highest_r_hat_of": names[own.r_hat.argmax()],
        "least_size_of": names[own.size.argmin()],
        "chains": CHAINS,
        "iterations": found.chains.iterations,
        "accepted": found.chains.accepted,
    }


def convergence_doubts(about: dict[str, Any]) -> list[str]:
    """None if the chains converged."""
    if about["converged"]:
        return []
    r_hat, size, faults = about["r_hat"], about["effective_size"], list[str]()
    if r_hat > MOST_R_HAT:
        digits = next((n for n in range(3, 9) if round(r_hat, n) > MOST_R_HAT), 9)  # enough to see the excess
        worst = about["highest_r_hat_of"]
        faults.append(f"R-hat is {r_hat:.{digits}f} for {worst}, and should be {MOST_R_HAT} or less")
    if size < LEAST_SIZE:
        faults.append(
            f"the effective sample size fell short of {LEAST_SIZE}, at {number(int(size))} for "
            f"{about['least_size_of']}"
        )
    return [
        f"The chains have not converged after {about['iterations']:,} iterations each: "
        f"{'; and '.join(faults)}. Means and intervals from them may be wrong. Allow more with --iterations."
    ]
