"""From the user's choices to what `opym-current` is fitted to."""

import re
from dataclasses import dataclass

from compartmental import Series
from compartmental.calibration.borrowing import check_residents
from compartmental.calibration.plan import Target
from compartmental.calibration.problem import seen_by, within_run
from compartmental.engines.setup import prepare
from compartmental.errors import InputError, listed
from compartmental.language.vocabulary import DEATHS, Values
from compartmental.models import recorded
from compartmental.models.opym_current import targets as counts
from compartmental.models.opym_current.anchors import YEAR, anchors_of
from compartmental.models.opym_current.fit import LEVELS, SOLVED, Evidence
from compartmental.models.opym_current.futures import trend_of
from compartmental.models.opym_current.model import MODEL
from compartmental.models.opym_current.overdose import YEARS
from opioidsim._files.regions import CITY, UPSTATE, region_code, region_name, unknown_region
from opioidsim._files.targets.read import TargetFile

_WHOLE_STATE = 0.8  # a population this near to a state's is taken for the state, whose own is used


@dataclass(frozen=True)
class Place:
    """A state or the nation, or a part of a state that has `residents` of its own."""

    name: str
    region: str
    residents: float | None = None


def place_of(
    named: str | None, file: TargetFile | None, residents: float | None, through: int | None
) -> Place:
    name = (file.region if file else None) or named or next(iter(MODEL.regions))
    given = file.residents(YEARS[0], through) if file and residents is None else residents
    if code := region_code(name):
        whole = recorded.residents(code, YEAR) or 0
        if residents is not None and not 0 < residents < whole / _WHOLE_STATE:
            raise InputError(
                f"--residents is {residents:,.0f}, and all of {code} has about {whole:,}. Correct it."
            )
        if given is None or given >= _WHOLE_STATE * whole:
            return Place(code, code)
        if named is None and file and file.region is None:
            raise InputError(
                f"{file.path} does not say which state its {given:,.0f} people live in. Give --region."
            )
        name = f"Part of {region_name(name)}"
    elif file is None:
        raise InputError(
            f"{unknown_region(name, MODEL.regions)} For a county, give its deaths with --targets FILE."
        )
    elif not (code := _state_of(name)):
        raise InputError(
            f"{unknown_region(name, MODEL.regions)} A county needs its state, as in 'Knox County, TN': give "
            "that with --region, or add a column 'state'."
        )
    if file is None:
        raise InputError("--residents is for a part of a state. Give its deaths with --targets FILE.")
    if given is None:
        raise InputError(f"The targets do not say how many people live in {name}. Give --residents.")
    return Place(name, code, given)


def _state_of(name: str) -> str | None:
    """Of "Knox County, TN", or of several such that are joined by " + "."""
    if region_name(name) in (CITY, UPSTATE):
        return "NY"
    states = {region_code(re.sub(r"\(.*", "", part.rpartition(",")[2])) for part in name.split(" + ")}
    return states.pop() if len(states) == 1 else None


def check_held(held: Values) -> None:
    if series := [name for name, value in held.items() if isinstance(value, Series)]:
        raise InputError(f"--set {series[0]}: a fit of '{MODEL.name}' cannot hold a series. Give one number.")
    if solved := [name for name in held if name in SOLVED]:
        raise InputError(
            f"--set {solved[0]}: the fit solves for it. To change the numbers of people, give targets for "
            f"{' or '.join(LEVELS)}."
        )


def evidence_for(
    place: Place, file: TargetFile | None, keep_targets: bool, through: int | None
) -> tuple[Evidence, list[str]]:
    """With notes on what was left out or filled in."""
    last = YEARS[-1] if through is None else through
    known = {year: count for year, count in counts.recorded_counts(place.region).items() if year <= last}
    if file is None:
        own, levels, notes = known, list[Target](), list[str]()
    else:
        own, levels, notes = _given(place, file, through)
    filled = keep_targets and bool(own or place.residents is None)
    if len(have := sorted({*own, *(known if filled else ())})) < counts.FEWEST_YEARS:
        remedy = "Choose a later --through." if last <= YEARS[0] else "Give more, or add --keep-targets."
        raise InputError(
            f"Too few years: '{MODEL.name}' needs the deaths of at least {counts.FEWEST_YEARS} whole "
            f"calendar years from {YEARS[0]} on, and has {f'only {have[0]}' if have else 'none'}. {remedy}"
        )
    deaths, note = counts.completed(own, known, place.region, have[-1], place.residents is not None)
    if have[-1] < max(known):
        note.append(
            f"Your deaths end in {have[-1]}, and those recorded in {place.region} run to {max(known)}. To "
            "project from the later ones, add --keep-targets."
        )
    anchors = anchors_of(place.region, last)
    if place.residents is not None:
        check_residents(place.residents, max(1, *(count.value for count in own.values())))
        anchors = anchors.for_residents(place.residents)
        note.append(
            f"{place.name} has {place.residents:,.0f} residents. Its numbers with disorder, on medication "
            f"and at risk are {place.region}'s per head."
        )
    trend = trend_of(deaths, national=place.name == recorded.NATION)
    return Evidence(tuple(deaths), anchors, trend, tuple(levels)), [*notes, *note]


def _given(
    place: Place, file: TargetFile, through: int | None
) -> tuple[dict[int, Target], list[Target], list[str]]:
    """The file's deaths by year, its numbers of people, and notes."""
    if others := sorted({row.measure for row in file.rows} - {DEATHS, *LEVELS}):
        raise InputError(
            f"{file.path}: '{MODEL.name}' is fitted to {', '.join((DEATHS, *LEVELS))} only. Delete the "
            f"targets for {listed(others, 5)}."
        )
    rows, notes = within_run(prepare(MODEL), counts.PLAN, seen_by(file.rows, through))
    own, unused = counts.calendar_years([row for row in rows if row.measure == DEATHS])
    if own and file.by_occurrence and place.residents is None:
        own, note = counts.as_ratios(own, place.region, recorded.SYNTHETIC_POWER if file.synthetic else 1.0)
        unused += note
    return own, [row for row in rows if row.measure in LEVELS], [*file.warnings, *notes, *unused]
