"""Kinds of person, from a table of people with weights, or from the shares of each attribute."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from compartmental.errors import InputError, listed, log, unknown
from microsim.kernel.constants import OLDEST, RANKS
from microsim.people.population import Profile
from .sources import Source

if TYPE_CHECKING:
    from .tables.columns import TableFile

MOST_ATTRIBUTES = 50

_NOT_ATTRIBUTES = ("weight", "age", "state", "id", "person", "person_id")
# Surveys' names, such as ANALWT_C, PERWT, PWGTP, WTMEC2YR and _LLCPWT, and words for a number of people.
_LIKE_A_WEIGHT = re.compile(
    r"(?!.*(growth|body|birth|\b(kg|lbs?)\b)).*(weight|wght|wgt|wt|expansion|raking).*"
    r"|((n|num|number|total|est|estimated|pct|percent|share|sample|cell) (of )?)?"
    r"(w|n|counts?|freq|frequency|people|persons|individuals|residents|respondents|patients|pop|population"
    r"|share|size|number|num|total|estimate|proportion|prop|fraction|percent|percentage|pct|%|prob|probability)"
    r"( (count|size|share|total|estimate|n))?( ?\d{4})?"
)


def read_profiles(path: Source, known_states: Sequence[str]) -> tuple[Profile, ...]:
    """Columns `weight`, `age` and `state` are optional, and every other but an `id` is an attribute."""
    from .tables.read import read_table

    table = read_table(path, _NOT_ATTRIBUTES)
    columns, rows = set(table.columns), len(table)
    _check_unread_columns(table)
    weights = table.numbers("weight") if "weight" in columns else np.ones(rows)
    ages = table.numbers("age") if "age" in columns else np.zeros(rows)
    table.refuse(weights < 0, "weight", "is negative. Give 0 or more.")
    impossible = (ages < 0) | (ages > OLDEST) | (ages % 1 != 0)
    table.refuse(impossible, "age", f"cannot be used. Give whole years from 0 to {OLDEST}.")
    if not weights.sum() > 0:
        raise InputError(f"{path} has nobody in it. Give at least one row, with a weight above 0.")
    attributes = {name: table.labels(name) for name in sorted(table.columns) if name not in _NOT_ATTRIBUTES}
    states = table.text("state") if "state" in columns else [""] * rows
    for state in dict.fromkeys(states):
        if state and state not in known_states:
            raise unknown("state", state, known_states, table.where(states.index(state), "state"))
    kinds: dict[tuple[int, str, tuple[str, ...]], float] = defaultdict(float)
    people = zip(weights.tolist(), ages.tolist(), states, *attributes.values(), strict=True)
    for weight, age, state, *own in people:
        kinds[int(age), state, tuple(own)] += weight
    if len(kinds) >= RANKS:
        widest = max(attributes, key=lambda name: len(set(attributes[name])), default="age")
        raise InputError(
            f"{path} has {len(kinds):,} different kinds of person, and the limit is {RANKS - 1:,}. "
            f"Drop column '{widest}', which has the most values, or group them."
        )
    # Sorted, so that the order of the rows and columns does not change who is drawn.
    return tuple(
        Profile(
            weight, dict(zip(attributes, own, strict=True)), age if "age" in columns else None, state or None
        )
        for (age, state, own), weight in sorted(kinds.items())
    )


def _check_unread_columns(table: "TableFile") -> None:
    """Taken as an attribute, a column of weights would quietly leave every row with the same weight."""
    from .tables.columns import ROW_LABELS
    from .targets.remarks import tidy

    if table.has_words(ROW_LABELS):
        log.warning("%s: the first column has no name, and was ignored. Name it to use it.", table.path)
    if "weight" in table.columns:
        return
    others = [name for name in table.columns if name not in _NOT_ATTRIBUTES]
    numbers = {name: [each for each in table.values(name) if re.match(r"[+.]?\d", each)] for name in others}
    likely = [name for name in others if numbers[name] and _LIKE_A_WEIGHT.fullmatch(tidy(name))]
    if len(likely) == 1:
        raise InputError(
            f"{table.path}: column '{likely[0]}' looks like the rows' weights. Call it 'weight', or if it is "
            "an attribute, add a column 'weight' of ones."
        )
    if likely:
        raise InputError(
            f"{table.path}: the columns {listed(map(repr, likely), 8)} each look like weights. Which is the "
            "weight of a person, rather than of a household or a replicate? Call that one 'weight', and "
            "delete the rest. If none is, add a column 'weight' of ones."
        )
    # Codes for groups are small whole numbers.
    amounts = [name for name in others if any(re.fullmatch(r"[\d.,]{3,}", each) for each in numbers[name])]
    if amounts:
        log.warning(
            "%s has no column 'weight', so every row counts alike, and the numbers in %s only label groups. "
            "If they are weights, call their column 'weight'.",
            table.path,
            listed(map(repr, amounts), 8),
        )


def crossed_profiles(
    profiles: Sequence[Profile], attributes: Mapping[str, Mapping[str, float]], ages: Mapping[str, float]
) -> tuple[Profile, ...]:
    """`profiles` split by further attributes and by age, each independent of the rest."""
    if not attributes and not ages:
        return tuple(profiles)
    result = list(profiles) or [Profile(1.0)]
    if len(attributes) > MOST_ATTRIBUTES:
        raise InputError(f"{len(attributes):,} attributes are too many; the limit is {MOST_ATTRIBUTES}.")
    kinds = [(profile, profile.weight, dict(profile.attributes)) for profile in result]
    for name, shares in attributes.items():
        _check_shares(f"attribute '{name}'", shares, len(kinds) * len(shares))
        if name in result[0].attributes:
            raise InputError(f"Attribute '{name}' is in the table and in the file. Keep one.")
        kinds = [
            (profile, weight * share, own | {name: value})
            for profile, weight, own in kinds
            for value, share in shares.items()
        ]
    result = [replace(profile, weight=weight, attributes=own) for profile, weight, own in kinds]
    if ages:
        bands = [(_band(band), share) for band, share in ages.items()]
        _check_shares("ages", ages, len(result) * sum(len(band) for band, _ in bands))
        years = [(age, share / len(band)) for band, share in bands for age in band]
        if result[0].age is not None:
            raise InputError("Ages are in the table and in the file. Keep one.")
        result = [replace(p, weight=p.weight * share, age=age) for p in result for age, share in years]
    return tuple(result)


def _band(text: str) -> range:
    parts = re.fullmatch(r"\s*(\d{1,3})\s*(?:[-–]\s*(\d{1,3})\s*)?", text)
    if not parts or not int(parts[1]) <= int(parts[2] or parts[1]) <= OLDEST:
        raise InputError(
            f'The age band "{text}" is unclear. Write whole years up to {OLDEST}, such as "18-34".'
        )
    return range(int(parts[1]), int(parts[2] or parts[1]) + 1)


def _check_shares(subject: str, shares: Mapping[str, float], kinds: int) -> None:
    if not all(share >= 0 for share in shares.values()) or not abs(sum(shares.values()) - 1) <= 1e-6:
        raise InputError(
            f"The shares of {subject} sum to {sum(shares.values()):g}. They must be 0 or more, and sum to 1."
        )
    if kinds >= RANKS:
        raise InputError(f"With {subject} there are {kinds:,} kinds of person; the limit is {RANKS - 1:,}.")
