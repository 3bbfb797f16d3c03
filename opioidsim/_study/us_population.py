"""`--population us`: ages, sexes and other-cause death for `opym-current` and the models that extend it."""

import math

import numpy as np

from compartmental import DEATH, InputError, Model, Rate
from compartmental.models import OPYM_CURRENT, is_current
from compartmental.models.opym_current import ages
from microsim.people.population import HazardRatio, Population, Profile

NAME = "us"
NOTE = (
    "Deaths cannot tell how many people of an age and sex are at risk from how high their risk is. Here the "
    "risk of overdose, and treatment, are the same for all, and the numbers of people are chosen to give the "
    "nation's recorded pattern of deaths, in every region. Other causes kill as in the US life table, plus "
    f"{ages.EXCESS:.2%} a year with disorder or in recovery (Fairley et al. 2021)."
)


def us_population(model: Model) -> Population:
    if not is_current(model):
        raise InputError(f"--population {NAME} is for {OPYM_CURRENT.name}. For '{model.name}', give a table.")
    with_disorder, at_risk = ages.shipped_shares()
    profiles = [
        Profile(float(share), {"sex": ages.SEXES[sex]}, int(ages.AGES[age]), state)
        for state, shares in ((None, with_disorder), *((state, at_risk) for state in ages.AT_RISK))
        for (sex, age), share in np.ndenumerate(shares)
        if share
    ]
    hazards, ratios = ages.other_death(), []
    for parameter, excess in (("m_other", 0.0), ("m_other_OUD", ages.EXCESS)):
        flows = tuple(f.name for f in model.flows if f.target is DEATH and f.chance == Rate(parameter))
        usual = ages.usual_death(parameter)
        ratios += [
            HazardRatio(
                flows,
                float((hazard + excess) / usual),
                attributes={"sex": ages.SEXES[sex]},
                ages=(age, age if age + 1 < hazards.shape[1] else math.inf),
            )
            for (sex, age), hazard in np.ndenumerate(hazards)
            if flows and age >= ages.AGES[0]
        ]
    return Population(profiles=tuple(profiles), ratios=tuple(ratios), lifetimes=True)
