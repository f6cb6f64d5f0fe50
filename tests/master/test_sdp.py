"""The semidefinite duals against every subset, and against the optimum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnp.problem import plain_node
from master.node import Level, Prices
from master.sdp import least_reduced_cost, recheck, semidefinite_duals
from pricing.decisions import Decisions
from pricing.execution import Deadline
from tests import truth
from tests.support import StopAfter, make_problem, random_instance


def root_of(points, options):
    return plain_node(make_problem(points, **options), Decisions())


@given(seed=st.integers(0, 10**6), decades=st.sampled_from([0, 6]))
def test_any_guess_gives_a_bound_on_every_set(seed, decades):
    rng = np.random.default_rng(seed)
    points, weights = rng.normal(size=(8, 5)), 10 ** rng.uniform(-decades, decades, 8)
    prizes, guess = rng.normal(3, 3, 8), rng.normal(size=(8, 8)) * rng.choice([0, 1, 100])
    least = (truth.subset_costs(points, weights) - truth.subsets(8) @ prizes).min()
    assert least_reduced_cost(points, weights, prizes, guess) <= least


@given(
    seed=st.integers(0, 10**6),
    level=st.builds(Level, st.sampled_from([5, 100]), st.sampled_from([1, 20])),
    calls=st.sampled_from([1, 25, 1000]),
)
def test_the_duals_are_feasible_in_parts_and_when_cut_short(seed, level, calls):
    points, options = random_instance(seed, dimension=9)
    points /= 10
    node = root_of(points, options)
    duals = semidefinite_duals(node, level, StopAfter(calls))
    gains = truth.subsets(len(points)) @ node.items.spread(duals.pi)
    assert (gains - truth.subset_costs(points, options.get("weights"))).max() <= duals.sigma
    assert (duals.pi <= duals.lam * node.outlier_costs).all()
    assert duals.bound <= truth.optimum(points, **options)
    prices = Prices(duals.pi, duals.lam, duals.nu)
    assert recheck(node, prices, level, Deadline()).bound >= duals.bound


@pytest.mark.parametrize(("steps", "share"), [(1, 0.5), (60, 0.95)])
def test_the_bound_is_near_the_optimum_in_many_dimensions(steps, share):
    points, options = (
        np.random.default_rng(0).normal(size=(12, 30)),
        {"n_clusters": 2, "n_outliers": 1},
    )
    points /= np.sqrt(truth.optimum(points, **options) / 12)
    assert (
        12 * share
        < semidefinite_duals(root_of(points, options), Level(12, steps), Deadline()).bound
        <= 12
    )
