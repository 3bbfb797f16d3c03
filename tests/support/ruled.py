"""A small model whose people have a past and differ, for rules to single out."""

from compartmental import LEAVE, OVERDOSE, Entry, Flow, Model, Parameter, Rate, State
from microsim.people.population import Frailty, HazardRatio, Population, Profile


def clinic(time="discrete", end=2003, starting=1.2):
    return Model(
        "clinic",
        start=2000,
        end=end,
        time=time,
        parameters=[Parameter("dying", 0.12)],
        states=[State("U"), State("T", tunnels=2), State("P", memory=2)],
        initial={"U": 30_000, "T1": 4000, "T2p": 6000},
        entries=[Entry("onset", "U", 6000)],
        flows=[
            Flow("start", "U", "T", Rate(starting)),
            Flow("relapse", "T", "U", Rate(lambda p, x: 2.4 if x.months == 0 else 1.2)),
            Flow("finish", "T", "P", Rate(1.2)),
            Flow("slip", "P", "U", Rate(lambda p, x: 1.8 / x.remembered)),
            Flow("od_U", "U", OVERDOSE, Rate("dying")),
            Flow("od_P", "P", OVERDOSE, Rate(0.06)),
            Flow("quit", "P", LEAVE, Rate(0.24)),
        ],
    )


MIXED = Population(
    [Frailty(("overdose",), distribution="classes", classes=((0.5, 0.4), (0.3, 1.0), (0.2, 2.5)))],
    profiles=[Profile(3, {"sex": "m"}, 29), Profile(1, {"sex": "f"}, 31)],
    ratios=[HazardRatio(("start",), 1.5, attributes={"sex": "f"})],
)
