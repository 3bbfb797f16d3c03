"""The deaths that the model is fitted to: a count for each calendar year from 2015."""

from collections.abc import Mapping, Sequence

from compartmental.calibration.plan import CalibrationPlan, Target
from compartmental.errors import InputError
from compartmental.language.trends import INSTANT
from compartmental.language.vocabulary import DEATHS
from compartmental.models.opym2023.targets import PLAN as PAPER_PLAN
from compartmental.models.recorded import NATION, STATES, final_deaths, has_own_ratio, provisional_deaths
from .overdose import YEARS

FEWEST_YEARS = 2
# Relative errors beyond a count's own: of a provisional one, and of one that follows another place's change.
PROVISIONAL_SD, BORROWED_SD = 0.06, 0.15


def _count(year: int, deaths: float, provisional: bool = False, borrowed: bool = False) -> Target:
    return Target(DEATHS, year, year + 1, deaths, provisional, BORROWED_SD * deaths if borrowed else None)


def recorded_counts(region: str) -> dict[int, Target]:
    final = {year: _count(year, deaths) for year, deaths in final_deaths(region, YEARS[0]).items()}
    later = provisional_deaths(region).items()
    return final | {year: _count(year, deaths, True, not has_own_ratio(region)) for year, deaths in later}


def calendar_years(targets: Sequence[Target]) -> tuple[dict[int, Target], list[str]]:
    """A count for each year that a target covers from January to December, or twelve monthly ones do."""
    counts, months = dict[int, Target](), dict[int, list[Target]]()
    for target in targets:
        year, length = int(target.start + INSTANT), round(12 * (target.end - target.start))
        if length == 1:
            months.setdefault(year, []).append(target)
        elif length == 12 and target.start - year < INSTANT:
            counts[year] = _count(year, target.value, target.provisional)
    used = len(counts)
    for year, own in months.items():
        if len(own) == 12 and year not in counts:
            counts[year] = _count(year, sum(t.value for t in own), any(t.provisional for t in own))
            used += 12
    note = (
        f"Only whole calendar years are fitted, so {len(targets) - used:,} of the {len(targets):,} counts of "
        "deaths were not used."
    )
    return dict(sorted(counts.items())), [note] * (used < len(targets))


def as_ratios(counts: Mapping[int, Target], region: str, power: float) -> tuple[dict[int, Target], list[str]]:
    """Provisional counts by place of death, as changes since the region's last count by residence."""
    recorded = recorded_counts(region)
    final = {year: count for year, count in recorded.items() if not count.provisional}
    later = [year for year in counts if year not in final]
    kept = {year: count for year, count in final.items() if year <= max(counts)}
    note = (
        "CDC's provisional counts are by place of death, so the final counts by residence stand in for them"
    )
    if not later:
        return kept, [f"{note}. The file has no whole year after the last of those, {max(final)}."]
    shared = [year for year in counts if year in recorded and counts[year].value]
    base = max((year for year in shared if year in final), default=min(shared, default=None))
    if base is None:
        raise InputError(
            f"CDC's provisional counts are used as changes since the last final count, of {max(final)}. Keep "
            f"the rows for December {max(final)} too."
        )
    kept |= {
        year: _count(year, recorded[base].value * (counts[year].value / counts[base].value) ** power, True)
        for year in later
    }
    damped = f", to the power {power:g} since it is of synthetic opioids alone" * (power != 1)
    return kept, [f"{note} to {max(final)}. Later years follow the file's change since {base}{damped}."]


def completed(
    own: Mapping[int, Target], recorded: Mapping[int, Target], region: str, last: int, part: bool
) -> tuple[list[Target], list[str]]:
    """A count for every year from 2015 to `last`.

    A missing year takes the region's `recorded` count, scaled as `own` is in the nearest shared years.
    A `part` of a state must have such a year. Past the region's record, a gap is bridged by a straight line.
    """
    shared = [year for year in own if year in recorded]
    if not part:  # a gap between provisional counts says nothing of the final ones
        shared = [year for year in shared if not (own[year].provisional or recorded[year].provisional)]
    if part and not shared:
        raise InputError(f"Give this place's deaths for a year from {min(recorded)} to {max(recorded)} too.")
    counts = dict(own)
    for year in range(YEARS[0], last + 1):
        if year in own:
            continue
        if year in recorded:
            nearest = sorted(shared, key=lambda each: abs(each - year))[:3]
            mine, theirs = (sum(table[each].value for each in nearest) for table in (own, recorded))
            count = recorded[year]
            if part or abs(mine - theirs) > BORROWED_SD / 3 * theirs:
                count = _count(year, count.value * mine / theirs, count.provisional, borrowed=True)
            counts[year] = count
        else:
            after = min(each for each in own if each > year)
            before = counts[year - 1].value
            counts[year] = _count(year, before + (own[after].value - before) / (after - year + 1), True, True)
    filled = [str(year) for year in sorted(counts) if year not in own]
    scaled = ", scaled to yours" * any(counts[int(year)].borrowed_sd for year in filled)
    note = (
        f"Your targets lack {', '.join(filled)}. The deaths recorded in {region} stand in for them{scaled}."
    )
    note += " A year past that record is interpolated." * any(int(year) not in recorded for year in filled)
    return [counts[year] for year in sorted(counts)], [note] * bool(filled)


PLAN = CalibrationPlan(
    "Deaths are from NCHS: final counts to 2024, and for 2025 the change in provisional counts",
    targets={region: list(recorded_counts(region).values()) for region in (*STATES, NATION)},
    most_per_head=PAPER_PLAN.most_per_head,
)
