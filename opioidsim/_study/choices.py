"""From what the user typed to a `StudyDesign`: names are looked up, files read, and everything checked."""

import math
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from compartmental import InputError, Model, Scenario, Series
from compartmental.engines.forces.missed_pulses import check_formula_pulses
from compartmental.engines.setup import (
    Setup,
    checked_scenario,
    find_region,
    named_scenarios,
    parameter_draws,
    prepare,
)
from compartmental.language.scenarios import STATUS_QUO, combine
from compartmental.language.vocabulary import Values
from compartmental.models import OPYM_CURRENT
from microsim.people.population import Frailty, Population
from microsim.people.rules import ANY
from microsim.people.traits import trait_tables
from opioidsim._files.parameters import as_value, as_values, check_place, read_parameters
from opioidsim._files.population_table import read_profiles
from opioidsim._files.regions import region_code, region_name, unknown_region
from opioidsim._files.scenario_file import ScenarioFile, read_scenario
from .design import Policy, StudyDesign, find_model
from .futures import with_shared_future
from .options import File, ScenarioChoice, StudyOptions
from .usage import ceiling_notes, usual_scale

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")


def study_from(
    options: StudyOptions,
    *,
    one_draw: bool = False,
    one_scenario: bool = False,
    usual_draws: int | None = None,
) -> StudyDesign:
    """`usual_draws` replaces the number that a model with a `Usage` takes unless the user gives one."""
    record, notes = find_model(options.model), []
    model = record.model
    region, place, label, draws, warned = _parameters(model, options.params, options.region)
    overrides = as_values(model, options.set, "--set")
    if place not in (region, model.place):
        check_place(model, place, {*draws[0], *overrides}, label)
    if model.regions and place not in (region, model.place):
        notes.append(f"{place} is not one of the model's regions: what its own data left open was borrowed.")
    wanted = 1 if one_draw else options.draws
    if wanted is not None and not 1 <= wanted <= len(draws):
        raise InputError(f"Draws is {wanted}, and '{label}' has {len(draws):,}. Give from 1 to that many.")
    if wanted is None and model.usage:
        wanted = usual_draws or model.usage.draws
    if wanted is not None and wanted < len(draws):
        central = ", which is central," if model.usage and label == "calibrated" else ""
        used = f" {wanted} are" if wanted > 1 else f"{central} is"
        notes.append(f"'{label}' has {len(draws):,} draws, of which the first{used} used.")
    draws = [{name: v for name, v in draw.items() if name not in overrides} for draw in draws[:wanted]]
    setup = prepare(
        model,
        region=region,
        values={**(draws[0] if len(draws) == 1 else _means(draws)), **overrides},
        steps_per_year=options.steps_per_year,
        conversion=options.conversion,
        end=options.end,
    )
    policies, population = _policies(setup, options)
    if one_scenario and len(policies) > 1:
        raise InputError("This command takes one scenario. Join several with +, or run it once for each.")
    about = model.usage.notes(place, setup.base) if model.usage else []
    for policy in policies:
        notes += ceiling_notes(setup.with_scenario(policy.scenario), draws)
        if record.published_name is None:
            check_formula_pulses(setup.with_scenario(policy.scenario))
        notes += [
            f"Rule '{rule.name}' counts months, but clocks tick only every {12 / setup.steps_per_year:g} "
            "months, so it acts for longer or shorter than it says. Use --steps-per-year 12."
            for rule in policy.rules
            if setup.steps_per_year < 12 and tuple(rule.months) != ANY
        ]
        for name in sorted(set(policy.scenario.parameters) & set(overrides)):
            notes.append(
                f"Scenario '{policy.name}' has its own value of {name}, which it keeps in spite of --set."
            )
    return StudyDesign(
        model=record,
        region=region,
        place=place,
        params=label,
        parameters=dict(setup.base),
        overridden=tuple(overrides),
        draws=tuple(draws) if len(draws) > 1 else (),
        policies=policies,
        population=population,
        steps_per_year=setup.steps_per_year,
        conversion=setup.conversion,
        end=float(setup.times[-1]),
        scale=usual_scale(setup) if options.scale is None else options.scale,
        seed=options.seed,
        replicates=options.replicates,
        notes=(*warned, *about, *notes),
    )


def study_with_status_quo(options: StudyOptions, usual_draws: int | None = None) -> StudyDesign:
    """The arms of a what-if: the status quo, once and first, and then the user's scenarios."""
    study = study_from(options, usual_draws=usual_draws)
    usual = study.named()
    for policy in study.policies:
        if policy.name == STATUS_QUO and policy.changes != usual.changes:
            raise InputError(
                f"A scenario that changes something is called '{STATUS_QUO}', which is what it would be "
                "compared with. Give it another name."
            )
    others = [policy for policy in study.policies if policy.name != STATUS_QUO]
    return with_shared_future(study.changed(policies=(usual, *others)))


def _means(draws: Sequence[Values]) -> Values:
    """The ensemble's mean of each parameter that every draw gives as a number; shown, and never run."""
    means = {}
    for name in draws[0]:
        column = [value for draw in draws if isinstance(value := draw.get(name), float)]
        if len(column) == len(draws):
            # Rounding must not take the mean of equal values past a natural limit.
            means[name] = min(max(math.fsum(column) / len(column), min(column)), max(column))
    return means


def own_region(model: Model, region: str | None) -> str | None:
    """The model's region that `region` names, by code or in full; None if it has no such region."""
    return next((name for name in model.regions if region_name(name) == region_name(region or "")), None)


def chosen_region(model: Model, region: str | None) -> str | None:
    """The model's own name for `region`, or its default region."""
    own = own_region(model, region)
    if region is None or own or not (model.regions and all(map(region_code, model.regions))):
        return find_region(model, own or region)
    error = unknown_region(region, model.regions)
    if region_code(region) and model is not OPYM_CURRENT:
        raise InputError(f"{error} Model '{OPYM_CURRENT.name}' has every state.")
    raise error


def _parameters(
    model: Model, choice: File | None, region: str | None
) -> tuple[str | None, str, str, Sequence[Values], list[str]]:
    """The model's region, the place described, the set's name, its draws, and its warnings."""
    names = [each.name for each in model.parameter_sets]
    if choice is None or choice in names or not _looks_like_a_file(Path(choice)):
        region = chosen_region(model, region)
        name = None if choice is None else str(choice)
        label = name or next(iter(names), "declared")
        notes = [note for each in model.parameter_sets if each.name == label for note in each.notes]
        return region, region or model.place, label, parameter_draws(model, name, region), notes
    file = read_parameters(Path(choice), model, region)
    place = file.region or region
    if file.region and own_region(model, place) is None:
        national = region_name(file.region) == region_name(model.place)
        region, place = find_region(model, None), model.place if national else file.region
    else:
        region = chosen_region(model, place)
        place = region or model.place
    return region, place, str(choice), file.draws, file.notes


def _looks_like_a_file(path: Path) -> bool:
    return path.exists() or path.suffix.lower() in _TABLES or len(path.parts) > 1


def _parts(choice: ScenarioChoice, model: Model) -> list[Scenario | ScenarioFile]:
    if isinstance(choice, Scenario):
        return [checked_scenario(model, choice)]
    text, named = str(choice), named_scenarios(model)
    whole = isinstance(choice, PathLike) or text in named or Path(text).is_file()
    return [
        read_scenario(Path(part))
        if part not in named and (part.lower().endswith(".toml") or Path(part).is_file())
        else checked_scenario(model, part)
        for part in ([text] if whole else map(str.strip, text.split("+")))
    ]


def _policies(setup: Setup, options: StudyOptions) -> tuple[tuple[Policy, ...], Population]:
    """The scenarios, and the one population that all of them share."""
    choices = options.scenario or STATUS_QUO
    arms = [
        _parts(c, setup.model)
        for c in ([choices] if isinstance(choices, str | PathLike | Scenario) else choices)
    ]
    files = [part for arm in arms for part in arm if isinstance(part, ScenarioFile)]
    population = _population(files, options, setup.layout.states)
    for file in files:
        file.check_population(setup, population)
    trait_tables(population, setup.layout, ())
    policies: list[Policy] = []
    for arm in arms:
        scenario = combine([p.scenario(setup) if isinstance(p, ScenarioFile) else p for p in arm])
        rules = [rule for p in arm if isinstance(p, ScenarioFile) for rule in p.rules(setup, population)]
        if scenario.name in [policy.name for policy in policies]:
            raise InputError(
                f"Two scenarios are called '{scenario.name}'. Drop one, or give its file a name."
            )
        policies.append(Policy(scenario, tuple(rules)))
    return tuple(policies), population


def _population(files: Sequence[ScenarioFile], options: StudyOptions, states: Sequence[str]) -> Population:
    described = [(file.path, population) for file in files if (population := file.population(states))]
    for path, other in described[1:]:
        if vars(other) != vars(described[0][1]):
            raise InputError(
                f"{described[0][0]} and {path} describe different people, and one run has one population. "
                "Make their frailties, attributes and hazard ratios the same, or keep them in one file."
            )
    population = described[0][1] if described else Population()
    if options.population is not None:
        if population.profiles:
            raise InputError(
                f"{described[0][0]} describes the people too. Drop its [population], or --population."
            )
        population = replace(population, profiles=read_profiles(Path(options.population), states))
    added = []
    for flow, given in (options.frailty or {}).items():
        variance = as_value(given, f"--frailty {flow}")
        if isinstance(variance, Series):
            raise InputError(f"--frailty {flow}: a frailty is lifelong, so give one variance.")
        added.append(Frailty(tuple(flow.split("+")), variance))
    return replace(population, frailties=(*population.frailties, *added))
