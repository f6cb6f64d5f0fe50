"""Which heuristics suit a problem."""

from bnp.problem import Problem
from bnp.runtime.run import Run
from bnp.solvers.heuristics.incumbent import Incumbent
from bnp.solvers.heuristics.ruled import RuledIncumbent
from bnp.solvers.heuristics.swap import MedoidIncumbent

AnyIncumbent = Incumbent | MedoidIncumbent | RuledIncumbent


def make_incumbent(problem: Problem, run: Run) -> Incumbent | MedoidIncumbent:
    """For a problem without rules."""
    return MedoidIncumbent(problem, run) if problem.metric else Incumbent(problem, run)
