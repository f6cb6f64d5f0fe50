"""The pricer and the master that the options name."""

import math
from importlib import import_module

import numpy as np

from bnp.options import Options
from bnp.problem import Clustering, Problem
from bnp.solvers.tree.adapters import OwnPricer
from bnp.solvers.tree.leaves import Leaf
from master.column_generation import Relaxation
from master.interface import Columns, Start
from master.node import Node
from master.sdp import grades, semidefinite_duals, work_for
from pricing.execution import Deadline
from pricing.kernels import Floats
from pricing.subproblem import Pricer

_MOST_POINTS_FOR_SIMPLEX = 20


def built_in_pricer(problem: Problem, name: str = "auto") -> Pricer:
    name = _fastest_pricer(problem) if name == "auto" else name
    # Loaded on demand, since `miqp` brings in much of SciPy.
    return getattr(import_module(f"pricing.{name}"), f"price_{name}")


def make_pricer(problem: Problem, options: Options) -> Pricer:
    if isinstance(options.pricer, str):
        return built_in_pricer(problem, options.pricer)
    return OwnPricer(options.pricer, built_in_pricer(problem))


def choose_pricer(problem: Problem, options: Options) -> str:
    """The name of the pricer that runs."""
    if not isinstance(options.pricer, str):
        return type(options.pricer).__name__
    return _fastest_pricer(problem) if options.pricer == "auto" else options.pricer


def choose_master(problem: Problem, options: Options) -> str:
    if options.master != "auto":
        return options.master
    return "simplex" if len(problem) <= _MOST_POINTS_FOR_SIMPLEX else "proximal"


def _fastest_pricer(problem: Problem) -> str:
    if problem.medoids:
        return "medoid"
    return "interval" if problem.dimension == 1 else "spatial"


# From here on even the first exact pricing may not end, so a cheap bound comes before it.
_MANY_AXES = 7
_TIMES_A_FAILED_PROOF = 4


class Fallback:
    """Climbs the semidefinite grades, spending on each a few times what a failed proof did.

    A medoid costs no less than a mean, so the bounds hold for medoids too.
    """

    def __init__(self, root: Leaf, deadline: Deadline) -> None:
        self._root, self._deadline = root, deadline
        self._n_done = 0

    def begin(self, node: Node) -> None:
        if node.items.positions.shape[1] >= _MANY_AXES:
            self.spend(node, work=0)

    def spend(self, node: Node, work: float) -> None:
        for grade in grades(node)[self._n_done :]:
            if self._n_done and work_for(node, grade) > _TIMES_A_FAILED_PROOF * work:
                break
            self._root.record(semidefinite_duals(node, grade, self._deadline))
            self._n_done += 1


def first_start(root: Node, best: Clustering, pi: Floats | None) -> Start:
    """Start from the incumbent, with each π between the costs at its two nearest centres."""
    if pi is None or pi.mean() > 1e3:  # duals on another scale would only mislead
        nearest, second = np.full((2, len(root.items)), np.inf)
        for centre in best.centres:
            costs = root.items.distance_costs(centre[None])[0]
            nearest, second = np.minimum(nearest, costs), np.clip(costs, nearest, second)
        pi = nearest + 0.3 * np.minimum(second - nearest, 2)
    else:
        pi = root.items.total(pi)
    pi, _, nu = root.cap(pi, np.zeros(0))
    columns = Columns(best.centres, best.labels == np.arange(len(best.centres))[:, None])
    return Start(root.items.spread(pi), nu, columns, np.ones(len(columns)), math.inf)


def resume_from(node: Node, relaxation: Relaxation, gap: float) -> Start:
    items, solution, (pi, _, nu) = node.items, relaxation.solution, relaxation.prices
    columns = Columns(solution.centres, items.to_points(solution.members))
    return Start(items.spread(pi), nu, columns, solution.z, gap, relaxation.spares)
