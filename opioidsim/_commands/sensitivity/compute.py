"""The parameters on which a projection, or a scenario's effect, depends most."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd

from compartmental import Series
from compartmental.engines.layout import Floats
from compartmental.engines.outcome import Outcome
from compartmental.errors import InputError, check_name, log
from opioidsim._analysis.ranges import Span, columns_of, spans_of
from opioidsim._analysis.sensitivity import (
    Response,
    Sensitivity,
    check_samples,
    morris,
    one_way,
    runnable,
    sobol,
)
from opioidsim._files.parameters import as_ranges
from opioidsim._study.design import StudyDesign, StudyRecord
from opioidsim._study.options import Period, Ranges, ScenarioChoice, StudyOptions, ValueOptions
from opioidsim._study.outcomes import (
    against_baseline,
    engine_for,
    outcome_from,
    outcome_summary,
    parameters_note,
    runner_for,
)
from opioidsim._study.runs import solved
from opioidsim._study.tables import series_table
from opioidsim._workers.runtime import Findings, Runtime

Method = Literal["one-way", "sobol", "morris"]

_SAMPLES = {"one-way": None, "sobol": 1024, "morris": 64}
_GLOBAL = {"sobol": sobol, "morris": morris}
_RUNS_A_TASK, _PLAIN_RUNS_A_TASK = 2048, 8


class SensitivityRecord(StudyRecord):
    """The study's first policy is the baseline. With a second, the result is that one's effect."""

    command = "sensitivity"
    method: Method
    outcome: Outcome
    spans: tuple[Span, ...]
    samples: int | None


def resolve(
    options: StudyOptions,
    baseline: ScenarioChoice,
    measure: str | None,
    window: Period | None,
    values: ValueOptions,
    method: str,
    vary: Ranges | None,
    share: float | None,
    samples: int | None,
) -> SensitivityRecord:
    known: Method = check_name("method", method, get_args(Method))
    usual = _SAMPLES[known]
    if samples is not None and usual is None:
        raise InputError("--samples is for a global method. Add --method sobol, or --method morris.")
    samples = usual if samples is None else samples
    study = against_baseline(options, baseline, one_scenario=True)
    policies, notes = study.policies, []
    if options.scenario:
        if policies[1].name == policies[0].name:
            raise InputError(
                f"'{policies[0].name}' is also the baseline, so it has no effect. For the projection itself, "
                "leave out --scenario."
            )
        notes += parameters_note(policies[1].scenario, policies[0].scenario)

    first = study.setup()
    means = {n: float(np.clip(c.mean(), c.min(), c.max())) for n, c in columns_of(first, study.draws).items()}
    central = bool(first.model.usage)  # the first draw; the mean of its fits would fit nothing
    centre = first if central else first.with_values({**study.parameters, **means})
    chosen, keep_usual = as_ranges(vary, "--vary")
    held = {name for policy in policies for name in policy.scenario.parameters}
    for name in held & set(chosen):
        raise InputError(f"--vary {name} would do nothing where a scenario sets it too. Choose another.")
    fixed = held | set(study.overridden)
    # A state of one's own has no search ranges in the model.
    spans = spans_of(
        replace(centre, region=study.place),
        study.draws,
        chosen=chosen,
        keep_usual=keep_usual,
        share=share,
        fixed=fixed,
    )
    if samples is not None:
        check_samples(method, samples, len(spans))
    # A series that is given a range is held level, and so it must be at the centre too.
    levelled = {
        s.parameter: (s.low + s.high) / 2 for s in spans if isinstance(centre.base[s.parameter], Series)
    }
    notes += [
        f"The series {name} is held level, at {value:g} unless varied." for name, value in levelled.items()
    ]
    if central:
        notes.append(
            "Parameters are varied about the central fit, and nothing is refitted. A refit to recorded "
            "deaths would undo most of what the numbers of people do to deaths. `calibrate --set` makes one."
        )
    elif study.draws:
        notes.append(
            f"Parameters that are not being varied are at their mean over {len(study.draws):,} draws."
        )
    study = study.changed(parameters={**centre.base, **levelled}, draws=())
    outcome = outcome_from(measure, window, study, policies[1:], values)
    # Ranges that the user chose are never changed.
    if samples is not None and share is None and not any(chosen.values()):
        response = _response(study, spans, outcome)
        if not response.untraceable:  # a trial would take minutes
            spans, note = runnable(response, spans, _centre(study, spans), method, samples, study.seed)
            notes += [note] * bool(note)
    return SensitivityRecord(
        study=study.changed(*notes), method=known, outcome=outcome, spans=tuple(spans), samples=samples
    )


def _response(study: StudyDesign, spans: Sequence[Span], outcome: Outcome) -> Response:
    policies, names = study.policies[::-1], [span.parameter for span in spans]
    baseline = study.setup() if policies[1:] else None
    return Response(
        study.setup(policies[0]), names, outcome, baseline, [runner_for(study, each) for each in policies]
    )


def _centre(study: StudyDesign, spans: Sequence[Span]) -> Floats:
    return np.array([study.parameters[span.parameter] for span in spans])


def compute(record: SensitivityRecord, runtime: Runtime) -> Findings:
    study, spans, names = record.study, record.spans, [span.parameter for span in record.spans]
    setups = [study.setup(policy) for policy in study.policies]
    engine = engine_for(study)
    runs = [solved(study, policy, engine, runtime, list)[0] for policy in study.policies]
    totals = [record.outcome.total(run) for run in runs]

    response = partial(_response, study, spans, record.outcome)
    local = response()
    at_once = _PLAIN_RUNS_A_TASK if local.untraceable else _RUNS_A_TASK
    if local.untraceable:
        log.warning("This will be slow, since the runs cannot be compiled. %s", local.untraceable)

    def evaluate(rows: Floats) -> Floats:
        if len(rows) <= at_once:
            return local(rows)
        parts = np.array_split(rows, math.ceil(len(rows) / at_once))
        return np.concatenate(runtime.map("Running samples", response(), parts))

    def why(row: Floats) -> str:
        cut = _cut_short(found["one-way"])
        return local.why_refused(row) + f" Even one at a time, it refuses values of {cut}." * bool(cut)

    found = {"one-way": one_way(evaluate, spans, _centre(study, spans))}
    if not found["one-way"].used.any():
        first = local.why_refused(found["one-way"].inputs[0])
        raise InputError(f"The model refuses every run. Move the ranges with --vary. The first: {first}")
    if record.method in _GLOBAL:
        found[record.method] = _GLOBAL[record.method](evaluate, spans, record.samples or 0, study.seed, why)

    summary: dict[str, object] = {"method": record.method, "samples": record.samples, "engine": engine}
    summary |= {
        **outcome_summary(study, record.outcome),
        "centre": totals[1] - totals[0] if runs[1:] else totals[0],
    }
    notes = [note for method, each in found.items() for note in _refusals_note(method, each, local)]
    main = found[record.method]
    summary |= {"runs": len(main.values), "refused": np.isnan(main.values).sum()}
    summary |= {"left_out": (~main.used).sum(), "ranking": main.table.to_dict("records")}
    if record.method in _GLOBAL:
        summary["spread"] = np.percentile(main.values[main.used], [2.5, 50, 97.5])
    series = [(engine, run.setup.scenario.name, 0, 0, run.measures) for run in runs]
    tables = {method.replace("-", "_"): each.table for method, each in found.items()}
    tables |= {"runs": _runs_table(main, names), "series": series_table(setups[0].times, series)}
    return Findings(summary, tables, notes)


def _runs_table(found: Sensitivity, names: Sequence[str]) -> pd.DataFrame:
    """A space keeps these two columns apart from any parameter's."""
    table = pd.DataFrame(found.inputs, columns=list(names))
    return table.assign(**{"run result": found.values, "run used": found.used})


def _cut_short(found: Sensitivity) -> str:
    return ", ".join(found.table.loc[found.table["refused"] > 0, "parameter"])


def _refusals_note(method: str, found: Sensitivity, response: Response) -> list[str]:
    refused = np.isnan(found.values)
    if not refused.any():
        return []
    if method in _GLOBAL:
        lost = (
            f"The samples that hold them, {1 - found.used.mean():.1%} of all, are left out, so the indices "
            "describe only the part of the ranges where the model runs."
        )
    else:
        lost = f"The bars of {_cut_short(found)} cover only the values at which it runs."
    first = response.why_refused(found.inputs[refused.argmax()])
    return [
        f"The model refused {refused.sum():,} of {len(refused):,} {method} runs. {lost} The first: {first}"
    ]
