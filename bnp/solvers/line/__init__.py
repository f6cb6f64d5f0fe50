"""Clustering on a line: exact programmes, and an interval heuristic. See docs/line.md."""

from bnp.solvers.line.heuristic import interval_heuristic
from bnp.solvers.line.solution import LineSolution, Unsuitable
from bnp.solvers.line.solve import solve_line
from bnp.solvers.line.tradeoff import line_tradeoff
from bnp.solvers.line.warming import warm_up

__all__ = [
    "LineSolution",
    "Unsuitable",
    "interval_heuristic",
    "line_tradeoff",
    "solve_line",
    "warm_up",
]
