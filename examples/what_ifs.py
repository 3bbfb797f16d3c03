"""Policies aimed at individuals, each compared with the status quo on common random numbers.

The effects in the scenario files are illustrative. Ohio is run at a tenth of its size, to be quick;
leave out `scale` for intervals a third as wide.
"""

from pathlib import Path

import opioidsim

HERE = Path(__file__).parent

treatment = ["offer_after_relapse", "early_retention", "outreach_second_relapse"]
print(opioidsim.compare("opym2023", scenario=[HERE / f"{name}.toml" for name in treatment], scale=0.1))

# The same number of people get naloxone in both. What is it worth to know who is most at risk?
naloxone = opioidsim.compare(
    "opym2023", scenario=[HERE / "naloxone_riskiest.toml", HERE / "naloxone_random.toml"], scale=0.1
)
print(naloxone)
print(naloxone.tables["winners"].query("grouping == 'risk decile' and group == '10'").T)

# People who begin treatment in January 2021: their next five years, with and without early support.
print(opioidsim.outlook("opym2023", state="R", months=0, scenario=HERE / "early_retention.toml"))
