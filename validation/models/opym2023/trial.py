"""The model's effect of policies beside that of the HEALing Communities trial, which later tried them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from compartmental import Model, Scenario
from compartmental.engines.layout import Floats
from compartmental.engines.setup import levers_of, named_scenarios, parameter_draws, prepare
from compartmental.language.scenarios import STATUS_QUO
from compartmental.language.vocabulary import DEATHS
from compartmental.models.opym2023.model import MODEL as PAPER_MODEL
from validation.replication.calibrated import batch_of
from validation.replication.figures import Figure, Section

# The HEALing Communities Study Consortium, New England Journal of Medicine 2024, doi 10.1056/NEJMoa2401177.
RATE_RATIO, INTERVAL = 0.91, (0.76, 1.09)
COMPARISON_YEAR = (2021.5, 2022.5)
BEGUN = 0.38  # of the strategies that communities chose, by the start of that year
STRENGTHS = {"full strength": 1.0, f"{BEGUN:.0%} of it": BEGUN}


def package(strength: float) -> Scenario:
    """`hcs-2x-2y` on its own dates, with every lever moved this share of the way."""
    whole, levers = named_scenarios(PAPER_MODEL)["hcs-2x-2y"], levers_of(PAPER_MODEL)
    settings = [
        replace(each, value=strength * each.value + (1 - strength) * levers[each.lever].neutral)
        for each in whole.settings
    ]
    return replace(whole, settings=tuple(settings))


def pooled_deaths(model: Model, params: str, scenario: str | Scenario) -> Floats:
    """By draw: in the trial's four states and its comparison year."""
    totals = []
    for region in PAPER_MODEL.regions:
        setup = prepare(model, region=region, scenario=scenario, end=COMPARISON_YEAR[1])
        totals.append(
            batch_of(setup, parameter_draws(model, params, region), [DEATHS]).total(DEATHS, *COMPARISON_YEAR)
        )
    return np.sum(totals, axis=0)


def beside_the_trial(model: Model, parameter_sets: Mapping[str, str]) -> Section:
    """`parameter_sets` has the label of each."""
    figures = []
    for params, words in parameter_sets.items():
        usual = pooled_deaths(model, params, STATUS_QUO).mean()
        figures += [
            Figure(
                f"At {name} ({words})",
                RATE_RATIO,
                pooled_deaths(model, params, package(strength)).mean() / usual,
                decimals=3,
            )
            for name, strength in STRENGTHS.items()
        ]
    low, high = INTERVAL
    ours = "; ".join(f"{each.ours:.2f} {each.label[0].lower()}{each.label[1:]}" for each in figures)
    inside = sum(low <= each.ours <= high for each in figures)
    return Section(
        "The HEALing Communities trial's rate ratio of overdose deaths",
        figures,
        note="The package hcs-2x-2y runs on its own dates, and the deaths of KY, MA, NY and OH from July "
        f"2021 to June 2022 are pooled. By that July the trial's communities had begun {BEGUN:.0%} of their "
        "strategies. Its interval is too wide to tell these figures apart, and they depend on when the "
        "policies are taken to start, so a close match validates nothing.",
        source="Trial",
        search=f"The trial found {RATE_RATIO} (95% interval {low} to {high}). The model gives {ours}. "
        f"{inside} of the {len(figures)} are inside that interval. Nothing was fitted to the trial.",
    )
