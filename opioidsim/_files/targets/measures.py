"""The measure of a model that a name in a table of targets stands for."""

import re
from collections.abc import Sequence

from compartmental.language.vocabulary import DEATHS
from opioidsim._files.tables.sheets import fold
from .remarks import tidy

_OPIOID_DEATHS = re.compile(
    r"(number of )?((all|any|total) )?opioids?( (related|involved))?( (overdose|od))? deaths"
)


def find_measure(name: str, measures: Sequence[str]) -> str | None:
    """The measure of that name, in any case if only one fits. `deaths` means overdose deaths."""
    if name in measures:
        return name
    alike = [each for each in measures if fold(each) == fold(name)]
    if len(alike) == 1:
        return alike[0]
    return DEATHS if fold(name) == "deaths" and DEATHS in measures else None


def means_opioid_deaths(name: str) -> bool:
    """Whether it is a usual way to say "all opioid overdose deaths"."""
    return bool(_OPIOID_DEATHS.fullmatch(tidy(re.sub(r"[-.]", " ", name))))


def renaming(name: str) -> str:
    return f"'{name}' was read as {DEATHS}."
