"""A best fit, and an ensemble that other commands take as `--params`."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr

from compartmental import Model, Series
from compartmental.calibration.ensemble import Method, calibrate, checked_fits, checked_method, noise_of
from compartmental.calibration.objective import objective_of
from compartmental.calibration.plan import CalibrationPlan, Range, Target
from compartmental.calibration.problem import Problem, pose
from compartmental.engines.batch import measure_lengths
from compartmental.engines.layout import Floats
from compartmental.engines.setup import prepare
from compartmental.errors import InputError, log, pick
from compartmental.language.vocabulary import Values
from compartmental.models import is_current, recorded
from compartmental.models.opym_current import fit as current
from compartmental.models.opym_current.fit import EXEMPT, Evidence
from compartmental.models.opym_current.parameters import FITS
from opioidsim._files.parameters import FITTED_WITH, as_ranges
from opioidsim._files.regions import NATION, STATES, region_code, region_name
from opioidsim._files.results.checkpoint import Checkpoint
from opioidsim._files.targets.read import TargetFile, read_targets
from opioidsim._study.choices import own_region
from opioidsim._study.design import ModelRecord, Record, find_model
from opioidsim._study.options import File, Ranges, StudyOptions
from opioidsim._study.people import FittedPeople, people_notes
from opioidsim._version import __version__
from opioidsim._workers.pool import map_tasks
from opioidsim._workers.runtime import Findings, Runtime
from .evidence import Place, check_held, evidence_for, place_of
from .findings import findings_of
from .people import fitted_people, people_and_values, policy_notes, quick_fits, runner_maker
from .solved import solved_findings

# Work that would take less than this stays in one process, since workers take a few seconds to start.
_WORTH_WORKERS = 6.0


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
    targets: File | None,
    keep_targets: bool,
    through: int | None,
    residents: float | None,
    fit: Ranges | None,
    trend_change: float | None,
    method: str,
    fits: int | None,
) -> CalibrateRecord:
    source = find_model(options.model)
    model, file = source.model, _read(source.model, targets, options.region)
    setup = prepare(model, steps_per_year=options.steps_per_year)
    described, policy, held = people_and_values(options, setup)
    if keep_targets and file is None:
        raise InputError("--keep-targets adds the model's targets to yours. Give yours with --targets FILE.")
    if is_current(model):
        searches = {"--fit": fit, "--trend-change": trend_change, "--method": method != "randomised" or None}
        if given := [option for option, value in searches.items() if value is not None]:
            raise InputError(
                f"'{model.name}' is solved for each year's deaths, with no search. Drop {given[0]}."
            )
        where = place_of(options.region, file, residents, through)
        record = _solved_record(source, options, held, where, file, keep_targets, through, fits)
    else:
        search = (fit, trend_change, method, fits)
        record = _searched_record(source, options, held, file, keep_targets, through, residents, *search)
    setup = prepare(
        model, region=record.region, values=record.parameters, steps_per_year=setup.steps_per_year
    )
    notes = policy_notes(policy, setup, max(target.end for target in record.targets))
    quick = quick_fits(described.population, setup, record.fits)
    if fits is None and quick < record.fits:
        notes.append(
            f"These people are slow to solve, so only {quick} fits were made. Ask for more with --fits."
        )
    return record.model_copy(
        update={
            "people": fitted_people(described, setup, record.central),
            "notes": (*record.notes, *notes),
            "fits": fits or quick,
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
        notes=(*(file.warnings if file else ()), *problem.notes),
        borrowed=problem.borrowed,
        prior=problem.prior.interval if problem.prior else None,
        exact_periods=problem.exact_periods,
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
    fits: int | None,
) -> CalibrateRecord:
    check_held(held)
    setup = prepare(source.model, region=place.region, steps_per_year=options.steps_per_year)
    evidence, notes = evidence_for(place, file, keep_targets, through)
    if file and not (file.region or options.region):
        notes.append(
            f"{file.path.name} names no place, so it was taken as {place.name}'s. Change that with --region."
        )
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
        method="randomised",
        fits=checked_fits(FITS if fits is None else fits),
        seed=options.seed,
        notes=tuple(notes),
        borrowed=(),
        exact_periods=True,
        evidence=evidence,
    )


def _read(model: Model, path: File | None, region: str | None) -> TargetFile | None:
    if path is None:
        return None
    return read_targets(Path(path), region or model.place or None, measure_lengths(prepare(model)))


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
    return replace(found, summary={**found.summary, "targets_from": record.targets_from})


def _searched(record: CalibrateRecord, runtime: Runtime) -> Findings:
    problem = record.problem()
    objective, checkpoint = objective_of(problem), None
    if objective.runner.untraceable:
        log.warning(
            "This will be slow, since a formula cannot be compiled. %s.", objective.runner.untraceable
        )
    elif objective.stratified and objective.stratified.untraceable:
        log.warning("This will take minutes or more. %s", objective.stratified.untraceable)
    if runtime.out is not None:
        # A model made in Python has no source to compare, so what it computes is part of the identity.
        middle = objective.modelled(objective.inputs(np.full((1, len(record.ranges)), 0.5), objective.centre))
        identity = (__version__ + record.model_dump_json()).encode() + middle.tobytes()
        checkpoint = Checkpoint(runtime.workspace.parent, identity)
    runtime.progress("Searching for the best fit")
    mapper = partial(_resumed, runtime, checkpoint)
    calibration = calibrate(problem, method=record.method, fits=record.fits, seed=record.seed, mapper=mapper)
    runtime.progress("Projecting")
    findings = findings_of(calibration, record.targets_from, record.residents)
    if checkpoint:
        runtime.checkpoints.append(checkpoint)
    return findings


def _resumed(
    runtime: Runtime, checkpoint: Checkpoint | None, work: Callable[[range], Floats], tasks: Sequence[range]
) -> list[Floats]:
    """`work` of each task, taking from the checkpoint what it has and adding to it what it lacks."""
    stored = {task: checkpoint.read(f"{task.start}.fits") for task in tasks} if checkpoint else {}
    results = {task: np.frombuffer(rows).reshape(len(task), -1) for task, rows in stored.items() if rows}
    total, report = tasks[-1].stop, runtime.progress("Fitting")

    def finished() -> int:
        return sum(map(len, results))

    def keep(task: range, rows: Floats) -> None:
        if checkpoint:
            checkpoint.write(f"{task.start}.fits", rows.tobytes())
        results[task] = rows
        report(finished() / total)

    if results:
        log.warning("Resuming: %d of %d fits were already made.", finished(), total)
    left, workers = [task for task in tasks if task not in results], runtime.threads
    try:
        if left and runtime.scheduler is None:
            began, first = time.monotonic(), left.pop(0)
            keep(first, work(first))
            workers = workers if (time.monotonic() - began) * len(left) > _WORTH_WORKERS else 1
        map_tasks(
            work, left, workers=workers, scheduler=runtime.scheduler, done=lambda i, rows: keep(left[i], rows)
        )
    except (KeyboardInterrupt, InputError):
        if checkpoint and results:
            log.warning(
                "%d of %d fits are kept in %s. Run the same command to go on.",
                finished(),
                total,
                checkpoint.folder,
            )
        raise
    return [results[task] for task in tasks]
