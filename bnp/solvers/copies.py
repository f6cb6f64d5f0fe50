"""Merge repeated rows, since branching on one of several copies gains nothing.

Copies that are kept may all go to their nearest centre, so only the number dropped matters. Rows
that stand for 1, 2, 4, … copies can make up any such number. The merged problem therefore has the
same optimum, and it is an ordinary one, with weights and outlier costs.
"""

from dataclasses import dataclass, replace

import numpy as np

from bnp.problem import Problem
from pricing.kernels import Floats, Ints

# Unequal weights unbalance the parts of the SDP. So merging must leave at most the first share of
# the rows; or the second, if few rows are left or there are few axes.
_SHARE, _SHARE_IF_FEW, _FEW, _FEW_AXES = 0.5, 0.8, 1200, 3


@dataclass(frozen=True)
class Merged:
    """Row n of the original is part of row `row_of[n]` of the `problem`, which has `sizes`.

    `a_row` names one original row for each merged one.
    """

    problem: Problem
    row_of: Ints
    sizes: Ints
    a_row: Ints

    def total(self, pi: Floats) -> Floats:
        return np.bincount(self.row_of, pi).astype(np.float64)

    def spread(self, pi: Floats) -> Floats:
        """Feasible duals stay so, since a column's cost is concave in its number of copies."""
        return (pi / self.sizes)[self.row_of]


def merge_if_useful(problem: Problem) -> Merged | None:
    if problem.rules:  # they may part copies
        return None
    # Sorting one column is much quicker, and shows most data to have few copies.
    if len(np.unique(problem.points[:, 0])) > _SHARE_IF_FEW * len(problem):
        return None
    merged = merge_copies(problem)
    share = (
        _SHARE_IF_FEW if len(merged.problem) <= _FEW or problem.dimension <= _FEW_AXES else _SHARE
    )
    return merged if len(merged.problem) <= share * len(problem) else None


def merge_copies(problem: Problem) -> Merged:
    """Copies have the same point, weight and outlier cost. A certificate relies on this order."""
    keys = np.column_stack([problem.points, problem.weights, problem.outlier_costs]) + 0.0
    rows = keys.view(f"V{keys.strides[0]}").ravel()
    _, firsts, group, counts = np.unique(rows, True, True, True)
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(problem), dtype=np.int64)
    rank[order] = np.arange(len(problem)) - np.repeat(np.cumsum(counts) - counts, counts)

    costs = problem.outlier_costs
    affordable = np.floor(problem.spendable / np.where(costs > 0, costs, np.inf) * (1 + 1e-9))
    bundle = np.where(rank < affordable, np.frexp(rank + 1)[1], 0)
    # A rounded cost could change what fits the budget, so then every size is a power of two.
    may_round = np.frexp(costs)[0] * 2.0 ** (53 - len(problem).bit_length()) % 1 != 0
    starts = np.where(bundle, 2.0 ** (bundle - 1) - 1, affordable)
    ends = np.minimum(
        np.where(bundle, np.minimum(2 * starts + 1, affordable), np.inf), counts[group]
    )
    digit = np.frexp((rank - starts).astype(int) ^ (ends - starts).astype(int))[1] * may_round
    names = (firsts[group] * 64 + bundle) * 64 + digit
    _, leaders, row_of, sizes = np.unique(names, True, True, True)
    merged = replace(
        problem,
        points=problem.points[leaders],
        weights=problem.weights[leaders] * sizes,
        outlier_costs=costs[leaders] * sizes,
        n_clusters=min(problem.n_clusters, len(leaders)),
    )
    return Merged(merged, row_of, sizes, leaders)
