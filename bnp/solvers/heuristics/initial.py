"""First clusterings: outlier-robust k-means++, and the interval programme on projections."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bnp.problem import Problem
from bnp.solvers.line import interval_heuristic
from pricing.execution import Deadline
from pricing.kernels import Floats, Ints, squared_distances

_CANDIDATES_PER_CENTRE = 4
_RANDOM_DIRECTIONS = 7


def draw_sample(
    problem: Problem, rng: np.random.Generator, size: int = 10_000, per_cluster: int = 20
) -> Problem:
    """A similar problem on fewer points, or the problem itself if it is small."""
    size = max(size, per_cluster * problem.n_clusters)
    if size >= len(problem):
        return problem
    return sample_of(problem, rng.choice(len(problem), size, replace=False))


def sample_of(problem: Problem, rows: Ints) -> Problem:
    """The problem on some rows, with their share of the budget."""
    return replace(
        problem,
        points=problem.points[rows],
        weights=problem.weights[rows],
        outlier_costs=problem.outlier_costs[rows],
        budget=problem.budget * len(rows) / len(problem),
    )


def seed_centres(problem: Problem, rng: np.random.Generator, deadline: Deadline) -> Floats:
    """Greedy k-means++, with costs capped at the highest inlier's so as not to favour outliers."""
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


def draw(weights: Floats, size: int, rng: np.random.Generator) -> np.ndarray:
    """Indices drawn in proportion to `weights`."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (1 - rng.random(size)) * cumulative[-1])


def projected_labellings(
    problem: Problem, rng: np.random.Generator, deadline: Deadline
) -> Iterator[Ints]:
    """Feasible labellings: from the principal axis, then from random directions."""
    if problem.dimension == 1:
        yield interval_heuristic(problem, deadline)
        return
    centred = problem.points - np.median(problem.points, axis=0)
    random = rng.normal(size=(_RANDOM_DIRECTIONS, problem.dimension))
    for direction in [_principal_axis(problem, centred), *random]:
        projected = centred @ (direction / np.linalg.norm(direction))
        yield interval_heuristic(replace(problem, points=projected[:, None]), deadline)
        if deadline.expired():
            break


def _principal_axis(problem: Problem, centred: Floats) -> Floats:
    """The direction of most spread, leaving out the farthest points that the budget covers."""
    order = np.argsort(-problem.weights * np.square(centred).sum(axis=1), kind="stable")
    n_dropped = np.searchsorted(np.cumsum(problem.outlier_costs[order]), problem.budget, "right")
    kept = order[min(n_dropped, len(order) - 1) :]
    points, weights = centred[kept], problem.weights[kept]
    spread = np.sqrt(weights)[:, None] * (points - np.average(points, axis=0, weights=weights))
    return np.linalg.svd(spread, full_matrices=False).Vh[0]
