"""The place that each row of a table is for, whatever its column is called."""

import re
from collections.abc import Collection

from compartmental.errors import InputError, listed, nearest, unknown
from opioidsim._files.regions import CITY, CODES, FIPS, NATION, STATES, UPSTATE, region_name
from opioidsim._files.tables.columns import ROW_LABELS, TableFile
from opioidsim._files.tables.sheets import fold
from .remarks import tidy

REGION_COLUMNS = ("region", "state", "Residence State", "Occurrence State")

_BEFORE = r"((residence|resident|occurrence|reporting|census|hhs|us) )?"
_AFTER = r"( ?(name|desc|abbr|abbrev|abbreviation|of residence|of occurrence))?"
_PLACE = re.compile(
    rf"{_BEFORE}(state([/ ]territory)?|st|jurisdiction|location|geography|geo|(geographic )?area|place"
    rf"|region|division|territory|province|locality){_AFTER}"
)
_LOCAL = re.compile(rf"{_BEFORE}(?P<kind>county|parish|city|town|municipality|(health )?district){_AFTER}")
_CODE = re.compile(r"(state|st|county)? ?(fips|fp)( code)?|geoid|state code")
_WHOLE = re.compile(r"(all|all (counties|cities|districts|areas)|state|state ?wide|state total|overall)?")
# Postal codes that mean something else in a column of checks, or of who certified a death.
_ALSO_WORDS = ("OK", "ME", "MD", "ID", "IN", "OR", "NE", "National")
_STATE_NAMES = frozenset(STATES.values())
_STATE_IN_TEXT = re.compile(rf"\b({'|'.join(STATES.values())})\b", re.IGNORECASE)


def place_columns(table: TableFile, taken: Collection[str]) -> list[str]:
    """The columns that name a state or other region, the most telling first. Those `taken` cannot."""
    ranks = {}
    for column in (*table.columns, ROW_LABELS):
        if column in taken:
            continue
        name, values = tidy(column), table.values(column)
        if column in REGION_COLUMNS:
            ranks[column] = REGION_COLUMNS.index(column)
        elif values and not _LOCAL.fullmatch(name):
            places = [_name(column, value) for value in values[:200]]
            named = bool(_PLACE.fullmatch(name) or _CODE.fullmatch(name))
            known = [place for place in places if place in _STATE_NAMES or place in (NATION, CITY)]
            known = known if named or not set(values) <= set(_ALSO_WORDS) else []
            if 2 * len(known) > len(places) and set(known) != {NATION}:
                ranks[column] = 10 - named
            elif named or len(known) == len(places):
                ranks[column] = 12 - named
    return sorted(ranks, key=lambda column: ranks[column])


def with_regions(table: TableFile, taken: Collection[str]) -> TableFile:
    """The table with one column 'region' for those that name places. It is empty where they name none."""
    columns = place_columns(table, taken)
    local = [name for name in table.columns if _LOCAL.fullmatch(tidy(name)) and name not in taken]
    local = [name for name in local if table.values(name)][:1]
    regions = [""] * len(table)
    if columns:
        cells = table.text(columns[0])
        if "" in cells and not local:
            raise InputError(
                f"{table.where(cells.index(''), columns[0])} is blank. Name the region on every row."
            )
        spellings: dict[str, str] = {}
        names = {
            cell: spellings.setdefault(fold(cell), _name(columns[0], cell)) for cell in dict.fromkeys(cells)
        }
        regions = [names[cell] for cell in cells]
    for column in local:
        regions = [
            _within(cell, column, each) for cell, each in zip(table.text(column), regions, strict=True)
        ]
    # Another column may say something more, such as where in the state, and is then reported as ignored.
    same = [
        name for name in columns[1:] if {_name(name, cell) for cell in table.values(name)} <= set(regions)
    ]
    return table.without([*columns[:1], *same, *local]).with_columns({"region": regions})


def choose(table: TableFile, wanted: str | None) -> tuple[str | None, set[str]]:
    """The region's name, and the values of the column 'region' that make it up."""
    present = list(dict.fromkeys(table.text("region")))
    some = listed(filter(None, present), 6, "; " if any("," in each for each in present) else ", ")
    if wanted is None and set(present) == {UPSTATE, CITY}:
        wanted = STATES["NY"]
    if wanted is None:
        if len(present) > 1:
            raise InputError(f"{table.path} has several regions ({some}). Choose one with --region.")
        return present[0] or None, set(present)
    name = region_name(wanted)
    for each in present:
        if fold(each) == fold(name):
            return each, {each}
    if name not in _STATE_NAMES and name != NATION:
        short = [each for each in present if fold(name) in map(fold, _short_names(each))]
        if len(short) == 1:
            return short[0], set(short)
        # The file names the county, and the user adds its state.
        if short := [
            each for each in present if "," in name and each and fold(each) in map(fold, _short_names(name))
        ]:
            return name, set(short[:1])
    # Beside counties, rows such as "Statewide" are the state's. Beside states, "All" is no state's.
    if present == [""] or ("" in present and name in _STATE_NAMES and _STATE_NAMES.isdisjoint(present)):
        return name, {""}
    new_york = {UPSTATE, CITY} if UPSTATE in present else {STATES["NY"]}
    parts = {STATES["NY"]: new_york, NATION: (_STATE_NAMES - {STATES["NY"]}) | new_york}.get(name)
    if parts and parts <= set(present):
        return name, set(parts)
    if name == STATES["NY"] and UPSTATE in present:
        raise InputError(
            f"{table.path}: in CDC's provisional counts, NY leaves out New York City. Keep the rows for YC "
            f"too, and the two are added up; or choose --region '{UPSTATE}'."
        )
    if name == NATION or name in _STATE_NAMES:
        raise InputError(
            f"{table.path} has no rows for {name}: it covers {some}. Choose one of those with --region, or "
            "use a file that has it (in CDC WONDER, group the results by State)."
        )
    raise unknown("region", wanted, present, str(table.path))


def place_warnings(table: TableFile, region: str | None, members: set[str], exported: bool) -> list[str]:
    """What was added up to make the region, and signs that the wrong rows were taken."""
    if len(members) > 2:
        return [f"The {NATION} is taken as the sum of the 50 states and the District of Columbia."]
    if len(members) > 1:
        return [f"{region} is taken as the sum of the rows for the city (YC) and for the rest of it (NY)."]
    others = [each for each in table.values("region") if each not in members and each not in _STATE_NAMES]
    if region in _STATE_NAMES:
        alike = [repr(each) for each in others if region in _states_in(each) or nearest(each, [region])]
        if alike:
            return [f"The rows for {listed(alike, 3)} were not taken as {region}'s, nor added to them."]
    named = [] if exported or members != {""} else _states_in(" ".join([*table.title, *table.footer]))
    if named and region not in named:
        return [
            f"The file's title or notes name {listed(named, 3)}, but no column says which region its rows "
            "are for. Check --region, or add a column 'region'."
        ]
    return []


def notes_on_region(table: TableFile) -> list[str]:
    """The title and notes, without those that are only about states other than the rows'."""
    own = set(table.values("region")) & _STATE_NAMES
    notes = [*table.title, *table.footer]
    return [note for note in notes if not (own and (named := _states_in(note)) and own.isdisjoint(named))]


def _states_in(text: str) -> list[str]:
    return list(dict.fromkeys(map(region_name, _STATE_IN_TEXT.findall(text.replace("_", " ")))))


def _name(column: str, cell: str) -> str:
    code = cell.removesuffix(".0")
    if code.isdecimal() and len(code) < 12 and (_CODE.fullmatch(tidy(column)) or column == "state"):
        return FIPS.get(int(code), f"FIPS {code}")
    return "" if column not in REGION_COLUMNS and _WHOLE.fullmatch(tidy(cell)) else region_name(cell)


def _within(cell: str, column: str, region: str) -> str:
    """A county or the like, named so that it cannot be taken for a state."""
    if _WHOLE.fullmatch(tidy(cell)) or tidy(cell) in ("total", "totals"):
        return region
    if "county" in tidy(column) and not re.search(r"county|parish|borough|city|area|,", cell.lower()):
        cell += " County"
    elif region_name(cell) in _STATE_NAMES:
        cell += f" ({column})"
    return f"{cell}, {CODES.get(region, region)}" if region and "," not in cell else cell


def _short_names(place: str) -> tuple[str, str]:
    name = place.partition(",")[0]
    return name, name.removesuffix(" County")
