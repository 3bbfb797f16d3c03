import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from microsim.draws import RandomStreams, uniform
from microsim.kernel.constants import CLOCK, MOVE
from microsim.people.cohorts import poisson_quantile


def test_the_generator_is_splitmix64():
    # The reference implementation's first outputs from the seed 1234567.
    outputs = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [uniform(1234567, n) for n in (1, 2, 3)] == [(value >> 11) / 2**53 for value in outputs]


@given(st.integers(0, 2**64 - 1), st.integers(0, 2**62))
def test_arrays_and_single_draws_agree_for_any_seed(seed, person):
    streams = RandomStreams(seed)
    assert streams.uniforms(MOVE, [person], 7)[0] == uniform(streams.key(MOVE, 7), person)


def test_draws_are_uniform_and_unrelated_across_steps_streams_replicates_seeds_and_people():
    people = np.arange(100_000)
    draws = [
        RandomStreams(1).uniforms(MOVE, people),
        RandomStreams(1).uniforms(MOVE, people + 1),
        RandomStreams(1).uniforms(MOVE, people + 2**32),
        RandomStreams(1).uniforms(MOVE, people, step=1),
        RandomStreams(1).uniforms(CLOCK, people),
        RandomStreams(1).uniforms(CLOCK, people, step=1),
        RandomStreams(1).uniforms(MOVE, people, step=CLOCK - MOVE + 1),
        RandomStreams(1, replicate=2).uniforms(MOVE, people),
        RandomStreams(2).uniforms(MOVE, people),
    ]
    assert all(0.001 < stats.kstest(each, "uniform").pvalue < 0.999 for each in draws)
    assert np.abs(np.corrcoef(draws) - np.eye(len(draws))).max() < 4 / np.sqrt(len(people))


@pytest.mark.parametrize("mean", [0, 1e-4, 0.7, 12, 1e4, 3e7])
def test_the_poisson_quantile_is_scipys(mean):
    u = RandomStreams(3).uniforms(MOVE, np.arange(300))
    assert (poisson_quantile(u, np.full(300, float(mean))) == np.maximum(stats.poisson.ppf(u, mean), 0)).all()
