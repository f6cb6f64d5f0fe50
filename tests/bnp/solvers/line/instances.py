"""Points on a line that are awkward in different ways."""

import numpy as np

from bnp.problem import evaluate

SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "ties": lambda rng, n: rng.integers(0, max(4, n // 8), n).astype(float),
    "even": lambda rng, n: rng.permutation(n).astype(float),
    "groups": lambda rng, n: 10.0 * rng.integers(0, 7, n) + rng.normal(size=n),
    "heavy tails": lambda rng, n: rng.standard_cauchy(n) ** 3,
    "timestamps": lambda rng, n: 1.7e18 + 256.0 * rng.integers(0, 5 * n, n),
    "far point": lambda rng, n: np.append(rng.normal(size=n - 1), -1e12),
    "far groups": lambda rng, n: rng.choice([0, 1e9, -1e14], n) + rng.integers(0, 4 * n, n) / 4,
    "tiny": lambda rng, n: 1e-120 * rng.normal(size=n),
    "huge": lambda rng, n: 1e120 * rng.normal(size=n),
}

WEIGHTS = {
    "none": lambda rng, n: None,
    "equal": lambda rng, n: np.full(n, 0.3),
    "whole": lambda rng, n: rng.integers(1, 5, n) ** 2.0,
    "sixteen decades": lambda rng, n: 10.0 ** rng.choice([-8, -8, -3.5, 0, 8], n),
}


def checked_cost(problem, labels):
    """The cost of labels, which must be feasible."""
    assert labels.dtype == np.int64
    assert labels.shape == (len(problem),)
    assert -1 <= labels.min() <= labels.max() < problem.n_clusters
    assert problem.affords(labels == -1)
    return evaluate(problem, labels).cost


def assert_proves(problem, solution, optimum):
    """The solution is optimal, and its bound is both true and tight."""
    cost = checked_cost(problem, solution.labels)
    assert solution.finished
    assert optimum * (1 - 1e-12) <= cost <= optimum * (1 + 1e-10)
    assert cost * (1 - 1e-9) <= solution.lower_bound <= optimum
