"""Clustering on a line: exact programmes, and an interval heuristic. See docs/line.md."""

from bnp.solvers.line.dispatch import LineSolution, require_suitable, solve_line, warm_up
from bnp.solvers.line.dp_heuristic import interval_heuristic
from bnp.solvers.line.tradeoff_table import line_tradeoff

__all__ = [
    "LineSolution",
    "interval_heuristic",
    "line_tradeoff",
    "require_suitable",
    "solve_line",
    "warm_up",
]
