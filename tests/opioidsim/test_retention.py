"""`retention`: the curves and fits, and the tables of spells that it reads or refuses."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter
from outside import outside_file
from spells import trial

import opioidsim
from opioidsim import InputError
from opioidsim._analysis.retention.forms import fits_of
from opioidsim._analysis.retention.spells import kaplan_meier, spells_of
from opioidsim._files.spell_table import SpellColumns, read_spells

# Worked out apart from this code: retained at day 140, AIC of the constant, Weibull and frailty, and
# the Weibull's shape and the frailty's variance.
CHECK_VALUES = {
    "buprenorphine": (0.486, [2115.3, 2008.1, 2004.5], [0.53, 2.84]),
    "methadone": (0.771, [938.4, 928.4, 928.6], [0.70, 4.39]),
}
LENGTHS, DATES = {"duration": "d", "event": "e"}, {"start": "s", "end": "f", "event": "e"}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **columns):
    Path("spells.csv").write_text(text, encoding="utf-8")
    unset = dict.fromkeys(["duration", "unit", "start", "end", "until", "event", "by"])
    return read_spells(Path("spells.csv"), SpellColumns(**unset | columns), 30.0)[0]


def patients():
    table = pd.read_csv(outside_file("data/ctn0094_persons.csv")).query(
        "trial == 'CTN-0027' and started == 1"
    )
    return table.rename(columns={"dropout_days": "days", "dropout": "left"})


@pytest.mark.parametrize("table", [trial, patients])
def test_the_trial_gives_its_check_values(table):
    table().to_csv("trial.csv", index=False)
    result = opioidsim.retention("trial.csv", duration="days", event="left", by="arm", month_days=28)
    curves = result.tables["curves"].set_index(["group", "form", "month"])["retained"]
    aic = result.tables["fits"].set_index(["group", "form"])["aic"]
    estimates = result.tables["estimates"].set_index(["group", "parameter"])["estimate"].to_dict()
    for arm, (retained, aics, seconds) in CHECK_VALUES.items():
        assert round(curves[arm, "observed", 5], 3) == round(curves[arm, "by-month", 5], 3) == retained
        assert [round(aic[arm, form], 1) for form in ("constant", "weibull", "frailty")] == aics
        assert [round(estimates[arm, name], 2) for name in ("shape", "variance")] == seconds
    said = " ".join(repr(result).split())
    assert "The best fit is the gamma frailty, and the Weibull fits about as well" in said
    assert "What these data cannot tell apart" in said


def drawn(form, size, rng):
    """Months to dropout, with censoring at any time in two years."""
    hazard = rng.exponential(size=size)
    months = {
        "constant": hazard / 0.3,
        "weibull": (hazard / 0.3) ** (1 / 0.6),
        "frailty": hazard / (0.3 * rng.gamma(1 / 2, 2, size)),
    }[form]
    followed = rng.uniform(0, 24, size)
    return np.minimum(months, followed), months < followed


def test_kaplan_meier_and_its_interval_are_those_of_lifelines():
    months, ended = drawn("weibull", 400, np.random.default_rng(1))
    months = np.ceil(months * 4) / 4  # so that events and censoring tie
    ours, theirs = kaplan_meier(spells_of(months, ended)), KaplanMeierFitter().fit(months, ended)
    assert ours["retained"] == pytest.approx(theirs.predict(ours["month"]).to_numpy())
    bounds = theirs.confidence_interval_.reindex(ours["month"], method="ffill").to_numpy()
    assert np.column_stack([ours["low"], ours["high"]]) == pytest.approx(bounds, abs=1e-6)


@pytest.mark.parametrize(
    ("form", "truth"),
    [("constant", {}), ("weibull", {"shape": 0.6}), ("frailty", {"variance": 2.0})],
)
def test_the_true_form_is_recovered_though_censoring_falls_within_months(form, truth):
    fits = fits_of(spells_of(*drawn(form, 50_000, np.random.default_rng(2))))
    for name, value in {"rate": 0.3, **truth}.items():
        estimate, low, high = fits[form].estimates[name]
        assert abs(estimate - value) < high - low < 0.1 * value  # four standard errors
    # The monthly hazards hold every form, so their gain is chi-squared on about 22 degrees of freedom.
    assert 5 < 2 * (fits["by-month"].log_likelihood - fits[form].log_likelihood) < 55
    assert all(fits[form].aic < fit.aic + 6 for fit in fits.values())


def test_a_constant_rate_has_its_closed_form_and_a_binomial_interval():
    # Everyone is seen for two whole months, so the 1,700 months at risk are trials, of which 400 fail.
    months, ended = np.repeat([1, 2, 2], [300, 100, 600]), np.repeat([True, True, False], [300, 100, 600])
    fit, leaving = fits_of(spells_of(months, ended))["constant"], 400 / 1700
    spread = 1.96 * np.sqrt(leaving * (1 - leaving) / 1700)
    rates = -np.log1p(-np.array([leaving, leaving - spread, leaving + spread]))
    assert fit.estimates["rate"] == pytest.approx(rates, rel=4e-3)
    curve = fit.curve(np.array([3.0]))
    assert [curve[end][0] for end in ("retained", "high", "low")] == pytest.approx(
        np.exp(-3 * rates), rel=6e-3
    )


@settings(max_examples=10)
@given(st.lists(st.tuples(st.floats(0, 40), st.booleans()), max_size=12), st.floats(1.01, 40))
def test_any_few_spells_give_curves_that_fall_from_one(rows, ending):
    months, ended = map(np.array, zip((ending, True), *rows, strict=True))
    for fit in fits_of(spells_of(months, ended)).values():
        curve = fit.curve(np.arange(25.0))
        assert np.isfinite(fit.aic) and curve["retained"][0] == 1 and (np.diff(curve["retained"]) <= 0).all()
        assert ((curve["low"] <= curve["retained"]) & (curve["retained"] <= curve["high"])).all()


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("d,e\n60,1\n90,0\n", LENGTHS),
        ("d;e\n2,0;Yes\n3,0;no\n", LENGTHS | {"unit": "months"}),
        ("s,f,e\n2020-01-20,2020-03-20,TRUE\n2020-03-02,2020-05-31,FALSE\n", DATES),
        ("s,f,e\n1/20/2020,3/20/2020 10:15,1\n3/2/2020,5/31/2020,0\n", DATES),
        ("s,f,e\n20/01/2020,20/03/2020,1\n02/03/2020,31/05/2020,0\n", DATES),
        ("s,f,e\n20JAN2020,20 March 2020,1\n02MAR2020,31-May-2020,0\n", DATES),
        ("s,f\n2020-01-20,2020-03-20\n2020-03-02,\n", DATES | {"event": None, "until": "2020-05-31"}),
        ("s,f,e\n2020-01-20,2020-03-20,1\n2020-03-02,2020-09-01,1\n", DATES | {"until": "2020-05-31"}),
    ],
)
def test_lengths_and_dates_in_any_usual_form_are_the_same_spells(text, columns):
    (spells,) = read(text, **columns).values()
    assert (spells.times, spells.ended, spells.censored) == ((2, 3), (1, 0), (0, 1))


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("d,e\n40,1\n-3,0\n", LENGTHS, "line 3, column 'd': '-3' is negative"),
        ("d,e\n40,1\n,0\n", LENGTHS, "line 3, column 'd'"),
        ("d,e\n40,1\n50,2\n", LENGTHS, "line 3, column 'e': '2' is not yes or no"),
        ("d,e\n40,1\n50,\n", LENGTHS, "line 3, column 'e'"),
        ("d,e,g\n40,1,a\n50,0,b\n", LENGTHS | {"by": "g"}, "line 3, column 'e': no spell of group 'b' ends"),
        ("d,e\n4,1\n6,0\n", LENGTHS, "line 2, column 'd': .* Check --unit"),
        ("weeks,e\n40,1\n", LENGTHS | {"duration": "weeks"}, "Give --unit"),
        ("d,censored\n40,1\n", LENGTHS | {"event": "censored"}, "suggests the opposite"),
        ("s,f,e\n2020-01-01,2020-05-01,1\n2020-03-01,2020-02-01,0\n", DATES, "line 3, column 'f': .* before"),
        ("s,f,e\n03/04/2020,2020-09-01,1\n", DATES, "line 2, column 's': .* its day or its month first"),
        ("s,f,e\n13/04/2020,2020-09-01,1\n04/13/2020,2020-09-01,1\n", DATES, "line 3, column 's': .* line 2"),
        ("s,f,e\n13/04/20,2020-09-01,1\n", DATES, "line 2, column 's': .* four-digit year"),
        ("s,f,e\n2020-02-30,2020-09-01,1\n", DATES, "line 2, column 's'"),
        ("s,f,e\n2020-01-01,,0\n", DATES, "line 2, column 'f': .* --until"),
        ("d,e\n40,1\n", {"duration": "d"}, "with --event"),
        ("d,e\n40,1\n", {"event": "e"}, "with --duration"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, **columns)


def test_groups_stay_text_get_safe_files_and_repeat_without_the_table(cli):
    names = ["=1+1", '<b>"$x$"</b>', "../A", "a"]
    table = pd.DataFrame({"g": np.repeat(names, 3), "d": [20, 70, 90] * 4, "e": [1, 1, 0] * 4})
    table.to_csv("spells.csv", index=False)
    assert cli("retention spells.csv --duration d --event e --by g --out first").status == 0
    first = opioidsim.load("first")
    files = first.tables["fits"].set_index("scenario_file")["group"]
    assert set(files) == set(names) and len({name.lower() for name in files.index}) == 16
    for file, group in files.items():
        assert group in tomllib.loads(Path("first", file).read_text(encoding="utf-8"))["description"]
    assert '<b>"' not in Path("first/report.html").read_text(encoding="utf-8")
    assert "'=1+1" in Path("first/fits.csv").read_text(encoding="utf-8-sig")
    Path("spells.csv").unlink()
    pd.testing.assert_frame_equal(opioidsim.repeat("first").tables["curves"], first.tables["curves"])
