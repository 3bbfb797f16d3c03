"""Parameters, and the shipped fits. `anchors.py` has the sources of the numbers of people."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from compartmental import Parameter, Series
from compartmental.language.vocabulary import ParameterSet, Values
from compartmental.models.fitted import shipped_draws
from compartmental.models.opym2023 import parameters as paper
from compartmental.models.opym2023 import retention
from compartmental.models.opym2023.medication import PRIOR
from compartmental.models.recorded import LAST_FINAL, NATION, PROVISIONAL, STATES, has_own_ratio
from .overdose import YEARS, rate_name

FITS = 512
_OFTEN_NAME_NO_DRUG = ("AL", "LA", "PA")
_PAPER = {each.name: each for each in paper.PARAMETERS}


def _prior(name: str, median: float, meaning: str = "", unit: str = "ratio", **limits: Any) -> Parameter:
    if name in _PAPER and not meaning:
        meaning, unit = _PAPER[name].meaning, _PAPER[name].unit
    return Parameter(name, median, unit, "prior", meaning, **limits)


def _rate(year: int) -> Parameter:
    meaning = f"Overdose death in untreated disorder, in {year}"
    return Parameter(rate_name(year), 0.0, "a year", "fitted" if year <= PROVISIONAL else "prior", meaning)


# Every region has its own values of these.
BY_REGION = (
    *(_prior(name, 0.0) for name in ("PN_0", "IN_0", "OUD_0", "R_0", "p_PN_OUD", "p_IN_OUD", "p_OUD_R1")),
    _prior("bup_share", 0.0, upper=1),
    _prior("lambda_PN", 0.0, "New misuse of prescription opioids, in 2015", "people a year"),
    _prior("lambda_IN", 0.0, "New illicit use", "people a year"),
    *map(_rate, YEARS),
    *(
        Parameter(name, YEARS[0], "year", "derived", meaning, lower=YEARS[0] - 1, upper=YEARS[-1])
        for name, meaning in (
            ("last_year", "The last year to whose deaths the model was fitted"),
            ("last_final_year", "The last of those years that has a final count"),
        )
    ),
)

# Each draw takes these from a log-normal distribution: the median, and the factor that 95% lie within.
DRAWN = (
    (_prior("m_R_ratio", PRIOR.median, "Overdose death on medication, against untreated disorder"), 2.0),
    (_prior("m_IN_ratio", 0.6, "Overdose death in illicit use, against untreated disorder"), 1.6),
    (_prior("m_PN_ratio", 0.05, "Overdose death in misuse, against untreated disorder"), 2.0),
    (_prior("mu_OUD", 0.028, "Leaving disorder, treatment or recovery for good", "a year"), 1.6),
    (_prior("mu_PN", 0.2, "Quitting prescription misuse", "a year"), 1.25),
    (_prior("mu_IN", 0.27, "Quitting illicit use", "a year"), 1.6),
)

PARAMETERS = (
    *BY_REGION,
    *(parameter for parameter, _ in DRAWN),
    Parameter(
        "m_R1_ratio", 2.7 / 1.6, "ratio", "printed", "Overdose death in month 1 of treatment, against later"
    ),
    _PAPER["relapse_risk_ratio"],
    # The national survey's count of new misuse fell at this pace.
    Parameter(
        "lambda_PN_apc", -0.07, "a year", "derived", "Yearly change in new misuse, until 2021", lower=-0.5
    ),
    # At age 40 in the US life table of 2023; and that plus an excess of 0.0098 (Fairley et al. 2021).
    Parameter("m_other", 0.0024, "a year", "derived", "Other death without disorder"),
    Parameter(
        "m_other_OUD", 0.012, "a year", "derived", "Other death with disorder, in treatment or in recovery"
    ),
    replace(_PAPER["p_PN_IN"], value=0.003, provenance="assumed"),
    *(_PAPER[name] for name in ("p_OUD_NMR", "relapse_NMR", "relapse_PR_ratio", "m_PR_ratio", "m_NMR_ratio")),
    Parameter(
        "future",
        0.0,
        "",
        "assumed",
        "The future: 1 for rebound, -1 for further-fall, 0 for each draw's own",
        lower=-1,
        upper=1,
    ),
    *retention.PARAMETERS,
)


class _CentralFits(Mapping[str, Values]):
    """Each region's first draw, which is read only when it is asked for."""

    _names = tuple(dict.fromkeys(["OH", *STATES, NATION]))

    def __getitem__(self, region: str) -> Values:
        if region not in self:
            raise KeyError(region)
        return shipped_draws("opym-current", region)[0]

    def __contains__(self, region: object) -> bool:
        return region in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


REGIONS = _CentralFits()

PARAMETER_SETS = (
    ParameterSet(
        "calibrated",
        f"{FITS} fits to recorded deaths, each with its own draw of the priors and its own future",
        lambda region: shipped_draws("opym-current", region),
    ),
    ParameterSet(
        "central", "The first of them: every prior and the future at its median", lambda region: [{}]
    ),
)

PRIORS_NOTE = (
    "This model is ours, and is not published. Only the yearly risk of overdose is fitted. These are priors, "
    "not findings: how many people have the disorder or take medication, how much medication protects, and "
    "the risk after the last data. The effects of policies rest on them."
)


def data_notes(place: str, values: Values) -> list[str]:
    """What every report says of the data and the priors behind these values."""
    last, final = (
        int(value.values[-1] if isinstance(value, Series) else value)
        for value in (values["last_year"], values["last_final_year"])
    )
    data = f"The data on deaths run through December {last}."
    if final < last:
        data += f" Those {f'after {final} ' * (final >= YEARS[0])}are provisional."
        if place in STATES and (final, last) == (LAST_FINAL, PROVISIONAL) and not has_own_ratio(place):
            data += f" Where {place} lacks a provisional count, it takes the nation's change."
    if place in _OFTEN_NAME_NO_DRUG:
        data += f" Death certificates in {place} often name no drug, so its deaths are undercounted."
    return [data, PRIORS_NOTE]
