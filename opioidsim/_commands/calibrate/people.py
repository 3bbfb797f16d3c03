"""The people of a calibration, and the values that its scenario holds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from compartmental import InputError, Series
from compartmental.engines.batch import MakeRunner
from compartmental.engines.setup import Setup
from compartmental.engines.stratified.batch import read_ahead
from compartmental.language.trends import INSTANT, month_name
from compartmental.language.vocabulary import Values
from microsim.arm import Arm
from microsim.people.population import Population
from microsim.people.stratify import runner_of, strata_for
from opioidsim._analysis.comparison import steps_in_force
from opioidsim._files.parameters import as_values
from opioidsim._study.design import Policy
from opioidsim._study.options import StudyOptions
from opioidsim._study.people import Described, FittedPeople, check_people, corrections_of, described_people
from opioidsim._study.policies import files_of, parts_of, policies_of

_SETTLING_ROUNDS = 3
_QUICK = 1.6e7  # fits times the links of all strata, for about two minutes
_FEWEST_FITS = 16


def people_and_values(
    options: StudyOptions, setup: Setup
) -> tuple[Described, Policy, dict[str, float | Series]]:
    """With the scenario itself, for `policy_notes`. The values are its own and those of `--set`."""
    arms = parts_of(options.scenario or "status-quo", setup.model)
    if len(arms) > 1:
        raise InputError("This command takes one scenario. Join several with +.")
    files, held = files_of(arms), as_values(setup.model, options.set, "--set")
    described = described_people(files, options, setup)
    check_people(files, described.population, setup)
    (policy,) = policies_of(arms, setup, described.population, baseline=False)
    values = {**corrections_of(files, setup), **policy.scenario.parameters}
    for name in sorted(values.keys() & held.keys()):
        raise InputError(f"The scenario and --set both give {name}. Keep one.")
    return described, policy, held | values


def policy_notes(policy: Policy, setup: Setup, data_end: float) -> list[str]:
    """A fit is of the status quo, so it can leave out only levers and rules that come after its data."""
    if not (policy.scenario.settings or policy.rules):
        return []
    usual = setup.with_values(policy.scenario.parameters)
    steps = steps_in_force(
        Arm(usual.with_scenario(replace(policy.scenario, parameters={})), rules=policy.rules)
    )
    if steps and setup.times[steps.start] < data_end - INSTANT:
        raise InputError(
            f"'{policy.name}' has levers or rules from {month_name(setup.times[steps.start])}, within the "
            "years fitted, and a fit takes only people and values. Remove them, or write what always holds "
            "as [parameters] or a [[hazard_ratio]], which can depend on months."
        )
    return [f"The levers and rules of '{policy.name}' act after the data, and are no part of the fit."]


def runner_maker(people: FittedPeople | None, setup: Setup) -> MakeRunner | None:
    """None if their rates are alike."""
    if not (people and people.population.rates_differ):
        return None
    return partial(runner_of, Arm(setup, people.population), engine="ode")


def fitted_people(
    described: Described, setup: Setup, central: Callable[[FittedPeople], Values]
) -> FittedPeople | None:
    """Shares among those who take a flow depend on the fit, so they and its `central` one settle in turn."""
    if not described.population:
        return None
    people = FittedPeople(described=described.population, population=described.settled(setup))
    for _ in range(_SETTLING_ROUNDS if described.among else 0):
        settled = described.settled(setup.with_values(central(people)))
        people = people.model_copy(update={"population": settled})
    return people


def quick_fits(population: Population, setup: Setup, usual: int) -> int:
    """The usual number, halved until the strata take minutes at most."""
    if not population.rates_differ:
        return usual
    if not read_ahead(setup):
        return min(usual, _FEWEST_FITS)
    links, fits = strata_for(Arm(setup, population)).links, usual
    while fits > _FEWEST_FITS and fits * links > _QUICK:
        fits //= 2
    return fits
