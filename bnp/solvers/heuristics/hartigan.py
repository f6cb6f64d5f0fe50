"""Hartigan's method: move one point at a time, allowing for the shift of both centroids.

In many dimensions a point pulls its own centroid enough to stay nearest to it. So Lloyd's iteration
stops at many clusterings that one such move improves.
"""

import numpy as np

from bnp.problem import OUTLIER, Problem
from bnp.solvers.heuristics.lloyd import Assignment
from pricing.execution import Deadline
from pricing.kernels import WORK_PER_CALL, Floats, Ints, vectorised, vectorised_subroutine

_MOST_PASSES, _MOST_WORK = 50, 10 * WORK_PER_CALL


def hartigan(problem: Problem, start: Assignment, deadline: Deadline) -> Ints:
    """Labels that cost no more than the start's, and spend no more of the budget."""
    labels, centres = start.labels, start.centres.copy()
    totals = np.bincount(labels + 1, problem.weights, len(centres) + 1)[1:].astype(np.float64)
    arrays = problem.points, problem.weights, problem.outlier_costs
    for _ in range(min(_MOST_WORK // (problem.points.size * len(centres)), _MOST_PASSES)):
        if deadline.expired() or not _move_points(*arrays, labels, centres, totals):
            break
    return labels


@vectorised
def _move_points(
    points: Floats, weights: Floats, costs: Floats, labels: Ints, centres: Floats, totals: Floats
) -> bool:
    """Move each kept point to its best cluster, then swap one for an outlier. True if any moved."""
    has_moved, costliest, greatest = False, -1, 0.0
    for n in range(len(points)):
        own = labels[n]
        if own != OUTLIER and totals[own] > weights[n] * (1 + 1e-6):
            saving = -_change(points[n], -weights[n], centres[own], totals[own])
            least, best = _cheapest_cluster(points[n], weights[n], centres, totals, own)
            if least < saving * (1 - 1e-9):
                _relabel(points, weights, labels, centres, totals, n, best)
                has_moved = True
            elif saving > greatest:
                costliest, greatest = n, saving
    if has_moved or costliest < 0:
        return has_moved

    returning, cluster = costliest, labels[costliest]
    _relabel(points, weights, labels, centres, totals, costliest, OUTLIER)
    for n in range(len(points)):
        if labels[n] == OUTLIER and costs[n] >= costs[costliest]:
            least, best = _cheapest_cluster(points[n], weights[n], centres, totals, OUTLIER)
            if least < greatest * (1 - 1e-9):
                returning, cluster, greatest = n, best, least
    _relabel(points, weights, labels, centres, totals, returning, cluster)
    return returning != costliest


@vectorised_subroutine
def _change(point: Floats, weight: float, centre: Floats, total: float) -> float:
    """What a cluster's cost gains with a point, which leaves it if the weight is negative."""
    distance = 0.0
    for axis in range(len(point)):
        distance += (point[axis] - centre[axis]) ** 2
    return weight * total / (total + weight) * distance


@vectorised_subroutine
def _cheapest_cluster(
    point: Floats, weight: float, centres: Floats, totals: Floats, excluded: int
) -> tuple[float, int]:
    least, best = np.inf, 0
    for k in range(len(centres)):
        cost = _change(point, weight, centres[k], totals[k])
        if cost < least and k != excluded:
            least, best = cost, k
    return least, best


@vectorised_subroutine
def _relabel(
    points: Floats, weights: Floats, labels: Ints, centres: Floats, totals: Floats, n: int, to: int
) -> None:
    for k, weight in ((labels[n], -weights[n]), (np.int64(to), weights[n])):
        if k != OUTLIER:
            totals[k] += weight
            for axis in range(points.shape[1]):
                centres[k, axis] += weight / totals[k] * (points[n, axis] - centres[k, axis])
    labels[n] = to
