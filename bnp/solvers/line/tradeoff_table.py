"""The optimum for many numbers of clusters and outliers, from one dynamic programme."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from bnp.problem import Problem, Unsuitable
from bnp.solvers.line.bellman import (
    MEDOID_WORK,
    WORK_PER_STEP,
    Minima,
    cluster_transition,
    empty_minima,
)
from bnp.solvers.line.grid import CellGrid, grid_bytes, make_grid, mean_cost, medoid_cost
from bnp.solvers.line.refusals import (
    Expired,
    require_memory,
    require_small,
    require_supported,
)
from bnp.solvers.line.segment_costs import Line
from bnp.solvers.line.sorted_problem import SortedProblem
from bnp.solvers.line.weighted import WeightedProgramme
from pricing.execution import Deadline
from pricing.kernels import Floats, Ints, kernel

MAX_POINTS = 400_000
# Past both of these, it is quicker to solve each pair by itself.
MAX_STATES = 100_000_000
MAX_STATES_PER_PAIR = 1_000_000
# A row is given up at this many times the work that it takes when no starts tie.
_MAX_SLOWDOWN = 8

_ADVICE = "solve each pair of K and M by itself"

# For one number of outliers: the cost and its lower bound at each number of clusters from 0.
_Column = tuple[list[float], list[float]]


def line_tradeoff(
    problem: Problem,
    cluster_counts: Sequence[int],
    outlier_counts: Sequence[int],
    deadline: Deadline,
) -> dict[tuple[int, int], tuple[float, float]]:
    """The objective and the lower bound for each (K, m), or for those reached by the deadline."""
    require_supported(problem)
    n_points = len(problem)
    n_clusters, n_outliers = min(max(cluster_counts), n_points), min(max(outlier_counts), n_points)
    has_inner_outliers = problem.is_weighted and n_outliers > 0
    if has_inner_outliers:
        require_small(n_points, n_outliers)
    else:
        _require_size(problem, n_clusters, n_outliers, len(cluster_counts) * len(outlier_counts))

    data = SortedProblem(problem)
    programme = _weighted_columns if has_inner_outliers else _interval_columns
    columns = []
    with suppress(Expired):
        for column in programme(data.line, n_clusters, n_outliers, deadline):
            columns.append(column)
    table = {}
    for m in outlier_counts:
        if min(m, n_outliers) < len(columns):
            costs, bounds = columns[min(m, n_outliers)]
            for k in cluster_counts:
                row = min(k, n_clusters)
                table[k, m] = data.cost(costs[row]), data.bound(bounds[row])
    return table


def _require_size(problem: Problem, n_clusters: int, n_outliers: int, n_pairs: int) -> None:
    work_per_cost = MEDOID_WORK if problem.medoids else 1
    max_points = MAX_POINTS // work_per_cost
    max_states = max(MAX_STATES, MAX_STATES_PER_PAIR * n_pairs) // work_per_cost
    if len(problem) > max_points or len(problem) * n_clusters * (n_outliers + 1) > max_states:
        raise Unsuitable(
            f"one programme for this table takes N ≤ {max_points:,} and "
            f"K·N·(M + 1) ≤ {max_states:,}; {_ADVICE}"
        )
    require_memory(grid_bytes(len(problem) + 1) + 16 * n_clusters * len(problem), _ADVICE)


def _weighted_columns(
    line: Line, n_clusters: int, n_outliers: int, deadline: Deadline
) -> Iterator[_Column]:
    programme, counts = (
        WeightedProgramme(line, n_clusters, n_outliers, deadline),
        range(n_clusters + 1),
    )
    for m in range(n_outliers + 1):
        yield [programme.cost(k, m) for k in counts], [programme.lower_bound(k, m) for k in counts]


def _interval_columns(
    line: Line, n_clusters: int, n_outliers: int, deadline: Deadline
) -> Iterator[_Column]:
    """The Bellman equations for m = 0, 1, … in turn.

    Entry [k, q] is for k clusters over the first q + m points. An outlier at the end raises m and
    leaves q alone, so each entry starts from its own last value.
    """
    n_points = len(line.x)
    grid = make_grid(line, np.arange(n_points + 1), deadline)
    costs, bounds = np.full((2, n_clusters + 1, n_points + 1), np.inf)
    costs[:, 0] = bounds[:, 0] = 0.0
    for m in range(n_outliers + 1):
        nodes = 2 * np.arange(m, n_points + 1)
        for k in range(1, n_clusters + 1):
            sources = nodes[:1] if k == 1 else nodes
            first = n_points - n_outliers if k == n_clusters else 0
            targets = nodes[first:]
            minima = _add_cluster(grid, sources, bounds[k - 1], targets, deadline)
            _update_row(
                grid, sources, targets, minima, costs[k - 1], costs[k, first:], bounds[k, first:]
            )
        yield costs[:, n_points - m].tolist(), bounds[:, n_points - m].tolist()


def _add_cluster(
    grid: CellGrid, sources: Ints, values: Floats, targets: Ints, deadline: Deadline
) -> Minima:
    """Add a cluster, unless so many of its starts tie within rounding that this is quadratic.

    Very unequal weights can do that. Branch-and-bound avoids it by its coarse grid.
    """
    n_nodes, work_per_cost = len(grid.cuts), MEDOID_WORK if grid.line.medoids else 1
    allowance = WORK_PER_STEP + _MAX_SLOWDOWN * work_per_cost * n_nodes * n_nodes.bit_length()
    minima, n_done = empty_minima(len(targets)), 0
    while n_done < len(targets):
        if deadline.expired():
            raise Expired
        if allowance < 0:
            raise Unsuitable(f"too many clusterings tie for one programme; {_ADVICE}")
        n_done, work = cluster_transition(grid, sources, values, targets, minima, n_done)
        allowance -= work
    return minima


@kernel
def _update_row(
    grid: CellGrid,
    sources: Ints,
    targets: Ints,
    minima: Minima,
    source_costs: Floats,
    costs: Floats,
    bounds: Floats,
) -> None:
    """Lower each target's bound by a last cluster, and its cost by that same cluster."""
    reached, parents = minima.reached, minima.parents
    halves, levels, medoids = grid.halves, grid.levels, grid.line.medoids
    for t, end in enumerate(targets):
        start, cost = sources[parents[t]], source_costs[parents[t]]
        if start < end and medoids:
            cost += medoid_cost(grid, levels[start ^ end], start, end)[0]
        elif start < end:
            cost += mean_cost(halves, levels[start ^ end], start, end)
        costs[t], bounds[t] = min(costs[t], cost), min(bounds[t], reached[t])
