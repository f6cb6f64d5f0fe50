"""What `bnp.solve` promises of its result, for every method."""

import pickle
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import bnp
from bnp.problem import Unsuitable
from bnp.solvers import line
from bnp.solvers.heuristics.lloyd import nearest_centres
from bnp.solvers.line.reference import interval_programme
from bnp.solvers.tree import branch_and_price
from tests import truth
from tests.support import FULL, assert_is_optimal, assert_is_sound, random_instance

METHODS = ["auto", "bnp", "dp", "compact", "heuristic", "dp-heuristic"]
seeds = st.integers(0, 10**6)


def blobs(n_points, dimension, seed=0):
    rng = np.random.default_rng(seed)
    centres = 6 * rng.normal(size=(4, dimension))
    points = centres[rng.integers(4, size=n_points)] + rng.normal(size=(n_points, dimension))
    points[:5] *= 10
    return points


@pytest.mark.parametrize("center", ["mean", "medoid"])
@pytest.mark.parametrize("dimension", [1, None])
def test_auto_agrees_with_enumeration(center, dimension):
    for seed in range(1000, 1100 if FULL else 1030):
        points, options = random_instance(seed, dimension)
        options["center"] = center
        result = bnp.solve(points, **options, gap=1e-7)
        assert_is_optimal(result, points, options, truth.optimum(points, **options))


def test_compact_agrees_with_enumeration():
    for seed in range(30):
        points, options = random_instance(seed, max_points=8)
        result = bnp.solve(points, **options, method="compact", gap=1e-7)
        assert_is_optimal(result, points, options, truth.optimum(points, **options))


@pytest.mark.parametrize("method", ["heuristic", "dp-heuristic"])
@pytest.mark.parametrize("center", ["mean", "medoid"])
def test_heuristics_are_feasible_and_mostly_right_but_claim_nothing(method, center):
    n_right = 0
    for seed in range(60):
        points, options = random_instance(seed)
        options["center"] = center
        result, optimum = (
            bnp.solve(points, **options, method=method),
            truth.optimum(points, **options),
        )
        assert_is_sound(result, points, options, optimum)
        assert result.status == ("feasible" if result.objective > 0 else "optimal")
        n_right += result.objective <= optimum * (1 + 1e-9)
    assert n_right >= 48


@pytest.mark.parametrize("center", ["mean", "medoid"])
def test_both_programmes_and_the_tree_agree_on_hundreds_of_points(center):
    points = blobs(300, 1)
    by_dp = bnp.solve(points, 4, 12, center=center)
    by_tree = bnp.solve(points, 4, 12, center=center, method="bnp", gap=1e-7)
    assert (by_dp.stats.method, by_tree.status) == ("dp", "optimal")
    assert by_tree.objective == pytest.approx(by_dp.objective, rel=1e-7)
    assert by_tree.lower_bound <= by_dp.objective
    by_paper, _ = interval_programme(points[:, 0], 4, 12, medoids=center == "medoid")
    assert by_paper == pytest.approx(by_dp.objective, rel=1e-9)


def test_auto_falls_back_to_the_tree_when_the_programme_refuses(monkeypatch):
    def refuse(*_):
        raise Unsuitable("too large")

    monkeypatch.setattr(line, "solve_line", refuse)
    result = bnp.solve([0, 1, 5, 6, 50], 2, 1)
    assert (result.status, result.objective, result.stats.pricer) == ("optimal", 1, "interval")
    with pytest.raises(ValueError, match="too large"):
        bnp.solve([0, 1, 5, 6, 50], 2, 1, method="dp")


@pytest.mark.parametrize("dimension", [1, 2])
def test_past_the_trees_limit_auto_is_heuristic_and_the_rest_refuse(dimension, monkeypatch):
    monkeypatch.setattr(branch_and_price, "_MOST_POINTS_TIMES_CLUSTERS", 10)
    points, options = blobs(20, dimension), {"n_outliers": 2, "outlier_costs": [1, 2] * 10}
    assert bnp.solve(points, 3, **options).status == "feasible"
    assert bnp.solve(points, 20, **options, method="bnp").status == "optimal"
    for call in (partial(bnp.solve, method="bnp"), bnp.lower_bound):
        with pytest.raises(ValueError, match="method='heuristic'"):
            call(points, 3, **options)


def test_many_centres_are_assigned_as_by_brute_force():
    rng = np.random.default_rng(0)
    points, centres = rng.normal(size=(40_000, 2)), rng.normal(size=(300, 2))
    assert (nearest_centres(points, centres) == cdist(points, centres).argmin(axis=1)).all()


@given(seed=seeds, power=st.integers(-80, 80), offset=st.sampled_from([0, 2**20, 2**40]))
def test_neither_units_nor_offsets_nor_row_order_matter(seed, power, offset):
    points, options = random_instance(seed)
    points, order = points.round(), np.random.default_rng(seed).permutation(len(points))
    optimum = truth.optimum(points, **options) * 4.0**power
    options = {key: value[order] if np.ndim(value) else value for key, value in options.items()}
    points = (points[order] + offset) * 2.0**power
    result = bnp.solve(points, **options, method="bnp", gap=1e-7)
    assert_is_optimal(result, points, options, optimum)


@given(seed=seeds, distance=st.sampled_from([1e6, 1e9, 1e12, 1e15]), n_far=st.integers(1, 4))
def test_far_points_and_far_clusters(seed, distance, n_far):
    points, options = random_instance(seed)
    points[:n_far, 0] += distance
    options["n_clusters"] += 1
    result = bnp.solve(points, **options, method="bnp", gap=1e-7)
    assert_is_optimal(result, points, options, truth.optimum(points, **options))


@pytest.mark.parametrize("method", METHODS)
def test_labels_follow_the_rows_and_the_order_of_the_centres(method):
    result = bnp.solve([11, 99, 0, 10, 2], 2, 1, method=method)
    assert result.labels.tolist() == [1, -1, 0, 1, 0]
    assert result.outliers.tolist() == [1]
    assert result.centers.tolist() == [[1], [10.5]]
    assert result.ranges.tolist() == [[0, 2], [10, 11]]
    assert (result.objective, result.medoids) == (2.5, None)


def test_centres_are_in_lexicographic_order():
    result = bnp.solve([[1, 9], [1, 0], [0, 5]], 3)
    assert result.labels.tolist() == [2, 1, 0]
    assert result.ranges is None


@pytest.mark.parametrize("method", METHODS)
def test_a_point_of_weight_zero_costs_nothing_and_joins_its_nearest_centre(method):
    result = bnp.solve(
        [1e6, 0, 2, -7, 10, 12, 99], 2, 1, weights=[0, 1, 1, 0, 1, 1, 1], method=method
    )
    assert result.labels.tolist() == [1, 0, 0, 0, 1, 1, -1]
    assert result.objective == 4


def test_medoids_are_rows_of_the_input_even_after_rows_of_weight_zero():
    result = bnp.solve([5, 0, 1, 2, 11, 10, 12], 2, weights=[0, *[1] * 6], center="medoid")
    assert result.medoids.tolist() == [2, 4]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("points", "options"),
    [
        ([3.0], {"n_clusters": 1}),
        ([0.1] * 7, {"n_clusters": 2, "n_outliers": 1}),
        ([1, 1, 2, 2, 7], {"n_clusters": 10**12}),
        ([1, 1, 2, 2, 7], {"n_clusters": 2, "n_outliers": 1}),
        ([1, 2, 3, 4], {"n_clusters": 1, "n_outliers": 3, "weights": [1, 1, 0, 0]}),
    ],
)
def test_a_cost_of_zero_is_optimal_at_once(method, points, options):
    result = bnp.solve(points, **options, method=method)
    assert (result.status, result.objective, result.lower_bound, result.gap) == ("optimal", 0, 0, 0)


def test_outlier_costs_may_be_free_or_fractional():
    result = bnp.solve([0, 1, 50, 70, 90], 1, 0.3, outlier_costs=[1, 1, 0, 0.1, 0.2])
    assert (result.status, result.outliers.tolist()) == ("optimal", [2, 3, 4])


def test_outliers_that_miss_the_budget_by_a_hair_stay_in():
    points, costs = [0, 1, 50, 70], [1, 1, 0.5, 0.5 + 1e-11]
    options = {"n_clusters": 1, "n_outliers": 1, "outlier_costs": costs}
    assert_is_optimal(
        bnp.solve(points, **options, gap=1e-7), points, options, truth.optimum(points, **options)
    )


@pytest.mark.parametrize(("cost", "budget"), [(1, 3.99), (0.1, 0.39), (7, 27)])
def test_budget_that_cannot_be_spent_opens_no_gap(cost, budget):
    points, costs = np.column_stack([np.arange(20), np.zeros(20)]), np.full(20, cost)
    costs[7] *= 2
    result = bnp.solve(points, 5, budget, outlier_costs=costs, node_limit=1)
    assert (result.status, result.objective) == ("optimal", 16)


@pytest.mark.parametrize("master", ["simplex", "proximal"])
@pytest.mark.parametrize("cost", [1e12, 1e40])
def test_a_huge_outlier_cost_keeps_a_point_in(master, cost):
    points, costs = [18, -4, 10, 20, 9, -20, -15], [2, 2, 3, 2, 2, cost, 3]
    options = {"n_clusters": 3, "n_outliers": 4, "outlier_costs": costs}
    result = bnp.solve(points, **options, master=master, gap=1e-7)
    assert_is_optimal(result, points, options, truth.optimum(points, **options))
    assert bnp.lower_bound(points, **options, master=master).converged


@pytest.mark.parametrize("scale", [1e-163, 1e-160, 1e-150])
def test_costs_that_underflow_are_refused(scale):
    """The far point gives the data a spread that looks safe."""
    points = np.vstack([np.random.default_rng(0).normal(size=(8, 2)) * scale, [1, 1]])
    with pytest.raises(ValueError, match="rescale"):
        bnp.solve(points, 2, 2, weights=np.full(9, 1e49))


def test_ties_that_hide_columns_from_heuristic_pricing():
    points = np.repeat([[-4, 4, -4], [3, -2, 0], [4, 3, 3], [-4, 4, -4]], [2, 1, 2, 2], axis=0)
    options = {"n_clusters": 1, "n_outliers": 1}
    result = bnp.solve(points, **options)
    assert_is_optimal(result, points, options, truth.optimum(points, **options), gap=1e-4)


def test_a_gap_of_zero_ends_with_an_honest_status():
    result = bnp.solve(blobs(60, 2), 4, 5, gap=0)
    assert result.status == "feasible"
    assert 0 < result.gap < 1e-8


@pytest.mark.parametrize("method", ["bnp", "heuristic", "dp-heuristic"])
def test_the_same_seed_gives_the_same_result(method):
    first, second = (bnp.solve(blobs(150, 2), 7, 9, method=method, seed=4) for _ in range(2))
    assert (first.objective, first.lower_bound) == (second.objective, second.lower_bound)
    assert (first.labels == second.labels).all()
    assert first.stats.rounds == second.stats.rounds


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["labels", "centers"])
def test_the_result_is_no_worse_than_its_start(method, kind):
    points = blobs(80, 1)
    best = bnp.solve(points, 6, 5)
    result = bnp.solve(points, 6, 5, method=method, init=getattr(best, kind), time_limit=0)
    assert result.objective == pytest.approx(best.objective)


def test_large_data_is_searched_on_a_sample_and_then_proved():
    result = bnp.solve(blobs(12_000, 2, seed=3), 4, trim=0.01)
    assert (result.status, len(result.outliers)) == ("optimal", 120)


def test_a_result_survives_pickling_for_process_pools():
    result = pickle.loads(pickle.dumps(bnp.solve([0, 2, 9], 1, 1)))
    assert (result.status, result.objective) == (bnp.Status.OPTIMAL, 2)
