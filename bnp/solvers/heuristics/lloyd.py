"""Lloyd's iteration with trimming.

Each round assigns the points, drops the costliest as outliers, and moves the centres.
"""

from typing import NamedTuple

import numpy as np

from bnp.problem import OUTLIER, Problem
from pricing.blocks import select
from pricing.execution import Deadline
from pricing.kernels import (
    WORK_PER_CALL,
    Bools,
    Floats,
    Ints,
    kernel,
    squared_distance,
    subroutine,
)

MANY_POINTS = 20_000
_MAX_ITERATIONS = 300
# A descent is given up if this many steps like its last would not reach the cost to beat.
_STEPS_TO_EXTRAPOLATE = 10


class ProblemArrays(NamedTuple):
    """A problem in the form that kernels take. `n_outliers` is negative if outlier costs differ."""

    points: Floats
    weights: Floats
    outlier_costs: Floats
    budget: float
    n_outliers: int
    medoids: bool


def arrays_of(problem: Problem) -> ProblemArrays:
    count = -1 if problem.outlier_count is None else problem.outlier_count
    arrays = problem.points, problem.weights, problem.outlier_costs
    return ProblemArrays(*arrays, float(problem.spendable), count, problem.medoids)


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
    tolerance: float = 0.0,
    to_beat: float = np.inf,
) -> Assignment:
    """Descend from `centres` to a local optimum, or as far as the deadline allows.

    A `previous` assignment saves the work on centres that have not moved. Its outliers, or the
    `dropped` ones, stay unless better are found. Large data settles slowly, so there the descent
    ends once a step gains less than the share `tolerance`, or plainly will not get `to_beat`.
    """
    if previous is None:
        moved = np.ones(len(centres), dtype=np.bool_)
        nearest, costs = _first_guess(problem.points, centres), np.zeros(len(problem))
        dropped = np.zeros(len(problem), dtype=np.bool_) if dropped is None else dropped
    else:
        moved = (centres != previous.centres).any(axis=1)
        nearest, costs, dropped = previous.nearest.copy(), previous.costs.copy(), previous.dropped
    state = Assignment(np.array(centres, order="C"), nearest, costs, dropped.copy())

    batch = min(max(WORK_PER_CALL // (problem.points.size * len(centres)), 1), _MAX_ITERATIONS)
    is_large, before = len(problem) >= MANY_POINTS, np.inf
    batch = 1 if is_large else batch
    for _ in range(_MAX_ITERATIONS // batch):
        assigned_to = state.centres.copy()
        has_settled, cost = iterate(arrays_of(problem), state, moved, batch, np.inf)
        gain, before = before - cost, cost
        is_slow = gain < tolerance * cost or cost - 3 * _STEPS_TO_EXTRAPOLATE * gain > to_beat
        if is_large and is_slow and not has_settled:
            return state._replace(centres=assigned_to)  # as the labels and the costs are for those
        if has_settled or deadline.expired():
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
        from scipy.spatial import KDTree  # slow to load

        return np.asarray(KDTree(centres).query(points)[1], dtype=np.int64)
    return np.zeros(len(points), dtype=np.int64)


@kernel
def iterate(
    data: ProblemArrays, state: Assignment, moved: Bools, n_iterations: int, to_beat: float
) -> tuple[bool, float]:
    """Run some iterations in place. Returns whether the centres have settled, and the last cost."""
    points, weights, outlier_costs, budget, count, medoids = data
    centres, nearest, costs, dropped = state
    cost = np.inf
    for _ in range(n_iterations):
        _assign(points, weights, centres, moved, nearest, costs)
        trim(costs, outlier_costs, budget, count, dropped)
        before = cost
        any_moved, cost = _recentre(points, weights, medoids, state, moved)
        if not any_moved or cost - _STEPS_TO_EXTRAPOLATE * (before - cost) > to_beat:
            return not any_moved, cost
    return False, cost


@kernel
def _assign(
    points: Floats, weights: Floats, centres: Floats, moved: Bools, nearest: Ints, costs: Floats
) -> None:
    """Update `nearest` and `costs`, skipping centres that cannot have come closer."""
    n_centres = len(centres)
    # A centre over twice as far from a point's own centre as the point is cannot be nearer to it.
    closest = np.full(n_centres, np.inf)
    for k in range(n_centres):
        for other in range(n_centres if moved[k] else 0):
            between = squared_distance(centres, k, centres, other) if other != k else np.inf
            closest[k], closest[other] = min(closest[k], between), min(closest[other], between)

    reach, first, following = np.zeros(n_centres), np.full(n_centres, -1), np.empty_like(nearest)
    for n in range(len(points) - 1, -1, -1):
        k = nearest[n]
        if moved[k]:
            costs[n] = weights[n] * squared_distance(points, n, centres, k)
        if 4 * costs[n] > closest[k] * weights[n]:
            following[n], first[k] = first[k], n
            if 4 * costs[n] > reach[k] * weights[n]:
                reach[k] = 4 * costs[n] / weights[n]

    candidates = np.empty(n_centres + 1, np.int64)
    for k in range(n_centres):
        n, n_candidates = first[k], 0
        for other in range(n_centres if n >= 0 else 0):
            if other != k and (moved[k] or moved[other]):
                candidates[n_candidates] = other
                n_candidates += squared_distance(centres, k, centres, other) <= reach[k]
        while n >= 0:
            least, best = costs[n] / weights[n], k
            for slot in range(n_candidates):
                distance = squared_distance(points, n, centres, candidates[slot])
                best = candidates[slot] if distance < least else best
                least = distance if distance < least else least
            if best != k:
                costs[n], nearest[n] = weights[n] * least, best
            n = following[n]


@subroutine
def trim(costs: Floats, outlier_costs: Floats, budget: float, count: int, dropped: Bools) -> None:
    """Choose the outliers anew. `count` is their number, or negative if outlier costs differ."""
    if count < 0:
        _trim_by_cost(costs, outlier_costs, budget, dropped)
    elif count > 0:
        _trim_by_count(costs, count, dropped)


@subroutine
def _trim_by_count(costs: Floats, count: int, dropped: Bools) -> None:
    """Drop the `count` costliest points, but none that costs nothing."""
    # If there were `count` outliers before, no new one costs less than the cheapest of them.
    floor, n_old = np.inf, 0
    for n in range(len(costs)):
        if dropped[n]:
            floor, n_old = min(floor, costs[n]), n_old + 1
    floor = floor if n_old >= count else 0.0
    candidates, keys, n_candidates = (
        np.empty(len(costs), np.int64),
        np.empty(len(costs)),
        0,
    )
    for n in range(len(costs)):
        dropped[n] = False
        if costs[n] >= floor and costs[n] > 0:
            candidates[n_candidates], keys[n_candidates] = n, -costs[n]
            n_candidates += 1
    select(keys, candidates, 0, n_candidates, count)
    for slot in range(count if count < n_candidates else n_candidates):
        dropped[candidates[slot]] = True


@subroutine
def _trim_by_cost(costs: Floats, outlier_costs: Floats, budget: float, dropped: Bools) -> None:
    """Fill the budget greedily by saving per unit spent, unless the old outliers save more."""
    keys, order, chosen = (
        np.empty(len(costs)),
        np.empty(len(costs), np.int64),
        np.empty_like(dropped),
    )
    for n in range(len(costs)):
        # Ties go to the greater outlier cost, so that merged copies fill the budget exactly.
        per_unit = 1 / outlier_costs[n] + 1e-7 / budget
        keys[n], order[n], chosen[n] = -costs[n] * per_unit if costs[n] > 0 else 0.0, n, False
    # The budget reaches few points, and the order of the rest hardly matters.
    n_sorted, reached = 64, 0.0
    while reached <= budget and n_sorted < len(costs):
        n_sorted, reached = min(4 * n_sorted, len(costs)), 0.0
        select(keys, order, 0, len(costs), n_sorted)
        for slot in range(n_sorted):
            price = outlier_costs[order[slot]]
            reached += price / 2 if price <= budget else 0.0
    _sort(keys[:n_sorted], order[:n_sorted])
    spent = lost = advantage = 0.0
    for slot in range(len(order)):
        n = order[slot]
        # The sum is compensated, because the budget's allowance for rounding is small.
        if costs[n] > 0 and spent + (outlier_costs[n] + lost) <= budget:
            total = spent + (outlier_costs[n] + lost)
            spent, lost = total, (outlier_costs[n] + lost) - (total - spent)
            chosen[n] = True
        if chosen[n] != dropped[n]:
            advantage += costs[n] if chosen[n] else -costs[n]
    for n in range(len(costs)):
        dropped[n] = chosen[n] if advantage > 0 else dropped[n] and costs[n] > 0


@subroutine
def _sort(keys: Floats, rows: Ints) -> None:
    """Quicksort from `select`, which is compiled already."""
    half = 1
    while 2 * half < len(keys):
        half *= 2
    while half:
        for first in range(0, len(keys) - half, 2 * half):
            stop = first + 2 * half
            select(keys, rows, first, stop if stop < len(keys) else len(keys), first + half)
        half //= 2


@subroutine
def _recentre(
    points: Floats, weights: Floats, medoids: bool, state: Assignment, moved: Bools
) -> tuple[bool, float]:
    """Move each centre to its cluster's best one. Returns whether any moved, and the old cost."""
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

    any_moved, cost = False, 0.0
    for k in range(n_centres):
        cost += spreads[k]
        moved[k] = totals[k] * squared_distance(targets, k, centres, k) > 1e-12 * spreads[k]
        if moved[k]:
            any_moved = True
            for axis in range(dimension):
                centres[k, axis] = targets[k, axis]
    return any_moved, cost
