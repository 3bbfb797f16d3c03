"""How often the 95% interval that `compare` gives from one replicate covers the truth.

    python benchmarks/paired_coverage.py [MODEL] [--replicates N]

The truth is the mean of all the replicates. "SD ratio" is the stated standard error over the real one.
"""

import argparse
from pathlib import Path

import numpy as np

from opioidsim._commands.compare.simulated import paired_arms
from opioidsim._study.choices import what_if
from opioidsim._study.options import StudyOptions
from opioidsim._workers.runtime import Runtime

EXAMPLES = Path(__file__).parents[1] / "examples"
CASES = {
    "opym2023": (0.05, ["naloxone", "prevention", "hcs-5x-5y", EXAMPLES / "outreach_second_relapse.toml"]),
    "chen2019": (0.002, ["no-new-misuse"]),
    "pitt2018": (0.001, ["rescheduling"]),
    "source2022": (0.002, ["optimistic", "no_fentanyl"]),
    "opym-current": (0.02, ["initiation-2x", "naloxone", EXAMPLES / "paid_outreach.toml"]),
    "sick-sicker-by-age": (5000, ["A", "B"]),
}


def cell(gains: np.ndarray, variances: np.ndarray) -> str:
    covered = np.abs(gains - gains.mean()) <= 1.96 * np.sqrt(variances)
    return (
        f"{covered.mean():.1%} ({np.sqrt(variances.mean()) / gains.std(ddof=1):.2f})" if gains.any() else ""
    )


def measure(model: str, replicates: int, threads: int) -> None:
    scale, scenarios = CASES[model]
    choices = StudyOptions(model, scenario=scenarios, scale=scale, replicates=replicates, draws=1)
    study, runtime = what_if(choices), Runtime(threads, None, Path(), None)
    terms = study.arm().terms()
    (runs,) = paired_arms(study, "microsim", terms, None, [], runtime, None)
    for a, policy in enumerate(study.policies[1:], 1):
        contrasts = [arms[a].contrast for arms in runs]
        gains = np.array([each.scenario - each.status_quo for each in contrasts])
        variances = np.array([each.variance for each in contrasts])
        rows = {name: i for i, (name, period) in enumerate(contrasts[0].rows) if period == "all"}
        cells = [
            cell(gains[:, rows[name]], variances[:, rows[name]]) if name in rows else ""
            for name in (study.setup().layout.lead, "life_years", "qalys")
        ]
        if study.priced:
            costs = np.array([arms[a].spending.cost - arms[0].spending.cost for arms in runs])
            for name, own in {
                "cost": costs,
                "net_benefit": terms.wtp * gains[:, rows["qalys"]] - costs,
            }.items():
                cells.append(cell(own, np.array([arms[a].variances[name] for arms in runs])))
        print(f"| `{model}` | {scale} | `{policy.name}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(CASES))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    print(
        "| Model | Scale | Scenario | Deaths averted (SD ratio) | Life years | QALYs | Cost | Net benefit |"
    )
    for name in options.models:
        measure(name, options.replicates, options.threads)
