"""Fit the shipped ensembles again, and write them in their models' folders."""

import gzip

from compartmental.calibration.ensemble import calibrate
from compartmental.calibration.problem import pose
from . import MODELS
from .fitted import SEED, ensemble_path

for model in MODELS.values():
    if any(each.name == "calibrated" for each in model.parameter_sets):
        for region in tuple(model.regions) or (None,):
            fits, path = calibrate(pose(model, region=region), seed=SEED), ensemble_path(model.name, region)
            rows = [fits.problem.names, *([f"{value:.6g}" for value in draw] for draw in fits.draws)]
            path.write_bytes(gzip.compress("".join(",".join(row) + "\n" for row in rows).encode(), mtime=0))
            print(f"{path}: {len(fits.draws)} draws, best total error {fits.best_error:,.0f}")
