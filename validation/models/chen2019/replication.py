"""The national model against Chen et al. (2019). Deaths are summed over the calendar years 2016 to 2025."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from compartmental.engines.layout import Floats
from compartmental.engines.setup import parameter_draws, prepare
from compartmental.language.vocabulary import Values
from compartmental.models.chen2019.model import MODEL
from validation.replication.calibrated import batch_of, separate_implementation, total_error
from validation.replication.figures import Figure, Replication, Section, as_rounded

CAUSES = ("overdose_deaths", "illicit_overdose_deaths", "rx_overdose_deaths")

# The base case: deaths, and their percent change under two scenarios.
DEATHS = 700_400
CHANGES = {"decline-7.5": -3.8, "decline-11.3": -5.3}

# eTable 5: deaths by cause, after doubling the survey's counts and refitting.
DOUBLED_SURVEY = {
    "status-quo": (739_090, 593_730, 145_360),
    "decline-7.5": (711_870, 581_930, 129_940),
    "decline-11.3": (700_980, 577_070, 123_920),
    "no-new-misuse": (613_220, 533_040, 80_190),
    "pessimistic-status-quo": (1_350_680, 1_205_320, 145_360),
    "pessimistic-decline-7.5": (1_311_760, 1_181_820, 129_940),
    "pessimistic-decline-11.3": (1_296_130, 1_172_210, 123_920),
    "pessimistic-no-new-misuse": (1_170_110, 1_089_920, 80_190),
}
DOUBLED_FITS = 200
SEARCH = "Randomised maximum likelihood, with no prior but the search ranges. The paper used annealing."


def replicate() -> Replication:
    means = parameter_draws(MODEL, "published", None)
    refitted = "To the paper's targets up to 2015, within ranges around its means; not to these figures"
    sections = (
        Section(
            "The base case, with the calibrated ensemble",
            _base_case(parameter_draws(MODEL, "calibrated", None), tolerance=0.10 * DEATHS),
            "Deaths within 10%",
            fitted=refitted,
            note="The mean of 1,000 fits, like the paper's, though by another method.",
            search=SEARCH,
        ),
        Section(
            "The base case, with the printed means",
            _base_case(means),
            note="The paper averages the outcomes of 1,000 fits, and gives only the parameters' means, some "
            "to one digit. A run with them is not that average: it overshoots 2002's deaths by a third.",
        ),
        Section(
            "The doubled survey, refitted",
            _doubled_survey(_refit_to_doubled_survey()),
            fitted=refitted,
            note=f"The mean of {DOUBLED_FITS} fits made on the spot. The model is linear, so twice the "
            "people at half the death rates give exactly the same deaths: this refit differs from the base "
            "case only through its search ranges and by chance. The paper gives no ranges.",
            search=SEARCH,
        ),
        _separate(means),
    )
    return Replication(MODEL.name, sections)


def _refit_to_doubled_survey() -> list[Values]:
    """Fits with the three prevalences and new misuse doubled, and ranges widened to let the rest follow."""
    # Imported here, or every audit would wait for SciPy's statistics to load.
    from compartmental.calibration.ensemble import calibrate
    from compartmental.calibration.problem import pose

    usual = pose(MODEL)
    counts = ("N_0", "D_0", "I_0", "lambda_N")
    ranges = dict(usual.ranges) | {"lambda_I": (usual.ranges["lambda_I"][0], 2 * usual.ranges["lambda_I"][1])}
    ranges |= {name: (ranges[name][0] / 2, ranges[name][1]) for name in ("m_N", "m_D", "m_I")}
    targets = [replace(t, value=2 * t.value) if t.measure in ("N", "D", "I") else t for t in usual.targets]
    drawn = {name: (2 * law[0], 2 * law[1]) if name in counts else law for name, law in usual.drawn.items()}
    doubled = replace(usual, targets=tuple(targets), drawn=drawn, ranges=ranges)
    draws = calibrate(doubled, fits=DOUBLED_FITS).draws
    return [dict(zip(doubled.names, draw, strict=True)) for draw in draws.tolist()]


def _deaths(scenario: str, draws: Sequence[Values]) -> Floats:
    """By draw and cause."""
    batch = batch_of(prepare(MODEL, scenario=scenario), draws, CAUSES)
    return np.column_stack([batch.total(cause, start=2016) for cause in CAUSES])


def _base_case(draws: Sequence[Values], tolerance: float | None = None) -> list[Figure]:
    """The paper's main results beside the means over `draws`. The `tolerance` is for the deaths."""
    usual = _deaths("status-quo", draws)[:, 0].mean()
    figures = [Figure("Deaths, status-quo", DEATHS, usual, tolerance)]
    for scenario, published in CHANGES.items():
        change = 100 * (_deaths(scenario, draws)[:, 0].mean() / usual - 1)
        figures.append(Figure(f"Change in deaths, {scenario} (%)", published, change, decimals=1))
    return figures


def _doubled_survey(draws: Sequence[Values]) -> list[Figure]:
    """eTable 5 beside the means over `draws`, which should be fits to the doubled survey."""
    return [
        Figure(f"{scenario}: {cause}", published, float(ours))
        for scenario, row in DOUBLED_SURVEY.items()
        for cause, published, ours in zip(CAUSES, row, _deaths(scenario, draws).mean(axis=0), strict=True)
    ]


def _separate(means: Sequence[Values]) -> Section:
    theirs = ("732.7e3", "-4.6", "-6.5")
    figures = [as_rounded(f.label, each, f.ours) for f, each in zip(_base_case(means), theirs, strict=True)]
    pessimistic = _deaths("pessimistic-status-quo", means)[0, 0]
    figures.append(as_rounded("Deaths, pessimistic-status-quo", "1.214e6", pessimistic))
    figures.append(as_rounded("Total error against the paper's targets", "64.5e3", total_error(MODEL)))
    return separate_implementation(figures)
