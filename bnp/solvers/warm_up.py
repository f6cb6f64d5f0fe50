"""Compile all of a method's kernels at once, so that no later call stops to compile more.

As a program, it is the second process of `bnp.runtime.jit.compiling_ahead`.
"""

from dataclasses import replace

import numpy as np

from bnp.options import Options, fastest_pricer
from bnp.params import BounderParams
from bnp.problem import Problem, plain_node
from bnp.runtime.clock import Clock
from bnp.runtime.run import Run
from bnp.solvers import line
from bnp.solvers.heuristics.crossover import round_centres
from bnp.solvers.methods import Hints, run_method
from master.coarsening import make_cells, mean_slopes
from master.proximal.primal import assign_to_centres
from pricing.decisions import Decisions
from pricing.execution import ONE_THREAD, Deadline
from pricing.heuristic import descend
from pricing.levelling import levelled
from pricing.metrics import Metric
from pricing.sites import Sites
from pricing.spatial import price_spatial
from pricing.subproblem import SearchBox, Subproblem


def finish_compiling(method: str, solved: Problem, clock: Clock) -> None:
    """If this run had to compile, try tiny problems that reach the kernels it did not.

    Data in few dimensions seldom needs the SDP, so it does not wait for those kernels. Nor do means
    wait for those of medoids, and under rules each kernel is compiled when it is first needed.
    """
    if not clock.compile_seconds or clock.interrupted or solved.rules:
        return
    with clock.standing_still():
        deadline = _UntilCtrlC(clock)
        if method in ("dp", "dp-heuristic"):
            line.warm_up(deadline)
        elif method == "bnp" and solved.medoids:
            points, ones = np.arange(2000.0)[:, None], np.ones(2000)
            sites = Sites(Metric("sqeuclidean"), points, ones)
            sites.profits(ones, np.arange(64), 0.5, deadline, ONE_THREAD)
        elif method in ("bnp", "sdp"):
            # Its root has a gap, so branching is reached too.
            values = np.array([0, 10, 10.1, 20, 20.1, 50, 50.1])
            for dimension in (1, 2):
                points, ones = np.tile(values[:, None], dimension), np.ones(len(values))
                problem = Problem(points, ones, ones, 2, 2.0)
                options = Options(method="bnp", pricer=fastest_pricer(problem), master="proximal")
                run_method(problem, Hints(), Run(options, deadline))
            _compile_for_large_data()
            if method == "sdp" or solved.dimension > BounderParams.few_axes:
                problem = replace(problem, points=np.tile(points, 2))
                run_method(problem, Hints(), Run(replace(options, method="sdp"), deadline))


class _UntilCtrlC(Deadline):
    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def expired(self) -> bool:
        return self._clock.interrupted


def _compile_for_large_data() -> None:
    points, ones = np.eye(2), np.ones(2)
    node = plain_node(Problem(points, ones, ones, 1, 0.0), Decisions())
    make_cells(node, 1.0)
    mean_slopes(points, ones, ones, points, ones)
    subproblem = Subproblem(node.items, ones, node.regions.duals(np.zeros(0)))
    levelled(descend(subproblem, points, Deadline()), 0.0)


def compile_late_kernels() -> None:
    """Call the tree's kernels on two points: those that a solve needs last."""
    points, ones, none = np.eye(2), np.ones(2), np.zeros(0)
    node = plain_node(Problem(points, ones, ones, 1, 0.0), Decisions())
    subproblem = Subproblem(node.items, ones, node.regions.duals(none))
    price_spatial(subproblem, SearchBox(-ones, ones, 0.0, np.inf, -np.inf), Deadline())
    descend(subproblem, points, Deadline())
    assign_to_centres(
        node, points, np.zeros((2, 0), dtype=np.bool_), ones, ones, none
    ).find_members()
    round_centres(points, ones, 1, 1, np.random.default_rng(0))
    _compile_for_large_data()


if __name__ == "__main__":
    compile_late_kernels()
