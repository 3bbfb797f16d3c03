"""Fitting `opym-current` to users' files, and the doubts that any model's fit can raise."""

from pathlib import Path

import pandas as pd
import pytest

import opioidsim
from opioidsim import InputError

MODEL = "opym-current"
TENNESSEE = dict(enumerate([1038, 1186, 1269, 1307, 1543, 2412, 3038, 3062, 2930, 1818], 2015))
VSRR = "State,Year,Month,Period,Indicator,Data Value\n"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(deaths, **columns):
    return pd.DataFrame({"year": list(deaths), "deaths": list(deaths.values()), **columns}).to_csv(
        index=False
    )


def fitted(text, model=MODEL, **options):
    Path("own.csv").write_text(text)
    return opioidsim.calibrate(model, targets="own.csv", **{"fits": 8, "threads": 1} | options)


def central(result):
    fit = result.tables["fit"].query("measure == 'overdose_deaths'")
    return dict(zip(fit["start"].astype(int), fit["best"], strict=True))


def said(result):
    return " ".join(repr(result).split())


def test_a_newer_year_moves_the_start_and_feeds_a_run():
    result = fitted(table({2026: 2000}), region="TN", keep_targets=True, out="tn")
    assert [central(result)[year] for year in (2024, 2026)] == pytest.approx([1818, 2000], abs=0.5)
    run = opioidsim.run(MODEL, params="tn")
    assert (
        run.summary["place"] == "TN" and "through December 2026" in said(run) and not result.summary["doubts"]
    )
    assert run.tables["yearly"]["mean"][:22].tolist() == pytest.approx(
        result.tables["yearly"]["mean"].tolist()
    )
    pd.testing.assert_frame_equal(opioidsim.repeat("tn").tables["ensemble"], result.tables["ensemble"])


@pytest.mark.parametrize(
    ("indicator", "power"),
    [('"Opioids (T40.0-T40.4,T40.6)"', 1), ('"Synthetic opioids, excl. methadone (T40.4)"', 0.82)],
)
def test_provisional_counts_give_ratios_and_never_levels(indicator, power):
    counts = {(2023, "December"): 510, (2024, "December"): 360, (2025, "December"): 180, (2026, "March"): 9}
    rows = [f"DC,{year},{month},12 month-ending,{indicator},{n}\n" for (year, month), n in counts.items()]
    found = central(fitted(VSRR + "".join(rows)))
    assert list(found)[-1] == 2025
    assert [found[2023], found[2024], found[2025]] == pytest.approx([350, 249, 249 * 0.5**power], abs=0.5)


def test_a_county_takes_its_states_people_per_head():
    state = (
        opioidsim.calibrate(MODEL, region="TN", fits=1)
        .tables["people"]
        .set_index(["measure", "year"])["mean"]
    )
    text = table({2022: 500, 2023: 470, 2024: 0}, county="Knox", state="TN", population=682_917)
    county = fitted(text, fits=1, out="knox")
    people = county.tables["people"].set_index(["measure", "year"])["mean"]
    assert people.xs(2019, level=1).tolist() == pytest.approx(
        (state.xs(2019, level=1) / 10).tolist(), rel=1e-3
    )
    assert central(county)[2024] < 0.5 and "add --keep-targets" in said(county)
    run = opioidsim.run(MODEL, params="knox")
    assert (run.summary["place"], run.summary["recorded_deaths"]) == ("Knox County, TN", {})


@pytest.mark.parametrize(
    ("columns", "options", "place", "words"),
    [
        ({}, {"region": "TN", "residents": 7.2e6}, "TN", ""),
        ({}, {"region": "TN", "residents": 3e6}, "Part of Tennessee", "3,000,000 residents"),
        (
            {"county": "Knox"},
            {"region": "Knox County, TN", "residents": 3e6},
            "Knox County, TN",
            "TN's per head",
        ),
        ({}, {}, "OH", "names no place, so it was taken as OH's"),
    ],
)
def test_the_place_is_the_one_meant(columns, options, place, words):
    result = fitted(table(TENNESSEE, **columns), fits=1, **options)
    assert result.summary["place"] == place and words in " ".join(result.summary["notes"])


@pytest.mark.parametrize(("model", "options"), [(MODEL, {}), ("opym2023", {"fits": 2})])
def test_nothing_after_through_is_seen(model, options, monkeypatch):
    monkeypatch.setattr("compartmental.calibration.ensemble.STARTS", 1)
    one, other = (
        fitted(
            table(
                {year: n * (times if year > 2019 else 1) for year, n in TENNESSEE.items()},
                population=[6.7e6 * (times if year > 2019 else 1) for year in TENNESSEE],
            ),
            model,
            region="TN",
            through=2019,
            **options,
        ).tables["ensemble"]
        for times in (1, 3)
    )
    pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_through_leaves_out_a_papers_later_targets(monkeypatch):
    monkeypatch.setattr("compartmental.calibration.ensemble.STARTS", 1)
    assert opioidsim.calibrate(through=2017, fits=1, threads=1).tables["fit"]["end"].max() == 2018


def test_a_held_value_is_refitted_around():
    result = opioidsim.calibrate(MODEL, fits=4, set={"m_R_ratio": 0.6, "m_PR_ratio": 1.5})
    assert central(result)[2024] == pytest.approx(2289, abs=0.5)
    assert result.tables["ensemble"][["m_R_ratio", "m_PR_ratio"]].drop_duplicates().values.tolist() == [
        [0.6, 1.5]
    ]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table({2024: 1818}), {}, "at least 2 whole calendar years from 2015 on, and has only 2024"),
        (table({2010: 500, 2011: 600}), {}, "None of the targets can be used: 'opym-current' runs from 2015"),
        (table({2040: 500, 2041: 600}), {}, "None of the targets can be used"),
        (table(TENNESSEE), {"through": 2015}, "Choose a later --through"),
        (table(TENNESSEE), {"through": 2010}, "--through 2010 leaves no targets"),
        (table(TENNESSEE), {"residents": 7000}, "too small for 3,062 deaths"),
        (table(TENNESSEE), {"region": "Knox County"}, "A county needs its state"),
        (table(TENNESSEE), {"region": "Knox County, TN"}, "Give --residents"),
        (table(TENNESSEE), {"residents": 7e7}, "all of TN has about 6,829,174"),
        (table(TENNESSEE, population=5e5), {"region": None}, "which state its 500,000 people live in"),
        (table(TENNESSEE, PN=5), {}, "Delete the targets for PN"),
        (table(TENNESSEE), {"set": {"L_2020": 0.01}}, "the fit solves for it"),
        (table(TENNESSEE), {"trend_change": 2023}, "Drop --trend-change"),
    ],
)
def test_bad_input_is_refused_by_its_cause(text, options, message):
    with pytest.raises(InputError, match=message):
        fitted(text, **{"region": "TN"} | options)


@pytest.mark.parametrize(
    ("text", "model", "options", "doubt"),
    [
        (table({2023: 293, 2024: 182}), MODEL, {}, "182 deaths in 2024, where TN recorded 1,818"),
        (
            table(TENNESSEE),
            MODEL,
            {"residents": 1.5e6},
            "with untreated disorder died of an overdose in 2022",
        ),
        (table(TENNESSEE, with_disorder=9e5), MODEL, {}, "residents count in 'Disorder in the past year"),
        (
            table(TENNESSEE),
            "opym2023",
            {"residents": 6.9e6},
            "miss the latest targets for overdose_deaths, of 2024",
        ),
    ],
)
def test_a_doubt_comes_first_and_is_repeated_by_runs(text, model, options, doubt, monkeypatch):
    monkeypatch.setattr("compartmental.calibration.ensemble.STARTS", 1)
    result = fitted(text, model, region="TN", fits=3, **options)
    assert doubt in result._page().blocks[0].text
    monkeypatch.setattr("opioidsim._report.html.report_html", lambda *_: "")
    assert (
        doubt in opioidsim.run(model, params=result.save("fit"), engine="ode", end=2016).summary["notes"][0]
    )
