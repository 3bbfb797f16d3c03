"""The page's server, without a browser. `tests/browser` drives the page itself."""

import io
import re
import shlex
import socket
import sys
import threading
import time
import tomllib
import zipfile
from pathlib import Path

import pytest

import opioidsim
from compartmental.models import OPYM_CURRENT
from opioidsim._report.html import blocks_html
from opioidsim._web import app as web
from opioidsim._web.jobs import Jobs
from opioidsim._web.policies import GROUPS, LEVERS
from opioidsim._web.recent import Recent
from opioidsim._web.scratch import plain_name
from opioidsim._web.server import listener
from opioidsim._web.settings import read_settings

OWN = "http://127.0.0.1:8765"
YEARS = {"first": 2028, "last": 2030}
NALOXONE = {"strength": 17, "cost": 1.5, **YEARS}
SETTINGS = {
    "region": "KY",
    "future": "rebound",
    "wtp": 50_000,
    "policies": {
        "naloxone": NALOXONE,
        "aimed": {"strength": 30, "coverage": 60, "cost_per_person": 90, **YEARS},
    },
}


@pytest.fixture(scope="module")
def client():
    app = web.create_app(8765)
    app.config["SERVER_NAME"] = OWN.removeprefix("http://")
    return app.test_client()


def finished(client, response):
    job = response.json
    while not (job.get("answer") or job.get("error")):
        time.sleep(0.02)
        job = client.get(f"/jobs/{job['id']}").json
    return job


def upload(client, name, content):
    sent = client.post(
        "/refit/KY", query_string={"name": name}, data=content, mimetype="application/octet-stream"
    )
    return finished(client, sent)


def run_copied(cli, answer):
    for file in answer.get("files", ()):
        Path(file["name"]).write_text(file["text"], encoding="utf-8")
    for line in answer["command"].splitlines():
        done = cli("", *shlex.split(line)[1:])
        assert done.status == 0, done.err
    return opioidsim.load(re.search(r"Results: (.*)", done.out)[1])


def test_the_copied_commands_give_the_pages_numbers_after_a_refit_and_other_settings(
    client, cli, undrawn, monkeypatch
):
    monkeypatch.setattr("opioidsim._web.settings.DRAWS", (8, 64))
    name, table = "My deaths, 2025 (new).csv", b"year,deaths\n2024,1000\n2025,1200\n"
    Path(name).write_bytes(table)
    settings = SETTINGS | {"draws": 8, "fit": upload(client, name, table)["answer"]["fit"]}
    # Arms that are kept from other settings must not be taken for these.
    others = [
        client.post("/comparison", json=settings | other).json for other in ({"fit": ""}, {"future": ""})
    ]
    answer = client.post("/comparison", json=settings).json
    assert len({each["answer"] for each in [answer, *others]}) == 3
    result = run_copied(cli, answer)
    assert answer["answer"] == blocks_html(result._page().opening.blocks[:2])
    assert result.summary["terms"]["wtp"] == 50_000 and result.summary["comparisons"][0]["begins"] == 2028
    assert "1,200" in client.post("/projection", json=settings).json["table"]


def test_the_tables_come_as_a_result_folder(client, tmp_path):
    job = finished(client, client.post("/download/tables", json={"region": "KY"}))["answer"]
    response = client.get(f"/download/{job['key']}/{job['name']}")
    assert "attachment" in response.headers["Content-Disposition"]
    zipfile.ZipFile(io.BytesIO(response.data)).extractall(tmp_path)
    shown = client.post("/projection", json={"region": "KY"}).json
    assert shown["answer"] == blocks_html(opioidsim.load(tmp_path)._page().opening.blocks[:1])


def test_a_future_alone_is_not_ranked_as_a_policy(client):
    answer = client.post("/comparison", json={"region": "KY", "future": "rebound"}).json
    assert "No policy was named" in answer["answer"] and not answer["command"]


def test_each_slider_starts_at_the_models_own_scenario():
    named = {each.name.removesuffix("-2x"): each.settings for each in OPYM_CURRENT.scenarios}
    for name, lever in LEVERS.items():
        assert [(each.lever, each.value) for each in named[name]] == [(name, lever.value(lever.slider.usual))]


def test_a_slider_becomes_the_scenario_that_it_says():
    naloxone, aimed = (tomllib.loads(each.text) for each in read_settings(SETTINGS).files.values())
    dates = {"start": "2028-01", "end": "2030-12"}
    assert naloxone["lever"] == [{"name": "naloxone", "value": 0.83, **dates}]
    assert naloxone["cost"] == [{"name": "Programme", "per_year": 1_500_000}]
    who = {"name": "early-support", "states": "R", "months": [0, 2], "coverage": 0.6}
    assert aimed["rule"] == [{**who, "multiply": {"dropout": 0.7}, "cost_per_person": 90, **dates}]


@pytest.mark.parametrize("group", GROUPS)
def test_every_group_is_reached_and_helped(group):
    (file,) = read_settings(
        {"region": "KY", "policies": {"aimed": NALOXONE | {"group": group}}}
    ).files.values()
    options = {"scenario": tomllib.loads(file.text), "engine": "ode", "draws": 2, "end": 2030}
    (own,) = opioidsim.compare("opym-current", **options).summary["comparisons"]
    assert own["people_reached"] > 0 and own["deaths_averted"]["mean"] > 0


def test_bad_input_gets_the_command_lines_message(client, cli):
    backwards = {"region": "KY", "policies": {"naloxone": NALOXONE | {"first": 2033}}}
    (file,) = read_settings(backwards).files.values()
    Path(file.file).write_text(file.text, encoding="utf-8")
    refused = client.post("/comparison", json=backwards)
    assert refused.status_code == 400
    assert cli(f"compare opym-current --scenario {file.file}").err == f"Error: {refused.json['error']}\n"
    Path("bad.csv").write_text("year,deaths\n2024,many\n")
    error = upload(client, "bad.csv", Path("bad.csv").read_bytes())["error"]
    assert cli("calibrate opym-current --region KY --targets bad.csv").err == f"Error: {error}\n"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"draws": 100_000}, "The page takes 64"),
        ({"region": "model.py"}, "Unknown region"),
        ({"future": "plan.toml"}, "future 'plan.toml'"),
        ({"model": "model.py"}, "model"),
        ({"fit": "gone"}, "Upload its file again"),
        ({"wtp": "nan"}, "wtp"),
        ({"policies": {"other": NALOXONE}}, "policy 'other'"),
        ({"policies": {"naloxone": NALOXONE | {"cost": "1,5"}}}, "'naloxone cost' is '1,5'. Write a number"),
        ({"policies": {"naloxone": NALOXONE | {"cost": 1e300}}}, "naloxone cost"),
    ],
)
def test_only_the_pages_own_choices_are_taken(client, change, words):
    refused = client.post("/comparison", json=SETTINGS | change)
    assert refused.status_code == 400 and words in refused.json["error"]


def test_an_upload_is_bounded_and_never_run(client, tmp_path, monkeypatch):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')\n".encode()
    assert (
        upload(client, "model.py", code)["error"].startswith("model.py") and not (tmp_path / "ran").exists()
    )
    monkeypatch.setattr(web, "UPLOAD_LIMIT", 10)
    assert "too large" in upload(client, "deaths.csv", b"x" * 11)["error"]
    assert client.post("/comparison", json={"region": "x" * 30_000}).status_code == 413


def test_users_text_stays_text(client):
    table = b"year,deaths,<img src=x>\n2025,1200,a\n"
    answer = upload(client, "../<b>.csv", table)["answer"]
    assert answer["name"] == "_b_.csv" and "&lt;img src=x&gt;" in answer["answer"]
    names = ['a"$(b)`.txt', "..", "NUL.txt", "-x", "C:\\data\\Año 2025.xlsx"]
    assert list(map(plain_name, names)) == ["a__(b)_.txt", "targets.txt", "_NUL.txt", "x", "Año 2025.xlsx"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.test:8765"},
        {"Origin": "https://example.test"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:8000"},
        {"Referer": "http://127.0.0.1:8765.example.test/"},
        {"Sec-Fetch-Site": "same-site"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_other_sites_are_refused(client, headers):
    for path in ("/", "/static/explore.js"):
        assert client.get(path, headers={"Origin": OWN}).status_code == 200
        assert client.get(path, headers=headers).status_code == 403
    assert client.post("/projection", json={"region": "KY"}, headers=headers).status_code == 403


def test_a_plain_form_is_refused_and_the_page_loads_nothing_from_elsewhere(client):
    assert client.post("/refit/KY", data="year,deaths", mimetype="text/plain").status_code == 415
    page = client.get("/")
    assert "default-src 'none'" in page.headers["Content-Security-Policy"] and "//" not in page.text


def test_one_job_runs_at_a_time_and_little_is_kept():
    jobs, go = Jobs(), threading.Event()
    first = jobs.start(lambda: {"done": go.wait()})
    with pytest.raises(opioidsim.InputError, match="under way"):
        jobs.start(dict)
    go.set()
    while not first.answer:
        time.sleep(0.01)
    assert jobs.start(lambda: {"done": True}).id != first.id
    recent = Recent(2)
    assert [recent.made(key, lambda n=n: n) for n, key in enumerate("abacab")] == [0, 1, 0, 3, 0, 5]


def test_it_listens_on_loopback_and_names_a_port_that_is_taken(cli):
    with listener(0) as own:
        host, port = own.getsockname()
        done = cli(f"explore --port {port}")
    assert (host, own.family) == ("127.0.0.1", socket.AF_INET)
    assert done.status == 2 and f"--port {port} cannot be used" in done.err
    assert cli("explore --port 70000").status == 2


def test_without_the_extra_it_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "waitress", None)
    done = cli("explore")
    assert done.status == 2 and 'pip install ".[web]"' in done.err
