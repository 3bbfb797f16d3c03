"""`--perturb`: values that the microsimulation alone is given, so as to see what the check catches."""

from collections.abc import Mapping
from dataclasses import replace

from compartmental import InputError, Series
from compartmental.engines.setup import parameters_of
from compartmental.errors import unknown
from compartmental.language.scenarios import with_strengths
from compartmental.language.vocabulary import Values
from microsim.arm import Arm
from microsim.people.strengths import rule_levers, with_rule_strengths
from opioidsim._files.parameters import as_value, as_values
from opioidsim._study.design import StudyDesign
from opioidsim._study.options import Overrides

_LEVER = "lever."


def read_perturbation(
    study: StudyDesign, given: Overrides
) -> tuple[dict[str, float | Series], dict[str, float]]:
    """The parameters' values, and the strengths of the scenario's levers. A name of both is the parameter."""
    model, policy = study.model.model, study.policies[0]
    parameters, strengths = parameters_of(model), {}
    levers = [*(setting.lever for setting in policy.scenario.settings), *rule_levers(policy.rules)]
    for typed in [name for name in given if name not in parameters]:
        name = typed.removeprefix(_LEVER)
        if name not in levers and (name != typed or name in [lever.name for lever in model.levers]):
            own = (
                f"It sets {', '.join(dict.fromkeys(levers))}"
                if levers
                else "Name one that does with --scenario"
            )
            raise InputError(f"--perturb {typed}: scenario '{policy.name}' does not set that lever. {own}.")
        if name not in levers:
            raise unknown("parameter", name, [*parameters, *levers], "--perturb")
        if isinstance(value := as_value(given[typed], f"--perturb {typed}"), Series) or name in strengths:
            raise InputError(f"--perturb {typed}: a lever has one strength, so give one number.")
        strengths[name] = value
    values = as_values(model, {name: given[name] for name in given if name in parameters}, "--perturb")
    for name in set(values) & set(policy.scenario.parameters):
        raise InputError(f"--perturb {name} would do nothing, as the scenario sets it too. Choose another.")
    perturbed(study.arm(), values, strengths)
    return values, strengths


def perturbed(arm: Arm, values: Values, strengths: Mapping[str, float]) -> Arm:
    levers, setup = {setting.lever for setting in arm.setup.scenario.settings}, arm.setup.with_values(values)
    scenario = with_strengths(setup.scenario, {name: strengths[name] for name in strengths if name in levers})
    rules = with_rule_strengths(
        arm.rules, {name: strengths[name] for name in strengths if name not in levers}
    )
    return replace(arm, setup=setup.with_scenario(scenario), rules=rules)
