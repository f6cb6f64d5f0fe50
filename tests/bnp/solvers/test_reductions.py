"""Merged copies and rotated wide data leave the optimum and the duals as they were."""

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


def one_hot(rng):
    return np.c_[np.eye(4)[rng.integers(0, 4, 300)], np.eye(3)[rng.integers(0, 3, 300)]]


def few_colours(rng):
    return rng.integers(0, 256, (40, 3)).astype("u1")[rng.integers(0, 40, 250_000)]


@pytest.mark.parametrize(
    ("draw", "n_clusters", "n_outliers", "center", "optimum"),
    [
        (one_hot, 4, 10, "mean", 183.3051766),
        (lambda rng: rng.integers(1, 6, (3000, 2)), 4, 150, "mean", 2609.0390499),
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
