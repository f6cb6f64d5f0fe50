"""Independent answers for small instances: enumeration, and the LP written out in full."""

from fractions import Fraction

import numpy as np
from scipy.optimize import linprog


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


def subset_costs(points, weights=None, center="mean", sites_anywhere=False):
    """The cost of every subset, from pairwise distances, so that no centroid is rounded."""
    points = np.asarray(points, dtype=float).reshape(len(points), -1)
    weights = np.ones(len(points)) if weights is None else np.asarray(weights, dtype=float)
    members = subsets(len(points))
    held = members * weights
    around = held @ np.square(points[:, None] - points).sum(axis=2)
    if center == "medoid":
        costs = np.where((held > 0) | sites_anywhere, around, np.inf).min(axis=1)
        return np.where(held.any(axis=1), costs, 0.0)
    totals = held.sum(axis=1)
    return (around * held).sum(axis=1) / np.where(totals > 0, 2 * totals, 1.0)


def optimum(points, n_clusters, n_outliers=0, weights=None, outlier_costs=None, center="mean"):
    """The best cost over every set of outliers and every partition of the rest."""
    n_points = len(points)
    costs = subset_costs(points, weights, center)
    whole, part = np.zeros(1, dtype=int), np.zeros(1, dtype=int)
    for n in range(n_points):  # all 3^N pairs with part ⊆ whole
        whole = np.concatenate([whole, whole | 1 << n, whole | 1 << n])
        part = np.concatenate([part, part, part | 1 << n])
    best = costs.copy()
    for _ in range(min(n_clusters, n_points) - 1):
        np.minimum.at(best, whole, best[whole ^ part] + costs[part])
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
    n_points = len(points)
    costs = subset_costs(points, weights, center)
    spend = np.ones(n_points) if outlier_costs is None else np.asarray(outlier_costs, dtype=float)
    rows = np.block(
        [
            [-1.0 * subsets(n_points).T, -np.eye(n_points)],
            [np.zeros(len(costs)), spend],
            [np.ones(len(costs)), np.zeros(n_points)],
        ]
    )
    limits = [*[-1.0] * n_points, n_outliers, n_clusters]
    most = np.full(len(costs) + n_points, np.inf)
    if decisions is not None:
        most[: len(costs)][~obey(decisions, n_points)] = 0
        most[len(costs) :][list(decisions.kept)] = 0
    bounds = np.column_stack([np.zeros(len(most)), most])
    solved = linprog(np.append(costs, np.zeros(n_points)), rows, limits, bounds=bounds)
    return np.inf if solved.status == 2 else solved.fun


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
