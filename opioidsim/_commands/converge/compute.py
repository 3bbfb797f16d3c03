"""Error against population size, and bias against the step."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

from pydantic import Field

from compartmental import InputError
from microsim.prepared import prepare_arm
from opioidsim._study.choices import study_from
from opioidsim._study.design import StudyRecord
from opioidsim._study.options import StudyOptions
from opioidsim._study.runs import places_note
from opioidsim._workers.runtime import Findings, Runtime
from validation.convergence import converge, default_scales

_FEW_REPLICATES = 10  # to resample


class ConvergeRecord(StudyRecord):
    command = "converge"
    scales: tuple[Annotated[float, Field(gt=0, allow_inf_nan=False)], ...]


def resolve(options: StudyOptions, scales: Sequence[float] | None) -> ConvergeRecord:
    study = study_from(options, one_draw=True, one_scenario=True)
    if scales and options.scale is not None:
        raise InputError("--scales lists every size, and --scale gives only the largest. Use one of them.")
    scales = scales or default_scales(prepare_arm(study.arm()), options.scale)
    return ConvergeRecord(study=study, scales=tuple(scales))


def compute(record: ConvergeRecord, runtime: Runtime) -> Findings:
    study, prepared = record.study, prepare_arm(record.study.arm())
    found = converge(
        prepared, record.scales, study.replicates, study.seed, partial(runtime.map, "Simulating")
    )
    summary: dict[str, object] = dict(zip(("slope", "slope_low", "slope_high"), found.slope, strict=True))
    few = f"With under {_FEW_REPLICATES} replicates the intervals of error and slope are too narrow."
    summary |= {"feedback": prepared.feedback, "replicates": study.replicates}
    summary |= {"errors": found.errors.to_dict("records"), "bias": found.bias.to_dict("records")}
    tables = {"errors": found.errors, "bias": found.bias, "step_bias": found.step_bias}
    return Findings(
        summary, tables, [few] * (study.replicates < _FEW_REPLICATES) + places_note(study.policies)
    )
