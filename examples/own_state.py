"""Fit opym2023 to a state that its paper does not cover, then ask what a policy would do there.

The same from a shell, with an untouched CDC WONDER export in place of the small table below:

    opioidsim calibrate opym2023 --region "West Virginia" --targets export.xlsx --out west-virginia
    opioidsim run opym2023 --engine ode --params west-virginia --scenario status-quo --scenario hcs-2x-5y
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import opioidsim

# Opioid overdose deaths and residents of West Virginia, from CDC WONDER.
TARGETS = """\
year,deaths,population
2015,629,1844128
2016,733,1831102
2017,833,1815857
2018,702,1805832
2019,673,1792147
2020,1129,1784787
"""

with TemporaryDirectory() as folder:
    targets = Path(folder, "deaths.csv")
    targets.write_text(TARGETS)
    # 100 fits are enough for a first look. Leave the number out for 1,000.
    fitted = opioidsim.calibrate(region="West Virginia", targets=targets, fits=100, out=Path(folder, "fit"))
    print(fitted)

    policy = opioidsim.run(engine="ode", params=fitted.folder, scenario=["status-quo", "hcs-2x-5y"])

deaths = policy.series.query("measure == 'overdose_deaths'").groupby(["scenario", "draw"])["value"].sum()
averted = deaths["status-quo"] - deaths["hcs-2x-5y"]
low, high = averted.quantile([0.025, 0.975])
print(
    f"\nFive years of all four interventions avert {averted.mean():,.0f} deaths ({low:,.0f} to {high:,.0f})."
)
print("That depends on a borrowed number in treatment: add the state's own as a column on_moud.")
