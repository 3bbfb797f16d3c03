"""Which assumptions does a conclusion depend on, and could a community trial detect the effect?

Ohio is run to 2022 at a tenth of its size, with two assumptions and few replicates, to be quick.
`opioidsim audit` alone runs them all at full size.
"""

import opioidsim

# Does it matter that the model counts months on treatment, or that it averages the two medications?
audit = opioidsim.audit(
    "opym2023",
    scenario=["retention", "initiation-2x"],
    relax=["no-memory", "medications"],
    scale=0.1,
    end=2023,
    replicates=4,
)
for row in audit.summary["rows"]:
    print(row["sentence"], end="\n\n")
print(audit.tables["effects"].round(3), end="\n\n")

# Twenty towns of 50,000 residents, half of which get all four interventions.
print(
    opioidsim.power(
        "opym2023",
        scenario="hcs-2x-2y",
        residents=50_000,
        communities=20,
        window="2021-07:2022-06",
        end=2023,
        replicates=50,
    )
)
