"""The paper's four paths for new misuse, each with an earlier and a later end to the rise in illicit use."""

from compartmental import Lever, Scenario, Setting
from compartmental.language.scenarios import STATUS_QUO

LEVERS = (Lever("decline", "Share by which new misuse falls each year from mid-2015", neutral=0, upper=1),)

_PREVENTION = (
    Scenario(STATUS_QUO, (), "New misuse stays at its 2015 level"),
    Scenario("decline-7.5", (Setting("decline", 0.075),), "New misuse falls by 7.5% a year after 2015"),
    Scenario("decline-11.3", (Setting("decline", 0.113),), "New misuse falls by 11.3% a year after 2015"),
    Scenario("no-new-misuse", (Setting("decline", 1.0),), "No new misuse after 2015"),
)

SCENARIOS = (
    *_PREVENTION,
    *(
        Scenario(
            f"pessimistic-{twin.name}",
            twin.settings,
            f"{twin.meaning}, and illicit use levels off in 2025, not 2020",
            parameters={"S": 2025},
        )
        for twin in _PREVENTION
    ),
)
