"""Outlier-robust seeding, and a swap search over Lloyd's local optima."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from bnp.heuristics.lloyd import Assignment, lloyd
from bnp.problem import Problem
from pricing.deadline import Deadline
from pricing.kernels import Floats

_CANDIDATES_PER_CENTRE = 4
_SAMPLE_SIZE = 10_000
# Trials are rationed by size and not by the clock, so that runs can be repeated.
_POINTS_PER_UNIT_OF_EFFORT = 400_000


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
    points, weights, total = problem.points, problem.weights, problem.outlier_costs.sum()
    inlier_share = 1 - problem.budget / total if total > problem.budget else 0
    n_inliers = max(1, round(inlier_share * len(problem)))

    centres = points[rng.choice(len(problem), problem.n_clusters, replace=False)]
    costs = weights * cdist(centres[:1], points, "sqeuclidean")[0]
    for k in range(1, len(centres)):
        if deadline.expired() or not costs.any():
            break
        cap = np.partition(costs, n_inliers - 1)[n_inliers - 1] or np.inf
        candidates = points[_draw(np.minimum(costs, cap), _CANDIDATES_PER_CENTRE, rng)]
        options = np.minimum(costs, weights * cdist(candidates, points, "sqeuclidean"))
        best = np.minimum(options, cap).sum(axis=1).argmin()
        centres[k], costs = candidates[best], options[best]
    return centres


def swap_search(
    problem: Problem, best: Assignment, effort: int, rng: np.random.Generator, deadline: Deadline
) -> Assignment:
    """Disturb the centres and descend again, until that has failed often enough in a row."""
    patience = effort * (10 + 3 * problem.n_clusters)
    n_trials = effort * _POINTS_PER_UNIT_OF_EFFORT // (len(problem) * (1 + problem.dimension // 16))
    cost, failures = best.cost, 0
    for _ in range(n_trials):
        if failures >= patience or cost == 0 or deadline.expired():
            break
        trial = lloyd(problem, _disturb(problem, best, rng), deadline, previous=best)
        failures = 0 if trial.cost < cost * (1 - 1e-9) else failures + 1
        if trial.cost < cost:
            best, cost = trial, trial.cost
    return best


def _disturb(problem: Problem, current: Assignment, rng: np.random.Generator) -> Floats:
    """Send one or two centres to dear points, or nudge a few neighbours towards their members."""
    centres, kept = current.centres.copy(), ~current.dropped
    appeal = np.minimum(current.costs, current.costs.max(where=kept, initial=0.0))
    idle = np.flatnonzero(np.bincount(current.nearest[kept], minlength=len(centres)) == 0)
    move = rng.random()
    if len(idle):
        centres[idle] = problem.points[_draw(appeal, len(idle), rng)]
    elif move < 0.7:
        n_swaps = 1 if move < 0.5 else 2
        targets = problem.points[_draw(appeal, n_swaps, rng)]
        centres[rng.integers(len(centres), size=n_swaps)] = targets
    else:
        around = centres[rng.integers(len(centres))]
        for k in np.argsort(np.square(centres - around).sum(axis=1))[:5]:
            member = problem.points[rng.choice(np.flatnonzero(current.nearest == k))]
            centres[k] = member if problem.medoids else (centres[k] + member) / 2
    return centres


def _draw(appeal: Floats, size: int, rng: np.random.Generator) -> np.ndarray:
    """Indices drawn in proportion to `appeal`."""
    cumulative = np.cumsum(appeal)
    return np.searchsorted(cumulative, (1 - rng.random(size)) * cumulative[-1])
