"""Freeze a small result of every command in the present format: `python tests/stored/make.py`.

Do it once for each format, with its input files in `format-N/`. A released format's files never change.
"""

import os
import tempfile
import zipfile
from pathlib import Path

import opioidsim
from opioidsim._files.results.folder import FORMAT_VERSION

BRIEF = {"end": 2016, "threads": 1}
PLAN = {"scenario": "plan.toml", **BRIEF}
CALLS = {
    "run": {"params": "draws.csv", "engine": "ode", **PLAN},
    "compare": {
        "scenario": "rules.toml",
        "population": "people.csv",
        "scale": 0.01,
        "histories": 50,
        **BRIEF,
    },
    "crosscheck": {"scale": 0.01, "perturb": {"m_ID": 0.004}, **PLAN},
    "converge": {"scales": [0.001, 0.01], "replicates": 2, **BRIEF},
    "outlook": {"state": "R", "months": 2, "years": 0.5, "persons": 1000, "scenario": "plan.toml"},
    "audit": {"relax": "medications", "scale": 0.01, "replicates": 2, **PLAN},
    "power": {"window": "2015-04:2015-09", "replicates": 20, **PLAN},
    "calibrate": {"fit": ["m_ID"], "fits": 2},
    "sensitivity": {"vary": ["m_ID"], **BRIEF},
    "threshold": {"goal": 0.001, "lever": "initiation", **PLAN},
    "experiment": {"design": "rct", "size": 100},
    "replicate": {"model": "opym2023"},
    "models": {"model": "chen2019"},
}

if __name__ == "__main__":
    os.chdir(Path(__file__).parent / f"format-{FORMAT_VERSION}")
    with (
        tempfile.TemporaryDirectory() as scratch,
        zipfile.ZipFile("results.zip", "x", zipfile.ZIP_LZMA) as kept,
    ):
        for command, arguments in CALLS.items():
            folder = getattr(opioidsim, command)(**arguments, out=Path(scratch, command)).folder
            for path in sorted(folder.iterdir()):
                if path.name != "report.html":  # nothing reads it back
                    kept.write(path, path.relative_to(scratch))
