"""The relaxations that a model gets, and the policies that are ranked unless the user names others.

`published` is the name of a published model. A user's model has none, whatever it calls itself.
"""

from compartmental.engines.setup import Setup
from compartmental.language.scenarios import STATUS_QUO
from compartmental.language.vocabulary import Model
from microsim.people.population import Population
from validation.audit import general
from validation.audit.relaxation import Relaxation
from validation.models.opym2023 import audit as opym2023
from validation.models.pitt2018 import audit as pitt2018

_OWN = {"opym2023": opym2023.RELAXATIONS, "pitt2018": pitt2018.RELAXATIONS}
_POLICIES = {
    "opym2023": opym2023.POLICIES,
    "pitt2018": pitt2018.POLICIES,
    "chen2019": ("decline-7.5", "decline-11.3", "no-new-misuse"),
    "source2022": ("package_20", "relapse_20", "kits_20"),
}
_MOST_POLICIES = 4


def relaxations(
    published: str | None, setup: Setup, scale: float, population: Population
) -> dict[str, Relaxation]:
    """Every relaxation by name, and last `none`. A `population` takes the place of the usual frailty."""
    shared = (
        general.frailty(population),
        general.time_step(setup),
        general.STAYS,
        general.size(setup, scale),
    )
    return {each.name: each for each in (*_OWN.get(published or "", ()), *shared, general.NONE)}


def usual_policies(published: str | None, model: Model) -> tuple[str, ...]:
    named = tuple(scenario.name for scenario in model.scenarios if scenario.name != STATUS_QUO)
    return _POLICIES.get(published or "", named[:_MOST_POLICIES])
