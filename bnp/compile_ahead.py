"""Fill Numba's cache from a second process, while the first solve compiles from the other end."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def compiling_ahead(is_wanted: bool) -> Iterator[Callable[[], None]]:
    """A function that starts the second process. It is only a help, so it fails in silence."""
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if is_wanted and sys.executable and not getattr(sys, "frozen", False):
            command, void = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
            with suppress(OSError):
                started.append(
                    subprocess.Popen(command, stdin=void, stdout=void, stderr=void, env=environment)
                )

    try:
        yield start
    finally:
        for process in started:
            process.kill()
            process.wait()


def compile_late_kernels() -> None:
    """Call the tree's kernels on two points: those that a solve needs last."""
    import numpy as np

    from bnp.heuristics.rounding import round_centres
    from bnp.problem import Problem
    from bnp.tree.nodes import plain_node
    from master.primal import assign_to_centres
    from pricing.deadline import Deadline
    from pricing.decisions import Decisions
    from pricing.heuristic import descend
    from pricing.protocol import Request, Search
    from pricing.spatial import price_spatial

    points, ones, none = np.eye(2), np.ones(2), np.zeros(0)
    node = plain_node(Problem(points, ones, ones, 1, 0.0), Decisions())
    request = Request(node.items, ones, node.regions.tolls(none))
    price_spatial(request, Search(-ones, ones, 0.0, np.inf, -np.inf), Deadline())
    descend(request, points, Deadline())
    assign_to_centres(node, points, np.zeros((2, 0), dtype=np.bool_), ones, ones, none)
    round_centres(points, ones, 1, 1, np.random.default_rng(0))


if __name__ == "__main__":
    compile_late_kernels()
