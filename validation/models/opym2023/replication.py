"""The Opioid Policy Model against Chhatwal et al. (2023)."""

from collections.abc import Mapping
from itertools import chain

from compartmental.engines.setup import parameter_draws, prepare
from compartmental.models.opym2023.medication import PRIOR
from compartmental.models.opym2023.model import MODEL
from validation.replication.calibrated import batch_of, separate_implementation, total_error
from validation.replication.figures import Figure, Replication, Section, as_rounded
from .trial import beside_the_trial

# The multiple of initiation, and the years for which the four interventions are sustained.
SCENARIOS = ((2, 2), (5, 2), (2, 5), (5, 5))

# Percent fewer overdose deaths in each scenario's last July-to-June year: the abstract's means of 1,000 fits.
ABSTRACT = {"KY": (13, 17, 18, 27), "MA": (17, 27, 28, 46), "NY": (15, 22, 22, 34), "OH": (15, 22, 25, 41)}

# From a separate implementation of this reading of the paper, with the published means.
SEPARATE_EFFECTS = {
    "KY": ("12.2", "15.4", "16.6", "23.7"),
    "MA": ("17.0", "28.1", "26.8", "41.9"),
    "NY": ("15.1", "23.5", "23.8", "37.3"),
    "OH": ("14.0", "20.8", "21.9", "34.7"),
}
SEPARATE_ERRORS = {"KY": "17.2e3", "MA": "13.5e3", "NY": "9.9e3", "OH": "16.1e3"}


def replicate() -> Replication:
    with_means = _effects("published")
    sections = (
        Section(
            "Percent fewer overdose deaths in the last year, with the printed means",
            _beside_the_abstract(with_means),
            note="The paper averages the outcomes of 1,000 fits, and gives only the parameters' means. A "
            "run with them is not that average, and several inputs that the paper does not give had to be "
            "assumed, so close agreement is not to be expected.",
            search="The paper's own unconstrained search gave these means. Nothing was refitted.",
        ),
        Section(
            "The same, with the calibrated ensembles",
            _beside_the_abstract(_effects("calibrated")),
            fitted="To the paper's targets up to 2020, within ranges around its means; not to these figures",
            note="The mean of 1,000 fits, like the paper's, though by another method.",
            search="Randomised maximum likelihood with a prior, not the paper's unconstrained search, which "
            f"is `calibrate --method annealing --fit +{PRIOR.parameter}`. {PRIOR.note}",
        ),
        _separate(with_means),
        beside_the_trial(MODEL, {"published": "published means", "calibrated": "calibrated"}),
    )
    return Replication(MODEL.name, sections, not_compared=("Results other than those of the abstract.",))


def _beside_the_abstract(effects: Mapping[str, float]) -> list[Figure]:
    pairs = zip(effects, chain(*ABSTRACT.values()), strict=True)
    return [Figure(label, published, effects[label], decimals=1) for label, published in pairs]


def _separate(effects: Mapping[str, float]) -> Section:
    pairs = zip(effects, chain(*SEPARATE_EFFECTS.values()), strict=True)
    figures = [as_rounded(f"{label}: % fewer deaths", theirs, effects[label]) for label, theirs in pairs]
    figures += [
        as_rounded(f"{region}: total error against the paper's targets", theirs, total_error(MODEL, region))
        for region, theirs in SEPARATE_ERRORS.items()
    ]
    return separate_implementation(figures)


def _effects(parameter_set: str) -> dict[str, float]:
    """The mean over the set's draws of each region's and scenario's percent fewer deaths."""
    effects = {}
    for region in ABSTRACT:
        draws = parameter_draws(MODEL, parameter_set, region)
        usual = batch_of(prepare(MODEL, region=region), draws, ["overdose_deaths"])
        for times, years in SCENARIOS:
            name, last_year = f"hcs-{times}x-{years}y", (2019.5 + years, 2020.5 + years)
            runs = batch_of(prepare(MODEL, region=region, scenario=name), draws, ["overdose_deaths"])
            ratio = runs.total("overdose_deaths", *last_year) / usual.total("overdose_deaths", *last_year)
            effects[f"{region}, {name}"] = 100 * (1 - float(ratio.mean()))
    return effects
