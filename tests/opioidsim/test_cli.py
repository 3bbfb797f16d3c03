"""The contract of the command line: statuses, files and messages."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from opioidsim._calls.command import commands

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_main_job(cli):
    done, folder = cli("crosscheck"), Path("results/crosscheck-opym2023")
    assert done.status == 0 and "PASS" in done.out and str(folder) in done.out
    assert json.loads((folder / "summary.json").read_text())["verdict"] == "pass"
    assert json.loads((folder / "run.json").read_text())["format_version"] == 1

    series = pd.read_csv(folder / "series.csv")
    assert list(series.columns) == ["engine", "scenario", "draw", "replicate", "time", "measure", "value"]
    assert set(series["engine"]) == {"ode", "expected", "microsim"}
    assert set(series["draw"]) == set(series["replicate"]) == {1}
    values = series.set_index(["engine", "measure", "time"]).sort_index()["value"]
    assert values["ode", "overdose_deaths", 2015.0] == pytest.approx(175.046084)
    assert values["microsim", "OUD"].index[-1] == 2027 and len(values["microsim", "initiation"]) == 144
    assert (values["microsim", "OUD"] % 1 == 0).all()

    report = (folder / "report.html").read_text()
    assert report.count("<img") >= 6 and "bup_share" in report and "Recorded" in report
    assert not re.search(r'(src|href)="(?!data:)', report)
    curve = pd.read_csv(folder / "retention.csv").iloc[6]
    six_months = pd.Series([0.7036, 0.834, 0.8628, 0.8794, 0.8904, 0.8988]).prod()
    assert curve["expected"] == pytest.approx(six_months) and abs(curve["persons"] - six_months) < 0.002


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("crosscheck --end 2019 --perturb p_OUD_R1=0.075", 1, "'initiation'"),
        ("crosscheck --end 2019 --scale 0.0001", 3, "would settle it"),
        ("converge --end 2016 --scale 0.1 --replicates 3 --threads 1", 0, "slope of"),
        ("models", 0, "source2022"),
        ("models opym2023", 0, "hcs-5x-5y"),
    ],
)
def test_exit_statuses(cli, line, status, words, undrawn):
    done = cli(line)
    assert done.status == status and words in " ".join(done.out.split())


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run opym2032", "Did you mean 'opym2023'"),
        ("run --region HO", "unknown region|Unknown region"),
        ("run --engine odee", "Did you mean 'ode'"),
        ("run --scenario naloxon", "Did you mean 'naloxone'"),
        ("run --scenario absent.toml", "absent.toml"),
        ("run --params publishd", "Did you mean 'published'"),
        ("run --params absent.csv", "absent.csv"),
        ("run --set p_OUD_R=0.1", "Did you mean 'p_OUD_R1'"),
        ("run --set m_ID=-1", "'m_ID' is -1.0"),
        ("run --set m_ID=nan", "'m_ID' is nan"),
        ("run --set m_ID=inf", "'m_ID' is inf"),
        ("run --set m_ID=0,5", "not a number"),
        ("run --set m_ID", "NAME=VALUE"),
        ("run --set bup_share=2015:0.5,2020:1.5", "from 0 to 1"),
        ("run --set p_OUD_R1=3 --scenario initiation-5x", r"state OUD.* in December 2020.*more than 1"),
        ("run --frailty overdse=1", "Did you mean 'overdose'"),
        ("run --frailty overdose=-1", "variance"),
        ("crosscheck --scale 100000", "GB"),
        ("crosscheck --scale 0", "scale"),
        ("crosscheck --scale nan", "scale"),
        ("crosscheck --seed -1", "seed"),
        ("crosscheck --threads 0", "Threads"),
        ("crosscheck --replicates 0", "replicates"),
        ("crosscheck --margin 5", "margin"),
        ("crosscheck --steps-per-year 16", "only 12 steps"),
        ("crosscheck chen2019 --region OH", "no regions"),
        ("crosscheck absent.py", "absent.py"),
        ("crosscheck chen2019 --end 2003 --set m_N=0 --set m_D=0 --set m_I=0", "would show nothing"),
        ("converge --scale 0.001 --scales 0.001 --scales 0.002 --end 2016 --threads 1", "Use one of them"),
        ("repeat nowhere", "run.json"),
    ],
)
def test_bad_input_is_refused_in_words_and_leaves_nothing(cli, line, words):
    done = cli(line)
    assert done.status == 2 and re.search(words, done.err) and "Traceback" not in done.err
    assert not [path for path in Path().rglob("*") if path.name != "results"]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import opioidsim\nx = (", "mine.py, line 2"),
        ("import opioidsim\n\nopioidsim.State()", "mine.py, line 3: TypeError"),
        ("x = 1", "declares 0 models"),
        (
            (EXAMPLES / "own_model.py").read_text().replace('"custody", Rate', '"custdy", Rate'),
            "flow 'arrest'",
        ),
        (
            (EXAMPLES / "own_model.py").read_text().replace('Setting("bridge"', 'Setting("brige"'),
            "Scenario 'bridge'",
        ),
    ],
)
def test_a_mistake_in_a_model_file_is_placed(cli, source, words):
    Path("mine.py").write_text(source)
    done = cli("crosscheck mine.py")
    assert done.status == 2 and words in done.err


def test_users_text_stays_text(cli):
    name = "=1+1 <script>$x$ [bold]"
    Path("s.toml").write_text(f'name = "{name}"\n')
    done = cli("run --engine ode --end 2017 --scenario s.toml --out r")
    assert done.status == 0 and name in done.out
    assert "<script>" not in Path("r/report.html").read_text()
    assert not pd.read_csv("r/series.csv")["scenario"].str.startswith("=").any()


@pytest.mark.parametrize("name", commands())
def test_every_command_has_help(cli, name):
    done = cli(f"{name} --help")
    assert done.status == 0 and ("--port" if name == "explore" else "--out") in done.out


def test_help_lists_the_main_job_first(cli):
    listed = re.findall(r"^  (\w+) ", cli("--help").out.split("Commands:")[1], re.MULTILINE)
    assert listed[0] == "crosscheck" and len(listed) == len(commands())
