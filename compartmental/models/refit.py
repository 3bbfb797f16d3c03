"""Fit the shipped ensembles again, of all models or of those named, and write them in their folders."""

import gzip
import sys
from collections.abc import Iterable, Sequence
from itertools import product

from compartmental import Model
from compartmental.calibration.ensemble import USUAL_FITS, calibrate
from compartmental.calibration.estimation.chains import USUAL_ITERATIONS
from compartmental.calibration.estimation.estimate import estimate
from compartmental.calibration.problem import pose
from compartmental.engines.layout import Floats
from . import NAMES, OPYM_CURRENT, published_model
from .fitted import CALIBRATED, POSTERIOR, SEED, ensemble_path, shipped_draws
from .opym_current import ages
from .opym_current import fit as current
from .opym_current.parameters import FITS


def _fitted(model: Model, region: str | None, name: str) -> tuple[Sequence[str], Floats]:
    if model is OPYM_CURRENT:
        return current.NAMES, current.fit(current.recorded_evidence(str(region)), FITS, SEED)
    problem = pose(model, region=region, likelihood=name == POSTERIOR)
    if name == CALIBRATED:
        return problem.names, calibrate(problem, seed=SEED).draws
    found = estimate(problem, SEED, fits=USUAL_FITS["mcmc"], iterations=USUAL_ITERATIONS)
    assert found.chains
    chains = found.chains.diagnostics
    print(f"Highest R-hat {chains.r_hat.max():.4f}, least effective sample size {chains.size.min():.0f}")
    if not chains.converged:
        raise SystemExit("The chains have not converged, so nothing was written.")
    return problem.names, found.draws


def refit(names: Iterable[str]) -> None:
    for model in map(published_model, names):
        sets = [each.name for each in model.parameter_sets if each.name in (CALIBRATED, POSTERIOR)]
        for name, region in product(sets, model.regions or [None]):
            (columns, draws), path = _fitted(model, region, name), ensemble_path(model.name, region, name)
            rows = [columns, *([f"{value:.6g}" for value in draw] for draw in draws)]
            path.write_bytes(gzip.compress("".join(",".join(row) + "\n" for row in rows).encode(), mtime=0))
            print(f"{path}: {len(draws)} draws")
        if model is OPYM_CURRENT:
            shipped_draws.cache_clear()
            ages.write_shares()


if __name__ == "__main__":
    refit(sys.argv[1:] or NAMES)
