"""Who dies when people differ? The frailties and hazard ratios in heterogeneity.toml are illustrative."""

from pathlib import Path

import opioidsim

scenario = Path(__file__).with_suffix(".toml")
alike = opioidsim.run("opym2023", engine="expected")
differing = opioidsim.run("opym2023", scenario=scenario, scale=0.2, histories=5000)

for label, result in (("are alike", alike), ("differ", differing)):
    print(f"Overdose deaths if people {label}: {result.summary['totals'][0]['mean']:,.0f}")

columns = ["by", "group", "share_of_deaths", "per_100k", "mc_low", "mc_high"]
print(differing.tables["subgroups"][columns].round(2).to_string(index=False))

stays = differing.tables["stays"].set_index(["state", "months"])
print(f"Treatment spells that last beyond six months: {stays.loc[('R', 6), 'staying']:.0%}")
