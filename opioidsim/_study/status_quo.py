"""The arms of a what-if: the status quo, once and first, and then the user's scenarios."""

from compartmental.errors import InputError
from compartmental.language.scenarios import STATUS_QUO
from opioidsim._study.choices import study_from
from opioidsim._study.design import Policy, StudyDesign
from opioidsim._study.options import StudyOptions


def study_with_status_quo(options: StudyOptions) -> StudyDesign:
    study = study_from(options)
    usual = study.named()
    for policy in study.policies:
        if policy.name == STATUS_QUO and _changes(policy) != _changes(usual):
            raise InputError(
                f"A scenario that changes something is called '{STATUS_QUO}', which is what it would be "
                "compared with. Give it another name."
            )
    others = [policy for policy in study.policies if policy.name != STATUS_QUO]
    return study.model_copy(update={"policies": (usual, *others)})


def _changes(policy: Policy) -> tuple[object, ...]:
    return tuple(policy.scenario.settings), dict(policy.scenario.parameters), policy.rules
