"""What a CDC WONDER export says about itself: which deaths it counts, and where."""

import re

from opioidsim._files.regions import NATION, region_name
from opioidsim._files.sheets import fold
from opioidsim._files.tables import TableFile

CAUSE_COLUMN = "Multiple Cause of death Code"

OPIOIDS = {
    "T40.0": "opium",
    "T40.1": "heroin",
    "T40.2": "natural and semisynthetic opioids",
    "T40.3": "methadone",
    "T40.4": "other synthetic opioids",
    "T40.6": "unspecified narcotics",
}
OVERDOSES = {f"{stem}{digit}" for stem in ("X4", "X6", "Y1") for digit in range(5)} | {"X85"}

_QUERY = "For all opioid overdoses ask for multiple causes T40.0 to T40.4 and T40.6."
_UNDERLYING = "X40 to X44, X60 to X64, X85 and Y10 to Y14"
_STATE_SETTING = r"((residence|occurrence)_)?states?"
# Settings that shape the output or the period; any other that is not "All" narrows who is counted.
_HARMLESS = re.compile(
    rf"title|group_by|show_.*|.*rate.*|standard_population|.*(year|month).*|.*(icd|cause).*|{_STATE_SETTING}"
)
_EXPECTED_GROUPS = re.compile(rf"year|month|{_STATE_SETTING}|multiple_cause_of_death")


def is_export(table: TableFile) -> bool:
    """Whether the table has WONDER's columns or footer."""
    return bool({"Year Code", "Month Code"} & set(table.columns) or _settings(table))


def covered_regions(table: TableFile) -> list[str]:
    """The states that the query asked for, or the nation; nothing if the footer is gone."""
    settings = _settings(table)
    for name, value in settings.items():
        if re.fullmatch(_STATE_SETTING, fold(name)) and value != "All":
            return [region_name(each) for each in re.findall(r"([^;,()]+)\(\w+\)", value) or [value]]
    return [NATION] if settings else []


def other_groups(table: TableFile) -> list[str]:
    """What the export is grouped by besides time, state and drug, such as sex or county."""
    stems = [name[:-5] for name in table.columns if fold(name).endswith("_code")]
    return [stem for stem in stems if not _EXPECTED_GROUPS.fullmatch(fold(stem))]


def coverage_warnings(table: TableFile) -> list[str]:
    """Each way in which the export's deaths are not all opioid overdose deaths of the whole population."""
    settings = _settings(table)
    chosen = {name: value for name, value in settings.items() if value != "All"}
    drugs = " ".join(value for name, value in chosen.items() if fold(name).startswith("mcd"))
    causes = " ".join(
        value for name, value in chosen.items() if re.match(r"(?!mcd).*(icd|cause)", fold(name))
    )
    if CAUSE_COLUMN in table.columns:
        drugs = " ".join(dict.fromkeys(table.text(CAUSE_COLUMN)))
    if not settings and not drugs:
        return ["The export has lost its footer, so we cannot tell whether it counts all opioid overdoses."]
    warnings = _drug_warnings(drugs)
    if settings and not causes:
        warnings.append(f"The export counts any underlying cause of death. Overdoses are {_UNDERLYING}.")
    elif _codes(causes) and _codes(causes) != OVERDOSES:
        warnings.append(
            f"The export's underlying causes are {', '.join(sorted(_codes(causes)))}, "
            f"whereas the models count {_UNDERLYING}."
        )
    limits = [
        f"{name}: {value[:60]}" for name, value in chosen.items() if not _HARMLESS.fullmatch(fold(name))
    ]
    if limits := limits + [f"one group of {group}" for group in other_groups(table)]:
        warnings.append(f"The export covers only part of the population ({'; '.join(limits)}).")
    return warnings


def selects_months(table: TableFile) -> bool:
    """Whether the query picked single months, so that a year's row may hold only some of them."""
    periods = [value for name, value in _settings(table).items() if fold(name) == "year/month"]
    return any(re.search(r"[A-Za-z]{3}\.?,? \d{4}", value) for value in periods)


def _drug_warnings(drugs: str) -> list[str]:
    codes = _codes(drugs)
    if not codes:
        return [f"The export is not limited to opioids: it names no drug by its ICD-10 code. {_QUERY}"]
    opioids = sorted(OPIOIDS.keys() if "T40" in codes else codes & OPIOIDS.keys())
    others = sorted(codes - OPIOIDS.keys())
    warnings = []
    if not opioids:
        return [f"The export counts other drugs or causes ({', '.join(others)}), not opioids. {_QUERY}"]
    if len(opioids) < len(OPIOIDS):
        named = "; ".join(f"{code}, {OPIOIDS[code]}" for code in opioids)
        warnings.append(f"The export counts only some opioids ({named}). {_QUERY}")
    if re.search(r"\bAND\b", drugs):
        warnings.append(
            f"The export counts only deaths that involve several drugs together ({', '.join(sorted(codes))})."
        )
    elif others:
        warnings.append(f"The export also counts other drugs or causes ({', '.join(others)}).")
    return warnings


def _codes(text: str) -> set[str]:
    """The ICD-10 codes in `text`, with ranges such as X40-X44 written out."""
    codes = set(re.findall(r"\b[A-Z]\d\d(?:\.\d)?\b", text))
    for letter, first, last in re.findall(r"\b([A-Z])(\d\d)-\1(\d\d)\b", text):
        codes |= {f"{letter}{number:02}" for number in range(int(first), int(last))}
    return codes


def _settings(table: TableFile) -> dict[str, str]:
    """The footer's query parameters, with their wrapped lines and repeated names joined."""
    settings: dict[str, str] = {}
    name = None
    lines = (line.replace("–", "-") for line in table.footer)
    for line in lines:
        if fold(line).startswith("query_parameters"):
            break
    for line in lines:
        if line.startswith("---"):
            break
        if setting := re.match(r"(\w[\w /-]*):\s*(.*)", line):
            name, line = setting[1], setting[2]
        if name:
            settings[name] = f"{settings.get(name, '')} {line}".strip()
    return settings
