"""Ensembles fitted by this package to each model's own targets, with the default seed.

`python -m compartmental.models.refit` makes them again.
"""

import csv
import gzip
from functools import cache, partial
from pathlib import Path

from compartmental.language.vocabulary import ParameterSet, Values

SEED = 1
CALIBRATED, POSTERIOR = "calibrated", "posterior"


def ensemble_path(model: str, region: str | None, name: str = CALIBRATED) -> Path:
    folder = Path(__file__).parent / model.replace("-", "_")
    if (folder / name).is_dir():  # a model with many regions keeps them apart from its source
        return folder / name / f"{region}.csv.gz"
    return folder / (f"{name}_{region}.csv.gz" if region else f"{name}.csv.gz")


@cache
def shipped_draws(model: str, region: str | None, name: str = CALIBRATED) -> tuple[Values, ...]:
    lines = gzip.decompress(ensemble_path(model, region, name).read_bytes()).decode().splitlines()
    return tuple({column: float(cell) for column, cell in row.items()} for row in csv.DictReader(lines))


def calibrated_set(model: str, last_year: int, notes: tuple[str, ...] = ()) -> ParameterSet:
    meaning = f"1,000 fits to the paper's targets, which end in {last_year}, by randomised maximum likelihood"
    return ParameterSet(CALIBRATED, meaning, partial(shipped_draws, model), notes)
