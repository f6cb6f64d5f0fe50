"""The local search and the rounding, on data whose optimum is plain."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnp
from bnp.solvers.heuristics.crossover import crossovers, round_centres
from bnp.solvers.heuristics.hartigan import hartigan
from bnp.solvers.heuristics.lloyd import lloyd
from pricing.blocks import BLOCK, build_blocks, spatial_order
from pricing.execution import Deadline
from tests import truth
from tests.support import make_problem, random_instance


@pytest.mark.parametrize("n_outliers", [0, 7])
def test_the_search_finds_each_of_a_hundred_groups_on_any_number_of_threads(n_outliers):
    rng = np.random.default_rng(0)
    groups = 12.0 * np.indices((10, 10)).reshape(2, -1).T[:, None] + rng.normal(size=(100, 20, 2))
    points = np.vstack([*groups, rng.uniform(200, 900, (n_outliers, 2))])
    one, two = (bnp.solve(points, 100, n_outliers, method="heuristic", threads=n) for n in (1, 2))
    assert one.objective == pytest.approx(20 * groups.var(axis=1).sum())
    assert one.labels.tolist() == two.labels.tolist()


@given(seed=st.integers(0, 10**6), exponent=st.sampled_from([1, 3]))
def test_rounding_gives_each_neighbourhood_its_whole_share(seed, exponent):
    rng = np.random.default_rng(seed)
    centres = (100.0 * np.arange(5).repeat(4) + rng.random(20))[:, None]
    z = rng.dirichlet(np.ones(4), size=5).ravel()
    assert sorted(round_centres(centres, z, 5, exponent, rng)[:, 0] // 100) == [0, 1, 2, 3, 4]


def test_a_crossover_trades_some_centres_for_as_many_of_the_other_parent():
    rng = np.random.default_rng(0)
    centres, other_parent = rng.random((2, 30, 2))
    for trial in crossovers(centres, other_parent, 20, rng):
        is_new = (trial != centres).any(axis=1)
        assert 0 < is_new.sum() < 30
        assert len(set(trial[is_new, 0]) & set(other_parent[:, 0])) == is_new.sum()


@given(size=st.integers(1, 300), n_values=st.sampled_from([1, 3, 10**6]))
def test_on_a_line_the_blocks_do_not_overlap(size, n_values):
    points = np.random.default_rng(size).integers(n_values, size=(size, 1)).astype(float)
    order = spatial_order(points)
    _, lows, highs = build_blocks(points[order])
    assert sorted(order) == list(range(size))
    assert lows.shape[1] == -(-size // BLOCK)
    assert (highs[0, :-1] <= lows[0, 1:]).all()


@given(seed=st.integers(0, 10**6))
def test_no_single_move_improves_what_hartigan_leaves(seed):
    points, options = random_instance(seed, dimension=12)
    problem, weights = make_problem(points, **options), options.get("weights")
    start = lloyd(problem, points[: problem.n_clusters], Deadline())
    labels = hartigan(problem, start, Deadline())
    costs, bits = truth.subset_costs(points, weights), 1 << np.arange(len(points))

    def cost_of(labels):
        return sum(costs[bits[labels == k].sum()] for k in range(problem.n_clusters))

    assert problem.affords(labels < 0)
    assert cost_of(labels) <= start.cost * (1 + 1e-9)
    for n, k in itertools.product(np.flatnonzero(labels >= 0), range(problem.n_clusters)):
        moved = np.where(np.arange(len(points)) == n, k, labels)
        assert cost_of(moved) >= cost_of(labels) * (1 - 1e-8)
