"""Fitting a model to data."""

from collections.abc import Mapping, Sequence

from opioidsim._api.registry import File, ModelChoice, Overrides, command
from opioidsim._perform import perform
from opioidsim._result import Result


@command
def calibrate(
    model: ModelChoice = "opym2023",
    *,
    region: str | None = None,
    targets: File | None = None,
    keep_targets: bool = False,
    residents: float | None = None,
    fit: str | Sequence[str] | Mapping[str, tuple[float, float] | None] | None = None,
    set: Overrides | None = None,
    trend_change: float | None = None,
    method: str = "randomised",
    fits: int | None = None,
    steps_per_year: int = 12,
    seed: int = 1,
    threads: int | None = None,
    scheduler: str | None = None,
    out: File | None = None,
    force: bool = False,
) -> Result:
    """Fit a model to its paper's targets or to yours, and make an ensemble of fits.

    Give the result folder to other commands as their parameters. If the calibration is interrupted, the
    same command takes it up where it stopped.

    In opym2023, overdose death on medication has a prior from the evidence. Fitting +s_odMOUD searches it
    without constraint instead, as the paper did.
    """
    return perform("calibrate", locals())
