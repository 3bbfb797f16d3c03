"""SOURCE's objective, its maximum and its posterior, beside those in the authors' archive."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from compartmental.calibration.estimation.maximum import climbed, objective_at
from compartmental.engines.layout import Floats
from compartmental.engines.setup import prepare
from compartmental.language.vocabulary import Values
from compartmental.models.recorded import data_lines
from compartmental.models.source2022.inputs import FIRST_YEAR
from compartmental.models.source2022.likelihood import LAST_YEAR, SIGMA, STEPS, misfits
from compartmental.models.source2022.model import MODEL
from validation.replication.calibrated import batch_of
from validation.replication.figures import Figure, Section
from .noise import full_likelihood

_ARCHIVE = "Authors' run"
_ROUNDING = 0.05  # their terms have six digits, and so do their parameters
_AT_ESTIMATE = -66_410.87  # their log-likelihood
_FITS = {
    "best_mcmc": "the best point of their sampler",
    "fit_to_2019": "their fit to 2019",
    "no_av": "their fit without availability",
    "no_pr": "their fit without perceived risk",
    "no_si": "their fit without social influence",
}
# Over every fifth draw of their sample: the objective above its value at their estimate, and the 5th and 95th
# percentiles of deaths from t = 2020 to 2032.
_EXCESS_MEAN, _EXCESS_SD, _DEATHS = 42.3, 6.6, (639_000, 702_000)


def log_likelihood(inputs: Floats, last_year: int = LAST_YEAR) -> float:
    """As the authors' software has it: less the logarithm of each series' sigma at each point."""
    run, p = full_likelihood().recorded(inputs[None])
    terms = misfits({name: row[:, : (last_year - FIRST_YEAR) * STEPS + 1] for name, row in run.items()}, p)
    scales = sum(terms[series].size * np.log(sigma) for series, sigma in SIGMA.items())
    return float(-sum(np.square(term).sum() for term in terms.values()) / 2 - scales)


def _rows(draws: Sequence[Values]) -> Floats:
    problem = full_likelihood().problem
    return np.array([[draw.get(name, problem.setup.base[name]) for name in problem.names] for draw in draws])


def objective_section() -> Section:
    lines = data_lines(Path(__file__).with_name("archived_fits.csv"))
    fits = pd.read_csv(io.StringIO("\n".join(lines)), index_col=0)
    at_estimate = log_likelihood(_rows([{}])[0])
    figures = [Figure("Log-likelihood at their estimate", _AT_ESTIMATE, at_estimate, _ROUNDING, 2)]
    for name, meaning in _FITS.items():
        fit = fits[name].to_dict()
        ours = log_likelihood(_rows([fit])[0], round(fit["last_year"]))
        figures.append(Figure(f"Log-likelihood at {meaning}", fit["archived_loglik"], ours, _ROUNDING, 2))
    return Section("The authors' objective", figures, f"{_ROUNDING}, their rounding", source=_ARCHIVE)


def estimate_section(posterior: Sequence[Values]) -> Section:
    likelihood = full_likelihood()
    theirs = float(likelihood.objective(_rows([{}]))[0])
    found = objective_at(likelihood, climbed(likelihood, np.full(len(likelihood.unknowns.names), 0.5))[None])
    excess = likelihood.objective(_rows(posterior)) - theirs
    deaths = batch_of(prepare(MODEL, steps_per_year=STEPS), posterior, ["overdose_deaths"])
    ends = np.percentile(deaths.total("overdose_deaths", LAST_YEAR), (5, 95))
    figures = [
        Figure("The least objective, searched for from the middle of the ranges", theirs, found[0], 0.5, 2),
        Figure("Posterior mean of the objective, above their estimate's", _EXCESS_MEAN, excess.mean(), 2, 1),
        Figure("Posterior standard deviation of the objective", _EXCESS_SD, excess.std(ddof=1), 1, 1),
        *(
            Figure(f"Deaths from 2020 to 2032: {percentile}th percentile", archived, ours, 0.01 * archived)
            for percentile, archived, ours in zip((5, 95), _DEATHS, ends, strict=True)
        ),
    ]
    return Section(
        f"Our own estimate, and {len(posterior):,} draws of our own posterior",
        figures,
        "0.5 for the least objective, 2 for its mean, 1 for its standard deviation, and 1% for deaths",
        "Fitted to the same data, and not to these figures. The bars were set after a first sample",
        "The draws are the parameter set 'posterior'. The authors' sample has 5.7% of its values exactly on "
        "a bound, as an exact sampler's would not, so the two need not agree to within chance.",
        _ARCHIVE,
    )
