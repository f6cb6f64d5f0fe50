"""Trimmed Lloyd: assign, drop the dearest points, move the centres, repeat."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bnp.clustering import OUTLIER
from bnp.problem import Problem
from pricing.deadline import Deadline
from pricing.kernels import WORK_PER_CALL, Bools, Floats, Ints, kernel, squared_distance

_MAX_ITERATIONS = 300


class Assignment(NamedTuple):
    """K centres, each point's nearest one and its cost there, and the outliers."""

    centres: Floats
    nearest: Ints
    costs: Floats
    dropped: Bools

    @property
    def cost(self) -> float:
        return float(self.costs.sum(where=~self.dropped))

    @property
    def labels(self) -> Ints:
        return np.where(self.dropped, OUTLIER, self.nearest)


def lloyd(
    problem: Problem,
    centres: Floats,
    deadline: Deadline,
    *,
    previous: Assignment | None = None,
    dropped: Bools | None = None,
) -> Assignment:
    """Descend from `centres` to a local optimum, or as far as the deadline allows.

    A `previous` assignment saves the work on centres that have not moved. Its outliers, or the
    `dropped` ones, stay unless better are found.
    """
    if previous is None:
        moved = np.ones(len(centres), dtype=np.bool_)
        nearest, costs = _first_guess(problem.points, centres), np.zeros(len(problem))
        dropped = np.zeros(len(problem), dtype=np.bool_) if dropped is None else dropped
    else:
        moved = (centres != previous.centres).any(axis=1)
        nearest, costs, dropped = previous.nearest.copy(), previous.costs.copy(), previous.dropped
    state = Assignment(np.array(centres, order="C"), nearest, costs, dropped.copy())

    data = problem.points, problem.weights, problem.outlier_costs, problem.spendable
    count = -1 if problem.outlier_count is None else problem.outlier_count
    batch = min(max(WORK_PER_CALL // (problem.points.size * len(centres)), 1), _MAX_ITERATIONS)
    for _ in range(_MAX_ITERATIONS // batch):
        if _iterate(*data, count, problem.medoids, state, moved, batch) or deadline.expired():
            break
    return state


def nearest_centres(points: Floats, centres: Floats) -> Ints:
    nearest, costs = _first_guess(points, centres), np.zeros(len(points))
    _assign(points, np.ones(len(points)), centres, np.ones(len(centres), np.bool_), nearest, costs)
    return nearest


def _first_guess(points: Floats, centres: Floats) -> Ints:
    """Labels for `_assign` to correct. From good ones it need not try every centre."""
    is_costly = points.size * len(centres) > WORK_PER_CALL
    if is_costly and len(centres) > 16 * 2 ** min(points.shape[1], 32):  # where a k-d tree pays
        return np.asarray(KDTree(centres).query(points)[1], dtype=np.int64)
    return np.zeros(len(points), dtype=np.int64)


@kernel
def _iterate(
    points: Floats,
    weights: Floats,
    outlier_costs: Floats,
    budget: float,
    count: int,
    medoids: bool,
    state: Assignment,
    moved: Bools,
    n_iterations: int,
) -> bool:
    """Run some iterations in place, and say whether the centres have settled."""
    centres, nearest, costs, dropped = state
    for _ in range(n_iterations):
        _assign(points, weights, centres, moved, nearest, costs)
        if count < 0:
            _trim_by_cost(costs, outlier_costs, budget, dropped)
        elif count > 0:
            _trim_by_count(costs, count, dropped)
        if not _recentre(points, weights, medoids, state, moved):
            return True
    return False


@kernel
def _assign(
    points: Floats, weights: Floats, centres: Floats, moved: Bools, nearest: Ints, costs: Floats
) -> None:
    """Update `nearest` and `costs`, skipping rivals that cannot have come closer."""
    n_centres = len(centres)
    reach, first, following = np.zeros(n_centres), np.full(n_centres, -1), np.empty_like(nearest)
    for n in range(len(points) - 1, -1, -1):
        k = nearest[n]
        if moved[k]:
            costs[n] = weights[n] * squared_distance(points, n, centres, k)
        reach[k] = max(reach[k], 4 * costs[n] / weights[n])
        following[n], first[k] = first[k], n

    # A rival more than twice as far from a point's centre as the point is cannot be nearer to it.
    rivals, between = np.empty(n_centres, np.int64), np.empty(n_centres)
    for k in range(n_centres):
        n_rivals = 0
        for rival in range(n_centres):
            if rival != k and (moved[k] or moved[rival]):
                rivals[n_rivals] = rival
                between[n_rivals] = squared_distance(centres, k, centres, rival)
                n_rivals += between[n_rivals] <= reach[k]
        n = first[k] if n_rivals else -1
        while n >= 0:
            least = own = costs[n] / weights[n]
            best = k
            for slot in range(n_rivals):
                if between[slot] <= 4 * own:
                    distance = squared_distance(points, n, centres, rivals[slot])
                    if distance < least:
                        least, best = distance, rivals[slot]
            if best != k:
                costs[n], nearest[n] = weights[n] * least, best
            n = following[n]


@kernel
def _trim_by_count(costs: Floats, count: int, dropped: Bools) -> None:
    """Drop the `count` dearest points, but none that costs nothing."""
    # If the old outliers are as many, no new one costs less than the cheapest of them.
    floor, n_old = np.inf, 0
    for n in range(len(costs)):
        if dropped[n]:
            floor, n_old = min(floor, costs[n]), n_old + 1
    floor = floor if n_old >= count else 0.0
    candidates, n_candidates = np.empty(len(costs), np.int64), 0
    for n in range(len(costs)):
        dropped[n] = False
        if costs[n] >= floor and costs[n] > 0:
            candidates[n_candidates] = n
            n_candidates += 1
    for slot in _descending(costs, candidates[:n_candidates])[:count]:
        dropped[slot] = True


@kernel
def _trim_by_cost(costs: Floats, outlier_costs: Floats, budget: float, dropped: Bools) -> None:
    """Fill the budget greedily by cost per unit of it, unless the old outliers save more."""
    ratios, chosen = np.zeros(len(costs)), np.zeros(len(costs), np.bool_)
    for n in range(len(costs)):
        ratios[n] = costs[n] / outlier_costs[n] if costs[n] > 0 else 0.0
    spent = lost = advantage = 0.0
    for n in _descending(ratios, np.arange(len(costs))):
        # Compensated, because the budget's allowance for rounding is small.
        if costs[n] > 0 and spent + (outlier_costs[n] + lost) <= budget:
            total = spent + (outlier_costs[n] + lost)
            spent, lost = total, (outlier_costs[n] + lost) - (total - spent)
            chosen[n] = True
        if chosen[n] != dropped[n]:
            advantage += costs[n] if chosen[n] else -costs[n]
    for n in range(len(costs)):
        dropped[n] = chosen[n] if advantage > 0 else dropped[n] and costs[n] > 0


@kernel
def _descending(keys: Floats, rows: Ints) -> Ints:
    negated = np.empty(len(rows))
    for slot in range(len(rows)):
        negated[slot] = -keys[rows[slot]]
    order = np.argsort(negated, kind="mergesort")
    for slot in range(len(rows)):
        order[slot] = rows[order[slot]]
    return order


@kernel
def _recentre(
    points: Floats, weights: Floats, medoids: bool, state: Assignment, moved: Bools
) -> bool:
    """Move each centre to its cluster's best one, and say whether any moved."""
    centres, nearest, costs, dropped = state
    n_centres, dimension = centres.shape
    totals, spreads = np.zeros(n_centres), np.zeros(n_centres)
    targets = np.zeros((n_centres, dimension))
    for n in range(len(points)):
        if not dropped[n]:
            k = nearest[n]
            totals[k] += weights[n]
            spreads[k] += costs[n]
            for axis in range(dimension):
                targets[k, axis] += weights[n] * (points[n, axis] - centres[k, axis])
    for k in range(n_centres):
        for axis in range(dimension):
            shift = targets[k, axis] / totals[k] if totals[k] > 0 else 0.0
            targets[k, axis] = centres[k, axis] + shift

    if medoids:
        least, best = np.full(n_centres, np.inf), np.full(n_centres, -1)
        for n in range(len(points)):
            distance = squared_distance(points, n, targets, nearest[n])
            if distance < least[nearest[n]] and not dropped[n]:
                least[nearest[n]], best[nearest[n]] = distance, n
        for k in range(n_centres):
            if best[k] >= 0:
                for axis in range(dimension):
                    targets[k, axis] = points[best[k], axis]

    any_moved = False
    for k in range(n_centres):
        moved[k] = totals[k] * squared_distance(targets, k, centres, k) > 1e-12 * spreads[k]
        if moved[k]:
            any_moved = True
            for axis in range(dimension):
                centres[k, axis] = targets[k, axis]
    return any_moved
