"""Which heuristics suit a problem."""

from bnp.problem import Problem
from bnp.runtime.run import Run
from bnp.solvers.heuristics.incumbent import Incumbent
from bnp.solvers.heuristics.swap import MedoidIncumbent

AnyIncumbent = Incumbent | MedoidIncumbent


def make_incumbent(problem: Problem, run: Run) -> AnyIncumbent:
    return MedoidIncumbent(problem, run) if problem.metric else Incumbent(problem, run)
