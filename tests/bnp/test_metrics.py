"""Medoids under any distance, against enumeration, the p-median LP and published optima."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import bnp
from bnp.files import read_points
from bnp.inputs.choices import METRICS
from bnp.inputs.data import read_data
from bnp.options import Options
from bnp.runtime.run import Run
from bnp.solvers.methods import Hints, run_method
from pricing.execution import ONE_THREAD, Deadline
from pricing.metrics import Metric
from pricing.sites import Sites
from tests import truth
from tests.support import (
    DATA,
    FULL,
    StopAfter,
    assert_is_true,
    needs_data,
    random_instance,
    with_params,
)

BINARY = {"dice", "jaccard", "rogerstanimoto", "russellrao", "sokalmichener", "sokalsneath", "yule"}
BY_MATRIX = {"center": "medoid", "metric": "precomputed"}


def instance(seed, metric):
    """Up to 11 points that suit the metric, with ties, and perhaps weights and outlier costs."""
    rng = np.random.default_rng(seed)
    points, options = random_instance(seed, 2 if metric == "haversine" else 3, max_points=11)
    if metric == "precomputed":
        size = len(points), len(points)
        points = rng.integers(0, rng.choice([3, 10, 100]), size) * rng.choice([1, 0.37, 1e-6])
        points += (rng.random(size) < 0.1) * rng.choice([0, 1e12])  # a road that is closed
        np.fill_diagonal(points, 0)
    elif metric in BINARY:
        points = 1.0 * (rng.random((len(points), 6)) < 0.5)
    elif metric in ("cosine", "correlation", "jensenshannon", "braycurtis"):
        points = np.abs(points) + rng.random(3)
    return points, options | {"center": "medoid", "metric": metric}


def solved_and_verified(points, options, **more):
    result = bnp.solve(points, **options, **{"gap": 1e-7} | more)
    optimum = truth.optimum(points, **options)
    assert_is_true(result, points, options, optimum)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-7, abs=1e-12)
    data = {name: options.get(name) for name in ("weights", "outlier_costs")}
    assert (verdict := bnp.verify(result, points, **data)), str(verdict)
    return result


@pytest.mark.parametrize("metric", METRICS)
def test_each_metric_agrees_with_enumeration(metric):
    for seed in range(25 if FULL else 3):
        solved_and_verified(*instance(seed, metric))


def test_asymmetric_matrices_agree_with_enumeration_below_the_root():
    results = [
        solved_and_verified(*instance(seed, "precomputed")) for seed in range(400 if FULL else 80)
    ]
    assert max(result.stats.depth for result in results) >= 2


def test_the_tree_finds_the_optimum_without_the_swap_search():
    with with_params("search", local_search=False):
        for seed in range(30):
            solved_and_verified(*instance(seed, "precomputed"))


@pytest.mark.parametrize(
    "parts",
    [
        {"master": "textbook"},
        {"master": "simplex"},
        {"branching": "ryan-foster"},
        {"branching": "region"},
    ],
    ids=str,
)
def test_column_generation_takes_any_metric_too(parts):
    for seed in range(40 if FULL else 6):
        solved_and_verified(*instance(seed, ["precomputed", "manhattan"][seed % 2]), **parts)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(0, 60))
def test_no_stop_gives_a_false_bound(seed, n_calls):
    points, options = instance(seed, "precomputed")
    data = read_data(points, options.get("weights"), options.get("outlier_costs"), **BY_MATRIX)
    problem = data.posing(options["n_clusters"], options["n_outliers"])
    run = Run(Options(method="bnp", pricer="medoid", master="proximal"), StopAfter(n_calls))
    outcome, optimum = run_method(problem, Hints(), run), truth.optimum(points, **options)
    assert outcome.bound <= optimum * (1 + 1e-12) <= outcome.clustering.cost * (1 + 2e-12)


@pytest.mark.parametrize("seed", range(12))
def test_the_lower_bound_is_the_lp_with_feasible_duals(seed):
    points, options = instance(seed, ["precomputed", "euclidean"][seed % 2])
    points = np.minimum(points, 1e3)
    bound, value = (
        bnp.lower_bound(points, **options, gap=1e-6),
        truth.partition_bound(points, **options),
    )
    assert bound.converged
    assert value * (1 - 1e-5) - 1e-9 <= bound.value <= value * (1 + 1e-9) + 1e-12
    costs = truth.subset_costs(points, options.get("weights"), "medoid", options["metric"])
    assert (truth.subsets(len(points)) @ bound.pi - bound.sigma <= costs).all()
    assert min(bound.pi.min(), bound.lam, bound.sigma) >= 0


def test_tradeoff_and_certify():
    points, _ = instance(3, "precomputed")
    table = bnp.tradeoff(points, [1, 2], 2, **BY_MATRIX)
    optima = [truth.optimum(points, row.n_clusters, row.n_outliers, **BY_MATRIX) for row in table]
    assert table.objective == pytest.approx(optima, rel=1e-4)

    labels = np.arange(len(points)) % 2
    found, costs = bnp.certify(points, labels, **BY_MATRIX), truth.subset_costs(points, **BY_MATRIX)
    assert found.objective == pytest.approx(
        costs[[(labels == k) @ (1 << np.arange(len(points))) for k in (0, 1)]].sum()
    )
    assert found.better.objective == pytest.approx(optima[3], rel=1e-4)


def test_a_matrix_is_read_as_the_cost_of_serving_a_row_from_a_column():
    matrix = [[0, 1, 9], [9, 0, 9], [9, 2, 0]]
    result = bnp.solve(matrix, 1, **BY_MATRIX)
    assert (result.medoids.tolist(), result.objective) == ([1], 3)
    assert result.centers.tolist() == [matrix[1]]


def test_a_row_of_weight_zero_is_no_medoid_and_takes_its_nearest():
    matrix = [[0, 5, 1], [0, 0, 7], [0, 7, 0]]
    result = bnp.solve(matrix, 2, weights=[0, 1, 1], **BY_MATRIX)
    assert (result.medoids.tolist(), result.labels.tolist()) == ([1, 2], [1, 0, 1])
    assert bnp.verify(result, matrix, weights=[0, 1, 1])


def test_haversine_is_in_kilometres_and_crosses_the_date_line():
    result = bnp.solve([[0, 179.5], [0, -179.5], [0, 0]], 2, center="medoid", metric="haversine")
    assert result.objective == pytest.approx(111.195, abs=1e-3)  # a degree of the equator


@pytest.mark.parametrize("dimension", [1, 2, 7])
def test_boxes_of_sites_hide_no_profit_above_the_floor(dimension):
    rng = np.random.default_rng(dimension)
    points = 1e3 + rng.normal(size=(1500, dimension)) * rng.exponential(size=(1500, 1))
    sites = Sites(Metric("sqeuclidean"), points, rng.exponential(size=1500))
    pi, some = rng.exponential(dimension, 1500), np.flatnonzero(rng.random(1500) < 0.9)
    costs = truth.distances(points[sites.rows])[some] * sites.weights
    profits = np.maximum(pi - costs, 0).sum(axis=1)
    for floor in 0.0, *np.quantile(profits, [0.5, 0.99]):
        found = sites.profits(pi, some, floor, Deadline(), ONE_THREAD)
        assert found == pytest.approx(np.maximum(profits, floor), rel=1e-9)
        assert (
            sites.profits(pi, some, floor, StopAfter(2), ONE_THREAD) >= found * (1 - 1e-9)
        ).all()


@pytest.mark.parametrize("metric", ["sqeuclidean", "manhattan"])
def test_points_in_batches_agree_with_their_matrix(metric):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(1600, 2)) + 4 * rng.normal(size=(4, 2))[rng.integers(4, size=1600)]
    results = [
        bnp.solve(points, 4, 16, center="medoid", metric=metric, threads=threads)
        for threads in (1, 2)
    ]
    by_matrix = bnp.solve(truth.distances(points, metric), 4, 16, **BY_MATRIX)
    assert results[0].lower_bound == results[1].lower_bound <= by_matrix.objective * (1 + 1e-12)
    assert results[0].objective == pytest.approx(by_matrix.objective, rel=1e-4)
    assert results[0].status == "optimal"
    assert bnp.verify(results[0], points)


@pytest.mark.parametrize("gap", [1e-4, 1e-6])
def test_ties_at_costs_that_are_not_whole_close_at_the_root(gap):
    result = bnp.solve(np.eye(30), 3, 2, center="medoid", metric="euclidean", gap=gap, node_limit=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(25 * 2**0.5))


def test_a_large_cluster_of_a_start_gets_a_good_medoid_and_one_to_certify_the_best():
    points = np.random.default_rng(0).normal(size=(2500, 2))
    options, labels = {"center": "medoid", "metric": "manhattan", "time_limit": 0}, np.zeros(2500)
    best = truth.distances(points, "manhattan").sum(axis=0).min()
    assert bnp.solve(points, 1, init=labels, **options).objective == pytest.approx(best, rel=1e-3)
    assert bnp.certify(points, labels, **options).objective == pytest.approx(best, rel=1e-12)


def test_certify_stops_trying_medoids_at_its_limit_and_says_so():
    points = np.random.default_rng(0).uniform(20, 60, size=(6000, 2))
    options = {"center": "medoid", "metric": "haversine", "time_limit": 0}
    found = bnp.certify(points, np.zeros(6000), **options)
    assert "Not every medoid was tried" in found.message
    middle = np.linalg.norm(points - 40, axis=1).argmin()
    nearly_best = Metric("haversine").between(
        *map(Metric("haversine").embed, (points[[middle]], points))
    )
    assert found.objective == pytest.approx(nearly_best.sum(), rel=0.02)


@pytest.mark.parametrize("n_calls", range(12))
def test_a_start_that_repeats_a_medoid_gives_a_clustering(n_calls):
    points = np.c_[[5, 5, 1, 2, 1, 1, 1, 4.0]]
    problem = read_data(points, None, None, "medoid", "hamming").posing(4, 1)
    for start in points[[0, 1, 2, 2]], points[[2, 2, 2, 2]], points[[7, 2, 7, 2]]:
        run = Run(Options(method="bnp", pricer="medoid", master="proximal"), StopAfter(n_calls))
        found = run_method(problem, Hints(start), run).clustering
        assert found.labels[found.medoids].tolist() == list(range(len(found.medoids)))


def test_copies_are_merged_under_a_metric():
    points, _ = instance(1, "manhattan")
    result = bnp.solve(np.repeat(points, 6, axis=0), 3, center="medoid", metric="manhattan")
    optimum = truth.optimum(points, 3, center="medoid", metric="manhattan")
    assert result.objective == pytest.approx(6 * optimum)
    assert bnp.verify(result, np.repeat(points, 6, axis=0))


@pytest.mark.parametrize(
    ("points", "options", "cause"),
    [
        (np.eye(3), {"metric": "cosine", "center": "mean"}, "needs center='medoid'"),
        (np.eye(3), {"metric": "l7"}, "metric must be one of"),
        (np.eye(3), {"metric": np.subtract}, "metric='precomputed'"),
        (np.eye(3), {"metric": "cosine", "method": "compact"}, "needs squared Euclidean"),
        ([1, 2, 4], {"metric": "manhattan", "method": "dp"}, "needs squared Euclidean"),
        ([1, 2, 4], {"metric": "manhattan", "method": "dp-heuristic"}, "needs squared Euclidean"),
        ([0, 1e-170, 3e-170, 1], {"metric": "euclidean"}, "underflow"),
        (np.zeros((3, 2)), BY_MATRIX, r"square matrix, not shape \(3, 2\)"),
        (np.eye(3), BY_MATRIX, r"zero diagonal, but X\[0, 0\] is 1"),
        (np.eye(3) - 1, BY_MATRIX, r"not be negative, but X\[0, 1\] is -1"),
        ([[0, np.inf], [1, 0]], BY_MATRIX, "infinity in row 0, column 1"),
        (sparse.csr_array(1 - np.eye(3)), BY_MATRIX, "cannot be sparse"),
        (1 - np.eye(3), BY_MATRIX | {"init": np.eye(2, 3)}, "give 3 labels"),
        (np.eye(3), {"metric": "haversine"}, "two columns"),
        ([[0, 0], [120, 30]], {"metric": "haversine"}, "row 1: it has a latitude beyond 90"),
        ([[1, 1], [0, 0]], {"metric": "cosine"}, "row 1: it is all zeros"),
        ([[1, 2], [3, 3]], {"metric": "correlation"}, "row 1: it has the same value"),
        ([[1, 2], [1, 3]], {"metric": "seuclidean"}, "column 0 is constant"),
        ([[1, 2], [2, 4], [4, 8]], {"metric": "mahalanobis"}, "linearly independent"),
        ([[3, 3], [4, 5], [9, 1]], {"metric": "dice"}, "finite and not negative"),
    ],
)
def test_bad_input_names_its_cause(points, options, cause):
    with pytest.raises(ValueError, match=cause):
        bnp.solve(points, 2, **{"center": "medoid"} | options)


@needs_data
@pytest.mark.parametrize("number", range(1, 41) if FULL else [1, 6, 10])
def test_the_published_p_median_optima(number):
    rows = list(csv.DictReader((DATA / "suites" / "pmed.csv").read_text().splitlines()))
    graph = read_points(DATA / "data" / rows[number - 1]["file"], metric="precomputed")
    result = bnp.solve(graph.X, graph.n_medians, gap=0, **BY_MATRIX)
    assert result.objective == result.lower_bound == int(rows[number - 1]["optimum"])
    assert bnp.verify(result, graph.X)
