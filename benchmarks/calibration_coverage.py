"""How often a calibration's 95% interval for projected deaths holds the truth, on synthetic data.

    python benchmarks/calibration_coverage.py [--trials 100] [--fits 200] [--only WORD]

Each trial picks true parameters, gives every target the model's true value times a log-normal error,
calibrates with the default method, and looks at the deaths in the years after the targets. The errors
are made here, not by the calibration's own error model.
"""

import argparse
from dataclasses import replace

import numpy as np
from scipy.stats import binomtest

from compartmental.calibration.ensemble import calibrate
from compartmental.calibration.objective import Objective
from compartmental.calibration.prior import drawn_ratio
from compartmental.calibration.problem import Problem, pose
from compartmental.engines.batch import Runner
from compartmental.models import published_model

# Model, region, where the truth lies, the errors of death counts and of all else, and the measures seen.
DESIGNS = (
    ("opym2023", "OH", "anywhere", 0.05, 0.20, "all"),
    ("opym2023", "KY", "anywhere", 0.15, 0.15, "all"),
    ("opym2023", "MA", "printed", 0.02, 0.02, "all"),
    ("opym2023", "NY", "anywhere", 0.08, 0.08, "deaths"),
    ("chen2019", None, "anywhere", 0.03, 0.10, "all"),
    ("chen2019", None, "printed", 0.10, 0.10, "all"),
)


def true_values(objective: Objective, where: str, rng: np.random.Generator) -> np.ndarray:
    problem = objective.problem
    if where == "printed":
        return np.array([problem.setup.base[name] for name in problem.names])
    shares = rng.random((1, len(problem.ranges)))
    drawn = [rng.normal(mean, sd) for mean, sd in problem.drawn.values()]
    ratio = drawn_ratio(problem.prior, rng.normal()) if problem.prior else None
    return objective.inputs(shares, problem.unsearched(drawn, ratio))[0]


def trial(problem: Problem, where: str, errors: np.ndarray, fits: int, seed: int) -> tuple[int, float]:
    """Whether the truth is below (−1), in (0) or above (1) the interval, and its relative width."""
    rng, objective = np.random.default_rng([2024, seed]), Objective(problem)
    truth = true_values(objective, where, rng)[None]
    seen = objective.modelled(truth)[0] * np.exp(errors * rng.standard_normal(len(errors)) - errors**2 / 2)
    targets = tuple(replace(t, value=value) for t, value in zip(problem.targets, seen, strict=True))
    calibration = calibrate(replace(problem, targets=targets), fits=fits, seed=seed)
    after = max(target.end for target in targets)
    projected = calibration.projection(["overdose_deaths"]).total("overdose_deaths", after)
    actual = (
        Runner(problem.setup, problem.names).run(truth).require_valid().total("overdose_deaths", after)[0]
    )
    low, high = np.quantile(projected, [0.025, 0.975])
    return int(actual > high) - int(actual < low), (high - low) / actual


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--fits", type=int, default=200)
    parser.add_argument("--only", default="", help="run the designs whose model or region is this")
    options = parser.parse_args()
    print(
        "| Model | Truth | Errors: deaths, rest | Targets | Covered (95% CI) | Below, above | Median width |"
    )
    for name, region, where, of_deaths, of_rest, measures in DESIGNS:
        if options.only not in ("", name, region):
            continue
        problem = pose(published_model(name), region=region)
        if measures == "deaths":
            problem = replace(
                problem, targets=tuple(t for t in problem.targets if t.measure == "overdose_deaths")
            )
        errors = np.array([of_deaths if t.measure.endswith("deaths") else of_rest for t in problem.targets])
        sides, widths = np.array(
            [trial(problem, where, errors, options.fits, i) for i in range(options.trials)]
        ).T
        test = binomtest(int((sides == 0).sum()), options.trials)
        low, high = test.proportion_ci()
        print(
            f"| {name} {region or ''} | {where} | {of_deaths:.0%}, {of_rest:.0%} | {measures} "
            f"| {test.statistic:.0%} ({low:.0%} to {high:.0%}) | {(sides < 0).sum()}, {(sides > 0).sum()} "
            f"| {np.median(widths):.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
