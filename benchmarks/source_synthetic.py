"""SOURCE's test on synthetic data: how often do its posterior intervals hold the true parameters?

    python benchmarks/source_synthetic.py [--trials 20] [--iterations 2000] [--control]

As in Lim et al. (2022), each truth is a posterior draw. Its series get the paper's noise, drawn for each year
and interpolated, and are fitted by the authors' likelihood without its two adjustments of the data.

--control tests the sampler instead. Each step and soft target gets an independent error of the size that the
likelihood assumes, and these data are fitted together with the real ones. The truth is then a draw from that
fit's own prior, the real posterior, so a correct sampler has exactly the nominal coverage.
"""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from compartmental.calibration.estimation.estimate import estimate
from compartmental.engines.setup import parameter_draws
from compartmental.models.source2022.likelihood import (
    LAST_YEAR,
    MEASURES,
    STEPS,
    TIMES,
    misfits,
    observations,
)
from compartmental.models.source2022.model import MODEL
from microsim.machine.threads import thread_count
from opioidsim._workers.pool import map_tasks
from validation.models.source2022.noise import full_likelihood, noise_covariance, relative_noise

# By nominal percentage: the authors' coverage, over the same 67 parameters.
ARCHIVED = {50: 0.332, 80: 0.587, 90: 0.706, 95: 0.771, 98: 0.821}


def with_papers_noise(truth, rng):
    likelihood, years = full_likelihood(), TIMES[::STEPS]
    authors = np.array([likelihood.problem.setup.base[name] for name in likelihood.problem.names])
    yearly = relative_noise(noise_covariance(authors, LAST_YEAR, 2), years.shape, rng)
    (run, p), ramp = likelihood.recorded(truth[None]), np.minimum(TIMES - TIMES[0], 1)
    data = {
        series: (run[MEASURES[series]][0] * (1 + ramp * np.interp(TIMES, years, noise)))[: real.shape[-1]]
        for (series, real), noise in zip(observations(run, p).items(), yearly.T, strict=True)
    }
    return partial(misfits, data=data)


def with_assumed_errors(truth, rng):
    at_truth = full_likelihood().terms(truth[None])
    shifts = {name: rng.standard_normal(term.shape) - term for name, term in at_truth.items()}

    def both(run, p):
        real = misfits(run, p)
        return real | {f"synthetic {name}": term + shifts[name] for name, term in real.items()}

    return both


def trial(options, number):
    problem, rng = full_likelihood().problem, np.random.default_rng([2022, number])
    draw = parameter_draws(MODEL, "posterior", None)[number]  # they are in a random order
    truth = np.array([draw[name] for name in problem.names])
    made = (with_assumed_errors if options.control else with_papers_noise)(truth, rng)
    plan = replace(problem.plan, likelihood=replace(problem.plan.likelihood, misfits=made))
    found = estimate(replace(problem, plan=plan), number, fits=1000, iterations=options.iterations)
    below = (found.draws < truth).mean(axis=0)
    covered = {f"{nominal}%": np.mean(np.abs(below - 0.5) < nominal / 200) for nominal in ARCHIVED}
    chains = found.chains.diagnostics
    return covered | {"R-hat": chains.r_hat.max(), "effective size": chains.size.min()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--iterations", type=int, default=2000, help="the most for each chain")
    parser.add_argument("--control", action="store_true")
    options = parser.parse_args()

    def show(number, row):
        print(f"Trial {number + 1}:", ", ".join(f"{k} {v:.3f}" for k, v in row.items()), flush=True)

    work = partial(trial, options)
    rows = pd.DataFrame(map_tasks(work, range(options.trials), workers=thread_count(None), done=show))
    print("\nNominal  Covered  Standard error  Authors")
    for nominal, theirs in ARCHIVED.items():
        own = rows[f"{nominal}%"]
        print(f"{nominal:6}%  {own.mean():7.1%}  {own.sem():14.1%}  {theirs:7.1%}")
    print(f"\nOf each trial's worst parameter:\n{rows[['R-hat', 'effective size']].describe().round(3)}")


if __name__ == "__main__":
    main()
