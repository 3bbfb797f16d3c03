"""`opioidsim explore` in Chromium, as an analyst would use it. `make browser` runs this.

Set CHROMIUM to the browser's path if `chromium` is not on the PATH.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import opioidsim

COMMAND = [sys.executable, "-m", "opioidsim"]
PATIENCE = 240_000  # milliseconds, since the first run compiles
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def address():
    with subprocess.Popen([*COMMAND, "explore", "--port", "0"], stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://\S+", server.stdout.readline())[0]
        finally:
            server.terminate()


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert path, "Install Chromium, or set CHROMIUM to its path."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser, address):
    """It must end with no error in its script, and no request to anywhere else."""
    context = browser.new_context(permissions=["clipboard-read", "clipboard-write"])
    context.set_default_timeout(PATIENCE)
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on(
        "request", lambda sent: sent.url.startswith((address, "data:", "blob:")) or faults.append(sent.url)
    )
    page.goto(address)
    page.get_by_label("State").select_option(label="Kentucky")
    yield settled(page)
    context.close()
    assert not faults


def settled(page):
    expect(page.locator(".stale")).to_have_count(0)
    return page


def rows(page, where):
    return [row.locator("td").all_inner_texts() for row in page.locator(f"{where} tbody tr").all()]


def downloaded(page, control, folder):
    with page.expect_download() as download:
        control.press("Enter")
    download.value.save_as(folder / download.value.suggested_filename)
    return folder / download.value.suggested_filename


def run_copied(page, what, folder):
    """Download the scenario files, copy the command, run it beside them, and open its result."""
    for link in page.locator("#scenario-files a").all():
        downloaded(page, link, folder)
    page.get_by_role("button", name=f"the command for {what}").press("Enter")
    expect(page.get_by_role("button", name=f"Copied the command for {what}")).to_be_visible()
    for line in page.evaluate("navigator.clipboard.readText()").splitlines():
        done = subprocess.run([*COMMAND, *shlex.split(line)[1:]], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    return opioidsim.load(folder / re.search(r"Results: (.*)", done.stdout)[1])


def written(value, digits=0):
    return f"{value:,.{digits}f}".replace("-", "−")


def assert_ranked_as(page, result):
    costs = result.tables["economics"].set_index("scenario")["incremental_cost"]
    effects = result.tables["effects"].query("measure == 'overdose_deaths' and period == 'all'")
    assert [(row[0], row[1], row[2], row[-1]) for row in rows(page, "#comparison-answer")] == [
        (
            r.scenario,
            written(r.effect),
            f"{written(r.low)} to {written(r.high)}",
            written(costs[r.scenario] / 1e6, 1),
        )
        for r in effects.sort_values("effect", ascending=False).itertuples()
    ]


def assert_projected_as(page, result):
    yearly = result.tables["yearly"].query("measure == 'overdose_deaths'").set_index("period")
    shown = rows(page, "#projection-table")[:-1]
    assert len(shown) > 4
    for year, mean, median, interval, _ in shown:
        own = yearly.loc[year]
        assert (mean, median) == (written(own["mean"]), written(own["median"]))
        assert interval == f"{written(own['low'])} to {written(own['high'])}"


def test_a_state_and_a_slider_by_keyboard_give_the_commands_numbers(page, tmp_path):
    assert rows(page, "#comparison-answer")[0][0] == "initiation"
    slider = page.get_by_role("slider", name="Cut in overdose death")
    for _ in range(20):
        slider.press("ArrowRight")
    page.get_by_role("slider", name="Naloxone: Through").press("ArrowLeft")
    page.get_by_role("checkbox", name="Aimed at individuals").press("Space")
    page.get_by_label("Retention: Programme's cost").fill("2.5")
    expect(slider).to_have_attribute("aria-valuetext", "30%")
    assert rows(settled(page), "#comparison-answer")[0][0] == "naloxone"
    result = run_copied(page, "the policies", tmp_path)
    assert result.summary["place"] == "KY" and len(result.summary["comparisons"]) == 5
    assert_ranked_as(page, result)
    assert_projected_as(page, run_copied(page, "the projection", tmp_path))
    for picture in page.locator("#projection img, #comparison img").all():
        assert picture.evaluate("image => image.naturalWidth") > 0

    archive = downloaded(page, page.get_by_role("button", name="Download the tables"), tmp_path)
    zipfile.ZipFile(archive).extractall(tmp_path / "tables")
    pd.testing.assert_frame_equal(
        opioidsim.load(tmp_path / "tables").tables["effects"], result.tables["effects"]
    )
    report = downloaded(page, page.get_by_role("button", name="Download the report"), tmp_path)
    assert page.inner_text("#comparison-answer .answer") in report.read_text(encoding="utf-8")


def test_a_bad_file_loses_nothing_and_a_good_one_refits(page, tmp_path):
    page.get_by_label("Future").select_option("further-fall")
    page.get_by_role("slider", name="Cut in overdose death").fill("25")
    before = rows(settled(page), "#comparison-answer")

    (tmp_path / "bad.csv").write_text("year,deaths\n2024,<img src=x onerror=fail()>\n")
    page.get_by_label("File of deaths").set_input_files(tmp_path / "bad.csv")
    line = [*COMMAND, "calibrate", "opym-current", "--region", "KY", "--targets", "bad.csv"]
    said = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True).stderr
    assert "<img" in said
    expect(page.get_by_role("alert")).to_have_text(said.removeprefix("Error: "))
    page.reload()
    expect(page.locator("#comparison-answer table")).to_be_visible()
    assert rows(settled(page), "#comparison-answer") == before

    # In the layout of a WONDER export. The counts are made up.
    good = tmp_path / "Multiple Cause of Death, 2023-2025.txt"
    counts = "".join(f'\t"Kentucky"\t"21"\t"{y}"\t"{y}"\t{n}\n' for y, n in ((2024, 1100), (2025, 1400)))
    good.write_text(
        f'"Notes"\t"State"\t"State Code"\t"Year"\t"Year Code"\tDeaths\n{counts}"---"\n"Query Parameters:"\n'
        '"MCD - ICD-10 Codes: T40.0; T40.1; T40.2; T40.3; T40.4; T40.6"\n"Group By: State; Year"\n"---"\n'
    )
    page.get_by_label("File of deaths").set_input_files(good)
    expect(page.locator("#refit-answer")).to_contain_text(
        re.compile(r"give 1,(39|40)\d overdose deaths in 2025")
    )
    assert rows(settled(page), "#comparison-answer") != before
    assert_ranked_as(page, run_copied(page, "the policies", tmp_path))

    page.get_by_role("button", name="Go back to the shipped fit").click()
    assert rows(settled(page), "#comparison-answer") == before


def test_dates_in_the_wrong_order_are_explained_and_can_be_put_right(page):
    before, start = rows(page, "#comparison-answer"), page.get_by_role("slider", name="Naloxone: From")
    start.fill("2034")
    expect(page.get_by_role("alert")).to_contain_text("naloxone")
    expect(page.locator("#comparison-command")).to_be_hidden()
    start.fill("2027")
    assert rows(settled(page), "#comparison-answer") == before
    expect(page.get_by_role("alert")).to_have_count(0)


def test_the_persons_run_with_progress_and_are_marked_once_settings_change(page):
    page.get_by_role("button", name="Run the persons").press("Enter")
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.locator("#persons-verdict .answer")).to_contain_text("PASS")
    expect(page.get_by_role("img", name="People whose death naloxone changes")).to_be_visible()
    expect(page.locator("#persons-stale")).to_be_hidden()
    page.get_by_role("slider", name="Cut in overdose death").fill("11")
    expect(page.locator("#persons-stale")).to_be_visible()


def test_the_page_and_a_report_fit_a_phone_and_a_sheet_of_paper(page, tmp_path):
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    opioidsim.compare("opym-current", scenario=["naloxone", "retention"], draws=4, out=tmp_path / "result")
    report = page.context.new_page()
    report.set_viewport_size({"width": 360, "height": 740})
    report.goto((tmp_path / "result/report.html").as_uri())
    right_edge = "each => Math.max(...each.map(e => e.getBoundingClientRect().right))"
    assert report.evaluate("document.documentElement.scrollWidth") == 360
    assert report.locator("table").first.locator("td").evaluate_all(right_edge) <= 360
    assert report.locator("picture img").evaluate_all(right_edge) <= 360
    report.set_viewport_size({"width": 672, "height": 990})  # A4 within its margins
    report.emulate_media(media="print")
    assert report.locator("td:visible, img").evaluate_all(right_edge) <= 672


def test_another_sites_page_is_refused(browser, address, tmp_path):
    (tmp_path / "index.html").write_text(f'<iframe src="{address}"></iframe><img src="{address}report.css">')
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{other.server_port}/")
        expect(page.frame_locator("iframe").locator("#settings")).to_have_count(0)
        with page.expect_response(address) as response:
            page.evaluate("address => location.assign(address)", address)
        assert response.value.status == 403
        other.shutdown()
