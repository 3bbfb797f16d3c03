"""The inputs that most commands share, fully resolved: no name or file is left to look up."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, ValidationInfo, model_validator

from compartmental import InputError, Model, Scenario, Series
from compartmental.engines.setup import Setup, checked_scenario, prepare
from compartmental.language.scenarios import STATUS_QUO
from compartmental.language.vocabulary import Values
from compartmental.models import SHIPPED, published_model
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.population import Population
from microsim.people.rules import Rule
from opioidsim._files.model_file import model_from, read_source
from .options import ModelChoice

MOST_REPLICATES = 2**20


class Record(BaseModel):
    """Something that is stored in `run.json`. Its fields, and those of what it holds, are the format."""

    command: ClassVar[str]  # whose inputs these are, if they are all of a command's
    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings")


class ModelRecord(Record):
    """A model that ships by name, a user's by file and source, or one that was made in Python."""

    name: str
    published: bool = False
    file: str | None = None
    source: str | None = None
    _model: Model = PrivateAttr()

    @property
    def model(self) -> Model:
        return self._model

    @property
    def published_name(self) -> str | None:
        """None for a user's model, whatever it calls itself."""
        return self.name if self.published else None

    def copy_to(self, folder: Path) -> None:
        if self.source is not None:
            (folder / "model.py").write_text(self.source, encoding="utf-8")

    @model_validator(mode="after")
    def _reopen(self, info: ValidationInfo) -> Self:
        """Find the model of a stored run. Code runs only from the user's own file, never from the record."""
        if not info.context:
            return self
        given, folder = info.context["model"], Path(info.context["folder"]).resolve()
        if given is None and self.published:
            self._model = published_model(self.name)
        elif isinstance(given, Model):
            self._model = given
        elif self.source is None:
            raise InputError(f"Model '{self.name}' was made in Python. Pass it again, as model_file.")
        else:
            path = Path(given or self.file or "")
            elsewhere = path.is_absolute() and not path.resolve().is_relative_to(folder)
            if not (path.is_file() and (given or elsewhere) and read_source(path) == self.source):
                raise InputError(
                    f"{path} is gone, or is not the model as it was run. The result folder has a copy, "
                    "model.py: read it, then name it with --model-file."
                )
            self._model = model_from(self.source, path)
        return self


def find_model(choice: ModelChoice) -> ModelRecord:
    if isinstance(choice, Model):
        model, record = choice, ModelRecord(name=choice.name)
    elif str(choice) not in SHIPPED and (Path(choice).suffix == ".py" or Path(choice).is_file()):
        source = read_source(Path(choice))
        model = model_from(source, Path(choice))
        record = ModelRecord(name=model.name, file=str(Path(choice).resolve()), source=source)
    else:
        model = published_model(str(choice))
        record = ModelRecord(name=model.name, published=True)
    record._model = model
    return record


@dataclass(frozen=True)
class Policy:
    """A scenario, with the rules that its file aims at individuals."""

    scenario: Scenario
    rules: tuple[Rule, ...] = ()

    @property
    def name(self) -> str:
        return self.scenario.name

    @property
    def changes(self) -> tuple[object, ...]:
        """All that it does, whatever it is called."""
        return (
            tuple(self.scenario.settings),
            dict(self.scenario.parameters),
            self.rules,
            tuple(self.scenario.costs),
        )


class StudyDesign(Record):
    """`parameters` holds every parameter; each of `draws`, if there are any, replaces some of them.

    `region` is the model's own, and `place` is what the results describe: the two differ for a
    state that was calibrated with figures borrowed from the model's regions.
    """

    model: ModelRecord
    region: str | None
    place: str
    params: str
    parameters: dict[str, float | Series]
    overridden: tuple[str, ...]
    draws: tuple[dict[str, float | Series], ...]
    policies: tuple[Policy, ...]
    population: Population
    steps_per_year: int
    conversion: str
    end: float
    scale: float = Field(gt=0, allow_inf_nan=False)
    seed: int = Field(ge=0, lt=2**64)
    replicates: int = Field(ge=1, lt=MOST_REPLICATES)
    notes: tuple[str, ...] = ()  # choices made for the user, which every summary repeats
    doubts: tuple[str, ...] = ()  # reasons not to believe the parameters, with which every report opens
    headline_only: bool = False  # whether series keep only the headline measures, however few the runs
    # People from a correction or a fit are part of the model, where the user's are a what-if.
    people_from: Literal["user", "correction", "fit"] = "user"
    # The values that came with `params`, and whether each is known to have been fitted.
    origins: dict[str, Literal["fitted", "given"]] | None = None

    @property
    def all_draws(self) -> Sequence[Values]:
        return self.draws or ({},)

    @property
    def has_individuals(self) -> bool:
        """Whether people differ, or a rule singles some out."""
        return bool(self.population or any(policy.rules for policy in self.policies))

    @property
    def priced(self) -> bool:
        """Whether the model or any policy has a cost."""
        return any(self.arm(policy).priced for policy in self.policies)

    def changed(self, *notes: str, **fields: object) -> Self:
        """With other values of these fields, and further notes."""
        return self.model_copy(update={**fields, "notes": tuple(dict.fromkeys([*self.notes, *notes]))})

    def named(self, scenario: str = STATUS_QUO) -> Policy:
        """One of the model's own scenarios."""
        return Policy(checked_scenario(self.model.model, scenario))

    def setup(self, policy: Policy | None = None, draw: int = 0) -> Setup:
        """The setup of a policy, by default the first, for a draw counted from 0."""
        return prepare(
            self.model.model,
            region=self.region,
            values={**self.parameters, **self.all_draws[draw]},
            scenario=(policy or self.policies[0]).scenario,
            steps_per_year=self.steps_per_year,
            conversion=self.conversion,
            end=self.end,
        )

    def arm(self, policy: Policy | None = None, draw: int = 0) -> Arm:
        policy = policy or self.policies[0]
        # If any arm has rules, all step alike, so that they have common random numbers.
        individual = any(each.rules for each in self.policies)
        return Arm(self.setup(policy, draw), self.population, policy.rules, individual=individual)

    def streams(self, draw: int = 0, replicate: int = 0) -> RandomStreams:
        """The same for every policy, and different for each draw and replicate, both counted from 0."""
        return RandomStreams(self.seed, draw * MOST_REPLICATES + replicate + 1)


class StudyRecord(Record):
    """The inputs of a command that runs a study."""

    study: StudyDesign
