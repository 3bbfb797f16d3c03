"""The one population of a run, from scenario files, options and the calibration behind its parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import ValidationError

from compartmental import InputError, Series
from compartmental.engines.setup import Setup, prepare
from compartmental.language.vocabulary import Values
from microsim.people.population import Frailty, Population
from microsim.people.sampled import as_sampled
from microsim.people.traits import trait_tables
from opioidsim._files.parameters import as_value
from opioidsim._files.population_table import read_profiles
from opioidsim._files.scenario_file import ScenarioFile
from opioidsim._files.sources import Source
from opioidsim._files.tables.frames import Entries, table_source
from . import us_population as us
from .design import Record
from .options import StudyOptions


class FittedPeople(Record):
    """Those whom a calibration was made with: as they were described, and as it ran them."""

    described: Population
    population: Population


@dataclass(frozen=True)
class Described:
    """`among` has the attributes whose shares are those among people who take a flow, with that flow."""

    population: Population
    among: dict[str, str]

    def settled(self, setup: Setup) -> Population:
        """For the setup's values. Its scenario and horizon play no part, so neither changes who is drawn."""
        if not self.among:
            return self.population
        region = setup.region if setup.region in setup.model.regions else None
        whole = prepare(setup.model, region=region, values=setup.base, steps_per_year=setup.steps_per_year)
        return as_sampled(self.population, self.among, whole)


def described_people(files: Sequence[ScenarioFile], options: StudyOptions, setup: Setup) -> Described:
    states = setup.layout.states
    described = [(file, population) for file in files if (population := file.population(states))]
    for file, other in described[1:]:
        if (vars(other), file.among) != (vars(described[0][1]), described[0][0].among):
            raise InputError(
                f"{described[0][0].path} and {file.path} describe different people, and one run has one "
                "population. Make their frailties, attributes and hazard ratios the same, or keep them in "
                "one file."
            )
    population = described[0][1] if described else Population()
    if options.population is not None:
        path = table_source(options.population, "population", _no_shares)
        if isinstance(path, Path) and str(path).lower() == us.NAME and not path.is_file():
            given = us.us_population(setup.model)
        else:
            given = Population(profiles=read_profiles(path, states))
        if described and described[0][0].table:
            raise InputError(
                f"{described[0][0].path} describes the people too. Drop its [population], or --population."
            )
        population = described[0][0].population(states, given.profiles) if described else population
        population = replace(
            population,
            profiles=population.profiles or given.profiles,
            ratios=(*population.ratios, *given.ratios),
            lifetimes=given.lifetimes,
        )
    added = []
    for flow, value in (options.frailty or {}).items():
        variance = as_value(value, f"--frailty {flow}")
        if isinstance(variance, Series):
            raise InputError(f"--frailty {flow}: a frailty is lifelong, so give one variance.")
        added.append(Frailty(tuple(flow.split("+")), variance))
    population = replace(population, frailties=(*population.frailties, *added))
    return Described(population, described[0][0].among if described else {})


def _no_shares(given: Entries, _name: str) -> None:
    if any(isinstance(given.get(key), Mapping) for key in ("attributes", "ages")):
        raise InputError(
            "population is a table, with a list for each column. Shares of attributes and ages belong to a "
            "scenario: give them as scenario={'population': {...}}."
        )


def check_people(files: Sequence[ScenarioFile], population: Population, setup: Setup) -> None:
    for file in files:
        file.check_population(setup, population)
    trait_tables(population, setup.layout, ())


def corrections_of(files: Sequence[ScenarioFile], setup: Setup) -> Values:
    """The values of the files that correct the model, and so hold in every arm."""
    values, owner = dict[str, float | Series](), dict[str, Source]()
    for file in files:
        for name, value in file.corrections(setup).items():
            if values.setdefault(name, value) != value:
                raise InputError(
                    f"{owner[name]} and {file.path} are corrections, which hold in every arm, and they "
                    f"differ in {name}. Run the command once with each."
                )
            owner[name] = file.path
    return values


def fitted_population(stored: object, given: Population, corrected: bool, where: str) -> Population:
    """A calibration's people, if the run is `corrected` no further and is `given` none that it lacked."""
    try:
        fit = FittedPeople.model_validate(stored)
    except ValidationError:
        raise InputError(f"The people in the run.json of {where} cannot be read. Restore the file.") from None
    had = fit.described
    parts = ("frailties", "correlations", "ratios")
    within = all(each in getattr(had, part) for part in parts for each in getattr(given, part))
    if corrected or not within or list(given.profiles) not in ([], list(had.profiles)):
        raise InputError(
            f"{where} was fitted with other people or corrections than this run names, and brings its own. "
            "Leave yours out, or calibrate again with them."
        )
    return fit.population


def people_notes(population: Population) -> list[str]:
    return [us.NOTE] * population.lifetimes
