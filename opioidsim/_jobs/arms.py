"""The arms of a what-if: the status quo, once and first, and then the user's scenarios."""

from collections.abc import Mapping
from typing import Any

from compartmental.errors import InputError
from compartmental.scenarios import STATUS_QUO
from compartmental.setup import checked_scenario
from opioidsim._choices import study_from
from opioidsim._study import Policy, Study


def study_with_status_quo(arguments: Mapping[str, Any]) -> Study:
    study = study_from(arguments)
    usual = Policy(checked_scenario(study.model.model, STATUS_QUO))
    for policy in study.policies:
        if policy.name == STATUS_QUO and _changes(policy) != _changes(usual):
            raise InputError(
                f"A scenario that changes something is called '{STATUS_QUO}', which is what it would be "
                "compared with. Give it another name."
            )
    others = [policy for policy in study.policies if policy.name != STATUS_QUO]
    return study.model_copy(update={"policies": (usual, *others)})


def _changes(policy: Policy) -> tuple[Any, ...]:
    return tuple(policy.scenario.settings), dict(policy.scenario.parameters), policy.rules
