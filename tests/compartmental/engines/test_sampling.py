"""Declared distributions, against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from toys import decay

from compartmental import Beta, Gamma, InputError, LogNormal, Normal, Parameter, Probability, Uniform
from compartmental.engines.economics.sampling import shares_for, with_sampled


def sampled(count, seed=1, **distributions):
    parameters = [Parameter(name, 0.5, distribution=each) for name, each in distributions.items()]
    draws = with_sampled(decay(Probability(0.1), parameters=parameters), [{}] * count, seed)
    return [np.array([draw[name] for draw in draws]) for name in distributions]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Beta(3, 17), stats.beta(3, 17)),
        (Gamma(4, 250), stats.gamma(4, scale=250)),
        (Normal(50, 2), stats.norm(50, 2)),
        (LogNormal(0.6, 0.2), stats.lognorm(0.2, scale=0.6)),
        (Uniform(2, 5), stats.uniform(2, 3)),
        (stats.triang(0.3), stats.triang(0.3)),
    ],
)
def test_draws_have_one_value_in_each_equal_part_of_the_distribution(ours, theirs):
    (values,) = sampled(256, x=ours)
    assert (np.sort(theirs.cdf(values)) * 256).astype(int).tolist() == list(range(256))


@given(st.sampled_from([Beta, Gamma]), st.floats(0.2, 0.8), st.floats(0.01, 0.1))
def test_a_distribution_given_by_its_mean_and_error_has_them(kind, mean, sd):
    values = kind.of(mean, sd).ppf((np.arange(2000) + 0.5) / 2000)
    assert (values.mean(), values.std()) == pytest.approx((mean, sd), rel=0.01)


def test_parameters_are_independent_and_unmoved_by_other_parameters_or_more_draws():
    first, second = sampled(1000, a=Uniform(0, 1), b=Uniform(0, 1))
    assert abs(np.corrcoef(first, second)[0, 1]) < 3.3 / np.sqrt(1000)
    assert sampled(100, b=Uniform(0, 1))[0].tolist() == second[:100].tolist()
    assert not set(sampled(100, seed=2, b=Uniform(0, 1))[0]) & set(second)


def test_each_draw_is_uniform_over_seeds():
    shares = np.array([shares_for("x", 7, seed) for seed in range(500)])
    assert min(stats.kstest(column, "uniform").pvalue for column in shares.T) > 0.001


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Beta(0, 3), "Beta: a is 0"),
        (lambda: Beta.of(0.9, 0.4), "no share has a mean of 0.9"),
        (lambda: Gamma.of(100, np.inf), "sd is inf"),
        (lambda: Uniform(2, 1), "Put the lower first"),
        (lambda: sampled(100, x=Normal(0.5, 1)), "limits do not hold"),
    ],
)
def test_a_mistake_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
