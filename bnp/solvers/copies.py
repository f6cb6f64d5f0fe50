"""Merge repeated rows, since branching on one of several copies gains nothing.

Copies that are kept may all go to their nearest centre, so only the number dropped matters. Rows
that stand for 1, 2, 4, … copies can make up any such number. The merged problem therefore has the
same optimum, and it is an ordinary one, with weights and outlier costs.

If every outlier costs 1, fewer rows may do. For any centres it is best to drop the M costliest
rows: some whole groups of copies, and from one more group what those leave of M. If that remainder
always lies between a and b, a group needs one row for a copies, rows of 1, 2, 4, … that add up to
b − a, and one for the rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from bnp.problem import Problem
from pricing.kernels import Floats, Ints

# Unequal weights unbalance the parts of the SDP. So merging must leave at most the first share of
# the rows; or the second, if few rows are left or there are few axes.
_SHARE, _SHARE_IF_FEW, _FEW, _FEW_AXES = 0.5, 0.8, 1200, 3
# More groups can leave almost any remainder. Certificates rely on this number.
_MOST_GROUPS_TO_SUM = 1000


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


def merge_copies(problem: Problem, n_rows: int | None = None) -> Merged:
    """Copies have the same point, weight and outlier cost. A certificate relies on this order.

    Of the two ways to bundle copies, this takes the one that leaves fewer rows. A certificate of an
    earlier release may be about the binary bundles regardless, which its `n_rows` shows.
    """
    keys = np.column_stack([problem.points, problem.weights, problem.outlier_costs]) + 0.0
    rows = keys.view(f"V{keys.strides[0]}").ravel()
    _, firsts, group, counts = np.unique(rows, True, True, True)
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(problem), dtype=np.int64)
    rank[order] = np.arange(len(problem)) - np.repeat(np.cumsum(counts) - counts, counts)

    def merge(bundles: Ints) -> Merged:
        _, leaders, row_of, sizes = np.unique(firsts[group] * 64**2 + bundles, True, True, True)
        merged = replace(
            problem,
            points=problem.points[leaders],
            weights=problem.weights[leaders] * sizes,
            outlier_costs=problem.outlier_costs[leaders] * sizes,
            n_clusters=min(problem.n_clusters, len(leaders)),
        )
        return Merged(merged, row_of, sizes, leaders)

    binary = merge(_binary_bundles(problem, rank, counts[group]))
    n_outliers = problem.outlier_count if (problem.outlier_costs == 1).all() else None
    if not n_outliers or len(counts) > _MOST_GROUPS_TO_SUM or n_rows == len(binary.problem):
        return binary
    least, most = _remainders(counts, n_outliers)[:, group]
    ranged = merge(np.where(rank < least, 1, (rank < most) * (1 + np.frexp(rank - least + 1)[1])))
    return ranged if len(ranged.problem) < len(binary.problem) else binary


def _binary_bundles(problem: Problem, rank: Ints, counts: Ints) -> Ints:
    """Each row's bundle among its copies: those of 1, 2, 4, … copies, and one for the rest."""
    costs = problem.outlier_costs
    affordable = np.floor(problem.spendable / np.where(costs > 0, costs, np.inf) * (1 + 1e-9))
    bundle = np.where(rank < affordable, np.frexp(rank + 1)[1], 0)
    # A rounded cost could change what fits the budget, so then every size is a power of two.
    may_round = np.frexp(costs)[0] * 2.0 ** (53 - len(problem).bit_length()) % 1 != 0
    starts = np.where(bundle, 2.0 ** (bundle - 1) - 1, affordable)
    ends = np.minimum(np.where(bundle, np.minimum(2 * starts + 1, affordable), np.inf), counts)
    digit = np.frexp((rank - starts).astype(int) ^ (ends - starts).astype(int))[1] * may_round
    return np.asarray(bundle * 64 + digit, dtype=np.int64)


def _remainders(counts: Ints, n_outliers: int) -> Ints:
    """The least and the most that whole groups can leave of the budget, below each group's count.

    Both are 0 for a group that is never dropped in part.
    """
    can_be_left = np.arange(n_outliers + 1) == n_outliers
    for count in counts:
        can_be_left[:-count] |= can_be_left[count:]
    can_be_left[0] = True
    left = np.flatnonzero(can_be_left)
    most = left[np.searchsorted(left, counts) - 1]
    return np.array([np.minimum(left[1], most), most])
