"""Scenario files: they say what the named scenarios say, and every mistake names its line."""

import numpy as np
import pytest
from toys import ohio

from compartmental import InputError, Series
from compartmental.engines.expected import expected
from opioidsim._study.choices import study_from
from opioidsim._study.options import StudyOptions

PAPERS_DATES = 'start = "2020-08"\nramp_months = 5\nshape = "smooth"\nend = "{}-06"\n'


@pytest.fixture
def read(tmp_path):
    def study(text, encoding="utf-8"):
        (tmp_path / "plan.toml").write_bytes(text.encode(encoding))
        return study_from(StudyOptions("opym2023", scenario=tmp_path / "plan.toml"))

    return study


def lever(name, value, dates=""):
    return f'[[lever]]\nname = "{name}"\nvalue = {value}\n{dates}'


def flows(setup):
    return expected(setup).flows


def test_levers_with_the_papers_dates_are_its_named_scenario(read):
    levers = {"initiation": 5, "retention": 1, "naloxone": 0.9, "prevention": 0.5}
    study = read("".join(lever(name, value, PAPERS_DATES.format(2023)) for name, value in levers.items()))
    np.testing.assert_allclose(flows(study.setup()), flows(ohio(scenario="hcs-5x-3y")), rtol=1e-9)


def test_a_lever_replaces_the_same_one_of_the_scenario_it_is_based_on(read):
    study = read('based_on = "hcs-2x-2y"\n' + lever("initiation", 5, "end = 2022-06-30"))
    np.testing.assert_allclose(flows(study.setup()), flows(ohio(scenario="hcs-5x-2y")), rtol=1e-9)


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ('"2018-04"', '"2018-06"'),
        ("2018-04-01", "2018-06-30"),
        ("2018-03-15", "2018-07-01"),
        (2018.25, 2018.5),
    ],
)
def test_every_way_to_write_a_date_gives_april_to_june(read, start, end):
    run = expected(read(lever("overdose", 0, f"start = {start}\nend = {end}")).setup())
    assert np.flatnonzero(run["overdose_deaths"] == 0).tolist() == [39, 40, 41]


def test_one_lever_can_have_two_strengths_in_turn(read):
    text = lever("retention", 1, "end = 2023\n") + lever("retention", 0.5, "start = 2023\nramp_months = 0")
    assert len(read(text).policies[0].scenario.settings) == 2


def test_a_moved_start_takes_the_levers_own_ramp_along(read):
    run = expected(read(lever("prevention", 0, "start = 2017")).setup())
    entering = run["rx_misuse_incidence"] / run["rx_misuse_incidence"][0]
    x = np.arange(6) / 5
    np.testing.assert_allclose(entering[24:30], 1 - (6 * x**5 - 15 * x**4 + 10 * x**3), atol=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_parameters_and_series_in_any_encoding(read, encoding):
    text = 'name = "Café #1"\r\n[parameters]\r\nm_R = 0.002\r\nbup_share = { 2015 = 0.7, 2020 = 0.8 }\r\n'
    scenario = read(text, encoding).policies[0].scenario
    assert scenario.name == "Café #1"
    assert scenario.parameters == {"m_R": 0.002, "bup_share": Series((2015, 2020), (0.7, 0.8))}


# A sound lever and rule come first, so that the right table has to be found. `<<` marks the line at fault.
SOUND = lever("naloxone", 0.9) + '[[rule]]\nname = "first"\nmultiply = { overdose = 0.5 }\ncoverage = 0.5\n'
RULE = '[[rule]]\nname = "coverage of #2 months, by age"\n'
EFFECT = "multiply = { overdose = 0.5 }\n"
CORRELATION = "[[correlation]]\nvalue = 0.5\nbetween = {}\n"


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        ('[[lever]]\nvalue = 2\nname = "initation" <<', "Did you mean 'initiation'"),
        ('[[lever]]\nname = "retention"\nvalue = 2 <<', "from 0 to 1"),
        ('[[lever]]\nname = "retention"\nvalue = "1" <<', "valid number"),
        ('[[lever]]\nname = "retention"\nvalue = 0,5 <<', "decimals with a point"),
        ('[[lever]]\nname = "retention"\nvalu = 1 <<', "Did you mean 'value'"),
        ('[[lever]] <<\nname = "retention"', "'value' is missing"),
        (lever("retention", 1, "start = 2022\nend = 2021 <<"), "after the start"),
        (lever("retention", 1, "start = 202107 <<"), "the model runs from 2015"),
        (lever("retention", 1, 'start = "July 2021" <<'), "Give a date"),
        (lever("retention", 1, 'start = "2021-13" <<'), "month must be"),
        (lever("retention", 1, "start = 2021-07 <<"), "not valid TOML"),
        (lever("retention", 1, "ramp_months = -2 <<"), "ramp"),
        (lever("retention", 1, 'shape = "cubic" <<'), "'linear' or 'smooth'"),
        (lever("retention", 0.6) + lever("retention", "0.6 <<", "start = 2024"), "comes to 1.2"),
        ("[parameters]\nm_R1 = 0.1\nm_r = 0.1 <<", "Did you mean 'm_R'"),
        ("[parameters]\nm_R = 0.1\nbup_share = 80 <<", "from 0 to 1"),
        ("[parameters]\nm_R = 0.1\nbup_share = true <<", "not a number"),
        ("[parameters]\nm_R = 0.1\nbup_share = nan <<", "from 0 to 1"),
        ("[[rules]] <<\n" + EFFECT, "Did you mean 'rule'"),
        ("[[rule]] <<\nmonths = 1", "no effect"),
        (RULE + EFFECT + 'states = ["R", "OUDrell"] <<', "Did you mean 'OUDrel'"),
        (RULE + EFFECT + 'state = "R" <<', "Did you mean 'states'"),
        (RULE + EFFECT + "months = [3, 1] <<", "go upward"),
        (RULE + EFFECT + "months = [0, 2.5] <<", "whole numbers"),
        (RULE + EFFECT + "months = [0, 1, 2] <<", "a pair"),
        (RULE + EFFECT + "months = inf <<", "go upward"),
        (RULE + "multiply = { illicit_incidence = 0.5 } <<", "brings new people in"),
        ("[[frailty]]\nvariance = 1\nflows = [] <<", "at least one"),
        (
            CORRELATION.format('["a", "b"]') + CORRELATION.format('["b", "a"] <<'),
            "already have a correlation",
        ),
        (RULE + EFFECT + "coverage = 80 <<", "from 0 to 1"),
        (RULE + EFFECT + "places = -1 <<", "0 or more"),
        (RULE + EFFECT + "rank = [90, 100] <<", "within 0 to 1"),
        (RULE + EFFECT + "rank = [0.9, 1] <<", "Add a frailty"),
        (RULE + EFFECT + "age = { min = 65 } <<", "nobody has one"),
        (RULE + EFFECT + 'attributes = { sex = "F" } <<', "unknown attribute 'sex'"),
        (RULE + EFFECT + "past = { relapses = 2 } <<", "Did you mean 'relapse'"),
        (RULE + EFFECT + 'states = "R"\nremembered = 3 <<', "has a memory"),
        (RULE + EFFECT + "start = 2022\nend = 2021 <<", "after its start"),
        (RULE + EFFECT + "start = 21 <<", "the model runs from 2015"),
        (RULE + 'states = "PN" <<\nmultiply = { relapse = 0.5 }', "does nothing"),
        (RULE + "multiply = { overdose = -1 } <<", "0 or more"),
        (RULE + "[rule.multiply]\nrelapse = 1\noverdoze = 1 <<", "Did you mean 'overdose'"),
        (RULE + "offer = { initiation = 25 } <<", "from 0 to 1"),
        (RULE + "offer = { overdose = 0.1 } <<", "not an overdose"),
        (RULE + "offer = { initiation = 0.1, stopping = 0.1 } <<", "a rule for each"),
        ('[[rule]] <<\nname = "first"\n' + EFFECT, "two rules have this name"),
        ('[[frailty]]\nflows = "overdose"\nvariance = -1 <<', "from 0 to 100"),
        ('[[frailty]]\nvariance = 1\nflows = "overdoze" <<', "Did you mean 'overdose'"),
    ],
)
def test_a_mistake_names_its_line(read, mistake, said):
    text = SOUND + mistake
    line = text[: text.index("<<")].count("\n") + 1
    with pytest.raises(InputError, match=rf"plan\.toml, line {line}:") as refusal:
        read(text.replace(" <<", ""))
    assert said in str(refusal.value)


def test_a_mistake_at_the_top_names_its_line(read):
    with pytest.raises(InputError, match=r"line 2: .*Did you mean 'naloxone'"):
        read('name = "mine"\nbased_on = "naloxon"')
    with pytest.raises(InputError, match=r"line 1: .*double brackets"):
        read('[lever]\nname = "naloxone"\nvalue = 0.9')


def test_a_table_of_draws_may_have_remarks_and_spell_its_region_in_any_way(tmp_path):
    (tmp_path / "draws.csv").write_text(
        "Region;m_R;Remarks\nOH;0,001;low\nohio.;0,002;\nＯｈｉｏ;0,003;high", "utf-16"
    )
    study = study_from(StudyOptions("opym2023", params=tmp_path / "draws.csv"))
    assert (study.region, [draw["m_R"] for draw in study.draws]) == ("OH", [0.001, 0.002, 0.003])


def test_another_code_page_is_refused_rather_than_garbled(read):
    text = '# План\nname = "План"'
    assert read(text).policies[0].name == read(text, "utf-16").policies[0].name == "План"
    with pytest.raises(InputError, match=r"line 1: .*Save it as UTF-8"):
        read(text, "cp1251")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a." * 200_000 + "a = 1", "line 1: a name has more than 10 parts"),
        ("\n[" + '"a" . ' * 100_000 + "a]", "line 2: a name has more than 10 parts"),
        ("[parameters]\nm_ID = " + "9" * 400, "line 2: a name or number has 200"),
        (lever("naloxone", 0) * 1001, r"1,001 of \[\[lever\]\]"),
        ("[[frailty]]\nflows = [" + '"overdose",' * 20_001 + "]", "more than 20,000 values"),
        ("[population.attributes]\n" + "".join(f"a{n} = {{x = 1}}\n" for n in range(51)), "51 attributes"),
    ],
    ids=["key", "heading", "number", "levers", "values", "attributes"],
)
def test_shapes_that_would_take_minutes_are_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_text_and_comments_may_be_any_shape(read):
    long = "a." * 50 + "-" * 300
    assert read(f"# {long}\ndescription = '''\n{long}'''\nname = \"\\\"{long}\"\n" + lever("naloxone", 0.1))
