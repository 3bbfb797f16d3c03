"""Forecasts from past years, and their scores."""

from functools import partial

import pandas as pd
from pydantic import Field

from compartmental import InputError
from compartmental.calibration.estimation.chains import checked_iterations
from compartmental.models import OPYM_CURRENT, SOURCE2022, published_model
from compartmental.models.opym_current.fit import EXEMPT
from compartmental.models.opym_current.parameters import FITS, PRIORS_NOTE
from compartmental.models.recorded import LAST_FINAL, NATION, STATES
from opioidsim._files.regions import region_code
from opioidsim._study.choices import chosen_region
from opioidsim._study.design import Record
from opioidsim._workers.runtime import Findings, Runtime
from validation.backtest import HINDSIGHT, forecasts_of, scores_of
from . import holdout


class BacktestRecord(Record):
    command = "backtest"
    model: str
    regions: tuple[str, ...] = Field(min_length=1)
    fits: int = Field(ge=1)
    seed: int = Field(ge=0, lt=2**64)
    iterations: int | None = None


def resolve(model: str, region: str | None, iterations: int | None, seed: int) -> BacktestRecord:
    if published_model(model) is SOURCE2022:
        if region is not None and region_code(region) != NATION:
            raise InputError(f"'{model}' is set in the {NATION}, not {region}. Leave out --region.")
        most = checked_iterations(iterations, holdout.DRAWS)
        return BacktestRecord(model=model, regions=(NATION,), fits=holdout.DRAWS, seed=seed, iterations=most)
    if published_model(model) is not OPYM_CURRENT:
        raise InputError(
            f"Only '{OPYM_CURRENT.name}' and '{SOURCE2022.name}' have a backtest. To test '{model}' on later "
            "years, use `opioidsim calibrate --through YEAR`."
        )
    if iterations is not None:
        raise InputError(f"'{model}' is fitted without chains. Leave out --iterations.")
    regions = (*STATES, NATION) if region is None else (str(chosen_region(OPYM_CURRENT, region)),)
    return BacktestRecord(model=model, regions=regions, fits=FITS, seed=seed)


def compute(record: BacktestRecord, runtime: Runtime) -> Findings:
    if record.model == SOURCE2022.name:
        identity = record.model_dump_json().encode()
        return holdout.findings(runtime, identity, record.fits, record.iterations, record.seed)
    work, alone = partial(forecasts_of, fits=record.fits, seed=record.seed), len(record.regions) == 1
    forecasts = pd.concat(runtime.map("Refitting", work, record.regions, here=alone), ignore_index=True)
    # The nation's deaths are the states', so its forecasts are scored apart.
    scored = forecasts if alone else forecasts[forecasts["region"] != NATION]
    scores = scores_of(scored, ["years_ahead"])
    summary = {
        "model": record.model,
        "regions": list(record.regions),
        "fits": record.fits,
        "scores": scores.to_dict("records"),
        "hindsight": [
            f"No fit saw any count of deaths or state survey after its origin. {EXEMPT}",
            HINDSIGHT,
        ],
        "notes": [
            f"The recorded deaths run through December {LAST_FINAL}. Provisional counts are not scored.",
            PRIORS_NOTE,
        ],
    }
    tables = {
        "forecasts": forecasts,
        "scores": scores,
        "by_year": scores_of(scored, ["years_ahead", "year"]),
        "by_region": scores_of(forecasts, ["region", "years_ahead"]),
    }
    return Findings(summary, tables)
