"""The entry points: choose and run the exact programme for a problem, or compile all of them."""

from dataclasses import dataclass

import numpy as np

from bnp.problem import OUTLIER, Problem
from bnp.solvers.line.boundary_region import BoundaryRegion
from bnp.solvers.line.branch_and_bound import BranchAndBound, search_bytes
from bnp.solvers.line.dp_heuristic import interval_heuristic
from bnp.solvers.line.grid import make_grid
from bnp.solvers.line.lagrangian import LagrangianRelaxation
from bnp.solvers.line.one_cluster import best_single_outlier, best_window
from bnp.solvers.line.pareto_fronts import CountLimits, count_outliers
from bnp.solvers.line.refusals import Expired, require_memory, require_small, require_supported
from bnp.solvers.line.segment_costs import COST_ERROR
from bnp.solvers.line.sorted_problem import SortedProblem
from bnp.solvers.line.tradeoff_table import line_tradeoff
from bnp.solvers.line.weighted import WeightedProgramme
from pricing.execution import Deadline
from pricing.kernels import Floats, Ints

_ADVICE = 'use method="dp-heuristic" or method="heuristic"'


@dataclass(frozen=True)
class LineSolution:
    """Labels in the problem's row order, and a bound that meets their cost if `finished`."""

    labels: Ints
    lower_bound: float
    finished: bool


def solve_line(problem: Problem, deadline: Deadline, gap: float = 0.0) -> LineSolution:
    """Solve a 1-D problem exactly, or as far as the deadline allows.

    A search that is still open after a few seconds' work finishes at the relative `gap`, if given.
    Raises `Unsuitable` for unequal outlier costs, and past the limits on size and memory.
    """
    n_clusters, n_outliers = min(problem.n_clusters, len(problem)), require_suitable(problem)
    one_mean = n_clusters == 1 and not problem.medoids
    has_inner_outliers = problem.is_weighted and n_outliers > 0

    data = SortedProblem(problem)
    if (labels := _zero_cost_labels(data.line.x, n_clusters, n_outliers)) is not None:
        return LineSolution(data.unsort(labels), 0.0, True)
    # Only now is it known that there are more distinct points than clusters.
    require_memory(search_bytes(problem, n_clusters), _ADVICE)

    if one_mean and not has_inner_outliers:
        cost, boundaries = best_window(data.line, n_outliers)
        return LineSolution(data.labels(boundaries), data.bound(cost * (1 - COST_ERROR)), True)
    if one_mean and n_outliers == 1:
        cost, labels = best_single_outlier(data.line)
        return LineSolution(data.unsort(labels), data.bound(cost * (1 - COST_ERROR)), True)
    if has_inner_outliers:
        try:
            programme = WeightedProgramme(data.line, n_clusters, n_outliers, deadline)
        except Expired:
            return LineSolution(interval_heuristic(problem, deadline), 0.0, False)
        bound = programme.lower_bound(n_clusters, n_outliers)
        return LineSolution(data.unsort(programme.labels()), data.bound(bound), True)

    search = BranchAndBound(data.line, n_clusters, n_outliers, deadline)
    search.run(gap=gap)
    labels = data.labels(search.incumbent.boundaries)
    return LineSolution(labels, data.bound(search.lower_bound), search.finished)


def require_suitable(problem: Problem) -> int:
    """Refuse early what `solve_line` cannot take. Returns the number of outliers allowed."""
    n_outliers = require_supported(problem)
    has_shortcut = (min(problem.n_clusters, len(problem)), n_outliers, problem.medoids) == (
        1,
        1,
        False,
    )
    if problem.is_weighted and n_outliers and not has_shortcut:
        require_small(len(problem), n_outliers)
    require_memory(search_bytes(problem, 1), _ADVICE)
    return n_outliers


def _zero_cost_labels(x: Floats, n_clusters: int, n_outliers: int) -> Ints | None:
    """Labels of cost zero, if the largest groups of equal points leave few enough outside."""
    is_group_edge = x[1:] > x[:-1]
    if np.count_nonzero(is_group_edge) >= n_clusters + n_outliers:
        return None
    sizes = np.diff(np.flatnonzero(is_group_edge), prepend=-1, append=len(x) - 1)
    kept = np.sort(np.argsort(-sizes, kind="stable")[:n_clusters])
    if len(x) - sizes[kept].sum() > n_outliers:
        return None
    names = np.full(len(sizes), OUTLIER)
    names[kept] = np.arange(len(kept))
    return names.repeat(sizes)


def warm_up(deadline: Deadline) -> None:
    """Run a tiny problem through each programme, stopping between them at the deadline."""
    x, ones, rising = np.arange(8.0)[:, None] // 2, np.ones(8), np.arange(1.0, 9.0)
    plain, never = Problem(x, ones, ones, 2, 1.0), Deadline()
    for step in (
        lambda: solve_line(plain, never),
        lambda: _run_exact_count(plain),
        lambda: interval_heuristic(Problem(x, rising, rising, 2, 3.0), never),
        lambda: solve_line(Problem(x, rising, ones, 2, 1.0), never),
        lambda: solve_line(Problem(x, ones, ones, 1, 1.0), never),
        lambda: solve_line(Problem(x, rising, ones, 1, 1.0), never),
        lambda: line_tradeoff(plain, [2], [1], never),
    ):
        if deadline.expired():
            return
        step()


def _run_exact_count(problem: Problem) -> None:
    """Run the exact count, which the search reaches only when there is a duality gap."""
    region = BoundaryRegion.whole(len(problem), problem.n_clusters, 1)
    grid = make_grid(SortedProblem(problem).line, np.arange(len(problem) + 1), Deadline())
    count_outliers(
        LagrangianRelaxation(grid, region, 1, Deadline()), CountLimits(1, 0.0, np.inf, 10**6)
    )
