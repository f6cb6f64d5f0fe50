"""A good clustering of any 1-D problem, quickly and with no bound: `method="dp-heuristic"`.

Where intervals are optimal, it runs a few rounds of branch-and-bound. Otherwise a small problem
gets the dynamic programme that allows one outlier inside each cluster, and a large one gets the
Lagrangian relaxation on a grid. Lloyd's iteration follows either.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bnp.problem import OUTLIER, Clustering, Problem, evaluate
from bnp.solvers.line.boundary_region import BoundaryRegion
from bnp.solvers.line.branch_and_bound import BranchAndBound, search_bytes
from bnp.solvers.line.grid import make_grid
from bnp.solvers.line.interval_lloyd import fit_all
from bnp.solvers.line.lagrangian import LagrangianRelaxation, best_multiplier
from bnp.solvers.line.refusals import MEMORY_LIMIT, Expired
from bnp.solvers.line.segment_costs import (
    Line,
    Segment,
    first_beyond,
    load,
    merge,
    single_point,
    store,
)
from bnp.solvers.line.sorted_problem import SortedProblem
from bnp.solvers.line.weighted import RangeProgramme
from pricing.execution import Deadline
from pricing.kernels import Bools, Floats, Ints, kernel

_SEARCH_ROUNDS = 30
_LLOYD_ROUNDS = 4
_LAGRANGIAN_ROUNDS = 6
_CELL_SIZE = 1e-4
_MAX_NODES = 400_000
# The limits of the programme with inner outliers, which tabulates the cost of every range.
_MAX_TABLE_POINTS = 250
_MAX_TABLE_WORK = 100_000_000
_MAX_UNITS = 100


def interval_heuristic(problem: Problem, deadline: Deadline) -> Ints:
    """Labels that keep to the budget, from the finest interval programme that is quick."""
    data = SortedProblem(problem)
    line, n_clusters = data.line, min(problem.n_clusters, len(problem))
    n_outliers = problem.outlier_count
    intervals_suffice = n_outliers == 0 or (n_outliers is not None and not problem.is_weighted)
    if intervals_suffice and search_bytes(problem, n_clusters) < MEMORY_LIMIT // 16:
        search = BranchAndBound(line, n_clusters, min(n_outliers or 0, len(problem) - 1), deadline)
        search.run(max_rounds=_SEARCH_ROUNDS)
        return data.labels(search.incumbent.boundaries)

    problem = replace(
        problem,
        points=line.x[:, None],
        weights=line.weights,
        outlier_costs=problem.outlier_costs[data.order],
        n_clusters=n_clusters,
    )
    distinct = line.x[np.append(True, line.x[1:] > line.x[:-1])]
    best = _assign(
        problem, distinct[(2 * np.arange(n_clusters) + 1) * len(distinct) // (2 * n_clusters)]
    )
    with suppress(Expired):
        if (labels := _inner_outlier_labels(problem, line, deadline)) is not None:
            best = _better(best, evaluate(problem, labels))
        else:
            for _ in range(_LAGRANGIAN_ROUNDS):  # each grid is fitted to the best cost so far
                previous, best = best, _improve_by_relaxation(problem, line, best, deadline)
                if best.cost >= previous.cost / 4:
                    break
    for _ in range(_LLOYD_ROUNDS):
        if best.cost == 0 or deadline.expired():
            break
        previous, best = best, _better(best, _assign(problem, best.centres[:, 0]))
        if best is previous:
            break
    return data.unsort(best.labels)


def _better(first: Clustering, second: Clustering) -> Clustering:
    return second if second.cost < first.cost else first


def _improve_by_relaxation(
    problem: Problem, line: Line, best: Clustering, deadline: Deadline
) -> Clustering:
    """Try the centres that the Lagrangian relaxation of the budget gives on a grid."""
    n_points = len(problem)
    if best.cost == 0 or 8 * problem.n_clusters**2 > _MAX_NODES:
        return best
    region = BoundaryRegion.whole(n_points, problem.n_clusters, n_points)
    cell_size = _CELL_SIZE * best.cost / problem.n_clusters
    cuts = region.cuts(line, cell_size, _MAX_NODES // (2 * problem.n_clusters))[0]

    # In units in which the budget is N. A cost past the budget need only stay past it.
    units = 4.0 * (problem.outlier_costs > 0)
    if problem.budget:
        units = np.minimum(problem.outlier_costs, 4 * problem.budget) / problem.budget
    spent = n_points * np.append(0.0, units.cumsum())
    grid = make_grid(line, cuts, deadline)._replace(positions=spent[cuts].repeat(2))
    relaxation = LagrangianRelaxation(grid, region, n_points, deadline, apexes=False)
    bracket = best_multiplier(relaxation, best.cost / n_points, 2 * best.cost, min_gain=1e-3)
    for path in bracket.paths:
        centres = fit_all(line, cuts[path.nodes >> 1])[1].sum(axis=1)
        if len(centres):
            best = _better(best, _assign(problem, centres))
    return best


def _assign(problem: Problem, centres: Floats) -> Clustering:
    """Each point joins its nearest centre, and then the budget is spent greedily."""
    x, centres = problem.points[:, 0], np.sort(centres)
    stops = x.searchsorted((centres[:-1] + centres[1:]) / 2, side="right")
    labels = np.arange(len(centres)).repeat(np.diff(stops, prepend=0, append=len(x)))
    labels[_choose_outliers(problem, problem.weights * (x - centres[labels]) ** 2)] = OUTLIER
    return evaluate(problem, labels)


def _choose_outliers(problem: Problem, losses: Floats) -> Ints:
    """Outliers within the budget, taken in order of falling loss per unit of outlier cost."""
    costs = problem.outlier_costs
    candidates = np.flatnonzero((losses > 0) & (costs <= problem.spendable))
    with np.errstate(divide="ignore", over="ignore"):
        candidates = candidates[np.argsort(-losses[candidates] / costs[candidates])]
    chosen = candidates[_fill_budget(costs[candidates], problem.spendable)]
    while math.fsum(costs[chosen]) > problem.spendable:  # the running sum was rounded down
        chosen = chosen[:-1]
    return chosen


@kernel
def _fill_budget(costs: Floats, budget: float) -> Bools:
    """Take each cost in turn if it still fits."""
    taken, spent = np.empty(len(costs), np.bool_), 0.0
    for n, cost in enumerate(costs):
        taken[n] = spent + cost <= budget
        spent += cost if taken[n] else 0.0
    return taken


def _inner_outlier_labels(problem: Problem, line: Line, deadline: Deadline) -> Ints | None:
    """The best intervals with at most one outlier inside each, or None if that would take long."""
    n_points = len(problem)
    if n_points > _MAX_TABLE_POINTS:
        return None
    units, budget = _whole_units(problem)
    # Option 0 keeps every point; each other one drops a point that costs so many units.
    option_units = np.append(0, np.unique(units[units <= budget]))
    if problem.n_clusters * n_points**2 * len(option_units) * (budget + 1) > 2 * _MAX_TABLE_WORK:
        return None
    options = np.where(units <= budget, option_units[1:].searchsorted(units) + 1, 0)
    costs = np.full((n_points, n_points + 1, len(option_units)), np.inf)
    inner_outliers = np.empty(costs.shape, np.int64)
    _fill_costs(line, options, costs, inner_outliers)

    programme = RangeProgramme(costs, option_units, units, problem.n_clusters, budget, deadline)
    labels = np.full(n_points, OUTLIER)
    for k, (start, stop, option) in enumerate(programme.ranges()):
        labels[start:stop] = k
        if option:
            labels[inner_outliers[start, stop, option]] = OUTLIER
    return labels


def _whole_units(problem: Problem) -> tuple[Ints, int]:
    """Outlier costs and a budget in whole units, rounded so that no choice is overspent."""
    if problem.outlier_count is not None:
        return np.ones(len(problem), np.int64), problem.outlier_count
    costs, budget = problem.outlier_costs, math.floor(min(problem.spendable, _MAX_UNITS))
    if problem.budget > _MAX_UNITS or (problem.budget > 0 and (costs % 1).any()):
        with np.errstate(over="ignore"):
            costs, budget = costs / problem.budget * _MAX_UNITS, _MAX_UNITS
    return np.ceil(np.minimum(costs, budget + 1)).astype(np.int64), budget


@kernel
def _fill_costs(line: Line, options: Ints, costs: Floats, inner_outliers: Ints) -> None:
    """The cost of each range, whole and without the best inner point of each option."""
    x, n_points = line.x, len(line.x)
    segments = np.zeros((n_points + 1, n_points + 1, 6))
    for start in range(n_points - 1, -1, -1):
        for stop in range(start + 1, n_points + 1):
            segment = merge(
                single_point(x[start], line.weights[start]), load(segments[start + 1], stop)
            )
            store(segments[start], stop, segment)
            costs[start, stop, 0] = _range_cost(x, line.medoids, segment, start, stop, stop)
            for inner in range(start + 1, stop - 1):
                option = options[inner]
                if option:
                    segment = merge(load(segments[start], inner), load(segments[inner + 1], stop))
                    if segment.cost < costs[start, stop, option]:
                        cost = _range_cost(x, line.medoids, segment, start, stop, inner)
                        if cost < costs[start, stop, option]:
                            costs[start, stop, option], inner_outliers[start, stop, option] = (
                                cost,
                                inner,
                            )


@kernel
def _range_cost(
    x: Floats, medoids: bool, segment: Segment, start: int, stop: int, inner: int
) -> float:
    if not medoids:
        return segment.cost
    mean, distance = segment.above_low / segment.weight, np.inf
    beyond = first_beyond(x, start, stop, segment.low, mean)
    for n in range(max(start, beyond - 2), min(stop, beyond + 2)):
        if n != inner:
            distance = min(distance, abs(x[n] - segment.low - mean))
    return segment.cost + segment.weight * distance * distance
