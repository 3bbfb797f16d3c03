"""The relaxations that a model gets, and the policies that are ranked unless the user names others.

`published` is the name of a published model. A user's model has none, whatever it calls itself.
"""

from compartmental import Model
from compartmental.engines.setup import Setup
from compartmental.language.scenarios import STATUS_QUO
from microsim.people.population import Population
from validation.models import CHECKS
from . import general
from .frailties import frailty, other_frailties
from .relaxation import Relaxation

_MOST_POLICIES = 4


def relaxations(
    published: str | None, setup: Setup, scale: float, population: Population, individuals: bool = False
) -> dict[str, Relaxation]:
    """Every relaxation by name, and last `none`. A `population` takes the place of the usual frailties.

    `individuals` says that some arm has rules.
    """
    own = CHECKS[published].relaxations if published in CHECKS else ()
    shared = (
        frailty(setup, population),
        *([] if population else other_frailties(setup)),
        general.time_step(setup, individuals),
        general.TIME_IN_STATE,
        general.size(setup, scale),
    )
    return {each.name: each for each in (*own, *shared, general.NONE)}


def usual_policies(published: str | None, model: Model) -> tuple[str, ...]:
    named = tuple(scenario.name for scenario in model.scenarios if scenario.name != STATUS_QUO)
    return CHECKS[published].policies if published in CHECKS else named[:_MOST_POLICIES]
