"""Independent answers for small instances: enumeration, and the LP written out in full."""

import itertools
from fractions import Fraction

import numpy as np
from scipy.optimize import linprog
from scipy.spatial.distance import cdist


def subsets(n_points):
    """The (2^N, N) membership matrix, with subset s holding point n when bit n of s is set."""
    return (np.arange(1 << n_points)[:, None] >> np.arange(n_points) & 1).astype(bool)


def obey(decisions, n_points):
    """Which subsets the branching decisions allow as clusters."""
    members = subsets(n_points)
    allowed = ~members[:, list(decisions.dropped)].any(axis=1)
    for a, b in decisions.together:
        allowed &= members[:, a] == members[:, b]
    for a, b in decisions.apart:
        allowed &= ~(members[:, a] & members[:, b])
    return allowed


def distances(points, metric="sqeuclidean"):
    """The cost of serving each row from each other."""
    points = np.asarray(points, dtype=float).reshape(len(points), -1)
    if metric == "precomputed":
        return points
    if metric == "sqeuclidean":
        return np.square(points[:, None] - points).sum(axis=2)
    if metric == "haversine":
        latitude, longitude = np.radians(points.T)
        north, east = (np.sin((angle[:, None] - angle) / 2) ** 2 for angle in (latitude, longitude))
        across = np.outer(np.cos(latitude), np.cos(latitude))
        return 2 * 6371.0088 * np.arcsin(np.sqrt(np.minimum(north + across * east, 1)))
    known_as = {"manhattan": "cityblock", "matching": "hamming", "sokalmichener": "rogerstanimoto"}
    if metric == "jaccard":  # older versions of SciPy also compare values that are not 0
        points = 1.0 * (points != 0)
    found = cdist(points, points, known_as.get(metric, metric))
    return np.where((points[:, None] == points).all(axis=2), 0, found)


def subset_costs(points, weights=None, center="mean", metric="sqeuclidean", **rules):
    """The cost of every subset, from pairwise distances, so that no centroid is rounded.

    It is infinite if the subset breaks a rule.
    """
    weights = np.ones(len(points)) if weights is None else np.asarray(weights, dtype=float)
    members = subsets(len(points))
    held = members * weights
    around = held @ distances(points, metric)
    if center == "medoid":
        costs = np.where(held.any(axis=1), np.where(held > 0, around, np.inf).min(axis=1), 0.0)
    else:
        totals = held.sum(axis=1)
        costs = (around * held).sum(axis=1) / np.where(totals > 0, 2 * totals, 1.0)
    return np.where(obey_rules(members, **rules), costs, np.inf)


def obey_rules(members, min_size=0, max_size=np.inf, must_link=(), cannot_link=()):
    """Which rows of `members` the rules allow as clusters."""
    allowed = (members.sum(axis=1) >= min_size) & (members.sum(axis=1) <= max_size)
    for a, b in must_link:
        allowed &= members[:, a] == members[:, b]
    for a, b in cannot_link:
        allowed &= ~(members[:, a] & members[:, b])
    return allowed


def placed_costs(points, weights, center, counts):
    """Every subset's cost in every place, and the places' coefficients in the rows of `counts`.

    A place is a point for medoids, and otherwise a cell of the grid that all the faces make.
    """
    if center == "medoid":
        inside = points
        costs = (subsets(len(points)) * weights) @ np.square(points[:, None] - points).sum(axis=2)
    else:
        faces = [[-np.inf] * points.shape[1], [np.inf] * points.shape[1]]
        faces += [corner for count in counts for corner in (count.low, count.high)]
        sides = [itertools.pairwise(np.unique(axis)) for axis in np.transpose(faces)]
        inside, beyond = np.array(list(itertools.product(*sides))).transpose(2, 0, 1)
        held = subsets(len(points)) * weights
        totals = held.sum(axis=1, keepdims=True)
        centroids = (held @ points / np.where(totals > 0, totals, 1))[:, None]
        moves = np.square(centroids.clip(inside, beyond) - centroids).sum(axis=2)
        costs = subset_costs(points, weights)[:, None] + totals * moves
    rows = [
        ((count.low <= inside) & (inside < count.high)).all(axis=1) * (1 - 2 * count.at_least)
        for count in counts
    ]
    kinds, kind = np.unique(np.reshape(rows, (-1, len(inside))).T, axis=0, return_inverse=True)
    least = [costs[:, kind.ravel() == k].min(axis=1) for k in range(len(kinds))]
    return np.column_stack(least), kinds


def optimum(
    points, n_clusters, n_outliers=0, weights=None, outlier_costs=None, center="mean", **keywords
):
    """The best cost over every set of outliers and every partition of the rest; or infinity."""
    n_points = len(points)
    costs = subset_costs(points, weights, center, **keywords)
    whole, part = np.zeros(1, dtype=int), np.zeros(1, dtype=int)
    for n in range(n_points):  # all 3^N pairs with part ⊆ whole
        whole = np.concatenate([whole, whole | 1 << n, whole | 1 << n])
        part = np.concatenate([part, part, part | 1 << n])
    best = costs.copy()
    for _ in range(min(n_clusters, n_points + 1) - 1):  # a cluster may be empty, if the rules allow
        fewer, best = best, np.full(len(costs), np.inf)
        np.minimum.at(best, whole, fewer[whole ^ part] + costs[part])
    spent = ~subsets(n_points) @ (np.ones(n_points) if outlier_costs is None else outlier_costs)
    return float(best[spent <= n_outliers * (1 + 1e-14)].min())


def lp_bound(
    points,
    n_clusters,
    n_outliers=0,
    weights=None,
    outlier_costs=None,
    center="mean",
    decisions=None,
):
    """The value of the master LP with a column for every allowed subset; infinite if infeasible."""
    n_points, counts = len(points), decisions.counts if decisions else ()
    members, costs = subsets(n_points), subset_costs(points, weights, center)
    allowed = obey(decisions, n_points) if decisions else np.ones(len(costs), dtype=bool)
    in_regions = np.zeros((len(costs), 0))
    if counts:
        placed, kinds = placed_costs(
            points, np.ones(n_points) if weights is None else weights, center, counts
        )
        costs, in_regions = placed.ravel(), np.tile(kinds, (len(placed), 1))
        members, allowed = members.repeat(len(kinds), axis=0), allowed.repeat(len(kinds))
    spend = np.ones(n_points) if outlier_costs is None else np.asarray(outlier_costs, dtype=float)
    rows = np.block(
        [
            [-1.0 * members.T, -np.eye(n_points)],
            [np.zeros(len(costs)), spend],
            [np.ones(len(costs)), np.zeros(n_points)],
            [in_regions.T, np.zeros((len(counts), n_points))],
        ]
    )
    limits = [*[-1.0] * n_points, n_outliers, n_clusters]
    limits += [-count.limit if count.at_least else count.limit for count in counts]
    most = np.append(np.where(allowed, np.inf, 0), np.full(n_points, np.inf))
    most[len(costs) :][list(decisions.kept if decisions else ())] = 0
    bounds = np.column_stack([np.zeros(len(most)), most])
    solved = linprog(np.append(costs, np.zeros(n_points)), rows, limits, bounds=bounds)
    return np.inf if solved.status == 2 else solved.fun


def partition_bound(points, n_clusters, n_outliers=0, weights=None, outlier_costs=None, **keywords):
    """Like `lp_bound` at the root, with equality rows, and under any metric and rules."""
    costs, n_points = subset_costs(points, weights, **keywords), len(points)
    members, costs = subsets(n_points)[np.isfinite(costs)], costs[np.isfinite(costs)]
    spend = np.ones(n_points) if outlier_costs is None else outlier_costs
    rows = np.block([[members.T, np.eye(n_points)], [np.ones(len(costs)), np.zeros(n_points)]])
    budget = [np.append(np.zeros(len(costs)), spend)], [n_outliers]
    limits = [*[1] * n_points, n_clusters]
    return linprog(np.append(costs, np.zeros(n_points)), *budget, rows, limits).fun


def cost_of(points, labels, weights=None, center="mean"):
    """The cost of a labelling, in exact arithmetic."""
    points = np.asarray(points, dtype=float).reshape(len(points), -1)
    weights = np.ones(len(points)) if weights is None else np.asarray(weights, dtype=float)
    exact, total = np.vectorize(Fraction, otypes=[object]), Fraction(0)
    for label in set(labels) - {-1}:
        held = (np.asarray(labels) == label) & (weights > 0)
        if held.any():
            x, w = exact(points[held]), exact(weights[held])
            centres = x if center == "medoid" else [w @ x / w.sum()]
            total += min(w @ ((x - centre) ** 2).sum(axis=1) for centre in centres)
    return float(total)
