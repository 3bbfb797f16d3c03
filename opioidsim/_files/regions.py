"""US states by name and by postal code."""

from unicodedata import normalize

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
