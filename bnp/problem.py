"""The problem that every method solves, its clusterings, and its master problem at a node."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from master.node import Node, build_node
from pricing.decisions import Decisions
from pricing.execution import Deadline
from pricing.items import build_items
from pricing.kernels import EPSILON, Bools, Floats, Ints, kernel, squared_distance
from pricing.metrics import Metric
from pricing.rules import NO_RULES, Rules
from pricing.sites import BATCH, Sites

# Lets outlier costs of 0.1 and 0.2 fit a budget of 0.3.
_BUDGET_ROUNDING = 1e-14
OUTLIER = -1
# Below this a cost may have lost terms to underflow, and could no longer be compared with another.
_LEAST_COST = 1e-285
# The medoid of a larger cluster moves a few times to the best of the points that are near it.
_LARGEST_TO_TRY_ALL, _MEDOID_MOVES, _MEDOIDS_TRIED = 2000, 3, 48
# So many terms of distances take a fraction of a second.
_TERMS_AT_ANY_LIMIT = 2**24


class Unsuitable(ValueError):
    """A method cannot take this problem. The message says what can."""


class Infeasible(ValueError):
    """No clustering obeys the rules."""


class NothingFound(ValueError):
    """A limit came before any clustering that obeys the rules."""

    @classmethod
    def because(cls, *, was_interrupted: bool) -> "NothingFound":
        stop = "the run was interrupted" if was_interrupted else "the time limit was reached"
        return cls(f"{stop} before any clustering that obeys the rules was found")


@dataclass(frozen=True)
class Problem:
    """Choose at most K clusters, and outliers within the budget, at the least weighted cost.

    The arrays are private C-ordered float64 copies, and nothing writes to them.

    Attributes
    ----------
    points
        (N, L), finite.
    weights
        (N,), positive: rows of weight zero are set aside before a problem is made.
    outlier_costs, budget
        The m_n and the M of Σ m_n y_n ≤ M; none is negative.
    medoids
        Whether each centre must be one of the points.
    n_source_axes, lost_length
        The dimension before a rotation, and the most by which that shortened a point by dropping
        axes. The points' rounding errors depend on both.
    metric
        What medoids cost, with the points as it embeds them. None stands for squared Euclidean
        distance in the methods that rely on its geometry.
    rules
        What every clustering must obey.
    """

    points: Floats
    weights: Floats
    outlier_costs: Floats
    n_clusters: int
    budget: float
    medoids: bool = False
    n_source_axes: int = 0
    lost_length: float = 0.0
    metric: Metric | None = None
    rules: Rules = NO_RULES

    def __len__(self) -> int:
        return len(self.points)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def spendable(self) -> float:
        """The budget with its allowance for rounding. Bounds hold for this larger figure."""
        return self.budget * (1 + _BUDGET_ROUNDING)

    @property
    def is_on_a_line(self) -> bool:
        """Whether the dynamic programmes solve it."""
        return self.dimension == 1 and self.metric is None and not self.rules

    @cached_property
    def sites(self) -> Sites:
        assert self.metric is not None
        return Sites(self.metric, self.points, self.weights)

    @cached_property
    def links(self) -> Decisions:
        """The decisions that the rules make at the root."""
        return self.rules.decisions()

    def with_metric(self) -> "Problem":
        """The same medoid problem, for the methods that take any metric."""
        return self if self.metric else replace(self, metric=Metric("sqeuclidean"))

    @cached_property
    def is_weighted(self) -> bool:
        return bool(self.weights.min() < self.weights.max())

    @cached_property
    def outlier_count(self) -> int | None:
        """The number of outliers allowed, or None if that depends on which they are."""
        cheapest = float(self.outlier_costs.min())
        if cheapest > self.spendable:
            return 0
        if cheapest == 0 or cheapest < self.outlier_costs.max():
            return None
        return math.floor(min(self.spendable / cheapest, len(self)))

    def tightened(self) -> "Problem":
        """The same problem, without the budget that no choice of outliers can spend.

        A relaxation would spend it on parts of points, and only deep branching would undo that.
        """
        is_affordable = self.outlier_costs <= self.spendable
        prices = np.unique(self.outlier_costs[is_affordable & (self.outlier_costs > 0)])
        budget = self.budget if len(prices) else 0.0
        for scale in (1 / prices[0], 1, 2, 4, 10, 100, 1000) if len(prices) else ():
            wholes = np.round(prices * scale)
            if (np.abs(prices * scale - wholes) <= EPSILON * wholes).all() and wholes[-1] < 2**53:
                unit = np.gcd.reduce(wholes.astype(np.int64)) / scale
                steps = np.floor(self.spendable / unit * (1 + 8 * EPSILON))
                budget = min(float(steps * unit), self.budget)
                break
        # Beyond the budget all costs are alike, and a huge one would upset the LP.
        costs = np.where(is_affordable, self.outlier_costs, 2 * budget or 1.0)
        return replace(self, outlier_costs=costs, budget=budget)

    def affords(self, outliers: Bools) -> bool:
        """Whether the budget covers these points."""
        return math.fsum(self.outlier_costs[np.flatnonzero(outliers)]) <= self.spendable


@dataclass(frozen=True)
class Clustering:
    """Non-empty clusters, numbered from 0, and outliers, labelled -1."""

    labels: Ints
    centres: Floats
    cost: float
    medoids: Ints | None


def evaluate(problem: Problem, labels: Ints, medoids: Ints | None = None) -> Clustering:
    """Give each cluster its best centre and sum the costs, accurately at any offset.

    Under most metrics the best medoid takes quadratic time to find. There any `medoids` stand, and
    a large cluster gets only a good one.
    """
    used, metric = np.bincount(labels + 1)[1:] > 0, problem.metric
    if not used.all():
        labels = np.append(np.cumsum(used) - 1, OUTLIER)[labels]
    medoids = None if medoids is None else medoids[np.flatnonzero(used)]
    if metric is None or metric.is_squared_euclidean:
        centres, medoids, costs = _fit(
            problem.points, problem.weights, labels, int(used.sum()), problem.medoids
        )
    else:
        medoids, costs = fit_medoids(problem, metric, labels, medoids)
        centres = problem.points[medoids]
    cost = float(costs.sum())
    # Under some metrics, points that differ are at distance 0.
    if cost < _LEAST_COST * max(problem.weights.max(), 1) and (
        cost or not metric or metric.sums_squares
    ):
        _require_no_spread(problem.points, labels)
    return Clustering(labels, centres, cost, medoids if problem.medoids else None)


def members_of(labels: Ints) -> list[Ints]:
    """The rows of the outliers, and then those of each cluster."""
    sizes = np.bincount(labels + 1)
    return np.split(np.argsort(labels, kind="stable"), sizes.cumsum()[:-1])


def fit_medoids(
    problem: Problem, metric: Metric, labels: Ints, given: Ints | None
) -> tuple[Ints, Floats]:
    """Each cluster's medoid, unless they are `given`, and its cost."""
    assert given is None or np.array_equal(labels[given], np.arange(len(given)))
    clusters = members_of(labels)[1:]
    medoids, costs = np.zeros(len(clusters), dtype=np.int64), np.zeros(len(clusters))
    for k, members in enumerate(clusters):
        if len(members) == 1:  # as most are, if K is near N
            medoids[k] = members[0]
            continue
        points, weights = np.asfortranarray(problem.points[members]), problem.weights[members]
        if given is not None:
            tried = np.searchsorted(members, given[k : k + 1])
        elif metric.table is not None or len(members) <= _LARGEST_TO_TRY_ALL:
            tried = np.arange(len(members))
        else:
            tried = np.arange(0, len(members), len(members) // _MEDOIDS_TRIED)
            for _ in range(_MEDOID_MOVES):
                best, _cost = _best_medoid(metric, points, weights, tried)
                distances = metric.between(points[[best]], points)[0]
                tried = np.append(best, np.argpartition(distances, _MEDOIDS_TRIED)[:_MEDOIDS_TRIED])
        best, costs[k] = _best_medoid(metric, points, weights, tried)
        medoids[k] = members[best]
    return medoids, costs


def with_best_medoids(
    problem: Problem, clustering: Clustering, deadline: Deadline
) -> tuple[Clustering, bool]:
    """Try every member of each large cluster as its medoid, and tell whether time allowed that."""
    metric, labels = problem.metric, clustering.labels
    if not metric or metric.is_squared_euclidean or metric.table is not None:
        return clustering, True
    assert clustering.medoids is not None
    medoids, n_terms, is_late = clustering.medoids.copy(), 0, False
    for k, members in enumerate(members_of(labels)[1:]):
        if len(members) <= _LARGEST_TO_TRY_ALL or is_late:
            continue
        points, weights = np.asfortranarray(problem.points[members]), problem.weights[members]
        distances = metric.between(problem.points[medoids[[k]]], points)[0]
        least, size = distances @ weights, max(BATCH // points.size, 1)
        # The best is most likely near to the good one that is known.
        for tried in np.split(np.argsort(distances), range(size, len(members), size)):
            n_terms += len(tried) * points.size
            if is_late := n_terms > _TERMS_AT_ANY_LIMIT and deadline.expired():
                break
            best, cost = _best_medoid(metric, points, weights, tried)
            if cost < least:
                least, medoids[k] = cost, members[best]
    return evaluate(problem, labels, medoids), not is_late


def _best_medoid(metric: Metric, points: Floats, weights: Floats, tried: Ints) -> tuple[int, float]:
    batches = np.array_split(tried, min(len(tried) * len(points) // BATCH + 1, len(tried)))
    totals = np.concatenate([metric.between(points[some], points) @ weights for some in batches])
    return int(tried[totals.argmin()]), float(totals.min())


def _require_no_spread(points: Floats, labels: Ints) -> None:
    kept = np.flatnonzero(labels != OUTLIER)
    a_member = np.zeros(labels.max() + 1, dtype=np.int64)
    a_member[labels[kept]] = kept
    if (points[kept] != points[a_member[labels[kept]]]).any():
        raise ValueError("the clusters are so tight that their costs underflow; rescale X")


def one_cluster_per_value(problem: Problem) -> Ints | None:
    """Labels of cost 0, if there are no more distinct points than clusters."""
    # One column is much the quicker to test.
    if problem.rules or len(np.unique(problem.points[:, 0])) > problem.n_clusters:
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


def column_centres(problem: Problem, clustering: Clustering) -> Floats:
    """The centres as pricing names them: under a metric, by the numbers of their sites."""
    if problem.metric:
        return problem.sites.of_row[clustering.medoids, None].astype(np.float64)
    return clustering.centres


def plain_node(problem: Problem, decisions: Decisions) -> Node:
    """The relaxation as the paper writes it."""
    items = build_items(
        problem.points,
        problem.weights,
        problem.links + decisions,
        medoids=problem.medoids,
        n_source_axes=problem.n_source_axes,
        lost_length=problem.lost_length,
        metric=problem.sites if problem.metric else None,
        rules=problem.rules,
    )
    costs, n_clusters = problem.outlier_costs, problem.n_clusters
    return build_node(items, costs, decisions, n_clusters, problem.spendable)


def tree_node(problem: Problem, decisions: Decisions) -> Node:
    """A node of the tree, in which no item that costs more than the budget is droppable."""
    node = plain_node(problem, decisions)
    return replace(node, droppable=node.droppable & (node.outlier_costs <= node.budget))
