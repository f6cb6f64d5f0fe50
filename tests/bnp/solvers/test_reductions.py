"""Merged copies and rotated wide data leave the optimum and the duals as they were."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnp
from bnp.solvers.copies import merge_copies
from tests import truth
from tests.bnp.certificates.harness import data_of, saved, verified
from tests.support import assert_is_feasible, assert_is_optimal, make_problem


def with_copies(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.integers(rng.integers(2, 6), size=10)
    options = {
        "n_clusters": int(rng.integers(1, 4)),
        "n_outliers": int(rng.integers(0, 6)),
        "center": "medoid" if seed % 4 == 0 else "mean",
    }
    if seed % 3 == 0:
        options["weights"] = rng.integers(1, 9, 5)[kinds].astype(float)
    if seed % 2 == 0:
        options["outlier_costs"] = rng.choice([0.7, 1, 2.1], 5)[kinds]
    return rng.normal(size=(5, 3))[kinds], options


@given(seed=st.integers(0, 10**6))
def test_merging_keeps_the_optimum(seed):
    points, options = with_copies(seed)
    merged = merge_copies(make_problem(points, **options)).problem
    arguments = merged.n_clusters, merged.budget, merged.weights, merged.outlier_costs
    assert truth.optimum(merged.points, *arguments, options["center"]) == pytest.approx(
        truth.optimum(points, **options)
    )


@given(seed=st.integers(0, 10**6))
def test_the_result_and_the_duals_are_for_the_original_rows(seed):
    points, options = with_copies(seed)
    result = bnp.solve(points, **options, gap=1e-7)
    assert_is_optimal(result, points, options, truth.optimum(points, **options))
    assert verified(saved(result), points, **data_of(options))
    bound = bnp.lower_bound(points, **options)
    assert_is_feasible(bound.pi, bound.lam, bound.sigma, points, options)


@given(count=st.integers(1, 70), budget=st.integers(0, 80))
def test_merged_copies_make_up_any_number_at_its_exact_cost(count, budget):
    problem = make_problem(np.zeros((count, 2)), 1, 0.2 * budget, outlier_costs=np.full(count, 0.2))
    merged, numbers = merge_copies(problem), {0}
    for size, cost in zip(merged.sizes.tolist(), merged.problem.outlier_costs, strict=True):
        assert Fraction(cost) == size * Fraction(0.2)
        numbers |= {number + size for number in numbers}
    assert numbers >= set(range(min(count, budget) + 1))


@given(counts=st.lists(st.integers(1, 60), min_size=2, max_size=5), share=st.floats(0, 1))
def test_merged_copies_can_drop_the_costliest_rows_in_any_order(counts, share):
    groups, n_outliers = np.repeat(np.arange(len(counts)), counts), int(share * sum(counts))
    merged = merge_copies(make_problem(groups, 1, n_outliers))
    numbers = [{0} for _ in counts]
    for group, size in zip(groups[merged.a_row], merged.sizes.tolist(), strict=True):
        numbers[group] |= {number + size for number in numbers[group]}
    for order in itertools.permutations(range(len(counts))):
        dropped = np.repeat(order, np.take(counts, order))[:n_outliers]
        assert all(n in numbers[group] for group, n in enumerate(np.bincount(dropped)))


def best_on_a_grid(points, n_clusters, n_outliers, metric):
    """Try every set of distinct points as the medoids, and drop the costliest rows."""
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    choices = list(itertools.combinations(range(len(distinct)), n_clusters))
    costs = truth.distances(distinct.astype(float), metric)[choices, :].min(axis=1)
    order = np.argsort(costs, axis=1)
    kept = np.minimum(counts[order].cumsum(axis=1), len(points) - n_outliers)
    return (np.diff(kept, prepend=0) * np.take_along_axis(costs, order, 1)).sum(axis=1).min()


@pytest.mark.parametrize(
    ("n_rows", "n_outliers", "metric"),
    [(20_000, 700, "sqeuclidean"), (20_000, 3000, "euclidean"), (400, 14, "precomputed")],
)
def test_medoids_among_copies_take_few_nodes(n_rows, n_outliers, metric):
    X = points = np.random.default_rng(1).integers(0, 4, (n_rows, 2))
    if metric == "precomputed":
        X = truth.distances(points.astype(float), "sqeuclidean")
    result = bnp.solve(X, 5, n_outliers, center="medoid", metric=metric, gap=1e-6, node_limit=150)
    optimum = best_on_a_grid(points, 5, n_outliers, metric.replace("precomputed", "sqeuclidean"))
    assert result.status == "optimal"
    assert result.lower_bound <= optimum * (1 + 1e-12)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert bnp.verify(result, X)


@pytest.mark.parametrize("center", ["mean", "medoid"])
def test_a_certificate_about_binary_bundles_still_verifies(center, monkeypatch):
    points = np.random.default_rng(0).integers(0, 3, (900, 2))
    with monkeypatch.context() as patch:
        patch.setattr("bnp.solvers.copies._MOST_GROUPS_TO_SUM", 0)
        earlier = saved(bnp.solve(points, 2, 40, center=center))
        n_bundles = len(merge_copies(make_problem(points, 2, 40)).problem)
    assert len(merge_copies(make_problem(points, 2, 40)).problem) == 2 * 9 < n_bundles
    assert verified(earlier, points)


def one_hot(rng):
    return np.c_[np.eye(4)[rng.integers(0, 4, 300)], np.eye(3)[rng.integers(0, 3, 300)]]


def few_colours(rng):
    return rng.integers(0, 256, (40, 3)).astype("u1")[rng.integers(0, 40, 250_000)]


@pytest.mark.parametrize(
    ("draw", "n_clusters", "n_outliers", "center", "optimum"),
    [
        (one_hot, 4, 10, "mean", 183.3051766),
        (lambda rng: rng.integers(1, 6, (3000, 2)), 4, 150, "mean", 2609.0390499),
        (lambda rng: rng.integers(0, 4, (20_000, 2)), 5, 700, "mean", 8289.447448),
        (few_colours, 6, 0, "mean", 975449567.1),
        (few_colours, 6, 0, "medoid", 1234551120),
        (lambda rng: rng.normal(size=(12, 40_000)), 3, 1, "mean", 319299.5789),
    ],
)
def test_problems_that_only_look_large(draw, n_clusters, n_outliers, center, optimum):
    points = draw(np.random.default_rng(0))
    result = bnp.solve(points, n_clusters, n_outliers, center=center, node_limit=200)
    assert result.status == "optimal"
    assert result.lower_bound <= optimum * (1 + 1e-9) <= result.objective * (1 + 2e-9)
    assert bnp.verify(result, points)
