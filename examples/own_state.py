"""Fit opym-current to newer deaths than it ships with, then ask what a policy would do.

The same from a shell, where an untouched CDC WONDER export can take the place of the small table below:

    opioidsim calibrate opym-current --region WV --targets deaths.csv --keep-targets --out west-virginia
    opioidsim compare opym-current --params west-virginia --scenario package-2x --window 2027:2032
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import opioidsim

# Made-up counts for West Virginia. The recorded ones are kept for earlier years.
TARGETS = """\
year,deaths
2025,480
2026,455
"""

with TemporaryDirectory() as folder:
    targets = Path(folder, "deaths.csv")
    targets.write_text(TARGETS)
    # 128 fits are enough for a first look. Leave the number out for 512.
    fitted = opioidsim.calibrate(
        "opym-current", region="WV", targets=targets, keep_targets=True, fits=128, out=Path(folder, "fit")
    )
    print(fitted)

    policy = opioidsim.compare(
        "opym-current", params=fitted.folder, scenario="package-2x", window="2027:2032"
    )

averted = policy.summary["comparisons"][0]["deaths_averted"]
print(
    "\nIn 2027 to 2031 the package averts {mean:,.0f} deaths ({low:,.0f} to {high:,.0f}).".format(**averted)
)
print("That depends on a prior for the number in treatment: add the state's own as a column on_moud.")
