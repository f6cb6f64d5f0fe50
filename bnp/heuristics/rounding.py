"""From a fractional solution of the master to a clustering."""

import numpy as np

from bnp.heuristics.lloyd import Assignment, lloyd
from bnp.problem import Problem
from pricing.deadline import Deadline
from pricing.kernels import Bools, Floats
from pricing.protocol import Columns


def round_solution(
    problem: Problem,
    columns: Columns,
    z: Floats,
    outliers: Bools,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Assignment:
    """Pick K columns that overlap little, greedily and at random, and descend from the better.

    An integral solution comes back at no greater cost.
    """
    most_used = np.argsort(-z, kind="stable")[: 4 * problem.n_clusters + 40]
    columns, z = columns[most_used], z[most_used]
    bits = np.packbits(columns.members, axis=1)
    bits = np.pad(bits, ((0, 0), (0, -bits.shape[1] % 8))).view(np.uint64)
    shared = np.array([np.bitwise_count(row & bits).sum(axis=1) for row in bits], dtype=float)
    sizes = np.maximum(shared.diagonal(), 1)
    unlike = (1 - shared / np.maximum.outer(sizes, sizes)) ** 2
    support = (1 - unlike) ** 8 @ z  # near copies of a column vouch for it

    attempts = []
    for appeal in (support * z**0.01, z / rng.exponential(size=len(z))):
        chosen = []
        for _ in range(problem.n_clusters):
            chosen.append(appeal.argmax())
            appeal = appeal * unlike[chosen[-1]] ** 2
            appeal[chosen[-1]] = 0
        dropped = outliers if problem.affords(outliers) else None
        attempts.append(lloyd(problem, columns.centres[chosen], deadline, dropped=dropped))
    return min(attempts, key=lambda attempt: attempt.cost)
