"""A labelling with its centres and its cost."""

from dataclasses import dataclass

import numpy as np

from bnp.problem import Problem
from pricing.kernels import Floats, Ints, kernel, squared_distance

OUTLIER = -1
# Below this a cost may have lost terms to underflow, and could no longer be compared with another.
_LEAST_COST = 1e-285


@dataclass(frozen=True)
class Clustering:
    """Non-empty clusters, numbered from 0, and outliers, labelled -1."""

    labels: Ints
    centres: Floats
    cost: float
    medoids: Ints | None


def evaluate(problem: Problem, labels: Ints) -> Clustering:
    """Give each cluster its best centre and sum the costs, accurately at any offset."""
    used = np.bincount(labels + 1)[1:] > 0
    if not used.all():
        labels = np.append(np.cumsum(used) - 1, OUTLIER)[labels]
    centres, medoids, costs = _fit(
        problem.points, problem.weights, labels, int(used.sum()), problem.medoids
    )
    cost = float(costs.sum())
    if cost < _LEAST_COST * max(problem.weights.max(), 1):
        _require_no_spread(problem.points, labels)
    return Clustering(labels, centres, cost, medoids if problem.medoids else None)


def _require_no_spread(points: Floats, labels: Ints) -> None:
    kept = np.flatnonzero(labels != OUTLIER)
    a_member = np.zeros(labels.max() + 1, dtype=np.int64)
    a_member[labels[kept]] = kept
    if (points[kept] != points[a_member[labels[kept]]]).any():
        raise ValueError("the clusters are so tight that their costs underflow; rescale X")


def one_cluster_per_value(problem: Problem) -> Ints | None:
    """Labels of cost 0, if there are no more distinct points than clusters."""
    if len(np.unique(problem.points[:, 0])) > problem.n_clusters:  # much the quicker test
        return None
    distinct, labels = np.unique(problem.points, axis=0, return_inverse=True)
    return labels.ravel() if len(distinct) <= problem.n_clusters else None


@kernel
def _fit(
    points: Floats, weights: Floats, labels: Ints, n_clusters: int, use_medoids: bool
) -> tuple[Floats, Ints, Floats]:
    """Each cluster's centre and medoid, and each point's cost."""
    n_points, dimension = points.shape
    centres, shifts = np.zeros((n_clusters, dimension)), np.zeros((n_clusters, dimension))
    totals = np.zeros(n_clusters)
    for n in range(n_points):
        k = labels[n]
        if k >= 0:
            totals[k] += weights[n]
            for axis in range(dimension):
                centres[k, axis] = points[n, axis]

    # A centroid is held as centre + shift, since one float may be too coarse for it.
    for _ in range(2):
        for k in range(n_clusters):
            for axis in range(dimension):
                centres[k, axis] += shifts[k, axis]
                shifts[k, axis] = 0.0
        for n in range(n_points):
            k = labels[n]
            if k >= 0:
                share = weights[n] / totals[k]
                for axis in range(dimension):
                    shifts[k, axis] += share * (points[n, axis] - centres[k, axis])

    costs, least = np.zeros(n_points), np.full(n_clusters, np.inf)
    medoids = np.zeros(n_clusters, np.int64)
    for n in range(n_points):
        k = labels[n]
        if k >= 0:
            distance = 0.0
            for axis in range(dimension):
                distance += (points[n, axis] - centres[k, axis] - shifts[k, axis]) ** 2
            costs[n] = weights[n] * distance
            if distance < least[k]:  # the medoid is the member nearest to the centroid
                least[k], medoids[k] = distance, n

    for k in range(n_clusters):
        for axis in range(dimension):
            centroid = centres[k, axis] + shifts[k, axis]
            centres[k, axis] = points[medoids[k], axis] if use_medoids else centroid
    if use_medoids:
        for n in range(n_points):
            if labels[n] >= 0:
                costs[n] = weights[n] * squared_distance(points, n, centres, labels[n])
    return centres, medoids, costs
