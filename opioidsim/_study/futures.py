"""Futures: scenarios that say what the epidemic does by itself, and so belong in every arm of a what-if."""

from dataclasses import replace

from compartmental import InputError
from .design import Policy, StudyDesign

NOT_A_POLICY = "a future is not a policy, and nobody can choose it."


def futures_of(study: StudyDesign) -> dict[str, float]:
    """The model's named futures, each with its value of the parameter that picks one."""
    usage = study.model.model.usage
    if usage is None:
        return {}
    return {name: study.named(name).scenario.parameters[usage.future] for name in usage.futures}  # type: ignore[misc]


def is_under(study: StudyDesign, value: float) -> bool:
    """Whether every arm and draw has this future already."""
    assert study.model.model.usage is not None
    name = study.model.model.usage.future
    layers = (*study.draws, *(policy.scenario.parameters for policy in study.policies), study.parameters)
    return all(each.get(name, value) == value for each in layers)


def under_future(study: StudyDesign, value: float) -> StudyDesign:
    """The study with every arm and draw under one future."""
    assert study.model.model.usage is not None
    name = study.model.model.usage.future

    def without(policy: Policy) -> Policy:
        others = {key: own for key, own in policy.scenario.parameters.items() if key != name}
        return replace(policy, scenario=replace(policy.scenario, parameters=others))

    return study.changed(
        parameters={**study.parameters, name: value},
        overridden=tuple(dict.fromkeys([*study.overridden, name])),
        draws=tuple({key: own for key, own in draw.items() if key != name} for draw in study.draws),
        policies=tuple(map(without, study.policies)),
    )


def with_shared_future(study: StudyDesign) -> StudyDesign:
    """A future that is named beside policies, or joined to each, applies to the baseline as well.

    Otherwise what the future does would be reported as the policies' effect.
    """
    usage = study.model.model.usage
    chosen = {p.name: p.scenario.parameters.get(usage.future) for p in study.policies} if usage else {}
    if usage is None or not any(value is not None for value in chosen.values()):
        return study
    usual, *others = study.policies
    alone = [policy.name for policy in others if policy.name in usage.futures]
    policies = (usual, *(policy for policy in others if policy.name not in alone))
    joined = {chosen[policy.name] for policy in policies[1:]}
    if not joined:
        note = f"{' and '.join(alone)}: {NOT_A_POLICY}"
        return study.changed(*[note] * bool(alone))
    if chosen[usual.name] is not None:
        alone.append(usual.name)
    elif len(alone) > 1 and joined == {None}:
        note = f"{' and '.join(alone)} are futures, not policies, so they have no arms of their own."
        return study.changed(note, policies=policies)
    values = {chosen[name] for name in alone} | (joined - {None} if alone else joined)
    value = values.pop()
    if values or not isinstance(value, float):
        raise InputError(
            "A future applies to every arm, and these scenarios differ in theirs. Name the policies without "
            f"one, and add at most one of {', '.join(usage.futures)} as a --scenario of its own."
        )
    names = [name for name, own in futures_of(study).items() if own == value] or [
        f"{usage.future} = {value:g}"
    ]
    note = f"The future {names[0]} applies to every arm, the status quo included."
    return under_future(study.changed(note, policies=policies), value)
