import numpy as np
import pytest
from scipy import stats

from opioidsim._analysis.uncertainty import intervals_of


def runs(draws, replicates, spread, noise, trials=()):
    rng = np.random.default_rng(5)
    own = 100 + spread * rng.normal(size=(draws, 1, *trials))
    return own + noise * rng.normal(size=(draws, replicates, *trials))


def test_without_noise_the_uncertainty_interval_is_the_draws_percentiles():
    found = intervals_of(np.arange(201.0)[:, None] ** 2, 0.0)
    assert (found.low, found.high) == pytest.approx((5**2, 195**2))
    assert found.mc_low == found.mean == found.mc_high == pytest.approx(200 * 401 / 6)


@pytest.mark.parametrize(("replicates", "variance"), [(4, None), (1, 16.0)])
def test_noise_is_taken_out_of_the_uncertainty_interval_and_shown_apart(replicates, variance):
    # Left in, it would widen the interval from 5.9 to 7.1 or 9.8 either side.
    found = intervals_of(runs(40_000, replicates, spread=3, noise=4), variance)
    assert (100 - found.low, found.high - 100) == pytest.approx((1.96 * 3, 1.96 * 3), rel=0.04)
    assert found.noise == pytest.approx(4, rel=0.01)


def test_draws_that_differ_only_by_chance_have_almost_no_uncertainty_interval():
    found = intervals_of(runs(400, 4, spread=0, noise=4, trials=[50]))
    assert (found.low <= found.high).all() and (found.high - found.low).mean() < 0.2 * 2 * 1.96 * 2


def test_one_draw_has_students_interval_and_no_uncertainty_interval():
    values = runs(1, 6, spread=0, noise=4)
    found = intervals_of(values)
    assert (found.mc_low, found.mc_high) == pytest.approx(
        stats.ttest_1samp(values[0], 0).confidence_interval()
    )
    assert np.isnan([found.low, found.high]).all()


@pytest.mark.parametrize(("draws", "replicates", "variance"), [(1, 3, None), (5, 2, None), (5, 1, 16.0)])
def test_the_monte_carlo_interval_holds_the_draws_own_mean_95_times_in_100(draws, replicates, variance):
    own = np.linspace(0, 50, draws)
    found = intervals_of(own[:, None, None] + runs(draws, replicates, 0, 4, [20_000]), variance)
    held = (found.mc_low <= 100 + own.mean()) & (100 + own.mean() <= found.mc_high)
    assert held.mean() == pytest.approx(0.95, abs=0.005)


def test_noise_that_cannot_be_measured_is_not_called_zero():
    assert np.isnan(intervals_of(runs(10, 1, 3, 4)).noise)
