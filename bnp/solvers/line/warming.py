"""Compile every kernel ahead of need."""

import numpy as np

from bnp.problem import Problem
from bnp.solvers.line.counting import count_outliers
from bnp.solvers.line.fronts import Limits
from bnp.solvers.line.grid import make_grid
from bnp.solvers.line.heuristic import interval_heuristic
from bnp.solvers.line.region import Region
from bnp.solvers.line.relaxation import Relaxation
from bnp.solvers.line.solve import solve_line
from bnp.solvers.line.sorting import SortedProblem
from bnp.solvers.line.tradeoff import line_tradeoff
from pricing.execution import Deadline


def warm_up(deadline: Deadline) -> None:
    """Run a tiny problem through each programme, stopping between them at the deadline."""
    x, ones, rising = np.arange(8.0)[:, None] // 2, np.ones(8), np.arange(1.0, 9.0)
    plain, never = Problem(x, ones, ones, 2, 1.0), Deadline()
    for step in (
        lambda: solve_line(plain, never),
        lambda: _count(plain),
        lambda: interval_heuristic(Problem(x, rising, rising, 2, 3.0), never),
        lambda: solve_line(Problem(x, rising, ones, 2, 1.0), never),
        lambda: solve_line(Problem(x, ones, ones, 1, 1.0), never),
        lambda: solve_line(Problem(x, rising, ones, 1, 1.0), never),
        lambda: line_tradeoff(plain, [2], [1], never),
    ):
        if deadline.expired():
            return
        step()


def _count(problem: Problem) -> None:
    """Run the exact equations, which the search reaches only when the price leaves a gap."""
    region = Region.whole(len(problem), problem.n_clusters, 1)
    grid = make_grid(SortedProblem(problem).line, np.arange(len(problem) + 1), Deadline())
    count_outliers(Relaxation(grid, region, 1, Deadline()), Limits(1, 0.0, np.inf, 10**6))
