import numpy as np
import pytest
from scipy import stats

from compartmental.calibration.joinpoint import fit_joinpoints
from compartmental.errors import InputError

YEARS = np.arange(2002.0, 2020.0)


def chen_incidence(years):
    """The trend of eTable 1 in Chen et al. (2019), written out."""
    return 2_496_835 * 1.0016 ** (np.minimum(years, 2008) - 2002) * 0.9253 ** np.maximum(years - 2008, 0)


def test_a_published_trend_is_recovered_and_extended():
    fit = fit_joinpoints(YEARS[::-1], chen_incidence(YEARS[::-1]), max_joinpoints=3)
    assert fit.joinpoints == (2008,)
    assert fit.baseline == pytest.approx(2_496_835)
    assert [segment.apc for segment in fit.segments] == pytest.approx([0.16, -7.47])
    assert fit.predict([2000, 2030]) == pytest.approx(chen_incidence(np.array([2000, 2030])))


def test_none_or_two_joinpoints_are_found_where_they_are():
    assert fit_joinpoints(YEARS, 1.1 ** (YEARS - 2002)).joinpoints == ()
    bent = np.exp(np.interp(YEARS, [2002, 2005, 2016, 2019], [0, 1, 0.5, 2]))
    assert fit_joinpoints(YEARS, bent).joinpoints == (2005, 2016)


def test_one_segment_is_ordinary_regression():
    values = np.random.default_rng(1).lognormal(0.05 * (YEARS - 2002), 0.1)
    line = stats.linregress(YEARS, np.log(values))
    margin = stats.t.ppf(0.95, len(YEARS) - 2) * line.stderr
    (segment,) = fit_joinpoints(YEARS, values, joinpoints=[], level=0.9).segments
    expected = 100 * np.expm1([line.slope, line.slope - margin, line.slope + margin])
    assert [segment.apc, segment.apc_low, segment.apc_high] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("joinpoints", "trials", "least", "most"), [([2008], 4000, 0.94, 0.96), (None, 500, 0.91, 0.98)]
)
def test_intervals_cover_the_truth_as_often_as_they_claim(joinpoints, trials, least, most):
    rng = np.random.default_rng(2)
    spread = np.linspace(0.01, 0.04, len(YEARS))
    covered = []
    for _ in range(trials):
        values = chen_incidence(YEARS) * rng.lognormal(0, spread)
        fit = fit_joinpoints(
            YEARS, values, joinpoints=joinpoints, max_joinpoints=1, standard_errors=spread * values
        )
        for segment, truth in ((fit.segments[0], 0.16), (fit.segments[-1], -7.47)):
            covered.append(segment.apc_low < truth < segment.apc_high)
    assert least < np.mean(covered) < most


@pytest.mark.parametrize(
    ("years", "values", "options", "cause"),
    [
        ([1, 2], [1, 2], {}, "at least 3"),
        ([1, 2, 3], [1, 2], {}, "same length"),
        ([1, 2, 2], [1, 2, 3], {}, "repeated"),
        ([1, 2, 3], [1, 0, 3], {}, "value for 2 is 0"),
        (YEARS, YEARS, {"joinpoints": [2019]}, "too few"),
        (YEARS, YEARS, {"joinpoints": [2008, 2008]}, "too few"),
        (YEARS, YEARS, {"level": 95}, "between 0 and 1"),
        (range(1, 300), range(1, 300), {"max_joinpoints": 4}, "placings"),
    ],
)
def test_bad_input(years, values, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_joinpoints(years, values, **options)
