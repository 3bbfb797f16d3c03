"""The page's questions, put to the commands' own functions. Recent answers are kept."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from compartmental.errors import InputError, pick
from compartmental.language.scenarios import STATUS_QUO
from opioidsim._calls.perform import Execution, perform
from opioidsim._commands.calibrate import calibrate
from opioidsim._commands.compare import compare
from opioidsim._commands.compare.compute import CompareRecord, findings_of, resolve
from opioidsim._commands.compare.pairs import ArmResult, contrasted, solved_arm
from opioidsim._commands.crosscheck import crosscheck
from opioidsim._commands.run import run
from opioidsim._result import Result
from opioidsim._study.design import Policy
from opioidsim._study.options import StudyOptions, ValueOptions
from opioidsim._study.tables import kept_measures
from opioidsim._workers.runtime import Findings, Runtime
from .policies import PolicyFile
from .recent import Recent
from .scratch import as_files
from .settings import FUTURE_VALUES, MODEL, REFIT_FOLDER, Settings

ENGINE = "ode"  # for rules too, which the command would otherwise simulate


@dataclass(frozen=True)
class Refit:
    id: str
    result: Result
    command: str


class Session:
    """One server's memory. Every answer depends on the settings alone, so several tabs can share it."""

    def __init__(self) -> None:
        self._refits, self._arms = Recent[Refit](16), Recent[list[ArmResult]](16)
        self._projections, self._comparisons, self._reports = (
            Recent[Result](4),
            Recent[Result](8),
            Recent[Result](1),
        )

    def refit_of(self, settings: Settings) -> Refit | None:
        found = self._refits.get(settings.fit)
        if settings.fit and found is None:
            raise InputError(
                "The refit is no longer held. Upload its file again, or go back to the shipped fit."
            )
        return found

    def _params(self, settings: Settings) -> Result | None:
        return refit.result if (refit := self.refit_of(settings)) else None

    def projection(self, settings: Settings) -> Result:
        def make() -> Result:
            scenario = settings.future or STATUS_QUO
            return run(
                MODEL, region=settings.region, params=self._params(settings), scenario=scenario, engine=ENGINE
            )

        return self._projections.made((settings.region, settings.fit, settings.future), make)

    def notes(self, settings: Settings) -> list[str]:
        """The projection's, if it has been made."""
        made = self._projections.get((settings.region, settings.fit, settings.future))
        return made.summary["notes"] if made else []

    def comparison(self, settings: Settings) -> Result:
        """`report` without its series and other futures. It solves only the arms that have changed."""

        def make() -> Result:
            with _scenarios(settings, list(settings.files.values())) as scenarios:
                options = StudyOptions(
                    MODEL,
                    region=settings.region,
                    params=self._params(settings),
                    draws=settings.draws,
                    scenario=scenarios,
                )
                record = resolve(
                    options, STATUS_QUO, ENGINE, ValueOptions(wtp=settings.wtp), None, None, False
                )
            return perform(Execution(None, False), partial(self._compared, settings), record)

        return self._comparisons.made(settings.model_dump_json(), make)

    def _compared(self, settings: Settings, record: CompareRecord, runtime: Runtime) -> Findings:
        study, shared = record.study, (settings.region, settings.fit, settings.future, settings.draws)

        def solved(policy: Policy, usual: list[ArmResult] | None) -> list[ArmResult]:
            def make() -> list[ArmResult]:
                own = solved_arm(study, policy, ENGINE, record.terms, kept_measures(study), runtime)
                return contrasted(study, policy, usual, own, None) if usual else own

            return self._arms.made((*shared, repr(policy)), make)

        usual = solved(study.policies[0], None)
        others = [solved(policy, usual) for policy in study.policies[1:]]
        return findings_of(record, [[arms] for arms in zip(usual, *others, strict=True)])

    def report(self, settings: Settings) -> Result:
        """The result of the command that the page shows; with no policy, that is the projection's."""

        def make() -> Result:
            with _scenarios(settings, list(settings.files.values())) as scenarios:
                return compare(
                    MODEL,
                    region=settings.region,
                    params=self._params(settings),
                    scenario=scenarios,
                    engine=ENGINE,
                    draws=settings.draws,
                    wtp=settings.wtp,
                )

        return (
            self._reports.made(settings.model_dump_json(), make)
            if settings.policies
            else self.projection(settings)
        )

    def persons(self, settings: Settings, policy: str) -> tuple[Result, Result]:
        """The cross-check of one policy, and the same people's lives with it and without."""
        file, region, params = pick("policy", policy, settings.files), settings.region, self._params(settings)
        future = {"future": FUTURE_VALUES[settings.future]} if settings.future else None
        with _scenarios(settings, [file]) as scenarios:
            return (
                crosscheck(MODEL, region=region, params=params, scenario=scenarios[-1], set=future),
                compare(MODEL, region=region, params=params, scenario=scenarios, engine="microsim", draws=1),
            )

    def refit(self, region: str, name: str, content: bytes) -> Refit:
        """The file is only ever read as a table."""
        with as_files({name: content}) as (path,):
            result = calibrate(MODEL, region=region, targets=path, keep_targets=True)
        options = f'--region {region} --targets "{name}" --keep-targets --out {REFIT_FOLDER} --force'
        refit = Refit(secrets.token_hex(8), result, f"opioidsim calibrate {MODEL} {options}")
        return self._refits.put(refit.id, refit)


@contextmanager
def _scenarios(settings: Settings, files: Sequence[PolicyFile]) -> Iterator[list[str | Path]]:
    """The future, if one is chosen, and then the policies. Alone, a future would be taken for a policy."""
    with as_files({each.file: each.text.encode() for each in files}) as paths:
        yield [*[settings.future] * bool(settings.future and paths), *paths]
