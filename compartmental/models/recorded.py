"""Recorded opioid overdose deaths, to set beside projections.

Source: CDC WONDER final counts for 2016 to 2020; CDC Vital Statistics Rapid Release provisional
counts, as of July 2025, for 2021 to 2024.
"""

FIRST_YEAR = 2016
FIRST_PROVISIONAL_YEAR = 2021

_DEATHS = {
    "US": (42249, 47600, 46802, 49860, 68630, 80997, 82851, 80719, 54924),
    "KY": (989, 1160, 989, 1036, 1688, 1912, 1803, 1662, 1063),
    "MA": (1990, 1913, 1991, 1969, 2065, 2238, 2334, 2104, 1341),
    "NY": (3009, 3224, 2991, 2939, 4233, 5024, 5532, 5505, 3516),
    "OH": (3613, 4293, 3237, 3452, 4385, 4479, 4237, 3810, 2276),
}


def recorded_deaths(place: str | None) -> dict[int, int]:
    """Deaths by calendar year in a state or the "US"; empty for any other place."""
    return dict(enumerate(_DEATHS.get(place or "", ()), FIRST_YEAR))
