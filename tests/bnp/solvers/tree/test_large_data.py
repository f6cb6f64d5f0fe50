"""The means for large data, forced on problems that can be enumerated, and at their own size."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnp
from bnp.params import BounderParams, CoarseningParams, Params, SearchParams, tuned
from bnp.problem import plain_node
from bnp.solvers.tree import first_start
from bnp.solvers.tree.search import Search
from master.coarsening import make_cells
from pricing.blocks import spatial_order
from pricing.decisions import Decisions
from tests import truth
from tests.bnp.certificates.harness import data_of, saved, verified
from tests.support import (
    assert_is_feasible,
    assert_is_optimal,
    instances_with_a_root_gap,
    load,
    make_problem,
    needs_data,
    random_instance,
    slow,
)

PROXIMAL = BounderParams(most_points_for_simplex=0)


def cells_for_few_points(most_cells_to_price_exactly):
    sizes = {"fewest_points": 0, "fewest_points_per_cluster": 0, "least_saving": 1.2}
    coarsening = CoarseningParams(
        **sizes, first_spread=2.0, most_cells_to_price_exactly=most_cells_to_price_exactly
    )
    return tuned(Params(bounders=PROXIMAL, coarsening=coarsening))


@given(seed=st.integers(0, 10**6), limit=st.sampled_from([0, 0.01, 1, 1e9]))
def test_cells_hold_every_item_and_know_their_spread(seed, limit):
    rng = np.random.default_rng(seed)
    points, weights = rng.normal(size=(77, 2)), rng.uniform(0.1, 3, 77)
    node = plain_node(make_problem(points, 2, 1, weights), Decisions())
    cells = make_cells(node, limit)
    groups = np.split(np.arange(77), cells.firsts[1:])
    costs = [node.items.cost(*pair) for pair in zip(groups, cells.positions, strict=True)]
    assert cells.spreads == pytest.approx(costs, abs=1e-12)
    assert cells.spreads.max() <= limit
    assert (cells.weights.sum(), cells.outlier_costs.sum()) == pytest.approx((weights.sum(), 77))


@pytest.mark.parametrize("most_cells", [0, 100])
def test_a_start_from_cells_agrees_with_enumeration(most_cells, monkeypatch):
    extended, real = [], first_start.extend
    monkeypatch.setattr(first_start, "extend", lambda *a: extended.append(1) or real(*a))
    with cells_for_few_points(most_cells):
        for seed in range(25):
            points, options = random_instance(seed, dimension=2 + seed % 2)
            result = bnp.solve(points, **options, gap=1e-6)
            assert_is_optimal(result, points, options, truth.optimum(points, **options), 1e-6)
            bound = bnp.lower_bound(points, **options)
            assert_is_feasible(bound.pi, bound.lam, bound.sigma, points, options)
    assert len(extended) > 10


@pytest.mark.usefixtures("no_local_search")
def test_leaves_that_are_bounded_side_by_side_agree_with_enumeration(monkeypatch):
    sizes, real = [], Search.bound_ahead
    monkeypatch.setattr(
        Search, "bound_ahead", lambda s, v, m: sizes.append(len(v)) or real(s, v, m)
    )
    search = SearchParams(local_search=False, most_points_for_lp=0, most_points_to_change_bounder=0)
    with tuned(Params(bounders=PROXIMAL, search=search)):
        for points, options, optimum in instances_with_a_root_gap(8):
            one, two = (bnp.solve(points, **options, method="bnp", threads=n) for n in (1, 2))
            assert_is_optimal(two, points, options, optimum, 1e-4)
            assert verified(saved(two), points, **data_of(options))
            assert (one.lower_bound, one.stats.rounds) == (two.lower_bound, two.stats.rounds)
            assert bnp.solve(points, **options, method="bnp", node_limit=2).stats.nodes <= 2
    assert len(sizes) >= 8


def test_many_points_give_one_result_on_any_threads_and_it_verifies():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(40_000, 2)) + 5 * rng.integers(0, 2, (40_000, 2))
    assert sorted(spatial_order(points)) == list(range(40_000))
    one, two = (bnp.solve(points, 4, 400, gap=1e-3, threads=n) for n in (1, 2))
    assert (one.status, one.lower_bound, one.objective) == (
        "optimal",
        two.lower_bound,
        two.objective,
    )
    assert bnp.verify(one, points)


@slow
def test_a_point_beyond_the_budget_does_not_spoil_the_choice_of_many_outliers():
    points, costs = np.random.default_rng(0).normal(size=(3000, 2)), np.ones(3000)
    points[0], costs[0] = 9, 5000
    result = bnp.solve(points, 1, 1000, outlier_costs=costs, method="heuristic")
    distances = np.square(points - result.centers).sum(axis=1)[1:]
    assert sorted(np.argsort(-distances)[:1000] + 1) == result.outliers.tolist()


def test_the_tree_branches_when_nearly_all_points_are_outliers():
    points = np.random.default_rng(1).uniform(size=(200, 2))
    result = bnp.solve(points, 2, 190, threads=1)
    assert result.status == "optimal"
    assert bnp.verify(result, points)


def test_a_tight_far_group_does_not_stall_the_search():
    rng = np.random.default_rng(0)
    points = np.r_[rng.normal(size=(70, 2)), 100 + 0.01 * rng.normal(size=(30, 2))]
    result = bnp.solve(points, 1, 4, node_limit=400)
    assert result.status == "optimal"
    assert result.outliers.min() >= 70


def test_an_outlier_that_leaves_room_for_half_of_another_is_branched_on():
    points = np.random.default_rng(0).normal(size=(11, 20))
    options = {"n_clusters": 3, "n_outliers": 1, "outlier_costs": np.r_[0.5, np.ones(10)]}
    result = bnp.solve(points, **options, gap=1e-6, node_limit=25)
    assert_is_optimal(result, points, options, truth.optimum(points, **options), 1e-6)


@slow
@needs_data
@pytest.mark.parametrize(("name", "k", "m"), [("pcb3038.tsp", 8, 152), ("u2152.tsp", 20, 0)])
def test_a_root_with_many_fractional_centres_converges(name, k, m):
    assert bnp.lower_bound(load(name), k, m).converged
