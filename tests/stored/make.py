"""Freeze small results in a new folder that holds their input files: `python tests/stored/make.py FOLDER`.

A new format's folder, `format-N`, gets a result of every command. A later folder of the same format, such
as `format-1b`, gets those that the earlier ones lack. A released folder never changes.
"""

import os
import sys
import tempfile
import zipfile
from pathlib import Path

import opioidsim
from opioidsim._files.results.folder import FORMAT_VERSION

BRIEF = {"end": 2016, "threads": 1}
PLAN = {"scenario": "plan.toml", **BRIEF}
TODAY = {"model": "opym-current", "region": "VT", "threads": 1}
PRICED = {"scenario": "priced.toml", "draws": 2, "end": 2028, **TODAY}
# Each result's name begins with its command.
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
    "backtest": TODAY,
    "retention": {"file": "spells.csv", "duration": "days", "event": "left"},
    "compare-priced": {"engine": "expected", "window": "2027:2028", **PRICED},
    "calibrate-county": {"model": "opym-current", "targets": "deaths.csv", "fits": 2, "threads": 1},
    "calibrate-likelihood": {"fit": ["m_ID"], "method": "likelihood", "threads": 1},
}


def frozen() -> set[str]:
    """The names of the present format's results."""
    names = set()
    for path in Path(__file__).parent.glob(f"format-{FORMAT_VERSION}*/results.zip"):
        with zipfile.ZipFile(path) as archive:
            names |= {name.partition("/")[0] for name in archive.namelist()}
    return names


if __name__ == "__main__":
    missing = sorted(CALLS.keys() - frozen())
    os.chdir(sys.argv[1])
    with (
        tempfile.TemporaryDirectory() as scratch,
        zipfile.ZipFile("results.zip", "x", zipfile.ZIP_LZMA) as kept,
    ):
        for name in missing:
            command = getattr(opioidsim, name.partition("-")[0])
            for path in sorted(command(**CALLS[name], out=Path(scratch, name)).folder.iterdir()):
                if path.name != "report.html":  # nothing reads it back
                    kept.write(path, path.relative_to(scratch))
