"""The Opioid Policy Model against Chhatwal et al. (2023)."""

from collections.abc import Mapping
from itertools import chain

import numpy as np

from compartmental.engines.batch import run_batch
from compartmental.engines.setup import parameter_draws, prepare
from compartmental.models.opym2023.medication import PRIOR
from compartmental.models.opym2023.model import MODEL
from validation.replication.figures import INDEPENDENT, Figure, Replication, Section, as_rounded
from validation.replication.published_fit import total_error

# The multiple of initiation, and the years for which the four interventions are sustained.
SCENARIOS = ((2, 2), (5, 2), (2, 5), (5, 5))

# Percent fewer overdose deaths in each scenario's last July-to-June year: the abstract's means of 1,000 fits.
ABSTRACT = {"KY": (13, 17, 18, 27), "MA": (17, 27, 28, 46), "NY": (15, 22, 22, 34), "OH": (15, 22, 25, 41)}

# From a separate implementation of this reading of the paper, with the printed means.
SEPARATE_EFFECTS = {
    "KY": ("12.2", "15.4", "16.6", "23.7"),
    "MA": ("17.0", "28.1", "26.8", "41.9"),
    "NY": ("15.1", "23.5", "23.8", "37.3"),
    "OH": ("14.0", "20.8", "21.9", "34.7"),
}
SEPARATE_ERRORS = {"KY": "17.2e3", "MA": "13.5e3", "NY": "9.9e3", "OH": "16.1e3"}


def replicate() -> Replication:
    """The paper's sixteen effects beside ours."""
    printed = _effects("published")
    sections = (
        Section(
            "Percent fewer overdose deaths in the last year, with the printed means",
            _beside_the_abstract(printed),
            "None set",
            note="The paper averages the outcomes of 1,000 fits, and prints only the parameters' means. A "
            "run with them is not that average, and several inputs that the paper does not print had to be "
            "assumed, so close agreement is not to be expected.",
            search="The paper's own unconstrained search gave these means. Nothing was refitted.",
        ),
        Section(
            "The same, with the calibrated ensembles",
            _beside_the_abstract(_effects("calibrated")),
            "None set",
            "To the paper's targets up to 2020, within ranges around its printed means; not to these figures",
            "The mean of 1,000 fits, like the paper's, though by another method.",
            search="Randomised maximum likelihood with a prior, not the paper's unconstrained search, which "
            f"is `calibrate --method annealing --fit +{PRIOR.parameter}`. {PRIOR.note}",
        ),
        _separate_implementation(printed),
    )
    return Replication(MODEL.name, sections, not_compared=("Results other than those of the abstract.",))


def _beside_the_abstract(effects: Mapping[str, float]) -> tuple[Figure, ...]:
    return tuple(
        Figure(label, published, ours, decimals=1)
        for (label, ours), published in zip(effects.items(), chain(*ABSTRACT.values()), strict=True)
    )


def _separate_implementation(effects: Mapping[str, float]) -> Section:
    theirs = chain(*SEPARATE_EFFECTS.values())
    figures = [
        as_rounded(f"{label}: % fewer deaths", figure, ours)
        for (label, ours), figure in zip(effects.items(), theirs, strict=True)
    ]
    figures += [
        as_rounded(f"{region}: total error against the paper's targets", figure, total_error(MODEL, region))
        for region, figure in SEPARATE_ERRORS.items()
    ]
    return Section(
        "The printed means, against a separate implementation",
        tuple(figures),
        "Ours must round to its figure",
        note="This checks the code against our reading of the paper, not the reading itself.",
        source=INDEPENDENT,
    )


def _effects(parameter_set: str) -> dict[str, float]:
    """The mean over the set's draws of each region's and scenario's percent fewer deaths."""
    effects = {}
    for region in ABSTRACT:
        draws = parameter_draws(MODEL, parameter_set, region)
        values = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
        names = [f"hcs-{times}x-{years}y" for times, years in SCENARIOS]
        usual, *changed = (
            run_batch(
                prepare(MODEL, region=region, scenario=name), values, measures=["overdose_deaths"]
            ).require_valid()
            for name in ("status-quo", *names)
        )
        for name, (_, years), runs in zip(names, SCENARIOS, changed, strict=True):
            last_year = 2019.5 + years, 2020.5 + years
            ratio = runs.total("overdose_deaths", *last_year) / usual.total("overdose_deaths", *last_year)
            effects[f"{region}, {name}"] = 100 * (1 - float(ratio.mean()))
    return effects
