"""Very many clusters: proofs with K near N, and the work and arrays of large data."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, milp
from scipy.spatial.distance import cdist, pdist

import bnp
from bnp.solvers.heuristics import swap
from pricing.execution import ONE_THREAD, Deadline
from pricing.metrics import Metric
from pricing.sites import BATCH, Sites
from tests.support import StopAfter, slow, with_params


def optimum_with_few_spare_points(costs, n_clusters, n_outliers):
    """By a MILP. With s points that are not medoids, one of any point's s nearest is a medoid."""
    n, reach = len(costs), len(costs) - n_clusters + 1
    nearest = np.argsort(costs, axis=1)[:, :reach]
    serves = sparse.kron(sparse.eye(n), np.ones((1, reach)))
    from_site = sparse.eye(n, format="csr")[nearest.ravel()]
    # The variables are the assignments, the medoids and the outliers.
    rows = sparse.bmat(
        [
            [serves, None, sparse.eye(n)],
            [-sparse.eye(n * reach), from_site, None],
            [None, -np.ones((1, n)), None],
            [None, None, -np.ones((1, n))],
        ]
    )
    least = np.r_[np.ones(n), np.zeros(n * reach), -n_clusters, -n_outliers]
    prices = np.r_[np.take_along_axis(costs, nearest, 1).ravel(), np.zeros(2 * n)]
    found = milp(
        1e4 * prices,
        integrality=np.arange(len(prices)) >= n * reach,
        constraints=LinearConstraint(rows, least),
        options={"mip_rel_gap": 0},
    )
    return found.fun / 1e4


@pytest.mark.parametrize(
    ("metric", "n_points", "n_spare", "n_outliers", "is_weighted"),
    [
        ("euclidean", 300, 5, 0, False),
        ("cityblock", 200, 8, 2, True),
        ("precomputed", 200, 6, 1, False),
        pytest.param("sqeuclidean", 2000, 5, 0, False, marks=slow),
        pytest.param("euclidean", 1500, 9, 3, True, marks=slow),
    ],
)
def test_medoids_with_k_near_n_are_proved_at_once(
    metric, n_points, n_spare, n_outliers, is_weighted
):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_points, 2))
    if metric == "precomputed":
        X = cdist(X, X) * rng.uniform(1, 2, (n_points, n_points))
    weights, k = 10 ** (rng.uniform(-1, 1, n_points) * is_weighted), n_points - n_spare
    costs = weights[:, None] * (X if metric == "precomputed" else cdist(X, X, metric))
    optimum = optimum_with_few_spare_points(costs, k, n_outliers)

    options = {"center": "medoid", "metric": metric, "weights": weights}
    result = bnp.solve(X, k, n_outliers, **options, node_limit=5)
    assert result.status == "optimal"
    assert result.lower_bound <= optimum * (1 + 1e-6)
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert bnp.verify(result, X, weights=weights)


def test_means_with_one_point_to_spare_join_the_closest_pair():
    X = np.random.default_rng(0).normal(size=(200, 2))
    result = bnp.solve(X, 199)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(pdist(X, "sqeuclidean").min() / 2)
    assert result.stats.rounds < 15


@pytest.mark.parametrize(
    ("metric", "n_points"),
    [("euclidean", 200), ("precomputed", 1050), pytest.param("cityblock", 2000, marks=slow)],
)
def test_swaps_do_not_depend_on_whether_the_costs_are_held(metric, n_points, monkeypatch):
    X = np.random.default_rng(0).normal(size=(n_points, 2))
    distances = cdist(X, X, metric.replace("precomputed", "euclidean"))
    X = distances if metric == "precomputed" else X
    options = {"center": "medoid", "metric": metric, "method": "heuristic"}
    with with_params("search", local_search=False):
        held = bnp.solve(X, 20, 7, **options)
        monkeypatch.setattr(swap, "_MOST_COSTS_TO_HOLD", 0)
        result = bnp.solve(X, 20, 7, **options)
    assert result.labels.tolist() == held.labels.tolist()
    least = np.sort(distances[result.medoids].min(axis=0))
    assert result.objective == pytest.approx(least[:-7].sum())


@pytest.fixture
def sizes(monkeypatch):
    """The size of each array of distances that is worked out."""
    found, between = [], Metric.between

    def counted(metric, medoids, points):
        found.append(len(medoids) * len(points))
        return between(metric, medoids, points)

    monkeypatch.setattr(Metric, "between", counted)
    return found


def test_without_time_large_data_gets_all_its_clusters_from_few_distances(sizes):
    X, k = np.random.default_rng(0).normal(size=(60_000, 2)), 2000
    result = bnp.solve(X, k, 100, center="medoid", metric="euclidean", time_limit=0)
    assert max(sizes) <= BATCH
    assert sum(sizes) < len(X) * k / 2
    assert result.labels[result.medoids].tolist() == list(range(k))
    assert len(result.outliers) == 100
    lengths = np.linalg.norm(X - result.centers[result.labels], axis=1)
    assert result.objective == pytest.approx(lengths[result.labels >= 0].sum())


def test_pricing_on_many_axes_stops_in_time_and_never_understates(sizes):
    points, sites = np.random.default_rng(0).normal(size=(200, 2000)), np.arange(200)
    wide, pi = Sites(Metric("euclidean"), points, np.ones(200)), np.full(200, 64.0)
    stopped = wide.profits(pi, sites, 0.0, StopAfter(1), ONE_THREAD)
    assert sum(sizes) < 200**2 / 4
    exact = np.maximum(pi - cdist(points, points), 0).sum(axis=1)[wide.rows]
    assert (stopped >= exact).all()
    assert wide.profits(pi, sites, 0.0, Deadline(), ONE_THREAD) == pytest.approx(exact)


def test_a_pool_without_room_still_reaches_the_optimum():
    X = np.random.default_rng(0).normal(size=(150, 2))
    optimum = optimum_with_few_spare_points(cdist(X, X), 130, 0)
    with with_params("medoids", most_costs_to_list=0):
        result = bnp.solve(X, 130, center="medoid", metric="euclidean")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-4)
