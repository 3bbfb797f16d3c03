"""Dominance and ICERs, against their definitions."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compartmental.engines.economics.frontier import standings


def standings_of(points):
    return standings(*np.array(points, dtype=float).T)


def beaten_by_a_mixture(point, others):
    cost, effect = point
    return any(
        low[1] < effect < high[1]
        and low[0] + Fraction(effect - low[1], high[1] - low[1]) * (high[0] - low[0]) < cost
        for low, high in combinations(sorted(others, key=lambda each: each[1]), 2)
    )


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(-9, 9)), min_size=2, max_size=7, unique=True))
def test_labels_follow_their_definitions_and_icers_rise_along_the_frontier(points):
    found, frontier = standings_of(points), []
    for point, standing in zip(points, found, strict=True):
        others = [each for each in points if each != point]
        if any(cost <= point[0] and effect >= point[1] for cost, effect in others):
            assert standing.dominance == "dominated" and np.isnan(standing.icer)
        elif beaten_by_a_mixture(point, others):
            assert standing.dominance == "extendedly dominated" and np.isnan(standing.icer)
        else:
            frontier.append((point, standing))
    (first, cheapest), *rest = frontier = sorted(frontier, key=lambda each: each[0])
    beats_the_baseline = first != points[0] and first[1] >= points[0][1]
    assert cheapest.dominance == "dominant" * beats_the_baseline and np.isnan(cheapest.icer)
    steps = np.diff([point for point, _ in frontier], axis=0)
    icers = [standing.icer for _, standing in rest]
    assert icers == pytest.approx((steps[:, 0] / steps[:, 1]).tolist()) and icers == sorted(icers)


def test_rounding_makes_no_icer():
    _, twin = standings_of([(1e9, 5000.0), (1e9 + 1e-6, 5000 + 1e-11)])
    assert twin.dominance == "tied" and np.isnan(twin.icer)
