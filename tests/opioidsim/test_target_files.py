import pytest
from outside import outside_file

from compartmental.errors import InputError
from opioidsim._files.targets.read import Target, read_targets

DEATHS = "overdose_deaths"
ALL_OPIOIDS = "MCD - ICD-10 Codes: T40.0 (Opium); T40.1; T40.2; T40.3; T40.4;\nT40.6 (Other)"
OVERDOSES = "Drug/Alcohol Induced Causes: Drug poisonings (overdose) Unintentional (X40-X44)"
UNDERLYING = "UCD - ICD-10 Codes: X40 X41 X42 X43 X44 X60 X61 X62 X63 X64 X85 Y10 Y11 Y12 Y13 Y14"


@pytest.fixture
def read(tmp_path):
    def read(text, region=None):
        (tmp_path / "t.txt").write_text(text, encoding="utf-8")
        return read_targets(tmp_path / "t.txt", region, [DEATHS, "PN", "on_moud"])

    return read


def export(*settings, rows="\t2020\t2020\t50\n"):
    footer = "\n".join(["---", "Dataset: Multiple Cause of Death", "Query Parameters:", *settings, "---"])
    return f"Notes\tYear\tYear Code\tDeaths\n{rows}Total\t\t\t50\n{footer}\n"


def sample(name, region):
    return read_targets(outside_file(f"samples/wonder/{name}"), region, [DEATHS])


def by_year(targets):
    return {row.start: row.value for row in targets.rows}


def test_the_long_shape_of_the_papers(read):
    text = "region,measure,first_year,last_year,value\nKY,pn,2015,2016,9.5\nOH,PN,2015,2016,1\n"
    assert read(text, "kentucky").rows == (Target("PN", 2015, 2017, 9.5),)


def test_the_wide_shape_with_status_and_population(read):
    targets = read(
        'Year,Deaths,on_moud,Population,Status,Rate\n2020,"1,330",9,1793716,final,1\n'
        "2021,1253,,1785526,Provisional,2\n2022,40,,1775156,partial,3\nTotal,2623,,,,\n",
        "wv",
    )
    assert targets.region == "West Virginia"
    assert targets.rows == (
        Target("on_moud", 2020, 2021, 9),
        Target(DEATHS, 2020, 2021, 1330),
        Target(DEATHS, 2021, 2022, 1253, provisional=True),
    )
    assert targets.population[2021] == 1785526
    for words in ("ignored: Rate", "missing for 2021 to 2022", "2021 are provisional", "2022 are partial"):
        assert words in " ".join(targets.warnings)


@pytest.mark.parametrize("month", ["12", "Dec", "december", "2019/12", "2019-12-01", "Dec., 2019", "Dec-19"])
def test_december_ends_with_its_year(read, month):
    assert read(f"year\tmonth\tdeaths\n2019\t{month}\t5\n").rows == (Target(DEATHS, 2019 + 11 / 12, 2020, 5),)


@pytest.mark.parametrize(
    ("text", "region", "cause"),
    [
        ("state,year,deaths\nOhio,2020,5\nKY,2020,6\n", None, "several regions"),
        ("state,year,deaths\nOhio,2020,5\nKY,2020,6\n", "Kentuky", "Did you mean 'Kentucky'"),
        ("state,year,deaths\nOhio,2020,5\nKY,2020,6\n", "US", "no rows for United States"),
        ("state,year,deaths\nOhio,2020,5\n,2021,6\n", "OH", "line 3.*blank"),
        ("year,deaths\n2020,5\n2020,6\n", None, "line 3.*already given on line 2"),
        ("year,deaths\n2020,-5\n", None, "negative"),
        ("year,deaths\n20,5\n", None, "not a year"),
        ("year,month,deaths\n2020,13,5\n", None, "not a month"),
        ("year,month,deaths\n2020,2019/01,5\n", None, "not in 2020"),
        ("first_year,last_year,deaths\n2020,2019,5\n", None, "before"),
        ("year,deaths\n2020,Suppressed\n", None, "no usable value"),
        ("year,overdose_death\n2020,5\n", None, "Did you mean 'overdose_deaths'"),
        ("series,year,value\non_mud,2020,5\n", None, "line 2.*Did you mean 'on_moud'"),
        ("state,deaths\nOhio,5\n", None, "no column 'year'"),
        ("Year Code,Sex Code,Deaths\n2020,F,5\n2020,M,6\n", None, "without grouping by Sex"),
        (export(ALL_OPIOIDS), "WV", "it covers United States"),
        (export("States: Ohio (39)"), "WV", "it covers Ohio"),
        (export("States: Ohio (39); Utah (49)"), "OH", r"it covers Ohio \+ Utah"),
        (export("Year/Month: Jan., 2020; Feb., 2020"), None, "single months"),
    ],
)
def test_faults_are_refused_with_their_cause(read, text, region, cause):
    with pytest.raises(InputError, match=cause):
        read(text, region)


def test_the_right_query_draws_no_warning(read):
    targets = read(export(ALL_OPIOIDS, "Gender: All", "States: West Virginia (54)", UNDERLYING), "WV")
    assert (targets.rows, targets.warnings) == ((Target(DEATHS, 2020, 2021, 50),), ())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (("MCD - ICD-10 Codes: T40.1 (Heroin)", UNDERLYING), "only some opioids (T40.1, heroin)"),
        (("MCD - ICD-10 Codes: T40.5 (Cocaine)", UNDERLYING), "not opioids"),
        ((ALL_OPIOIDS + "; T43.6", UNDERLYING), "also counts other drugs or causes (T43.6)"),
        ((UNDERLYING,), "not limited to opioids"),
        ((ALL_OPIOIDS,), "any underlying cause"),
        ((ALL_OPIOIDS, OVERDOSES), "underlying causes are X40, X41, X42, X43, X44, whereas"),
        ((ALL_OPIOIDS, UNDERLYING, "Sex: Male"), "part of the population (Sex: Male)"),
    ],
)
def test_another_query_draws_its_warning(read, settings, words):
    (warning,) = read(export(*settings)).warnings
    assert words in warning


def test_the_workbook_adds_up_to_the_national_totals_where_nothing_is_suppressed():
    targets = sample("any_opioid_state_year_1999_2020.xlsx", "US")
    assert (by_year(targets)[2015], by_year(targets)[2020]) == (33_091, 68_630)
    assert 1999 not in by_year(targets)
    assert "some opioids" not in " ".join(targets.warnings)


def test_rows_that_wonder_left_out_are_not_zero():
    targets = sample("synthetic_opioid_state_year_1999_2020.csv", "AL")
    assert list(by_year(targets).items())[:3] == [(1999, 10), (2000, 11), (2004, 12)]
    assert targets.population[1999] == 4_430_141
    assert "only some opioids" in targets.warnings[0]
    assert "no row for 2001 to 2003" in targets.warnings[1]


def test_the_export_of_two_drugs_together():
    targets = sample("cocaine_fentanyl_state_year_2015_2016.txt", "Alabama")
    assert by_year(targets) == {2016: 31}
    assert "together (T40.4, T40.5)" in targets.warnings[1]
    assert "suppressed or missing for 2015" in targets.warnings[2]


def test_the_monthly_export_without_a_footer():
    targets = sample("synthetic_opioid_4states_month_2018_2025_provisional.csv", "NY")
    assert targets.rows[0] == Target(DEATHS, 2018, 2018 + 1 / 12, 211)
    assert [row.provisional for row in targets.rows] == [False] * 72 + [True] * 15
    assert not targets.population
    for words, warning in zip(("only some opioids", "provisional", "partial"), targets.warnings, strict=True):
        assert words in warning
