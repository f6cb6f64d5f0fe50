"""The choice among the exact programmes."""

import numpy as np

from bnp.problem import OUTLIER, Problem
from bnp.solvers.line.heuristic import interval_heuristic
from bnp.solvers.line.one_cluster import best_single_outlier, best_window
from bnp.solvers.line.search import Search, search_bytes
from bnp.solvers.line.solution import Expired, LineSolution, Unsuitable, require_memory
from bnp.solvers.line.sorting import LEAST_WEIGHT, SortedProblem
from bnp.solvers.line.summary import COST_ERROR
from bnp.solvers.line.weighted import WeightedProgramme, require_small
from pricing.execution import Deadline
from pricing.kernels import Floats, Ints

_ADVICE = 'use method="dp-heuristic" or method="heuristic"'


def solve_line(problem: Problem, deadline: Deadline, gap: float = 0.0) -> LineSolution:
    """Solve a 1-D problem exactly, or as far as the deadline allows.

    A search that is still open after a few seconds' work finishes at the relative `gap`, if given.
    Raises `Unsuitable` for unequal outlier costs, and past the limits on size and memory.
    """
    n_clusters, n_outliers = min(problem.n_clusters, len(problem)), require_suitable(problem)
    one_mean = n_clusters == 1 and not problem.medoids
    holes = problem.is_weighted and n_outliers > 0

    data = SortedProblem(problem)
    if (labels := _free_labels(data.line.x, n_clusters, n_outliers)) is not None:
        return LineSolution(data.unsort(labels), 0.0, True)
    # Only now is it known that there are more distinct points than clusters.
    require_memory(search_bytes(problem, n_clusters), _ADVICE)

    if one_mean and not holes:
        cost, boundaries = best_window(data.line, n_outliers)
        return LineSolution(data.labels(boundaries), data.bound(cost * (1 - COST_ERROR)), True)
    if one_mean and n_outliers == 1:
        cost, labels = best_single_outlier(data.line)
        return LineSolution(data.unsort(labels), data.bound(cost * (1 - COST_ERROR)), True)
    if holes:
        try:
            programme = WeightedProgramme(data.line, n_clusters, n_outliers, deadline)
        except Expired:
            return LineSolution(interval_heuristic(problem, deadline), 0.0, False)
        bound = programme.lower_bound(n_clusters, n_outliers)
        return LineSolution(data.unsort(programme.labels()), data.bound(bound), True)

    search = Search(data.line, n_clusters, n_outliers, deadline)
    search.run(gap=gap)
    labels = data.labels(search.incumbent.boundaries)
    return LineSolution(labels, data.bound(search.lower_bound), search.finished)


def require_suitable(problem: Problem) -> int:
    """Refuse what `solve_line` plainly cannot take. Returns the number of outliers allowed."""
    n_outliers = require_plain(problem)
    has_shortcut = (min(problem.n_clusters, len(problem)), n_outliers, problem.medoids) == (
        1,
        1,
        False,
    )
    if problem.is_weighted and n_outliers and not has_shortcut:
        require_small(len(problem), n_outliers)
    require_memory(search_bytes(problem, 1), _ADVICE)
    return n_outliers


def require_plain(problem: Problem) -> int:
    """Refuse what no exact programme can take. Returns the number of outliers allowed."""
    if problem.weights.min() < LEAST_WEIGHT * float(problem.weights.max()):
        raise Unsuitable(
            f"the exact 1-D programmes need weights within a factor of {1 / LEAST_WEIGHT:.0e}; "
            'use method="bnp" or method="dp-heuristic"'
        )
    if problem.outlier_count is None:
        raise Unsuitable(
            "the exact 1-D programmes need outlier costs that are equal and positive; "
            'use method="bnp", or method="dp-heuristic" for an answer without a proof'
        )
    return problem.outlier_count


def _free_labels(x: Floats, n_clusters: int, n_outliers: int) -> Ints | None:
    """Labels of cost zero, if the largest groups of equal points leave few enough outside."""
    steps = x[1:] > x[:-1]
    if np.count_nonzero(steps) >= n_clusters + n_outliers:
        return None
    sizes = np.diff(np.flatnonzero(steps), prepend=-1, append=len(x) - 1)
    kept = np.sort(np.argsort(-sizes, kind="stable")[:n_clusters])
    if len(x) - sizes[kept].sum() > n_outliers:
        return None
    names = np.full(len(sizes), OUTLIER)
    names[kept] = np.arange(len(kept))
    return names.repeat(sizes)
