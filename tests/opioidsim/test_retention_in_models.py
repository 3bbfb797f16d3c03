"""Retention and relapse as parameters, hazard ratios by months, and the files that `retention` writes."""

from pathlib import Path

import numpy as np
import pytest
from spells import trial
from toys import decay

import opioidsim
from opioidsim import InputError, Probability

MODELS = ["opym2023", "opym-current"]
MONTH = 365.25 / 12 / 28  # a model's, in the trial's


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("retention")
    trial(["buprenorphine"]).to_csv(folder / "trial.csv", index=False)
    return opioidsim.retention(
        folder / "trial.csv", duration="days", event="left", month_days=28, out=folder / "fit"
    )


def series(result, measure):
    return result.series.query("measure == @measure")["value"].to_numpy()


@pytest.mark.parametrize("model", MODELS)
def test_each_medications_months_can_be_set(model):
    values = {"bup_share": 0.75, "retention_bup_3": 0.6, "retention_methadone_3": 0.8}
    values |= {"relapse_share_bup_3": 0.5, "relapse_share_methadone_3": 0.25}
    values |= {
        f"relapse_after_{drug}_{m}": r for drug, r in [("bup", 0.2), ("methadone", 0.04)] for m in range(1, 8)
    }
    usual, run = (
        opioidsim.run(model, engine="expected", draws=1, end=2016, set=own)
        for own in ({"bup_share": 0.75}, values)
    )
    assert series(run, "R4")[1:] / series(run, "R3")[:-1] == pytest.approx(0.75 * 0.6 + 0.25 * 0.8)
    assert series(run, "R3")[1:] / series(run, "R2")[:-1] == pytest.approx(0.75 * 0.82 + 0.25 * 0.89)
    stopped = sum(series(run, f"PR{level}") for level in [*"123456", "7p"])
    assert series(run, "relapse_PR") / stopped[:-1] == pytest.approx(0.75 * 0.2 + 0.25 * 0.04)
    paper = 0.75 * np.array([0.27, 0.157, 0.104, 0.073, 0.054, 0.04, 0.016])
    paper += 0.25 * np.array([0.17, 0.095, 0.062, 0.044, 0.032, 0.024, 0.01])
    for result, third in [(usual, paper[2]), (run, 0.75 * 0.4 * 0.5 + 0.25 * 0.2 * 0.25)]:
        on = np.array([series(result, f"R{level}")[:-1] for level in [*"123456", "7p"]])
        assert series(result, "relapse_R") == pytest.approx(np.where(np.arange(7) == 2, third, paper) @ on)


@pytest.mark.parametrize("engine", ["expected", "microsim"])
def test_a_hazard_ratio_by_months_and_attribute_has_its_closed_form(engine):
    Path("people.toml").write_text(
        "[population]\nattributes.area = { a = 0.25, b = 0.75 }\n"
        '[[hazard_ratio]]\nflows = "out"\nattributes = { area = "b" }\nmonths = [2, 4]\nratio = 3\n'
    )
    alive = series(opioidsim.run(decay(Probability(0.1)), scenario="people.toml", engine=engine), "A")
    raised = np.cumprod([1, 0.9, 0.9, 0.7, 0.7, 0.7, *[0.9] * 7])
    wanted = 100_000 * (0.25 * 0.9 ** np.arange(13) + 0.75 * raised)
    assert alive == pytest.approx(wanted, abs=650 if engine == "microsim" else 1e-6)  # four standard errors


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("form", ["constant", "by-month", "weibull", "frailty"])
def test_persons_stay_as_the_fitted_curve_says(fitted, model, form):
    estimates = fitted.tables["estimates"].query("form == @form")["estimate"].to_numpy()
    t = np.arange(1, 5 if form == "by-month" else 25) * MONTH
    wanted = {
        "constant": lambda rate: np.exp(-rate * t),
        "by-month": lambda *hazards: np.exp(-np.interp(t, range(6), np.cumsum([0, *hazards]))),
        "weibull": lambda rate, shape: np.exp(-rate * t**shape),
        "frailty": lambda rate, variance: (1 + variance * rate * t) ** (-1 / variance),
    }[form](*estimates)
    file = fitted.folder / f"all-{form}.toml"
    spells = opioidsim.run(model, scenario=file, draws=1, scale=0.04, histories="all").histories
    # Spells begun in the last two years are unfinished, so they are left out.
    begun = spells.query(f"state == 'R' and 2015 < start < {spells['end'].max() - 2.1}")
    months = ((begun["end"] - begun["start"]) * 12).round().to_numpy()
    assert len(months) > 10_000
    assert [(months > m).mean() for m in range(1, len(t) + 1)] == pytest.approx(wanted, abs=0.02)


@pytest.mark.parametrize(("model", "form"), [("opym2023", "frailty"), ("opym-current", "weibull")])
def test_the_files_pass_the_crosscheck(fitted, model, form):
    file = fitted.folder / f"all-{form}.toml"
    assert opioidsim.crosscheck(model, scenario=file, end=2021).verdict == "pass"


def test_the_audit_refuses_rows_that_would_ignore_the_curve(fitted):
    file, rows = fitted.folder / "all-weibull.toml", ["long-treatment", "size"]
    result = opioidsim.audit(
        "opym2023", scenario=f"{file}+retention", relax=rows, scale=0.005, replicates=2, end=2022
    )
    assert any("'long-treatment'" in note and "own retention" in note for note in result.summary["notes"])


def test_two_corrections_that_differ_are_refused(fitted):
    files = [fitted.folder / f"all-{form}.toml" for form in ("constant", "by-month")]
    with pytest.raises(InputError, match="differ in retention_bup_1"):
        opioidsim.compare("opym2023", scenario=files, engine="expected")
