import json

import pytest
from typer.testing import CliRunner

import opioidsim
from opioidsim._cli import app
from validation.models.pitt2018 import tables as pitt2018_tables


def test_the_folder_holds_every_figure_and_loads_back(tmp_path):
    result = opioidsim.replicate("pitt2018", out=tmp_path / "result")
    loaded = opioidsim.load(tmp_path / "result")
    assert (loaded.verdict, repr(loaded)) == ("pass", repr(result))
    figures = loaded.tables["figures"].set_index("figure")
    row = figures.loc["5 years, set-1: pill deaths"]
    assert (row["published"], round(row["difference"]), row["tolerance"]) == (81_775, 130, 817.75)
    assert row["fitted"].startswith("Yes")
    assert figures["status"].value_counts()["does not follow"] == 1
    report = (tmp_path / "result" / "report.html").read_text("utf-8")
    assert all(text in report for text in ("11,236,024", "6,329,160", "undiscounted", "Tables 7 and 9"))


def test_a_figure_outside_its_tolerance_fails_and_is_named(tmp_path, monkeypatch):
    first, *others = pitt2018_tables.STATUS_QUO[5]
    monkeypatch.setitem(pitt2018_tables.STATUS_QUO, 5, ((*first[:2], 80_000, *first[3:]), *others))
    done = CliRunner().invoke(app, ["replicate", "pitt2018", "--out", str(tmp_path / "result")])
    assert done.exit_code == 1
    assert "5 years, set-1: pill deaths" in done.output
    assert (
        json.loads((tmp_path / "result" / "summary.json").read_text())["models"]["pitt2018"]["outside"] == 1
    )


def test_it_says_which_search_its_fits_come_from():
    result = opioidsim.replicate("opym2023")
    searches = result.tables["figures"].groupby("section", sort=False)["search"].first()
    assert "unconstrained" in searches.iloc[0] and "with a prior" in searches.iloc[1]
    assert "with a prior, not the paper's unconstrained search" in " ".join(repr(result).split())


def test_bad_input(tmp_path):
    one_set = tmp_path / "one.csv"
    one_set.write_text("seek\n0.5\n")
    with pytest.raises(opioidsim.InputError, match="Did you mean 'pitt2018'"):
        opioidsim.replicate("pitt")
    with pytest.raises(opioidsim.InputError, match="Leave out --params"):
        opioidsim.replicate("chen2019", params="calibrated")
    with pytest.raises(opioidsim.InputError, match="need a sample"):
        opioidsim.replicate("source2022", params=one_set)
