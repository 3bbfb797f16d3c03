"""Fit the shipped ensembles again, of all models or of those named, and write them in their folders."""

import gzip
import sys
from collections.abc import Iterable, Sequence

from compartmental import Model
from compartmental.calibration.ensemble import calibrate
from compartmental.calibration.problem import pose
from compartmental.engines.layout import Floats
from . import NAMES, OPYM_CURRENT, published_model
from .fitted import SEED, ensemble_path, shipped_draws
from .opym_current import ages
from .opym_current import fit as current
from .opym_current.parameters import FITS


def _fitted(model: Model, region: str | None) -> tuple[Sequence[str], Floats]:
    if model is OPYM_CURRENT:
        return current.NAMES, current.fit(current.recorded_evidence(str(region)), FITS, SEED)
    fits = calibrate(pose(model, region=region), seed=SEED)
    return fits.problem.names, fits.draws


def refit(names: Iterable[str]) -> None:
    for model in map(published_model, names):
        if any(each.name == "calibrated" for each in model.parameter_sets):
            for region in tuple(model.regions) or (None,):
                (columns, draws), path = _fitted(model, region), ensemble_path(model.name, region)
                rows = [columns, *([f"{value:.6g}" for value in draw] for draw in draws)]
                path.write_bytes(
                    gzip.compress("".join(",".join(row) + "\n" for row in rows).encode(), mtime=0)
                )
                print(f"{path}: {len(draws)} draws")
        if model is OPYM_CURRENT:
            shipped_draws.cache_clear()
            ages.write_shares()


if __name__ == "__main__":
    refit(sys.argv[1:] or NAMES)
