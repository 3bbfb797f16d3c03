"""What a CDC WONDER export says about itself: which deaths it counts, where, and until when."""

import re
from datetime import date, timedelta

from opioidsim._files.regions import NATION, STATES, region_name
from opioidsim._files.tables.columns import TableFile
from opioidsim._files.tables.sheets import fold
from .causes import OVERDOSES, codes_in, drug_warnings
from .remarks import month_number

CAUSE_COLUMN = "Multiple Cause of death Code"
# CDC holds back the cause of an injury death, overdoses included, for this long.
WITHHELD_WEEKS = 24

_QUERY = "For all opioid overdoses ask for multiple causes T40.0 to T40.4 and T40.6."
_UNDERLYING = "X40 to X44, X60 to X64, X85 and Y10 to Y14"
_PLACE = r"((residence|occurrence)_)?(states?|county|counties|(census|hhs)_(regions?|divisions?))"
_CAUSE = r"(ucd|mcd).*|.*(icd|cause|injury).*"
# Settings that shape the output or pick whole periods; any other that is not "All" narrows who is counted.
_HARMLESS = re.compile(
    r"title|group_by|show_.*|calculate_rates_per|rate_options|standard_population|years?(/months?)?"
    rf"|{_CAUSE}|{_PLACE}"
)
_EVERYONE = re.compile(r"\*?All\*?( (?!other)[a-z ]+| \(.*\))?|(The )?United States", re.IGNORECASE)
_EXPECTED_GROUPS = re.compile(rf"year|month|{_PLACE}|multiple_cause_of_death")
_DAY = r"(?:([A-Za-z]{3,})\.? (\d\d?),? |(\d\d?)/(\d\d?)/)(\d{4})"


def is_export(table: TableFile) -> bool:
    return bool({"Year Code", "Month Code"} & set(table.columns) or _settings(table))


def with_covered_regions(table: TableFile) -> TableFile:
    """The table with its column 'region' narrowed to the states or counties that the query asked for."""
    asked = next(iter(_places(table).values()), [])
    whole = " + ".join(asked) or (NATION if _settings(table) else "")
    # Grouped by State, a query for some counties labels them with their state's name.
    parts = {name: [each for each in asked if each.endswith(f", {code}")] for code, name in STATES.items()}
    names = {"": whole} | {
        name: " + ".join(each) for name, each in parts.items() if each and name not in asked
    }
    return table.with_columns({"region": [names.get(name, name) for name in table.text("region")]})


def other_groups(table: TableFile) -> list[str]:
    """What the export is grouped by besides time, place and drug, such as sex."""
    stems = [name[:-5] for name in table.columns if fold(name).endswith("_code")]
    return [stem for stem in stems if not _EXPECTED_GROUPS.fullmatch(fold(stem))]


def coverage_warnings(table: TableFile) -> list[str]:
    """Each way in which the export's deaths are not all opioid overdose deaths of the whole population."""
    settings, chosen = _settings(table), _chosen(table)
    causes = {name: value for name, value in chosen.items() if re.fullmatch(_CAUSE, fold(name))}
    drugs = " ".join(value for name, value in causes.items() if fold(name).startswith("mcd"))
    underlying = " ".join(value for name, value in causes.items() if not fold(name).startswith("mcd"))
    if CAUSE_COLUMN in table.columns:
        drugs = " ".join(table.values(CAUSE_COLUMN) + re.findall(r"\bAND\b.*", drugs))
    if settings or drugs:
        warnings = drug_warnings(drugs, "The export", _QUERY)
    else:
        warnings = [
            "The export has lost its footer, so we cannot tell whether it counts all opioid overdoses, "
            "or whether its last year is complete."
        ]
    if settings and not underlying:
        warnings.append(f"The export counts any underlying cause of death. Overdoses are {_UNDERLYING}.")
    elif codes_in(underlying) and codes_in(underlying) != OVERDOSES:
        warnings.append(
            f"The export's underlying causes are {', '.join(sorted(codes_in(underlying)))}, "
            f"whereas the models count {_UNDERLYING}."
        )
    warnings += [
        f"The export is filtered by causes that have no ICD-10 code ({name}: {uncoded[:120]}), whereas the "
        f"models count opioid deaths with the underlying causes {_UNDERLYING}."
        for name, value in causes.items()
        if (uncoded := _uncoded(name, value))
    ]
    places = _places(table)
    further = [name for name, each in places.items() if each != next(iter(places.values()))]
    further += [name for name in places if _other_side(name, table)]
    limits = [
        f"{name}: {value[:60]}"
        for name, value in chosen.items()
        if name in further or not _HARMLESS.fullmatch(fold(name))
    ]
    limits += [
        f"{group}: {', '.join((table.values(group) or ['one group'])[:3])}" for group in other_groups(table)
    ]
    if limits:
        warnings.append(f"The export covers only part of the population ({'; '.join(limits)}).")
    return warnings


def selects_months(table: TableFile) -> bool:
    """Whether the query picked single months, so that a year's row may hold only some of them."""
    periods = [value for name, value in _settings(table).items() if fold(name) == "year/month"]
    return any(re.search(r"[A-Za-z]{3}\.?,? \d{4}|\d{4}/\d\d", value) for value in periods)


def reported_until(table: TableFile) -> date | None:
    """The last day whose overdose deaths a provisional export can hold."""
    footer = " ".join(" ".join(table.footer).split())
    found = re.search(rf"deaths occurring through:? {_DAY}", footer, re.IGNORECASE)
    if not found and re.search(r"Dataset: Provisional", footer, re.IGNORECASE):
        found = re.search(rf"Query Date: {_DAY}", footer, re.IGNORECASE)
    if not found:
        return None
    month = month_number(found[1].lower()) if found[1] else int(found[3])
    try:
        return date(int(found[5]), month, int(found[2] or found[4])) - timedelta(weeks=WITHHELD_WEEKS)
    except (ValueError, OverflowError):
        return None


def _places(table: TableFile) -> dict[str, list[str]]:
    """The places that each setting asks for, without their codes."""
    return {
        name: [region_name(each.strip(";, ")) for each in re.split(r"\([\w-]+\)", value)[:-1] or [value]]
        for name, value in _chosen(table).items()
        if re.fullmatch(_PLACE, fold(name))
    }


def _other_side(setting: str, table: TableFile) -> bool:
    """Whether it picks places of death where the rows are places of residence, or the reverse."""
    groups = fold(_settings(table).get("Group By", ""))
    sides = set(re.findall(r"(residence|occurrence)_(?:state|county)", groups))
    return len(sides | set(re.findall("residence|occurrence", fold(setting)))) > 1


def _uncoded(name: str, value: str) -> str:
    """The choices of a setting that name no code, such as "Alcohol-induced causes"."""
    if fold(name).endswith("icd-10_codes") and codes_in(value):
        return ""
    choices = (each.strip() for each in re.split(r";|(?<=\d\)),|\bAND\b", value))
    return "; ".join(each for each in choices if each and not codes_in(each))


def _chosen(table: TableFile) -> dict[str, str]:
    return {name: value for name, value in _settings(table).items() if not _EVERYONE.fullmatch(value)}


def _settings(table: TableFile) -> dict[str, str]:
    """The footer's query parameters, with their wrapped lines and repeated names joined."""
    settings: dict[str, list[str]] = {}
    name = None
    lines = (line.replace("–", "-") for line in table.footer)
    for line in lines:
        if fold(line).startswith("query_parameters"):
            break
    for line in lines:
        if line.startswith("---"):
            break
        # The name of a region, as in "Census Region 2: Midwest", may begin a wrapped line.
        setting = re.match(r"(?!\w+ (?:Region #?)?\d+:)(\w[\w /&-]*(?:\([\w ]*\))?):\s*(.*)", line)
        if setting:
            name, line = setting[1], setting[2]
        if name:
            settings.setdefault(name, []).append(line)
    return {name: " ".join(parts).strip() for name, parts in settings.items()}
