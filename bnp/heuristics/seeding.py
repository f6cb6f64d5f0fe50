"""Outlier-robust seeding."""

from dataclasses import replace

import numpy as np

from bnp.problem import Problem
from pricing.deadline import Deadline
from pricing.kernels import Floats, squared_distances

_CANDIDATES_PER_CENTRE = 4
_SAMPLE_SIZE = 10_000


def draw_sample(problem: Problem, rng: np.random.Generator) -> Problem:
    """A like problem on fewer points, or the problem itself if it is small."""
    size = max(_SAMPLE_SIZE, 20 * problem.n_clusters)
    if size >= len(problem):
        return problem
    rows = rng.choice(len(problem), size, replace=False)
    return replace(
        problem,
        points=problem.points[rows],
        weights=problem.weights[rows],
        outlier_costs=problem.outlier_costs[rows],
        budget=problem.budget * size / len(problem),
    )


def seed_centres(problem: Problem, rng: np.random.Generator, deadline: Deadline) -> Floats:
    """Greedy k-means++ with costs capped at the dearest inlier's, so outliers do not attract it."""
    points, weights = np.asfortranarray(problem.points), problem.weights
    total = problem.outlier_costs.sum()
    inlier_share = 1 - problem.budget / total if total > problem.budget else 0
    n_inliers = max(1, round(inlier_share * len(problem)))

    centres = points[rng.choice(len(problem), problem.n_clusters, replace=False)]
    costs = weights * squared_distances(centres[:1], points)[0]
    for k in range(1, len(centres)):
        if deadline.expired() or not costs.any():
            break
        cap = np.partition(costs, n_inliers - 1)[n_inliers - 1] or np.inf
        candidates = points[draw(np.minimum(costs, cap), _CANDIDATES_PER_CENTRE, rng)]
        options = np.minimum(costs, weights * squared_distances(candidates, points))
        best = np.minimum(options, cap).sum(axis=1).argmin()
        centres[k], costs = candidates[best], options[best]
    return np.ascontiguousarray(centres)


def draw(appeal: Floats, size: int, rng: np.random.Generator) -> np.ndarray:
    """Indices drawn in proportion to `appeal`."""
    cumulative = np.cumsum(appeal)
    return np.searchsorted(cumulative, (1 - rng.random(size)) * cumulative[-1])
