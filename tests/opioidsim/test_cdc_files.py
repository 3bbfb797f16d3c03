"""CDC's provisional counts, and what a WONDER export's footer says of its place, causes and dates."""

import pandas as pd
import pytest
from outside import outside_file

from compartmental.errors import InputError
from opioidsim._files.targets.read import Target, read_targets

DEATHS = "overdose_deaths"
OPIOIDS = '"Opioids (T40.0-T40.4,T40.6)"'
DRUGS = "MCD - ICD-10 Codes: T40.0; T40.1; T40.2; T40.3; T40.4; T40.6"
CAUSES = "UCD - ICD-10 Codes: X40-X44; X60-X64; X85; Y10-Y14"


@pytest.fixture
def read(tmp_path):
    def read(text, region=None):
        (tmp_path / "t.txt").write_text(text, encoding="utf-8")
        return read_targets(tmp_path / "t.txt", region, [DEATHS])

    return read


def said(targets):
    return " ".join(targets.warnings)


def counts(*rows, header="State,Year,Month,Indicator,Data Value,Predicted Value,Footnote"):
    return "\n".join([header, *rows, ""])


def test_the_reported_count_of_all_opioids_is_read_as_twelve_months(read):
    targets = read(
        counts(
            "UT,2021,June,Number of Drug Overdose Deaths,700,710,",
            "UT,2021,June,Heroin (T40.1),100,101,",
            f"UT,2021,May,{OPIOIDS},,,Not shown",
            f"UT,2021,June,{OPIOIDS},500,505,",
            f'UT,2021,December,{OPIOIDS},"1,000","1,100",Underreported',
        )
    )
    assert targets.rows == (Target(DEATHS, 2020.5, 2021.5, 500), Target(DEATHS, 2021, 2022, 1000, True))
    for words in (OPIOIDS.strip('"'), "up to 10.0% higher", "missing for the 12 months ending 2021/05"):
        assert words in said(targets)


def test_predicted_counts_are_used_when_they_are_the_only_ones(read):
    targets = read(counts(f"UT,2021,June,{OPIOIDS},505", header="state,year,month,indicator,predicted_value"))
    assert targets.rows == (Target(DEATHS, 2020.5, 2021.5, 505, True),)
    assert "'predicted_value'" in said(targets)


def test_new_york_needs_its_city(read):
    upstate = [f"NY,2021,{month},{OPIOIDS},30,30," for month in ("June", "July")]
    text = counts(*upstate, f"YC,2021,June,{OPIOIDS},20,20,")
    assert [row.value for row in read(text, "NY").rows] == [50]
    assert [row.value for row in read(text, "New York City").rows] == [20]
    with pytest.raises(InputError, match="leaves out New York City"):
        read(counts(*upstate), "NY")


def test_another_indicator_is_fitted_only_if_it_is_the_only_one(read):
    drugs, everyone = "UT,2021,June,Number of Drug Overdose Deaths,7,7,", "UT,2021,June,Number of Deaths,90,,"
    assert "not limited to opioids" in said(read(counts(drugs)))
    for rows in ([drugs, everyone], [everyone]):
        with pytest.raises(InputError, match=r"no count of all opioid deaths.*Number of Deaths"):
            read(counts(*rows))


def test_cdcs_indicator_without_its_other_columns_must_say_its_period(read):
    header, row = "Year,Month,Indicator,deaths", f"2021,July,{OPIOIDS},5"
    with pytest.raises(InputError, match="Add a column 'period'"):
        read(counts(row, header=header))
    assert read(counts(f"{row},month", header=f"{header},Period")).rows[0].start == 2021.5
    assert read(counts(f"{row},12 month-ending", header=f"{header},Period")).rows[0].start < 2020.6


@pytest.mark.parametrize("name", ["download_2018.csv", "download_2019.csv", "api_2026_synthetic.csv"])
def test_each_layout_of_the_download(name):
    path = outside_file(f"samples/vsrr/{name}")
    frame = pd.read_csv(path, thousands=",").rename(columns=lambda each: each.lower().replace(" ", "_"))
    frame = frame[frame.indicator.str.startswith("Synthetic" if "synthetic" in name else "Opioids")]
    expected = frame[frame.state.isin(["NY", "YC"])].groupby(["year", "month"], sort=False).data_value.sum()
    rows = read_targets(path, "NY", [DEATHS]).rows
    assert [row.value for row in rows] == expected.tolist()
    assert [(round(12 * row.start), round(12 * row.end)) for row in rows] == [
        (12 * 2014 + n, 12 * 2015 + n) for n in range(1, len(rows) + 1)
    ]


def export(*settings, header="Year\tYear Code", rows=("2023\t2023", "2024\t2024"), after=""):
    lines = [f"Notes\t{header}\tDeaths", *(f"\t{row}\t50" for row in rows)]
    return "\n".join([*lines, "---", "Query Parameters:", *settings, "---", after, ""])


@pytest.mark.parametrize(
    "setting",
    [
        "Ten-Year Age Groups: 35-44 years",
        "Five-Year Age Groups: 20-24 years",
        "Single-Year Ages: 30 years",
        "Sex: Female",
        "Single Race 6: Asian",
        "Hispanic Origin: Hispanic or Latino",
        "2013 Urbanization: Small Metro",
        "Place of Death: Other",
        "Weekday: Sunday",
        "MMWR Year/Week: 2023 Week 01",
        "Occurrence States: Iowa (19)",
    ],
)
def test_every_filter_on_people_is_named(read, setting):
    (warning,) = read(export(DRUGS, "Residence States: Utah (49)", CAUSES, setting)).warnings
    assert setting in warning


@pytest.mark.parametrize(
    "settings",
    [
        ["UCD - Drug/Alcohol Induced Causes: Alcohol-induced causes"],
        ["UCD - Injury Intent: Suicide"],
        ["Drug/Alcohol Induced Causes: A (X40-X44); B (X60-X64); C (X85); D (Y10-Y14); Other causes"],
        [CAUSES, "MCD - Drug/Alcohol Induced Causes: Alcohol-induced causes"],
    ],
)
def test_a_cause_without_codes_is_named(read, settings):
    (warning,) = read(export(DRUGS, *settings)).warnings
    assert "no ICD-10 code" in warning and settings[-1].split()[-1] in warning


@pytest.mark.parametrize(
    ("setting", "columns", "cells", "place"),
    [
        ("States: Pike County, KY (21195)", "", "", "Pike County, KY"),
        ("States: Pike County, KY (21195)", "\tState\tState Code", "\tKentucky\t21", "Pike County, KY"),
        ("States: Kentucky (21)", "\tCounty\tCounty Code", "\tPike County, KY\t21195", "Pike County, KY"),
        ("States: Pike County, KY (21195); Utah (49)", "", "", "Pike County, KY + Utah"),
        ("Census Regions: Census Region 3: South (CENS-R3)", "", "", "Census Region 3: South"),
    ],
)
def test_a_place_other_than_a_state_is_its_own(read, setting, columns, cells, place):
    text = export(DRUGS, setting, CAUSES, header=f"Year Code{columns}", rows=[f"2023{cells}"])
    assert (read(text).region, read(text).warnings) == (place, ())
    with pytest.raises(InputError, match="no rows for Kentucky"):
        read(text, "KY")


@pytest.mark.parametrize(
    ("after", "years"),
    [
        ("1. Deaths occurring through January 11, 2025 as of January 19, 2025.", [2023]),
        ("1. Deaths occurring\nthrough June 14, 2025 as of June 22, 2025.", [2023]),
        ("1. Deaths occurring through June 21, 2025 as of June 29, 2025.", [2023, 2024]),
        ("Dataset: Provisional Mortality\nQuery Date: Mar 3, 2025 9:00:00 AM", [2023]),
        ("Dataset: Multiple Cause of Death\nQuery Date: Mar 3, 2025 9:00:00 AM", [2023, 2024]),
    ],
)
def test_a_year_that_ends_within_the_withheld_weeks_is_partial(read, after, years):
    targets = read(export(DRUGS, CAUSES, after=after))
    assert [row.start for row in targets.rows] == years
    assert ("2024 are partial" in said(targets)) == (years == [2023])


def test_months_within_the_withheld_weeks_are_left_out(read):
    after = "Deaths occurring through January 15, 2025"  # 24 weeks after 31 July
    targets = read(export(DRUGS, CAUSES, header="Month Code", rows=["2024/07", "2024/08"], after=after))
    assert [row.start for row in targets.rows] == [2024.5]
