"""US states by name and by postal code."""

from collections.abc import Collection
from difflib import get_close_matches
from unicodedata import normalize

from compartmental.errors import InputError, listed
from .tables.sheets import fold

NATION = "United States"
STATES = {
    "AL": "Alabama", "AK": "Alaska", "AZ": "Arizona", "AR": "Arkansas", "CA": "California",
    "CO": "Colorado", "CT": "Connecticut", "DE": "Delaware", "DC": "District of Columbia", "FL": "Florida",
    "GA": "Georgia", "HI": "Hawaii", "ID": "Idaho", "IL": "Illinois", "IN": "Indiana", "IA": "Iowa",
    "KS": "Kansas", "KY": "Kentucky", "LA": "Louisiana", "ME": "Maine", "MD": "Maryland",
    "MA": "Massachusetts", "MI": "Michigan", "MN": "Minnesota", "MS": "Mississippi", "MO": "Missouri",
    "MT": "Montana", "NE": "Nebraska", "NV": "Nevada", "NH": "New Hampshire", "NJ": "New Jersey",
    "NM": "New Mexico", "NY": "New York", "NC": "North Carolina", "ND": "North Dakota", "OH": "Ohio",
    "OK": "Oklahoma", "OR": "Oregon", "PA": "Pennsylvania", "RI": "Rhode Island", "SC": "South Carolina",
    "SD": "South Dakota", "TN": "Tennessee", "TX": "Texas", "UT": "Utah", "VT": "Vermont", "VA": "Virginia",
    "WA": "Washington", "WV": "West Virginia", "WI": "Wisconsin", "WY": "Wyoming",
}  # fmt: skip
# FIPS numbers follow the states' alphabetical order, with gaps.
FIPS = dict(zip((n for n in range(1, 57) if n not in (3, 7, 14, 43, 52)), STATES.values(), strict=True))
CITY, UPSTATE = "New York City", "New York outside the city"

_NAMES = {
    **{fold(spelling): name for code, name in STATES.items() for spelling in (code, name)},
    **{fold(spelling): NATION for spelling in (NATION, "The United States", "US", "USA", "National")},
    **{fold(spelling): CITY for spelling in (CITY, "NYC", "YC")},
}


def region_name(region: str) -> str:
    """The full name of a state or the nation, from its name or code in any case. Other text is kept."""
    plain = normalize("NFKC", region)
    return _NAMES.get(fold(plain.replace(".", "").strip("*†‡§ ")), plain.strip())


CODES = {name: code for code, name in STATES.items()} | {NATION: "US"}


def region_code(region: str | None) -> str | None:
    """The postal code of a state, or "US"; None for any other place."""
    return CODES.get(region_name(region or ""))


def unknown_region(region: str, codes: Collection[str]) -> InputError:
    """For a name that is none of these states', with the nearest."""
    names, typed = {fold(region_name(code)): code for code in codes}, fold(region[:200])
    close = [name for name in names if typed and name.startswith(typed)]
    close += get_close_matches(typed, names, cutoff=0.6)
    hint = f" Did you mean '{region_name(names[close[0]])}' ({names[close[0]]})?" if close else ""
    return InputError(f"Unknown region '{region[:200]}'.{hint} The choices are: {listed(codes, 60)}.")
