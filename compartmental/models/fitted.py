"""Ensembles fitted by this package to each model's own targets, with the default method and seed.

`python -m compartmental.models.refit` makes them again.
"""

import csv
import gzip
from functools import cache, partial
from pathlib import Path

from compartmental.language.vocabulary import ParameterSet, Values

SEED = 1


def ensemble_path(model: str, region: str | None) -> Path:
    folder = Path(__file__).parent / model.replace("-", "_")
    if (folder / "calibrated").is_dir():  # a model with many regions keeps them apart from its source
        return folder / "calibrated" / f"{region}.csv.gz"
    return folder / (f"calibrated_{region}.csv.gz" if region else "calibrated.csv.gz")


@cache
def shipped_draws(model: str, region: str | None) -> tuple[Values, ...]:
    lines = gzip.decompress(ensemble_path(model, region).read_bytes()).decode().splitlines()
    return tuple({name: float(cell) for name, cell in row.items()} for row in csv.DictReader(lines))


def calibrated_set(model: str, last_year: int, notes: tuple[str, ...] = ()) -> ParameterSet:
    meaning = f"1,000 fits to the paper's targets, which end in {last_year}, by randomised maximum likelihood"
    return ParameterSet("calibrated", meaning, partial(shipped_draws, model), notes)
