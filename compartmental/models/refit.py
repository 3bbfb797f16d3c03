"""Fit the shipped ensembles again, and write them in their models' folders."""

import gzip
from pathlib import Path

from compartmental.calibration.ensemble import calibrate
from compartmental.calibration.problem import pose
from compartmental.models import published_model
from compartmental.models.fitted import SEED, file_name

for model in map(published_model, ("opym2023", "chen2019")):
    for region in tuple(model.regions) or (None,):
        calibration = calibrate(pose(model, region=region), seed=SEED)
        lines = [",".join(calibration.problem.names)]
        lines += [",".join(f"{value:.6g}" for value in draw) for draw in calibration.draws]
        path = Path(__file__).parent / file_name(model.name, region)
        path.write_bytes(gzip.compress("\n".join([*lines, ""]).encode(), mtime=0))
        print(f"{path.name}: {len(calibration.draws)} draws, best total error {calibration.best_error:,.0f}")
