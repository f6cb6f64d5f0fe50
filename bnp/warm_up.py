"""Compile all of a method's kernels at once, so that no later call stops to compile more."""

import numpy as np

from bnp import line
from bnp.inputs.options import Options
from bnp.methods import Hints, run_method
from bnp.problem import Problem
from bnp.runtime.clock import Clock
from bnp.runtime.run import Run
from pricing.deadline import Deadline


def finish_compiling(method: str, clock: Clock) -> None:
    """If this run had to compile, try tiny problems that reach the kernels it did not."""
    if not clock.compile_seconds or clock.interrupted:
        return
    with clock.standing_still():
        deadline = _UntilCtrlC(clock)
        if method in ("dp", "dp-heuristic"):
            line.warm_up(deadline)
        elif method == "bnp":
            # Its root has a gap, so branching is reached too.
            values = np.array([0, 10, 10.1, 20, 20.1, 50, 50.1])
            for dimension, medoids in ((1, False), (2, False), (2, True)):
                points, ones = np.tile(values[:, None], dimension), np.ones(len(values))
                run = Run(Options(method="bnp", master="proximal"), deadline)
                run_method(Problem(points, ones, ones, 2, 2.0, medoids), Hints(), run)


class _UntilCtrlC(Deadline):
    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def expired(self) -> bool:
        return self._clock.interrupted
