"""Clustering on a line: exact programmes, and an interval heuristic. See docs/line.md."""

from bnp.line.heuristic import interval_heuristic
from bnp.line.solution import LineSolution, Unsuitable
from bnp.line.solve import solve_line
from bnp.line.tradeoff import line_tradeoff
from bnp.line.warming import warm_up

__all__ = [
    "LineSolution",
    "Unsuitable",
    "interval_heuristic",
    "line_tradeoff",
    "solve_line",
    "warm_up",
]
