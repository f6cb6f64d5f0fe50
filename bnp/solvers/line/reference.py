"""Algorithm 1 of Dupin and Nielsen, in plain Python: O(K N² (M + 1)) time, O(K N (M + 1)) space.

It is optimal for equal weights. With unequal ones it finds the best clusters that are intervals.
"""

import math
from collections.abc import Sequence

import numpy as np

from bnp.problem import OUTLIER
from pricing.kernels import Floats, Ints


def costs_ending_at(x: Floats, weights: Floats, stop: int) -> Floats:
    """The cost of x[j:stop] about its mean for each j, from one O(1) update per point."""
    costs = np.empty(stop)
    total = centroid = cost = 0.0
    for j in reversed(range(stop)):
        point = x[j] - x[stop - 1]  # measured from a member, so that an offset does no harm
        moved = (total * centroid + weights[j] * point) / (total + weights[j])
        cost += weights[j] * (point - moved) ** 2 + total * (moved - centroid) ** 2
        total, centroid, costs[j] = total + weights[j], moved, cost
    return costs


def medoid_costs_ending_at(x: Floats, weights: Floats, stop: int) -> Floats:
    """The cost of x[j:stop] about its best member for each j, in O(N) per point."""
    costs, about = np.empty(stop), np.zeros(stop)
    for j in reversed(range(stop)):
        about += weights[j] * (x[:stop] - x[j]) ** 2
        costs[j] = about[j:].min()
    return costs


def interval_programme(
    points: Sequence[float] | Floats,
    n_clusters: int,
    n_outliers: int,
    weights: Sequence[float] | Floats | None = None,
    medoids: bool = False,
) -> tuple[float, Ints]:
    """The least cost, and labels that reach it."""
    order = np.argsort(points)
    x = np.asarray(points, dtype=float)[order]
    w = np.ones(len(x)) if weights is None else np.asarray(weights, dtype=float)[order]
    cluster_costs = medoid_costs_ending_at if medoids else costs_ending_at

    # best[i, k, m] is the paper's O: the first i points, at most k clusters and m outliers.
    best = np.full((len(x) + 1, n_clusters + 1, n_outliers + 1), math.inf)
    best[0] = 0.0
    for i in range(1, len(x) + 1):
        costs = cluster_costs(x, w, i)
        for k in range(n_clusters + 1):
            for m in range(n_outliers + 1):
                dropped = best[i - 1, k, m - 1] if m else math.inf
                clustered = (best[:i, k - 1, m] + costs).min() if k else math.inf
                best[i, k, m] = min(dropped, clustered)

    labels = np.full(len(x), OUTLIER)
    i, k, m = len(x), n_clusters, n_outliers
    while i:
        if m and best[i, k, m] == best[i - 1, k, m - 1]:
            i, m = i - 1, m - 1
        else:
            start = int((best[:i, k - 1, m] + cluster_costs(x, w, i)).argmin())
            labels[order[start:i]] = k - 1
            i, k = start, k - 1
    return float(best[-1, -1, -1]), labels
