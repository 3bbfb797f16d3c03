"""What a table of targets says about its place, its periods and its completeness is acted on."""

import re

import pytest

from compartmental.errors import InputError
from opioidsim._files.targets.read import Target, read_targets

DEATHS = "overdose_deaths"
YEARS = "year,deaths\n2021,50\n2022,60\n2023,30\n"


@pytest.fixture
def read(tmp_path):
    def read(text, region=None):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_targets(tmp_path / "t.csv", region, [DEATHS, "illicit_overdose_deaths", "relapse"])

    return read


def by_year(targets):
    return {row.start: row.value for row in targets.rows}


def said(targets):
    return " ".join(targets.warnings)


def with_column(name, early, last):
    return f'year,deaths,{name}\n2021,50,"{early}"\n2022,60,"{early}"\n2023,30,"{last}"\n'


PARTIAL = [
    *(
        with_column("status", "final", words)
        for words in (
            "year to date", "Year-to-date", "YTD", "Jan–Jun", "January to June only", "through September",
            "thru 6/30/2023", "as of 15 August 2023", "first half", "H1", "Q1-Q3", "6 months", "part year",
            "half-year", "first nine months", "not complete", "provisional_partial", "1/1/2023 - 6/30/2023",
            "so far", "through Q2", "Jan 1 - Dec 15", "partially reported",
        )
    ),
    with_column("Comment", "", "partial"),
    with_column("period", "Jan-Dec", "Jan-Aug"),
    with_column("months_reported", "12", "7"),
    with_column("months", "12", "1"),
    with_column("is_partial", "FALSE", "TRUE"),
    with_column("complete", "yes", "no"),
    with_column("data_through", "December", "June"),
    with_column("as_of", "2023-08-01", "2023-08-01"),
    *(YEARS.replace("2023", year) for year in ("2023 YTD", "2023 (Jan-Jun)", "2023 (partial)")),
    *(
        f'{YEARS}"{note}"\n'
        for note in (
            "Note: the count for 2023 is incomplete.", "2023 covers January through June.",
            "# 2021 and 2022 are final; 2023 is year to date", "Data through June 2023",
            "Note: the latest year is partial.", "Notes: data are through September.",
            "Note: partial data for 2023, final for 2022", "Source: the coroner (2023 partial)",
            "Note: only 6 months of 2023", "Note: 2023 is provisional. It covers Jan. to Jun.",
        )
    ),
    YEARS.replace("2023", "2023*") + "*First six months only\n",
    YEARS.replace("2023", "2023†") + "† Partial year\n",
    with_column("flag", "", "*") + "* Partial year\n",
    "Opioid deaths 2021-2023 (partial)\n" + YEARS,
    "Deaths from January 2021 to June 2023\n" + YEARS,
    "measure,2021,2022,2023 YTD\ndeaths,50,60,30\n",
    "measure,2021,2022,2023*\ndeaths,50,60,30\n* Through May\n",
]  # fmt: skip


@pytest.mark.parametrize("text", PARTIAL)
def test_a_partial_year_is_left_out_however_it_is_marked(read, text):
    targets = read(text)
    assert by_year(targets) == {2021: 50, 2022: 60}
    assert "2023 are partial" in said(targets)


WHOLE = [
    *(
        with_column("status", "final", words)
        for words in ("Jan-Dec", "through December", "12 months", "as of March 2024", "not partial", "Q1-Q4")
    ),
    with_column("source", "report", "Q2 report"),
    with_column("note", "", "up to date"),
    with_column("as_of", "3/1/2024", "3/1/2024"),
    with_column("end_date", "", "12/31/23"),
    YEARS + "Note: 2024 is partial and is not shown.\n",
    YEARS + "Note: 2023 has a 6-month lag.\n",
    YEARS + "Note: 2023 is provisional and may be incomplete.\n",
    YEARS + "Note: deaths occurring through December 31, 2023.\n",
    with_column("state", "Utah", "Utah*") + "Note: Iowa's count for 2023 is partial.\n",
    YEARS + "Note: data as of May 2024.\n",
    YEARS + "Source: Q3 2023 bulletin\n",
    YEARS + "Note: years run from July to June.\n",
    "Deaths from January 2021 to December 2023\n" + YEARS,
]


@pytest.mark.parametrize("text", WHOLE)
def test_a_whole_year_is_kept(read, text):
    assert by_year(read(text)) == {2021: 50, 2022: 60, 2023: 30}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (with_column("status", "final", "spring"), "status 'spring' of 2023"),
        (YEARS + "Note: 2023 stops in the spring.\n", "Check this note.*spring"),
        (YEARS + "Note: some records are incomplete.\n", "Check this note"),
        (YEARS + "Note: fiscal years.\n", "Check this note"),
        (YEARS.replace("2023", "2023*"), r"mark \* on 2023"),
        (YEARS + "Note: 2022-2023 are preliminary.\n", "2022 to 2023 are provisional"),
        (with_column("Sex", "Male", "Male"), r"only part.*Sex: Male"),
        (with_column("drug", "Heroin", "Heroin"), r"only part.*drug: Heroin"),
        (with_column("unit", "per 100,000", "per 100,000"), "unit: per 100,000"),
        ("Deaths in West Virginia\n" + YEARS, "name West Virginia.*--region"),
    ],
)
def test_what_cannot_be_acted_on_is_passed_on(read, text, words):
    targets = read(text)
    assert len(targets.rows) == 3
    assert re.search(words, said(targets))


@pytest.mark.parametrize(
    ("column", "cell", "place"),
    [
        ("Jurisdiction", "Kentucky", "Kentucky"),
        ("LocationAbbr", "KY", "Kentucky"),
        ("state_name", "kentucky", "Kentucky"),
        ("anything", "Kentucky", "Kentucky"),
        ("", "KY", "Kentucky"),
        ("State FIPS", "21", "Kentucky"),
        ("st", "OK", "Oklahoma"),
        ("Geography", "Lake District", "Lake District"),
        ("County", "Ohio", "Ohio County"),
        ("state,county", "KY,Pike", "Pike County, KY"),
        ("state,county", "KY,All", "Kentucky"),
        ("country,area", "US,Pike County", "Pike County"),
        ("check", "OK", None),
        ("Location", "Statewide", None),
        ("region", "'@home", "@home"),
    ],
)
def test_the_place_is_found_under_any_name(read, column, cell, place):
    assert read(f"{column},year,deaths\n{cell},2021,50\n{cell},2022,60\n").region == place


@pytest.mark.parametrize("slip", ["Kentuky", "<b>Kentucky</b>"])
def test_rows_whose_place_is_nearly_the_chosen_one_are_reported(read, slip):
    assert slip in said(read(with_column("state", "Kentucky", slip), "KY"))


def test_a_place_under_another_name_is_chosen_or_missed_like_any_other(read):
    text = "Location,year,deaths\nKentucky,2021,5\nUtah,2021,7\nAll,2021,12\nTotal,2021,12\n"
    assert by_year(read(text, "UT")) == {2021: 7}
    with pytest.raises(InputError, match="no rows for Ohio"):
        read(text, "OH")
    assert read("state,county,year,deaths\nKY,Pike,2021,5\nKY,Bell,2021,7\n", "bell").rows[0].value == 7


@pytest.mark.parametrize(
    "months",
    [
        "1/1/2021 2/1/2021 3/1/2021",
        "01/01/2021 01/02/2021 01/03/2021",
        "1/31/21 2/28/21 3/31/21",
        "15.01.2021 15.02.2021 15.03.2021",
        "Jan-21 Feb-21 Mar-21",
        "44197 44228 44256",
        "1/5/2021 2/5/2021 3/5/2021",
        "202101 2021-Feb 1-Mar-2021",
        "2021-01-01T00:00:00.000 2021M02 Mar2021",
    ],
)
def test_months_written_as_dates(read, months):
    targets = read("month,deaths\n" + "".join(f"{month},5\n" for month in months.split()))
    assert [round(12 * (row.start - 2021)) for row in targets.rows] == [0, 1, 2]


@pytest.mark.parametrize(
    "text",
    [
        ",2021,2022\nAll opioid deaths,50.0,60.0\nMethadone deaths,5.0,6.0\n",
        "Title: Deaths\nLocation,2021__Opioid Overdose Deaths,2021__Rate,2022__Opioid Overdose Deaths\n"
        "Utah,50,1.5,60\nIowa,NSD,NSD,9\n\nNotes\nSomething.\n",
        "state,deaths_2021,deaths_2022\nUT,50,60\n",
        "State,X2021,X2022,Total\nUT,50,60,110\n",
        "series;2022;2021\ndeaths;60;50\npopulation;900000;800000\n",
        "2021,2022\n50,60\n",
        "year,Opioid-related deaths\n2021,50\n2022,60\n",
    ],
)
def test_years_across_the_top_and_usual_names_for_deaths(read, text):
    targets = read(text, "UT")
    assert targets.rows == (Target(DEATHS, 2021, 2022, 50), Target(DEATHS, 2022, 2023, 60))
    assert targets.population == ({2021: 800_000, 2022: 900_000} if "population" in text else {})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",2021,2022\nHeroin,5,6\nFentanyl,7,8\n", "unclear.*'Heroin', 'Fentanyl'"),
        ("drug,Deaths 2021,Deaths 2022\nHeroin,5,6\nFentanyl,7,8\n", r"differ in drug \(Heroin, Fentanyl\)"),
        ("state,2021,2022\nUT,15.5,16.1\n", "may not be counts"),
        ("state,2021,2022\nUT,15,x\n", "line 2, column '2022'"),
        ("2018,1990\n2019,2100\n", "no header"),
        ("month,deaths\n2/3/2021,5\n", "unclear which part of '2/3/2021'"),
        ("month,deaths\n13/13/2021,5\n", "not a month"),
        ("year,deaths\n2021-22,5\n", "not a year"),
        ("year,quarter,deaths\n2021,1,5\n2022,1,6\n", "column 'quarter'"),
        ("month,deaths,note\n2021-01,5,cumulative\n", "marked 'cumulative'"),
        ("month,deaths,note\n2021-01,5,12-month moving average\n", "marked"),
    ],
)
def test_unclear_tables_are_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("column", ["Geography", "rolling_12_month_deaths", "rate"])
def test_a_hint_is_only_for_a_close_match(read, column):
    with pytest.raises(InputError, match="no values to fit") as caught:
        read(f"month,{column}\n2021-01,5\n")
    assert not re.search("Did you mean|relapse|illicit", str(caught.value))
    assert ("12 month-ending" in str(caught.value)) == ("rolling" in column)


@pytest.mark.parametrize(
    "text",
    [
        "month,deaths,period\n2021-06,50,12 month-ending\n",
        "month,deaths,type\n2021-06,50,Rolling 12 months\n",
        "month,deaths,note\n2021-06,50,trailing twelve-month total\n",
        "12-month ending counts\nmonth,deaths\n2021-06,50\n",
        "month,deaths\n2021-06,50\nNote: deaths in the previous 12 months\n",
        "year,deaths,period\n2021,50,12 months ending June\n",
    ],
)
def test_totals_over_twelve_months_are_not_taken_for_months(read, text):
    targets = read(text)
    assert targets.rows == (Target(DEATHS, 2020.5, 2021.5, 50),)
    assert "12 months ending" in said(targets)


def test_a_note_about_the_last_twelve_months_leaves_months_as_they_are(read):
    (row,) = read("month,deaths\n2021-07,50\nNote: the last 12 months are provisional\n").rows
    assert (row.start, row.provisional) == (2021.5, True)
