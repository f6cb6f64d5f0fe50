"""The interval programme with weights, whole outlier costs and one outlier inside each cluster."""

import math

import numpy as np

from bnp.problem import OUTLIER, Problem
from bnp.solvers.line.ranges import RangeProgramme
from bnp.solvers.line.summary import Line, Summary, atom, first_beyond, load, merge, store
from pricing.execution import Deadline
from pricing.kernels import Floats, Ints, kernel

_MAX_POINTS = 250
_MAX_WORK = 100_000_000
_MAX_UNITS = 100


def one_hole_labels(problem: Problem, line: Line, deadline: Deadline) -> Ints | None:
    """The best such clustering of a sorted problem, or None if that would take long."""
    n_points = len(problem)
    if n_points > _MAX_POINTS:
        return None
    fees, budget = _whole_fees(problem)
    # Option 0 keeps every point; each other one drops a point with a given fee.
    spends = np.append(0, np.unique(fees[fees <= budget]))
    if problem.n_clusters * n_points**2 * len(spends) * (budget + 1) > 2 * _MAX_WORK:
        return None
    options = np.where(fees <= budget, spends[1:].searchsorted(fees) + 1, 0)
    costs = np.full((n_points, n_points + 1, len(spends)), np.inf)
    holes = np.empty(costs.shape, np.int64)
    _fill_costs(line, options, costs, holes)

    programme = RangeProgramme(costs, spends, fees, problem.n_clusters, budget, deadline)
    labels = np.full(n_points, OUTLIER)
    for k, (start, stop, option) in enumerate(programme.ranges()):
        labels[start:stop] = k
        if option:
            labels[holes[start, stop, option]] = OUTLIER
    return labels


def _whole_fees(problem: Problem) -> tuple[Ints, int]:
    """Outlier costs and a budget in whole units, rounded so that no choice is overspent."""
    if problem.outlier_count is not None:
        return np.ones(len(problem), np.int64), problem.outlier_count
    costs, budget = problem.outlier_costs, math.floor(min(problem.spendable, _MAX_UNITS))
    if problem.budget > _MAX_UNITS or (problem.budget > 0 and (costs % 1).any()):
        with np.errstate(over="ignore"):
            costs, budget = costs / problem.budget * _MAX_UNITS, _MAX_UNITS
    return np.ceil(np.minimum(costs, budget + 1)).astype(np.int64), budget


@kernel
def _fill_costs(line: Line, options: Ints, costs: Floats, holes: Ints) -> None:
    """The cost of each range, whole and without the best inner point of each option."""
    x, n_points = line.x, len(line.x)
    runs = np.zeros((n_points + 1, n_points + 1, 6))
    for start in range(n_points - 1, -1, -1):
        for stop in range(start + 1, n_points + 1):
            run = merge(atom(x[start], line.weights[start]), load(runs[start + 1], stop))
            store(runs[start], stop, run)
            costs[start, stop, 0] = _cost(x, line.medoids, run, start, stop, stop)
            for hole in range(start + 1, stop - 1):
                option = options[hole]
                if option:
                    run = merge(load(runs[start], hole), load(runs[hole + 1], stop))
                    if run.cost < costs[start, stop, option]:
                        cost = _cost(x, line.medoids, run, start, stop, hole)
                        if cost < costs[start, stop, option]:
                            costs[start, stop, option], holes[start, stop, option] = cost, hole


@kernel
def _cost(x: Floats, medoids: bool, run: Summary, start: int, stop: int, hole: int) -> float:
    if not medoids:
        return run.cost
    mean, miss = run.above_low / run.weight, np.inf
    beyond = first_beyond(x, start, stop, run.low, mean)
    for n in range(max(start, beyond - 2), min(stop, beyond + 2)):
        if n != hole:
            miss = min(miss, abs(x[n] - run.low - mean))
    return run.cost + run.weight * miss * miss
