"""A best fit, and an ensemble that other commands take as `--params`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Self, get_args

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr

from compartmental import Model, Series
from compartmental.calibration.ensemble import (
    BY_LIKELIHOOD,
    Method,
    calibrate,
    checked_fits,
    checked_method,
    noise_of,
)
from compartmental.calibration.estimation.chains import checked_iterations
from compartmental.calibration.estimation.likelihood import least_of_counts
from compartmental.calibration.objective import Objective, objective_of
from compartmental.calibration.plan import CalibrationPlan, Range, Target
from compartmental.calibration.problem import Problem, pose
from compartmental.engines.batch import measure_lengths
from compartmental.engines.economics.sampling import uncertain
from compartmental.engines.layout import Floats
from compartmental.engines.setup import prepare
from compartmental.errors import InputError, check_name, log, pick
from compartmental.language.vocabulary import Values
from compartmental.models import is_current, recorded
from compartmental.models.opym_current import fit as current
from compartmental.models.opym_current.fit import EXEMPT, Evidence
from compartmental.models.opym_current.parameters import FITS
from opioidsim._files.parameters import FITTED_WITH, as_ranges
from opioidsim._files.regions import NATION, STATES, region_code, region_name
from opioidsim._files.tables.frames import by_period, table_source
from opioidsim._files.targets.read import TargetFile, read_targets
from opioidsim._study.choices import own_region
from opioidsim._study.design import ModelRecord, Record, find_model
from opioidsim._study.estimation import estimate_with
from opioidsim._study.options import Ranges, StudyOptions, Table
from opioidsim._study.people import FittedPeople, people_notes
from opioidsim._workers.runtime import Findings, Runtime
from opioidsim._workers.stored_tasks import StoredTasks, stored_tasks
from .estimated import ONE_FIT, error_notes, estimated_findings
from .evidence import Place, check_held, evidence_for, place_of
from .findings import findings_of
from .people import fitted_people, people_and_values, policy_notes, quick_fits, runner_maker
from .solved import solved_findings

_SOLVED_NOTES = {
    "likelihood": "The likelihood is at its highest where the model gives each year's count, as the central "
    "fit does to within a fifth of a death. The deaths bear on nothing else, which stays at its prior's "
    "median.",
    "mcmc": "This model needs no chains, so there is no R-hat. Its posterior under Poisson errors is drawn "
    "directly: each fit draws the priors and each year's expected deaths, and is solved for them.",
}


class CalibrateRecord(Record):
    """`region` is the model's own, if any; `place` is what was fitted. `parameters` holds every one.

    `prior` is the 95% interval of the model's prior, if the fits draw from it. The defaults of it and of
    `exact_periods` are what version 0.1.0 did. `opym-current` searches no ranges, and has `evidence` instead.
    """

    command = "calibrate"
    model: ModelRecord
    region: str | None
    place: str
    parameters: dict[str, float | Series]
    fixed: tuple[str, ...]
    targets: tuple[Target, ...] = Field(min_length=1)
    targets_from: str
    ranges: dict[str, Range]
    drawn: dict[str, tuple[float, float]]
    steps_per_year: int
    method: Method
    fits: int
    seed: int = Field(ge=0, lt=2**64)
    notes: tuple[str, ...]
    borrowed: tuple[str, ...]
    prior: Range | None = None
    exact_periods: bool = False
    residents: float | None = None
    evidence: Evidence | None = None
    people: FittedPeople | None = None
    declared: tuple[str, ...] = ()
    published_until: int | None = None
    iterations: int | None = None  # the most for each chain, if the posterior is sampled

    @model_validator(mode="after")
    def _has_unknowns(self) -> Self:
        if not (self.ranges or self.evidence):
            raise InputError("A calibration needs search ranges. Restore run.json as it was written.")
        return self

    def problem(self) -> Problem:
        model = self.model.model
        setup = prepare(model, region=self.region, values=self.parameters, steps_per_year=self.steps_per_year)
        plan, prior = model.calibration or CalibrationPlan(), None
        if self.prior:
            if not (plan.prior and 0 < self.prior[0] < self.prior[1] <= 1):
                raise InputError(f"Model '{model.name}' cannot take the stored prior. Calibrate afresh.")
            prior = replace(plan.prior, interval=self.prior)
        if not {each.name for each in uncertain(model)} >= set(self.declared):
            raise InputError(f"Model '{model.name}' lacks a distribution that was a prior. Calibrate afresh.")
        return Problem(
            replace(setup, region=self.place),
            plan,
            self.targets,
            self.ranges,
            self.drawn,
            {name: self.parameters[name] for name in self.fixed},
            self.notes,
            self.borrowed,
            prior,
            self.exact_periods,
            runner_maker(self.people, setup),
            self.declared,
            self.published_until,
        )

    def central(self, people: FittedPeople) -> Values:
        """One fit with these people."""
        model = self.model.model
        if self.evidence:
            maker = runner_maker(people, prepare(model))
            row = current.fit(self.evidence, 1, self.seed, self.parameters, model, maker)[0]
            return dict(zip(current.NAMES, row.tolist(), strict=True))
        problem = self.model_copy(update={"people": people}).problem()
        objective = objective_of(problem)
        noise = noise_of(objective, self.seed)[2]
        row = objective.inputs(ndtr(noise.centre)[None], objective.centre)[0]
        return dict(zip(problem.names, row.tolist(), strict=True))


def resolve(
    options: StudyOptions,
    targets: Table | None,
    keep_targets: bool,
    through: int | None,
    residents: float | None,
    fit: Ranges | None,
    trend_change: float | None,
    method: str,
    fits: int | None,
    iterations: int | None,
) -> CalibrateRecord:
    source, by_likelihood = find_model(options.model), method in BY_LIKELIHOOD
    model, file = source.model, _read(source.model, targets, options.region, by_likelihood)
    if iterations is not None and method != "mcmc":
        raise InputError("--iterations is for the chains of --method mcmc. Give that too, or leave it out.")
    said = []
    if method == "likelihood":
        several = fits is not None and checked_fits(fits) > 1
        said, fits = [f"{ONE_FIT} --fits was not used." if several else ONE_FIT], 1
    setup = prepare(model, steps_per_year=options.steps_per_year)
    described, policy, held = people_and_values(options, setup)
    if keep_targets and file is None:
        raise InputError("--keep-targets adds the model's targets to yours. Give yours with --targets FILE.")
    if is_current(model):
        searches = {"--fit": fit, "--trend-change": trend_change, "--iterations": iterations}
        searches["--method"] = None if by_likelihood or method == "randomised" else True
        if given := [option for option, value in searches.items() if value is not None]:
            raise InputError(
                f"'{model.name}' is solved for each year's deaths, with no search. Drop {given[0]}."
            )
        where = place_of(options.region, file, residents, through)
        record = _solved_record(source, options, held, where, file, keep_targets, through, method, fits)
    else:
        search = (fit, trend_change, method, fits)
        record = _searched_record(source, options, held, file, keep_targets, through, residents, *search)
    setup = prepare(
        model, region=record.region, values=record.parameters, steps_per_year=record.steps_per_year
    )
    notes = [*said, *policy_notes(policy, setup, max(target.end for target in record.targets))]
    quick = quick_fits(described.population, setup, record.fits)
    sampled = method == "mcmc" and not record.evidence
    if fits is None and quick < record.fits:
        notes.append(
            f"These people are slow to solve, so only {quick} fits were made. Ask for more with --fits."
        )
    return record.model_copy(
        update={
            "people": fitted_people(described, setup, record.central),
            "notes": (*record.notes, *notes),
            "fits": fits or quick,
            "iterations": checked_iterations(iterations, fits or quick) if sampled else None,
        }
    )


def _searched_record(
    source: ModelRecord,
    options: StudyOptions,
    held: Values,
    file: TargetFile | None,
    keep_targets: bool,
    through: int | None,
    residents: float | None,
    fit: Ranges | None,
    trend_change: float | None,
    method: str,
    fits: int | None,
) -> CalibrateRecord:
    model, region = source.model, options.region
    if model.regions and region and file is None and region_name(region) not in STATES.values():
        pick("region", own_region(model, region) or region, dict.fromkeys([*model.regions, *STATES.values()]))
    region, place = _places(model, region or (file.region if file else None))
    ranges, keep_fitted = as_ranges(fit, "--fit")
    if residents is not None and (region is None or region in model.regions):
        raise InputError("--residents is for a region that the model does not have. Name it with --region.")
    if residents is None and file:
        residents = file.residents(int(model.start), through)
    problem = pose(
        model,
        region=region,
        targets=file.rows if file else None,
        keep_targets=keep_targets,
        fit=ranges,
        keep_fitted=keep_fitted,
        values=held,
        trend_change=trend_change,
        population=residents,
        steps_per_year=options.steps_per_year,
        through=through,
        likelihood=method in BY_LIKELIHOOD,
    )
    chosen, fits = checked_method(problem, method, fits)
    fitted_region = problem.setup.region
    return CalibrateRecord(
        model=source,
        region=fitted_region if fitted_region in model.regions else None,
        place=place or fitted_region or model.place,
        parameters=dict(problem.setup.base),
        fixed=tuple(problem.fixed),
        targets=problem.targets,
        targets_from=file.path.name if file else "the paper",
        ranges=dict(problem.ranges),
        drawn=dict(problem.drawn),
        steps_per_year=problem.setup.steps_per_year,
        method=chosen,
        fits=fits,
        seed=options.seed,
        notes=(*(file.warnings if file else ()), *problem.notes, *error_notes(problem, chosen)),
        borrowed=problem.borrowed,
        prior=problem.prior.interval if problem.prior else None,
        exact_periods=problem.exact_periods,
        declared=problem.declared,
        published_until=problem.published_until,
        residents=residents or recorded.residents(region_code(place or fitted_region or model.place)),
    )


def _solved_record(
    source: ModelRecord,
    options: StudyOptions,
    held: dict[str, float | Series],
    place: Place,
    file: TargetFile | None,
    keep_targets: bool,
    through: int | None,
    method: str,
    fits: int | None,
) -> CalibrateRecord:
    check_held(held)
    if file and any(row.sd for row in file.rows):
        raise InputError(
            f"{file.path}: '{source.name}' takes no sd, since its deaths are counts and its numbers of "
            "people are met within 10%. Delete the column."
        )
    setup = prepare(source.model, region=place.region, steps_per_year=options.steps_per_year)
    evidence, notes = evidence_for(place, file, keep_targets, through)
    if file and not (file.region or options.region):
        notes.append(
            f"{file.path.name} names no place, so it was taken as {place.name}'s. Change that with --region."
        )
    notes += [_SOLVED_NOTES[method]] if method in BY_LIKELIHOOD else []
    if through is not None:
        notes.append(f"No count of deaths or state survey after {through} was used. {EXEMPT}")
    return CalibrateRecord(
        model=source,
        region=place.region if place.residents is None else None,
        place=place.name,
        parameters=held,
        fixed=tuple(held),
        targets=(*evidence.deaths, *evidence.levels),
        targets_from=file.path.name if file else "recorded deaths",
        ranges={},
        drawn={},
        steps_per_year=setup.steps_per_year,
        method=check_name("method", method, get_args(Method)),
        fits=checked_fits(FITS if fits is None else fits),
        seed=options.seed,
        notes=tuple(notes),
        borrowed=(),
        exact_periods=True,
        evidence=evidence,
    )


def _read(model: Model, given: Table | None, region: str | None, with_errors: bool) -> TargetFile | None:
    if given is None:
        return None
    return read_targets(
        table_source(given, "targets", by_period),
        region or model.place or None,
        measure_lengths(prepare(model)),
        with_errors,
    )


def _places(model: Model, wanted: str | None) -> tuple[str | None, str]:
    """The region to hand to `pose`, and the label of the results if it is not that region."""
    if wanted is None or (model.place and region_name(wanted) == region_name(model.place)):
        return None, ""
    name = "US" if region_name(wanted) == NATION else region_name(wanted)
    if model.regions:
        return own_region(model, wanted) or name, ""
    if model.place:
        raise InputError(
            f"Model '{model.name}' is set in {model.place}, not {name}. Leave out --region, or fit a state "
            "with opym-current."
        )
    return None, name


def compute(record: CalibrateRecord, runtime: Runtime) -> Findings:
    found = (_solved if record.evidence else _searched)(record, runtime)
    record.model.copy_to(runtime.workspace)
    if not record.people:
        return found
    said = [*found.summary["notes"], *people_notes(record.people.population)]
    marked = {name: found.tables[name].assign(**{FITTED_WITH: "people"}) for name in ("ensemble", "best")}
    return Findings({**found.summary, "notes": said}, {**found.tables, **marked})


def _solved(record: CalibrateRecord, runtime: Runtime) -> Findings:
    assert record.evidence
    runtime.progress("Fitting")
    model, choices = record.model.model, (record.parameters, record.fits, record.seed, record.notes)
    found = solved_findings(
        record.evidence, record.place, *choices, model, runner_maker(record.people, prepare(model))
    )
    more: dict[str, object] = {"targets_from": record.targets_from}
    if record.method in BY_LIKELIHOOD:
        more["objective"] = least_of_counts(np.array([count.value for count in record.evidence.deaths])).sum()
    return replace(found, summary={**found.summary, **more})


def _searched(record: CalibrateRecord, runtime: Runtime) -> Findings:
    problem = record.problem()
    objective = objective_of(problem)
    if objective.runner.untraceable:
        log.warning(
            "This will be slow, since a formula cannot be compiled. %s.", objective.runner.untraceable
        )
    elif objective.stratified and objective.stratified.untraceable:
        log.warning("This will take minutes or more. %s", objective.stratified.untraceable)
    with stored_tasks(runtime, _identity(record, objective) if runtime.out else b"") as tasks:
        if record.method in BY_LIKELIHOOD:
            most = checked_iterations(record.iterations, record.fits) if record.method == "mcmc" else None
            found = estimate_with(tasks, problem, record.seed, record.fits, most)
            runtime.progress("Projecting")
            return estimated_findings(found, record.method, record.targets_from, record.residents)
        runtime.progress("Searching for the best fit")
        mapper = partial(_resumed, tasks)
        fits = calibrate(problem, method=record.method, fits=record.fits, seed=record.seed, mapper=mapper)
        runtime.progress("Projecting")
        return findings_of(fits, record.targets_from, record.residents)


def _identity(record: CalibrateRecord, objective: Objective) -> bytes:
    """A model made in Python has no source to compare, so what it computes is part of it."""
    middle = objective.modelled(objective.inputs(np.full((1, len(record.ranges)), 0.5), objective.centre))
    return record.model_dump_json().encode() + middle.tobytes()


def _resumed(tasks: StoredTasks, work: Callable[[range], Floats], fits: Sequence[range]) -> list[Floats]:
    named, total = {f"{each.start}.fits": each for each in fits}, fits[-1].stop
    finished = [each for name, each in named.items() if tasks.stored(name) is not None]
    if finished:
        log.warning("Resuming: %d of %d fits were already made.", sum(map(len, finished)), total)
    report = tasks.runtime.progress("Fitting")

    def done(task: range) -> None:
        finished.append(task)
        report(sum(map(len, finished)) / total)

    return tasks.map(work, named, done)
