"""The Opioid Policy Model against Chhatwal et al. (2023)."""

from collections.abc import Sequence

import numpy as np

from compartmental.batch import run_draws
from compartmental.models.opym2023 import MODEL
from compartmental.setup import parameter_draws, prepare
from validation.replication.figures import INDEPENDENT, Figure, Replication, Section, as_rounded

# The multiple of initiation, and the years for which the four interventions are sustained.
SCENARIOS = ((2, 2), (5, 2), (2, 5), (5, 5))

# Percent fewer overdose deaths in each scenario's last July-to-June year: the abstract's means of 1,000 fits.
ABSTRACT = {"KY": (13, 17, 18, 27), "MA": (17, 27, 28, 46), "NY": (15, 22, 22, 34), "OH": (15, 22, 25, 41)}

# The same from a separate implementation of this reading of the paper, with the printed means.
SEPARATE = {
    "KY": ("12.2", "15.4", "16.6", "23.7"),
    "MA": ("17.0", "28.1", "26.8", "41.9"),
    "NY": ("15.1", "23.5", "23.8", "37.3"),
    "OH": ("14.0", "20.8", "21.9", "34.7"),
}


def replicate() -> Replication:
    """The paper's sixteen effects beside ours."""
    printed = _effects("published")
    sections = (
        Section(
            "Percent fewer overdose deaths in the last year of intervention",
            _beside_the_abstract(printed),
            "None set",
            note="The paper averages the outcomes of 1,000 fits, and prints only the parameters' means. A "
            "run with them is not that average, and several inputs that the paper does not print had to be "
            "assumed, so close agreement is not to be expected.",
        ),
        Section(
            "The same effects, against a separate implementation",
            tuple(
                as_rounded(label, figure, ours)
                for (label, ours), figure in zip(printed.items(), _flat(SEPARATE), strict=True)
            ),
            "Ours must round to its figure",
            note="This checks the code against our reading of the paper, not the reading itself.",
            source=INDEPENDENT,
        ),
    )
    return Replication(MODEL.name, sections, not_compared=("Results other than those of the abstract.",))


def _flat(table: dict[str, tuple]) -> Sequence:
    return [figure for row in table.values() for figure in row]


def _beside_the_abstract(effects: dict[str, float]) -> tuple[Figure, ...]:
    return tuple(
        Figure(label, published, ours, decimals=1)
        for (label, ours), published in zip(effects.items(), _flat(ABSTRACT), strict=True)
    )


def _effects(parameter_set: str) -> dict[str, float]:
    """The mean over the set's draws of each region's and scenario's percent fewer deaths."""
    effects = {}
    for region in ABSTRACT:
        setup, draws = prepare(MODEL, region=region), parameter_draws(MODEL, parameter_set, region)
        usual = list(run_draws(setup, draws))
        for times, years in SCENARIOS:
            scenario, last_year = f"hcs-{times}x-{years}y", (2019.5 + years, 2020.5 + years)
            ratios = [
                after.total("overdose_deaths", *last_year) / before.total("overdose_deaths", *last_year)
                for before, after in zip(usual, run_draws(setup.with_scenario(scenario), draws), strict=True)
            ]
            effects[f"{region}, {scenario}"] = 100 * (1 - float(np.mean(ratios)))
    return effects
