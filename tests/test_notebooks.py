"""The notebooks that ship run from top to bottom in a real kernel, and show what they say."""

import re
from pathlib import Path

import nbclient
import nbformat
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
SHOWN = {
    "validating_assumptions": [r"PASS\. The microsimulation agrees", r"^fail - "],
    "heterogeneity": [r"The fits follow each year's count", r"frailty_risk", r"rural +0\.\d+ +\d+"],
    "what_ifs": [r"averts the most overdose deaths in 2027 to 2031", r"Outlook"],
}


def test_every_notebook_is_run_here_and_is_kept_without_output():
    assert {path.stem for path in EXAMPLES.glob("*.ipynb")} == set(SHOWN)
    for path in EXAMPLES.glob("*.ipynb"):
        cells = nbformat.read(path, 4).cells
        assert not any(cell.get("outputs") for cell in cells)
        links = [link for cell in cells for link in re.findall(r"\]\((.+?)\)", cell.source)]
        assert links and all((EXAMPLES / link).exists() for link in links)


@pytest.mark.parametrize("name", SHOWN)
def test_a_notebook_runs(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(EXAMPLES / f"{name}.ipynb", 4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    text = "\n".join(each.get("text") or each.get("data", {}).get("text/plain", "") for each in outputs)
    assert all(re.search(pattern, text, re.MULTILINE) for pattern in SHOWN[name]), text
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 1
    assert "Warning" not in text and not list(tmp_path.iterdir())
