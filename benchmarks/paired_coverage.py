"""How often the 95% interval that `compare` gives from one replicate covers the truth.

    python benchmarks/paired_coverage.py [MODEL] [--replicates N]

The truth is the mean of all the replicates. "SD ratio" is the stated standard error over the real one.
"""

import argparse
from pathlib import Path

import numpy as np

from opioidsim._commands.compare.pairs import paired_arms
from opioidsim._study.choices import what_if
from opioidsim._study.individuals import Histories
from opioidsim._study.options import StudyOptions
from opioidsim._workers.runtime import Runtime

EXAMPLES = Path(__file__).parents[1] / "examples"
CASES = {
    "opym2023": (0.05, ["naloxone", "prevention", "hcs-5x-5y", EXAMPLES / "outreach_second_relapse.toml"]),
    "chen2019": (0.002, ["no-new-misuse"]),
    "pitt2018": (0.001, ["rescheduling"]),
    "source2022": (0.002, ["optimistic", "no_fentanyl"]),
}
MEASURES = ("overdose_deaths", "life_years", "qalys")


def measure(model: str, replicates: int, threads: int) -> None:
    scale, scenarios = CASES[model]
    choices = StudyOptions(model, scenario=scenarios, scale=scale, replicates=replicates)
    study, runtime = what_if(choices), Runtime(threads, None, Path(), None)
    (runs,) = paired_arms(study, "microsim", 0.03, [], runtime, Histories(study, None, runtime))
    for a, policy in enumerate(study.policies[1:], 1):
        contrasts = [arms[a].contrast for arms in runs]
        gains = np.array([each.scenario - each.status_quo for each in contrasts])
        errors = np.sqrt([each.variance for each in contrasts])
        covered = (np.abs(gains - gains.mean(axis=0)) <= 1.96 * errors).mean(axis=0)
        cells = [
            f"{covered[i]:.1%} ({np.sqrt((errors[:, i] ** 2).mean()) / gains[:, i].std(ddof=1):.2f})"
            for i, (name, period) in enumerate(contrasts[0].rows)
            if name in MEASURES and period == "all"
        ]
        print(f"| `{model}` | {scale} | `{policy.name}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(CASES))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    print("| Model | Scale | Scenario | Deaths averted (SD ratio) | Life years | QALYs |")
    for name in options.models:
        measure(name, options.replicates, options.threads)
