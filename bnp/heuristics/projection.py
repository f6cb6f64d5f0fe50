"""Cluster projections of the data on a line, with the interval programme."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bnp.line import interval_heuristic
from bnp.problem import Problem
from pricing.deadline import Deadline
from pricing.kernels import Floats, Ints

_RANDOM_DIRECTIONS = 7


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
