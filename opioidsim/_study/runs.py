"""Running every draw and replicate of one policy, on workers when that pays."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from compartmental.engines.batch import run_draws
from compartmental.engines.economics.sampling import uncertain
from compartmental.engines.expected import expected
from compartmental.engines.ode import ode
from compartmental.engines.setup import check_years
from compartmental.engines.stratified.batch import all_together, read_ahead
from compartmental.engines.stratified.strata import Strata
from compartmental.engines.trajectory import Trajectory
from compartmental.errors import InputError, check_name
from microsim.draws import RandomStreams
from microsim.machine.memory import has_room
from microsim.people.lifetimes import Lifetimes
from microsim.people.stratify import strata_for, strata_of
from microsim.prepared import PreparedArm, prepare_arm
from microsim.records.recorder import Recorder, Simulated
from opioidsim._files.results.histories import Wanted
from opioidsim._workers.runtime import Runtime
from opioidsim._workers.threads import on_threads
from .design import Policy, StudyDesign
from .options import StudyOptions
from .tables import MANY_RUNS
from .usage import usual_scale

if TYPE_CHECKING:
    from microsim.past import Progress

Kept = TypeVar("Kept")

DETERMINISTIC = {"ode": ode, "expected": expected}
ENGINES = (*DETERMINISTIC, "microsim", "mesa")
# Fewer runs than this stay in one process, whose threads start at once, as workers do not.
FEW_RUNS = 24
_FEW_MESA_RUNS = 4
_FEW_FOR_TWO_THREADS = 64  # two runs abreast nearly fill two cores, so workers pay later
_REPLICATES_A_TASK = 10
_QUICK_RUNS, _QUICK_SOLVED_RUNS, _FEWEST_DRAWS = 32, 1024, 4
_QUICK_LINKS = 6_000_000  # of all strata in all runs


def solved(
    study: StudyDesign,
    policy: Policy,
    engine: str,
    runtime: Runtime,
    keep: Callable[[Iterable[Trajectory]], Iterable[Kept]],
    count_reached: bool = False,
    lifetimes: Lifetimes | None = None,
) -> list[Kept]:
    """What `keep` takes from each draw's deterministic run. It is given as many at a time as are solved."""
    draws, alike = range(len(study.all_draws)), not (study.population or policy.rules)

    def strata(draw: int) -> Strata | None:
        return counting(None if alike else strata_of(prepare_arm(study.arm(policy, draw)), engine))

    def counting(own: Strata | None) -> Strata | None:
        own = lifetimes.counted_in(own) if own and lifetimes else own
        return own and replace(own, count_reached=count_reached and bool(policy.rules))

    def task(draw: int) -> Kept:
        (kept,) = keep([DETERMINISTIC[engine](study.setup(policy, draw), strata(draw))])
        return kept

    if len(draws) > (1 if study.model.model.usage else FEW_RUNS) and runtime.scheduler is None:
        if alike:
            return list(keep(run_draws(study.setup(policy), study.draws, engine)))
        first = study.setup(policy)
        if study.conversion == "euler" and read_ahead(first):
            # Stepping the draws together checks them all, so rules need no trial run of the first.
            shared = counting(strata_for(study.arm(policy))) if policy.rules else strata(0)
            if shared:
                return list(keep(all_together([first.with_values(draw) for draw in study.draws], shared)))
    return runtime.map(f"Solving {policy.name}", task, draws, here=len(draws) < FEW_RUNS)


def places_note(policies: Sequence[Policy]) -> list[str]:
    """For results of the compartmental model."""
    limited = any(rule.places is not None for policy in policies for rule in policy.rules)
    return [
        "The compartmental model gives limited places out by their expected share: places over those who "
        "qualify. That overstates a rule a little when only a few qualify and places are about enough."
    ] * limited


def _unfitted_note(study: StudyDesign) -> list[str]:
    added_to_fit = study.population.rates_differ or study.people_from == "correction"
    if study.people_from == "fit" or not (study.model.model.calibration and added_to_fit):
        return []
    added = "this correction" if study.people_from == "correction" else "these differences between people"
    return [
        f"The parameters were fitted without {added}, so totals can drift from the data. To refit, give "
        "`opioidsim calibrate` the same --frailty, --population or --scenario, and use its folder as "
        "--params."
    ]


def _quick_runs(engine: str, study: StudyDesign) -> int:
    """How many runs take seconds in all."""
    solved = engine in DETERMINISTIC
    runs = _QUICK_SOLVED_RUNS if solved else _FEW_MESA_RUNS if engine == "mesa" else _QUICK_RUNS
    if solved and study.population:
        links = max(strata_for(study.arm(policy)).links for policy in study.policies)
        runs = min(max(_QUICK_LINKS // links if read_ahead(study.setup()) else 0, _QUICK_RUNS), runs)
    return runs // 2 if study.has_individuals else runs


def engine_and_study(
    resolved: Callable[..., StudyDesign], options: StudyOptions, engine: str | None, histories: Wanted
) -> tuple[str, StudyDesign]:
    """For `run` and `compare`. Where a model's default is an ensemble, the choices keep a run to seconds."""
    study, chosen = resolved(options), "microsim" if engine is None else engine
    notes = _unfitted_note(study)
    model = study.model.model
    people = study.has_individuals or histories or study.replicates > 1 or options.scale
    if engine is None and not people and (model.usage or (study.draws and uncertain(model))):
        chosen = "ode"
        notes.append(
            "This is the compartmental model, with no Monte Carlo error. For people: --engine microsim."
        )
    if model.usage is None:
        return chosen, study_for(chosen, study.changed(*notes), options.scale, histories)
    if options.draws is None and study.draws:
        runs = _quick_runs(chosen, study)
        # The first 2^k draws are evenly spread.
        draws = max(2 ** math.floor(math.log2(runs / len(study.policies) / study.replicates)), _FEWEST_DRAWS)
        study = resolved(options, usual_draws=draws)
        if draws < MANY_RUNS and len(study.draws) == draws:
            note = (
                "So few draws are quick, but give rough means and narrow intervals. Take more with --draws."
            )
            study = study.changed(note, headline_only=True)
    if chosen == "microsim" and options.scale is None:
        study = study.changed(scale=usual_scale(study.setup(), pooled=bool(study.draws)))
        notes.append(
            f"The scale is {study.scale:g}, which gives every region about as many simulated people."
        )
    return chosen, study_for(chosen, study.changed(*notes), options.scale, histories)


def study_for(engine: str, study: StudyDesign, scale: float | None, histories: Wanted) -> StudyDesign:
    """The study at a scale that suits the engine, unless the user gave one. What it cannot do is refused."""
    check_name("engine", engine, ENGINES)
    if engine in DETERMINISTIC and (histories or study.replicates > 1):
        lacks = "histories" if histories else "replicates"
        raise InputError(
            f"The {engine} engine simulates no individuals, so it has no {lacks}. Use --engine microsim."
        )
    if engine != "ode":
        check_years(study.setup())
    if engine in DETERMINISTIC:
        return study.changed(*places_note(study.policies))
    if engine != "mesa" or scale is not None:
        return study
    from microsim.agents.size import quick_scale

    quick = quick_scale(prepare_arm(study.arm()))
    if quick == study.scale:
        return study
    note = (
        f"Mesa agents are slow, so the scale is {quick:g}, which takes seconds a run. Choose another with "
        "--scale. At the same scale, --engine microsim gives the same lives."
    )
    return study.changed(note, scale=quick)


@dataclass(frozen=True)
class Run:
    """A run of the microsimulation that is ready to go. Draws and replicates count from 0."""

    draw: int
    replicate: int
    prepared: PreparedArm
    streams: RandomStreams
    engine: str
    scale: float
    threads: int
    progress: Callable[[float], None] | None

    def go(
        self, recorder: Recorder | None, count_reached: bool = False, past: "Progress | None" = None
    ) -> Simulated:
        chosen = (self.prepared, self.streams, self.scale)
        if self.engine == "mesa":
            from microsim.agents import model as agents

            return agents.simulate(*chosen, recorder=recorder, progress=self.progress)
        from microsim.simulate import simulate

        return simulate(
            *chosen,
            threads=self.threads,
            recorder=recorder,
            count_reached=count_reached,
            progress=self.progress,
            past=past,
        )

    def past(self, steps: int, recorder: Recorder | None, count_reached: bool = False) -> "Progress | None":
        from microsim.simulate import simulate_past

        chosen = (self.prepared, self.streams, self.scale, steps)
        return simulate_past(*chosen, threads=self.threads, recorder=recorder, count_reached=count_reached)


class _PreparedFor:
    """The last draw's arm is kept for its other replicates."""

    def __init__(self, study: StudyDesign, policy: Policy) -> None:
        self.study, self.policy, self.last = study, policy, dict[int, PreparedArm]()

    def __call__(self, draw: int) -> PreparedArm:
        prepared = self.last.get(draw) or prepare_arm(self.study.arm(self.policy, draw))
        self.last = {draw: prepared}
        return prepared


def each_run(
    study: StudyDesign,
    policy: Policy,
    engine: str,
    runtime: Runtime,
    work: Callable[[Run], Kept],
    local: bool = False,
    label: str = "",
) -> list[list[Kept]]:
    """What `work` makes of each run, by draw and replicate. `local` keeps them in this process, in order."""
    draws, replicates = len(study.all_draws), study.replicates
    few, at_once = (_FEW_MESA_RUNS, 1) if engine == "mesa" else (FEW_RUNS, _REPLICATES_A_TASK)
    prepared_for, label = _PreparedFor(study, policy), label or f"Simulating {policy.name}"
    on_this_machine, abreast = runtime.scheduler is None, 1
    quick = draws * replicates < (_FEW_FOR_TWO_THREADS if runtime.threads == 2 else few)
    if quick and on_this_machine and not local and engine != "mesa":
        abreast = _abreast(prepared_for(0), study, runtime.threads)
    here = local or abreast > 1 or (draws * replicates < few and on_this_machine)
    progress, shares = runtime.progress(label) if here else None, dict[tuple[int, int], float]()
    threads, at_once = (runtime.threads // abreast, 1) if here else (1, at_once)

    def report(run: tuple[int, int], share: float) -> None:
        if progress:
            shares[run] = share
            progress(sum([*shares.values()]) / (draws * replicates))

    def task(job: tuple[int, int]) -> list[Kept]:
        draw, first = job
        prepared, kept = prepared_for(draw), []
        for replicate in range(first, min(first + at_once, replicates)):
            streams, tell = study.streams(draw, replicate), partial(report, (draw, replicate))
            kept.append(work(Run(draw, replicate, prepared, streams, engine, study.scale, threads, tell)))
        return kept

    jobs = [(draw, first) for draw in range(draws) for first in range(0, replicates, at_once)]
    parts = on_threads(task, jobs, abreast) if abreast > 1 else runtime.map(label, task, jobs, here=here)
    runs = [run for part in parts for run in part]
    return [runs[draw * replicates : (draw + 1) * replicates] for draw in range(draws)]


def _abreast(prepared: PreparedArm, study: StudyDesign, threads: int) -> int:
    """How many runs go at once in this process. One can be in the kernel while another is in Python."""
    from microsim.kernel.store import bytes_needed

    several = threads > 1 and len(study.all_draws) * study.replicates > 1
    # A user's formulas might not be safe in two threads, and those with feedback leave the kernel every step.
    if not (several and study.model.published and prepared.independent):
        return 1
    return 2 if has_room(4 * bytes_needed(prepared, study.scale)) else 1
