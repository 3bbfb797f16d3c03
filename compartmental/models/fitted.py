"""Ensembles fitted by this package to the papers' own targets, with the default method and seed.

`python -m compartmental.models.refit` makes the tables in the models' folders again.
"""

import csv
import gzip
from functools import cache, partial
from importlib.resources import files

from compartmental.language.vocabulary import ParameterSet, Values

SEED = 1


def file_name(model: str, region: str | None) -> str:
    return f"{model}/calibrated_{region}.csv.gz" if region else f"{model}/calibrated.csv.gz"


@cache
def _draws(model: str, region: str | None) -> tuple[Values, ...]:
    text = gzip.decompress(files(__package__).joinpath(file_name(model, region)).read_bytes()).decode()
    return tuple(
        {name: float(cell) for name, cell in row.items()} for row in csv.DictReader(text.splitlines())
    )


def calibrated_set(model: str, last_year: int, notes: tuple[str, ...] = ()) -> ParameterSet:
    meaning = f"1,000 fits to the paper's targets, which end in {last_year}, by randomised maximum likelihood"
    return ParameterSet("calibrated", meaning, partial(_draws, model), notes)
