"""What the user has chosen on the page, and the files and commands that say the same."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from compartmental.errors import InputError, check_name, pick
from compartmental.models import OPYM_CURRENT
from compartmental.models.opym_current.scenarios import FUTURES
from opioidsim._study.choices import chosen_region
from .policies import AIMED, GROUPS, LEVERS, PolicyFile, policy_file

MODEL = OPYM_CURRENT.name
DRAWS = (64, 128, 512)  # the first follows a slider within a second
FUTURE_VALUES = {future.name: future.parameters["future"] for future in FUTURES}
REFIT_FOLDER = "refit"

Number = Annotated[float, Field(allow_inf_nan=False, ge=-1e9, le=1e9)]


class PolicySettings(BaseModel):
    """`cost` is in millions a year, and the last three are for the policy that is aimed at individuals."""

    model_config = ConfigDict(extra="forbid", frozen=True)
    strength: Number
    first: int = Field(ge=0, le=9999)
    last: int = Field(ge=0, le=9999)
    cost: Number = 0
    group: str = next(iter(GROUPS))
    coverage: Number = 100
    cost_per_person: Number = 0


class Settings(BaseModel):
    """`fit` names a refit that the server holds, and `policies` has those that are switched on."""

    model_config = ConfigDict(extra="forbid", frozen=True)
    region: str
    future: str = ""
    fit: str = ""
    draws: int = DRAWS[0]
    wtp: Number = 100_000
    policies: dict[str, PolicySettings] = Field(default_factory=dict)

    @property
    def files(self) -> dict[str, PolicyFile]:
        return {key: _file_of(key, own) for key, own in self.policies.items()}

    def command(self, name: Literal["run", "compare", "crosscheck"], *options: str) -> str:
        """No word in it needs quoting, in any shell."""
        future = [f"--scenario {self.future}"] * bool(self.future)
        if self.future and name == "crosscheck":  # which takes one scenario
            future = [f"--set future={FUTURE_VALUES[self.future]:g}"]
        fit = [f"--params {REFIT_FOLDER}"] * bool(self.fit)
        return " ".join([f"opioidsim {name} {MODEL} --region {self.region}", *fit, *future, *options])


def read_settings(given: object) -> Settings:
    """Whether a strength or a date makes sense is left to the commands, which have the better message."""
    try:
        settings = Settings.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        field = " ".join(str(part).replace("_", " ") for part in first["loc"] if part != "policies")
        remedy = "Write a number, such as 1234.5" if first["type"] == "float_parsing" else first["msg"]
        raise InputError(f"The setting '{field}' is '{first['input']!s:.60}'. {remedy}.") from None
    if settings.draws not in DRAWS:
        raise InputError(f"Draws is {settings.draws}. The page takes {', '.join(map(str, DRAWS))}.")
    if settings.future:
        check_name("future", settings.future, FUTURE_VALUES)
    for key, own in settings.policies.items():
        check_name("policy", key, [*LEVERS, AIMED])
        check_name("group", own.group, GROUPS)
    return settings.model_copy(update={"region": chosen_region(OPYM_CURRENT, settings.region)})


def _file_of(key: str, own: PolicySettings) -> PolicyFile:
    dates = {"start": f"{own.first}-01", "end": f"{own.last}-12"}
    years = f"in {own.first}" + f" to {own.last}" * (own.last != own.first)
    costs = {"cost": {"name": "Programme", "per_year": own.cost * 1e6}} if own.cost else {}
    if key != AIMED:
        lever = pick("policy", key, LEVERS)
        strength = lever.slider.shown.format(f"{own.strength:g}")
        sections = {"lever": {"name": key, "value": lever.value(own.strength), **dates}, **costs}
        return policy_file(key, f"{lever.slider.label} {strength}, {years}", sections)
    group = GROUPS[own.group]
    rule = {"name": group.name, **group.who, **group.effect(own.strength), "coverage": own.coverage / 100}
    rule |= {"cost_per_person": own.cost_per_person} if own.cost_per_person else {}
    about = (
        f"For {own.coverage:g}% of people {group.title.lower()}, {years}. {group.strength}: {own.strength:g}%"
    )
    return policy_file(group.name, about, {"rule": rule | dates, **costs})
