"""From what the user typed to a `StudyDesign`: names are looked up, files read, and everything checked."""

import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from compartmental import InputError, Model
from compartmental.engines.economics.sampling import uncertain, with_sampled
from compartmental.engines.forces.missed_pulses import check_formula_pulses
from compartmental.engines.setup import find_region, own_cycle_only, parameter_draws, prepare
from compartmental.language.scenarios import STATUS_QUO
from compartmental.language.vocabulary import Values
from compartmental.models import OPYM_CURRENT, is_current
from compartmental.models.fitted import CALIBRATED
from opioidsim._files.parameters import ParameterFile, as_values, check_place, read_parameters
from opioidsim._files.regions import region_code, region_name, unknown_region
from opioidsim._files.scenario_file import ScenarioFile
from opioidsim._report.numbers import counted
from .design import StudyDesign, find_model
from .futures import with_shared_future
from .options import Parameters, ScenarioChoice, StudyOptions
from .people import check_people, corrections_of, described_people, fitted_population, people_notes
from .policies import files_of, parts_of, policies_of
from .usage import ceiling_notes, usual_scale

_MOST_SAMPLED = 100_000
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")


def study_from(
    options: StudyOptions,
    *,
    one_draw: bool = False,
    one_scenario: bool = False,
    usual_draws: int | None = None,
    baseline: ScenarioChoice | None = None,
) -> StudyDesign:
    """`usual_draws` replaces the number that a model with a `Usage` takes unless the user gives one.

    A `baseline` comes before the scenarios, and one of them may have its name.
    """
    record, notes = find_model(options.model), []
    model = record.model
    region, place, source = _parameters(model, options.params, options.region)
    label, draws = source.label, source.draws
    overrides = as_values(model, options.set, "--set")
    if place not in (region, model.place):
        check_place(model, place, {*draws[0], *overrides}, label)
    if model.regions and place not in (region, model.place):
        notes.append(f"{place} is not one of the model's regions: what its own data left open was borrowed.")
    wanted, sampled = 1 if one_draw else options.draws, uncertain(model, {*draws[0], *overrides})
    if sampled and len(draws) == 1 and wanted is not None:
        if not 1 <= wanted <= _MOST_SAMPLED:
            raise InputError(f"Draws is {wanted}. Give from 1 to {_MOST_SAMPLED:,}.")
        draws = draws * wanted
    if wanted is not None and not 1 <= wanted <= len(draws):
        raise InputError(f"Draws is {wanted}, and '{label}' has {len(draws):,}. Give from 1 to that many.")
    if wanted is None and model.usage:
        wanted = usual_draws or model.usage.draws
    if wanted is not None and wanted < len(draws):
        central = ", which is central," if model.usage and label == CALIBRATED else ""
        used = f" {wanted} are" if wanted > 1 else f"{central} is"
        notes.append(f"'{label}' has {len(draws):,} draws, of which the first{used} used.")
    if sampled and len(draws[:wanted]) > 1:
        draws = with_sampled(model, draws[:wanted], options.seed % 2**64, overrides)
        if not model.usage:
            notes.append(f"{counted(len(sampled), 'parameter')} took values from declared distributions.")
    setup = prepare(
        model,
        region=region,
        values={**(draws[0] if len(draws[:wanted]) == 1 else _means(draws[:wanted])), **overrides},
        steps_per_year=options.steps_per_year,
        conversion=options.conversion,
        end=options.end,
    )
    arms = [] if baseline is None else parts_of(baseline, model, "baseline")
    arms += parts_of(options.scenario or ([] if arms else STATUS_QUO), model)
    if one_scenario and len(arms) > 1 + (baseline is not None):
        raise InputError("This command takes one scenario. Join several with +, or run it once for each.")
    files = files_of(arms)
    corrected = corrections_of(files, setup)
    notes += _correction_notes(files, [name for name in corrected if name in overrides])
    unfitted = any(value != draws[0].get(name) for name, value in corrected.items())
    described, overrides = described_people(files, options, setup), {**overrides, **corrected}
    setup, population = setup.with_values(corrected), described.population
    if source.people:
        population = fitted_population(source.people, population, unfitted, label)
    check_people(files, population, setup)
    if not source.people:  # the first draw, so that taking fewer draws changes nobody
        population = described.settled(setup.with_values({**draws[0], **overrides}))
    fitted = source.people or (corrected and not (unfitted or population))
    used_draws = [{name: v for name, v in draw.items() if name not in overrides} for draw in draws[:wanted]]
    policies = policies_of(arms, setup, population, baseline is not None)
    about = model.usage.notes(place, setup.base) if model.usage else []
    for policy in policies:
        notes += ceiling_notes(setup.with_scenario(policy.scenario), used_draws)
        if record.published_name is None:
            check_formula_pulses(setup.with_scenario(policy.scenario))
        notes += [
            f"Rule '{rule.name}' counts months, but clocks tick only every {12 / setup.steps_per_year:g} "
            "months, so it may act for longer or shorter than it says."
            + " Use --steps-per-year 12."
            * (not own_cycle_only(model))
            for rule in policy.rules
            if any(
                edge * setup.steps_per_year % 12
                for edge in (rule.months[0], rule.months[1] + 1)
                if edge < math.inf
            )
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
        origins={
            name: "fitted" if name in source.fitted else "given"
            for name in source.draws[0]
            if name not in overrides
        },
        draws=tuple(used_draws) if len(used_draws) > 1 else (),
        policies=policies,
        population=population,
        steps_per_year=setup.steps_per_year,
        conversion=setup.conversion,
        end=float(setup.times[-1]),
        scale=usual_scale(setup) if options.scale is None else options.scale,
        seed=options.seed,
        replicates=options.replicates,
        notes=tuple(dict.fromkeys([*source.notes, *about, *people_notes(population), *notes])),
        doubts=tuple(source.doubts),
        people_from="fit" if fitted else "correction" if corrected else "user",
    )


def _correction_notes(files: Sequence[ScenarioFile], also_set: Sequence[str]) -> list[str]:
    for name in also_set:
        raise InputError(f"A correction and --set both give {name}. Keep one.")
    return [
        f"{file.path.name} is a correction: its values hold in every arm, so it is no part of any effect."
        for file in files
        if file.document.correction
    ]


def what_if(
    options: StudyOptions, usual_draws: int | None = None, baseline: ScenarioChoice = STATUS_QUO
) -> StudyDesign:
    """The arms of a what-if: the baseline, once and first, and then the user's scenarios."""
    study = study_from(options, usual_draws=usual_draws, baseline=baseline)
    usual, *others = study.policies
    for policy in others:
        if policy.name == usual.name and policy.changes != usual.changes:
            raise InputError(
                f"A scenario that changes something is called '{usual.name}', which is what it would be "
                "compared with. Give it another name."
            )
    others = [policy for policy in others if policy.name != usual.name]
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
    if region_code(region) and not is_current(model):
        raise InputError(f"{error} Model '{OPYM_CURRENT.name}' has every state.")
    raise error


def _parameters(
    model: Model, choice: Parameters | None, region: str | None
) -> tuple[str | None, str, ParameterFile]:
    """The model's region, the place described, and the set."""
    names = [each.name for each in model.parameter_sets]
    if choice is None or (
        isinstance(choice, str | PathLike) and (choice in names or not _looks_like_a_file(Path(choice)))
    ):
        region = chosen_region(model, region)
        name = None if choice is None else str(choice)
        label = name or next(iter(names), "declared")
        notes = [note for each in model.parameter_sets if each.name == label for note in each.notes]
        searched = (
            model.calibration.ranges.get(region, ()) if model.calibration and label == CALIBRATED else ()
        )
        draws = [*parameter_draws(model, name, region)]
        return region, region or model.place, ParameterFile(label, draws, region, notes, fitted=searched)
    file = read_parameters(choice, model, region)
    place = file.region or region
    if file.region and own_region(model, place) is None:
        national = region_name(file.region) == region_name(model.place)
        region, place = find_region(model, None), model.place if national else file.region
    else:
        region = chosen_region(model, place)
        place = region or model.place
    return region, place, file


def _looks_like_a_file(path: Path) -> bool:
    return path.exists() or path.suffix.lower() in _TABLES or len(path.parts) > 1
