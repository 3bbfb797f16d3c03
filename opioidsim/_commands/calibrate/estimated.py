"""A likelihood's maximum or a posterior sample, as the tables and summary of a result folder."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from compartmental.calibration.ensemble import (
    BY_LIKELIHOOD,
    Calibration,
    Method,
    latin_hypercube,
    reaching_the_end,
)
from compartmental.calibration.estimation.chains import Chains
from compartmental.calibration.estimation.estimate import Estimate
from compartmental.calibration.estimation.likelihood import lacks_error
from compartmental.calibration.estimation.unknowns import Unknowns
from compartmental.calibration.objective import objective_of
from compartmental.calibration.plan import Target
from compartmental.calibration.problem import Problem
from compartmental.errors import listed
from opioidsim._files.parameters import NOT_CONVERGED
from opioidsim._report.numbers import in_series, share
from opioidsim._study.estimation import about_chains, convergence_doubts
from opioidsim._workers.runtime import Findings
from .findings import before_fitting, findings_of

ONE_FIT = (
    "The likelihood's maximum is one fit, so it gives no uncertainty intervals. --method mcmc gives those."
)
_ERRORS = {
    "Poisson": "They were taken as counts. For estimates, give standard errors in a column 'sd'.",
    "estimated": "No source gives their size, so it comes from the residuals, as in the default method.",
}
_AT_LIMIT = 1e-4  # of a range
_FAR_OUT = 4.0  # standard normal scores of a prior
_LACK_OF_FIT = 0.001  # the probability of so great a scatter, below which the errors are not believed
_SHARES = np.linspace(0.005, 0.995, 34)  # at which priors.csv gives each prior's quantile


def _errors_of(target: Target) -> str:
    return "Poisson" if target.counted else "estimated" if lacks_error(target) else "normal"


def error_notes(problem: Problem, method: Method) -> Iterator[str]:
    """On the errors and priors that the user did not state."""
    if method not in BY_LIKELIHOOD:
        return
    for kind, why in _ERRORS.items() if not problem.published_until else ():
        if own := [target.measure for target in problem.targets if _errors_of(target) == kind]:
            yield (
                f"The errors of {len(own):,} of the targets ({listed(dict.fromkeys(own), 8)}) are {kind}. "
                f"{why}"
            )
    if problem.declared:
        used = "is the prior" if method == "mcmc" else "only bounds the search"
        yield f"The declared distribution of {in_series(problem.declared)} {used}. A range would replace it."


def estimated_findings(found: Estimate, method: Method, source: str, residents: float | None) -> Findings:
    likelihood, chains = found.likelihood, found.chains
    problem, of_targets = likelihood.problem, objective_of(likelihood.problem)
    kept = reaching_the_end(of_targets, found.draws)
    errors = of_targets.total_error(np.vstack([found.best, found.draws[kept]]))
    fits = (
        found.best,
        float(errors[0]),
        found.draws[kept],
        errors[1:],
        None,
        found.spread,
        int((~kept).sum()),
    )
    usual = findings_of(Calibration(problem, method, *fits), source, residents)
    about = about_chains(found) if chains else {}
    first = [*(convergence_doubts(about) if chains else ()), *_scatter(found), *_conflicts(found)]
    doubts = [*first, *usual.summary["doubts"]]
    summary = {
        **usual.summary,
        **about,
        "objective": found.objective,
        "uncalibrated_objective": before_fitting(problem, likelihood.objective),
        "doubts": doubts,
        "notes": [*first, *usual.summary["notes"], *_limits(found)],
    }
    tables = {**usual.tables, "terms": _terms(found)}
    for name, objectives in (("ensemble", found.objectives[kept]), ("best", found.objective)):
        if "objective" not in tables[name]:  # or else a parameter has that name
            tables[name].insert(tables[name].columns.get_loc("total_error"), "objective", objectives)
    tables["parameters"] = _parameters(tables["parameters"], found)
    if chains:
        summary |= {"mean_objective": chains.objective.mean(), "sd_objective": chains.objective.std(ddof=1)}
        tables |= {"chains": _draws(likelihood.unknowns, chains), "priors": _priors(likelihood.unknowns)}
        if not about["converged"]:
            tables["ensemble"][NOT_CONVERGED] = "yes"
    return Findings(summary, tables)


def _scatter(found: Estimate) -> list[str]:
    """Counts usually stray further from a model than Poisson errors allow, and the posterior cannot know."""
    problem = found.likelihood.problem
    if problem.published_until:
        return []
    deviance = 2 * (found.objective - found.likelihood.constant)
    # A parameter uses up a target only as far as the data narrow it.
    used = np.sum(1 - np.square(np.minimum(found.spread, 1)))
    degrees = max(objective_of(problem).independent.sum() - used, 1)
    if chdtrc(degrees, deviance) > _LACK_OF_FIT:
        return []
    return [
        f"The targets lie {np.sqrt(deviance / degrees):,.1f} times as far from the best fit as their errors "
        "allow, so the model or the errors are wrong, and any interval is too narrow. Fit more parameters, "
        "or give errors that cover the model's misfit too, in a column 'sd'."
    ]


def _conflicts(found: Estimate) -> list[str]:
    unknowns = found.likelihood.unknowns
    if not found.chains:
        return []
    far = ~unknowns.uniform & (np.abs(found.chains.scores.mean(axis=(0, 1))) > _FAR_OUT)
    return [
        f"The targets pull {name} far into the tail of its prior, so the two disagree. Check both, or give "
        f"it a range with --fit {name}=LOW:HIGH."
        for name in np.array(unknowns.names)[far]
    ]


def _at_limit(found: Estimate) -> list[str]:
    """The parameters that the data press against an end of their range."""
    problem = found.likelihood.problem
    return [n for n, at in zip(problem.ranges, found.position, strict=False) if min(at, 1 - at) < _AT_LIMIT]


def _limits(found: Estimate) -> Iterator[str]:
    if len(pressed := _at_limit(found)) == 1:
        yield f"In the best fit, {pressed[0]} lies at an end of its range, so the result depends on that end."
    elif pressed:
        yield (
            f"In the best fit, {len(pressed)} of the {len(found.spread)} parameters lie at an end of their "
            f"range, so the result depends on those ends: {listed(pressed, 8)}."
        )
    if found.refused:
        yield (
            f"In about {share(found.refused, 0)} of the priors the model cannot run, or cannot give the "
            "targets. Those values are left out."
        )


def _terms(found: Estimate) -> pd.DataFrame:
    """What each measure adds at the best fit, over what it would add if the model met it exactly."""
    terms = found.likelihood.terms(found.best[None])
    rows = [(name, own.size, np.square(own).sum() / 2) for name, own in terms.items() if own.size]
    return pd.DataFrame(rows, columns=["term", "points", "misfit"])


def _parameters(table: pd.DataFrame, found: Estimate) -> pd.DataFrame:
    unknowns, names = found.likelihood.unknowns, table["parameter"]
    priors = {
        name: "uniform" if flat else "declared"
        for name, flat in zip(unknowns.names, unknowns.uniform, strict=True)
    }
    table = table.assign(prior=names.map(priors))
    unsearched = table["share_of_range"].isna() & table["prior"].notna()
    if not found.chains:
        table.loc[unsearched, "status"] = "held at its prior's median"
        table.loc[names.isin(_at_limit(found)), "status"] += ", at an end"
        return table
    table.loc[unsearched, "status"] = "sampled under its prior"
    own = found.chains.diagnostics
    columns = {"r_hat": own.r_hat, "ess_bulk": own.bulk, "ess_tail": own.tail}
    return table.join(pd.DataFrame(columns, index=unknowns.names), on="parameter")


def _draws(unknowns: Unknowns, chains: Chains) -> pd.DataFrame:
    """Every draw that was kept of the last round, one chain after another."""
    kept, count = chains.objective.shape
    values = unknowns.values(chains.scores.swapaxes(0, 1).reshape(kept * count, -1))
    iterations = chains.iterations - chains.thin * np.arange(kept)[::-1]
    return pd.DataFrame(
        {
            "chain": np.repeat(np.arange(count) + 1, kept),
            "iteration": np.tile(iterations, count),
            "objective": chains.objective.T.ravel(),
            **dict(zip(unknowns.names, values.T, strict=True)),
        }
    )


def _priors(unknowns: Unknowns) -> pd.DataFrame:
    """By simulation, since a parameter that is worked out from a ratio has no formula for its own."""
    values = unknowns.values(ndtri(latin_hypercube(len(unknowns.names), 4000, 0)))
    quantiles = pd.DataFrame(np.nanquantile(values, _SHARES, axis=0), _SHARES, list(unknowns.names))
    return quantiles.unstack().rename_axis(["parameter", "share"]).reset_index(name="value")
