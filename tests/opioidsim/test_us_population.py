"""`--population us`: the ages and sexes of those who die, other deaths, and the life that is left."""

import numpy as np
import pandas as pd
import pytest

import opioidsim
from compartmental.models.opym_current import ages
from opioidsim import InputError

MODEL, US = "opym-current", {"population": "us", "draws": 1, "threads": 1}


@pytest.fixture(scope="module")
def spells(tmp_path_factory):
    """Each with the person's sex, and their age as it ended."""
    folder = tmp_path_factory.mktemp("us") / "run"
    result = opioidsim.run(MODEL, region="US", scale=0.035, end=2025, histories="all", out=folder, **US)
    table = result.histories.merge(
        pd.read_parquet(folder / "persons.parquet", columns=["person", "joined", "age", "sex"]), on="person"
    )
    table["year"] = np.floor(table["end"] - 1 / 24)
    return table.assign(age_then=table["age"] + table["year"] - np.floor(table["joined"] - 1 / 24).clip(2015))


def test_persons_die_at_the_recorded_ages_and_sexes(spells):
    dead = spells[spells["exit"].astype(str).str.startswith("overdose")]
    for years in (range(2015, 2020), range(2020, 2025)):
        own = dead[dead["year"].isin(years)]
        shares = pd.crosstab(own["sex"], ((own["age_then"] - 15) // 10).clip(0, 5), normalize=True).to_numpy()
        counts = ages.recorded_deaths()[..., years.start - 2015 : years.stop - 2015].sum(axis=2)
        counts = np.column_stack([counts[:, :5], counts[:, 5:].sum(axis=1)])
        assert len(own) > 3000
        assert shares == pytest.approx(counts / counts.sum(), abs=0.025)  # four standard errors


def test_other_deaths_are_the_life_tables_with_the_excess(spells):
    hazards = -np.log1p(
        -pd.read_csv(ages.TABLE.parents[1] / "recorded/life_table.csv", comment="#")[["female", "male"]]
    )
    first = spells[(spells["start"] == 2015) & (spells["age"] >= 50)]
    years = first["end"].clip(upper=2016) - 2015
    died = first["exit"].astype(str).str.startswith("death") & (first["year"] == 2015)
    table = hazards.to_numpy()[first["age"].astype(int), (first["sex"] == "male").to_numpy(int)]
    for rows, excess in [
        (first["state"].isin(["PN", "IN"]), 0),
        (~first["state"].isin(["PN", "IN"]), 0.0098),
    ]:
        wanted = ((table + excess) * years)[rows].sum()
        assert wanted > 200 and died[rows].sum() == pytest.approx(wanted, abs=4 * np.sqrt(wanted))


def test_the_shipped_shares_are_the_fitted_ones():
    assert ages.shipped_shares() == pytest.approx(ages.fitted_shares(), abs=2e-5)


def test_a_death_loses_the_life_left_by_age_and_sex_in_both_engines(no_futures):
    choices = {"scenario": "naloxone", "discount": 0, "end": 2028, **US}
    solved, persons = (
        opioidsim.compare(MODEL, **choices, **more) for more in ({"engine": "expected"}, {"scale": 1})
    )
    (found,), (stepped,) = solved.summary["comparisons"], persons.summary["comparisons"]
    assert solved.summary["life_years_basis"] == "lifetime"
    # By hand, for those who died in 2024: life expectancy in the middle of each band, with the excess.
    alive = np.exp(-np.cumsum(ages.other_death() + ages.EXCESS, axis=1))
    left = np.array([[own[age:].sum() / own[age - 1] + 0.5 for age in range(20, 81, 10)] for own in alive])
    deaths = ages.recorded_deaths()[..., -1]
    each = found["life_years_gained"]["mean"] / found["deaths_averted"]["mean"]
    assert each == pytest.approx((left * deaths).sum() / deaths.sum(), rel=0.05)
    years = stepped["life_years_gained"]
    assert abs(years["mean"] - found["life_years_gained"]["mean"]) < years["mc_high"] - years["mc_low"]
    assert years["mc_high"] - years["mc_low"] < 0.5 * years["mean"]
    assert any("Deaths cannot tell how many people" in note for note in solved.summary["notes"])


def test_the_kernel_that_a_long_run_compiles_for_its_own_shape_gives_the_same_lives(monkeypatch):
    usual = opioidsim.run(MODEL, scale=0.02, end=2020, **US).series
    monkeypatch.setattr("microsim.kernel.personal_run._LONG_RUN", 0)
    assert opioidsim.run(MODEL, scale=0.02, end=2020, **US).series.equals(usual)


def test_it_is_refused_for_other_models():
    with pytest.raises(InputError, match="is for opym-current"):
        opioidsim.run("opym2023", population="us")
