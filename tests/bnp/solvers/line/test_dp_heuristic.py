"""The interval heuristic is always feasible, and as good as its programme promises."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnp.solvers.line import interval_heuristic
from pricing.execution import Deadline
from tests import truth
from tests.bnp.solvers.line.instances import SHAPES, WEIGHTS, checked_cost
from tests.support import StopAfter, make_problem

NEVER = Deadline()


def best_with_one_inner_outlier(x, weights, outlier_costs, budget, center):
    """By enumeration: two intervals of sorted points, each with at most one outlier inside."""
    members, costs = truth.subsets(len(x)), truth.subset_costs(x, weights, center)
    spans = {s: np.flatnonzero(members[s]) for s in range(1, len(members))}
    allowed = [s for s, span in spans.items() if span[-1] - span[0] <= len(span)]
    return min(
        costs[a] + costs[b]
        for a, b in itertools.product([0, *allowed], allowed)
        if (not a or spans[a][-1] < spans[b][0]) and outlier_costs @ ~members[a | b] <= budget
    )


@pytest.mark.parametrize("center", ["mean", "medoid"])
@pytest.mark.parametrize("seed", range(15))
def test_is_no_worse_than_intervals_with_one_inner_outlier(seed, center):
    rng = np.random.default_rng(seed)
    x, weights, costs = np.sort(rng.normal(size=8)), rng.lognormal(0, 2, 8), rng.integers(0, 4, 8)
    problem = make_problem(x, 2, seed % 5, weights, costs, center)
    cost = checked_cost(problem, interval_heuristic(problem, NEVER))
    assert cost <= best_with_one_inner_outlier(x, weights, costs, seed % 5, center) * (1 + 1e-9)


def test_drops_an_inner_point_when_only_that_is_affordable():
    problem = make_problem([0, 1, 10], 1, 1, [2, 1, 2], [2, 1, 2])
    assert interval_heuristic(problem, NEVER).tolist() == [0, -1, 0]


@given(
    st.sampled_from(list(SHAPES)),
    st.sampled_from(list(WEIGHTS)),
    st.sampled_from([1, 2, 40, 700]),
    st.sampled_from([1, 3, 60, 1000]),
    st.sampled_from([0, 0.3, 7, 1e4, 1e300]),
    st.sampled_from([[1], [0], [0, 1, 2], [0.1, 0.2], [1e-300, 1e300], [77, 1000]]),
    st.sampled_from(["mean", "medoid"]),
    st.sampled_from([0, 3, 10**9]),
)
def test_is_feasible_for_anything(
    shape, weighting, n_points, n_clusters, budget, outlier_costs, center, calls
):
    rng = np.random.default_rng(0)
    x, weights = SHAPES[shape](rng, n_points), WEIGHTS[weighting](rng, n_points)
    problem = make_problem(
        x, n_clusters, budget, weights, rng.choice(outlier_costs, n_points), center
    )
    assert checked_cost(problem, interval_heuristic(problem, StopAfter(calls))) >= 0


@pytest.mark.parametrize("center", ["mean", "medoid"])
@pytest.mark.parametrize("n_groups", [3, 12])
def test_recovers_planted_groups_among_many_points(n_groups, center):
    rng = np.random.default_rng(1)
    planted = np.append(rng.geometric(0.3, 20_000) % n_groups, np.full(100, -1))
    x = np.where(planted >= 0, 30 * planted + rng.normal(size=20_100), rng.normal(0, 1e9, 20_100))
    weights, costs = rng.uniform(0.5, 2, (2, len(x)))
    problem = make_problem(x, n_groups, costs[planted < 0].sum() + 0.01, weights, costs, center)
    cost = checked_cost(problem, interval_heuristic(problem, NEVER))
    assert cost <= checked_cost(problem, planted) * 1.001
