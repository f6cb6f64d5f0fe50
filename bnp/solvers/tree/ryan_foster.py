"""The Ryan–Foster rule: branch on a pair of points, which are together or apart in the children.

With outliers a whole cluster can be partly dropped, so the rule also branches on one point's y.

A point on a cluster's border changes sides for almost nothing. So each candidate is scored by what
its two children would add to the reduced costs at the node's duals, and the greatest product wins.
"""

import numpy as np

from bnp.plugins import OutlierSplit, PairSplit, Split
from bnp.solvers.tree.leaves import Candidate
from master.interface import Fractional
from master.node import Node
from pricing.kernels import TINY, Bools, Floats, Ints, kernel

_FRACTIONAL, _FRACTIONAL_IN_A_MATRIX = 1e-9, 1e-7
# Keeps a point on the very border of a cluster eligible, so that the rule is complete.
_LEAST_DEPTH = 1e-6
_FEW_OUTLIERS = 3
_SHARE_UNDER_RULES = 0.2


def ryan_foster(node: Node, solution: Fractional, pi: Floats, n_columns: int) -> Candidate | None:
    """A split whose children each cut off `solution`; None if it is integral.

    Pairs are drawn from the `n_columns` most fractional columns, and as many that overlap each.
    """
    if blocker := _blocking_outlier(node, solution.y, pi):
        return blocker
    pair, outlier = _best_pair(node, solution, pi, n_columns), _best_outlier(node, solution, pi)
    useful = [candidate for candidate in (pair, outlier) if candidate and candidate.score > 0]
    return max(useful, key=lambda candidate: candidate.score, default=None)


def ryan_foster_on_matrix(node: Node, factor: Floats, y: Floats) -> Split | None:
    """A split for the SDP's U = factor·factorᵀ; None if that is integral.

    Two items are apart if U_ij is 0, and together if their rows are the same. The pair that is
    farthest from both wins, as in Piccialli, Sudoso and Wiegele (2022).
    """
    items, matrix = node.items, factor @ factor.T
    products = factor @ (factor.T @ (items.weights[:, None] * factor)) @ factor.T
    differences = products.diagonal()[:, None] + products.diagonal() - 2 * products
    scales = np.sqrt(np.maximum(matrix.diagonal(), TINY))
    kept = np.sqrt(1 - y)
    pairs = np.triu(np.minimum(matrix, differences) * np.outer(kept / scales, kept / scales), 1)
    pairs[tuple(items.conflicts.edges.T)] = 0
    # One item's y moves little of a large cluster.
    shares = np.sqrt(
        np.minimum(items.weights * matrix.diagonal() / np.maximum(1 - y, _FRACTIONAL), 1)
    )
    outliers = np.minimum(y, 1 - y) * np.maximum(shares, 0.1) * node.droppable
    if outliers.max() >= pairs.max():
        point = int(items.a_point[outliers.argmax()])
        return OutlierSplit(point) if outliers.max() > _FRACTIONAL_IN_A_MATRIX else None
    a, b = items.a_point[list(np.unravel_index(pairs.argmax(), pairs.shape))].tolist()
    return PairSplit(a, b) if pairs.max() > _FRACTIONAL_IN_A_MATRIX else None


def _blocking_outlier(node: Node, y: Floats, pi: Floats) -> Candidate | None:
    """One of a few whole outliers that leave room for only a part of the next.

    A split on that next point would just put another in its place.
    """
    costs = node.outlier_costs
    whole = np.flatnonzero((y > 1 - _FRACTIONAL) & (costs > 0))
    in_part = costs[np.minimum(y, 1 - y) > 1e-6]
    if not 0 < len(whole) <= _FEW_OUTLIERS or not len(in_part):
        return None
    if costs[whole].sum() + in_part.min() <= node.budget:
        return None
    return Candidate(np.inf, OutlierSplit(int(node.items.a_point[whole[pi[whole].argmax()]])))


def _depths(node: Node, solution: Fractional, pi: Floats, items: Ints) -> Floats:
    """(columns, items): what it costs a column to give up a member, or take in another item."""
    gains = (pi - node.items.inner_costs)[items] - node.items.distance_costs(
        solution.centres, items
    )
    depths = np.where(solution.members[:, items], gains, -gains)
    if node.items.rules:  # they can hold an item in though it loses, or out though it gains
        depths = np.maximum(depths, _SHARE_UNDER_RULES * np.abs(gains))
    return np.maximum(depths, _LEAST_DEPTH)


def _best_pair(node: Node, solution: Fractional, pi: Floats, n_columns: int) -> Candidate | None:
    items = _deep_items(node, solution, pi, n_columns)
    if len(items) < 2:
        return None
    members, depths = solution.members[:, items], _depths(node, solution, pi, items)
    scores = _score_pairs(members.T.copy(), depths.T.copy(), solution.z)
    a, b = np.unravel_index(scores.argmax(), scores.shape)
    return Candidate(
        scores[a, b],
        PairSplit(int(node.items.a_point[items[a]]), int(node.items.a_point[items[b]])),
    )


def _best_outlier(node: Node, solution: Fractional, pi: Floats) -> Candidate | None:
    members, y = solution.members, solution.y
    is_fractional = np.minimum(y, 1 - y) > _FRACTIONAL
    if node.outlier_costs[y > 0.5].sum() > node.budget and not is_fractional.any():
        is_fractional = y > 0.5  # they fit the budget only within the LP's tolerance
    items = np.flatnonzero(is_fractional & node.droppable)
    if not len(items):
        return None

    members, depths = members[:, items], _depths(node, solution, pi, items)
    to_drop = solution.z @ (members * depths) + _LEAST_DEPTH
    to_keep = y[items] * np.minimum(
        depths.min(0, where=~members, initial=np.inf), pi[items] + _LEAST_DEPTH
    )
    best = (to_drop * to_keep).argmax()
    return Candidate(
        to_drop[best] * to_keep[best], OutlierSplit(int(node.items.a_point[items[best]]))
    )


def _deep_items(node: Node, solution: Fractional, pi: Floats, n_columns: int) -> Ints:
    """For overlapping columns, the item deepest in both and the deepest in one alone."""
    members, z = solution.members, solution.z
    shared_columns = np.flatnonzero(members[:, members.sum(axis=0) > 1].any(axis=1))
    most_fractional = np.argsort(-np.minimum(z, np.abs(1 - z))[shared_columns], kind="stable")
    found: set[int] = set()
    for j in shared_columns[most_fractional[:n_columns]]:
        own = np.flatnonzero(members[j])
        shared = members[:, own]
        overlapping = np.flatnonzero(shared.any(axis=1))
        overlapping = overlapping[np.argsort(-z[overlapping], kind="stable")[:n_columns]]
        depths = _depths(node, solution, pi, own)
        depth = np.minimum(depths[j], depths[overlapping])
        for side in (shared[overlapping], ~shared[overlapping]):
            found.update(own[(depth * side).argmax(axis=1)].tolist())
    return np.array(sorted(found), dtype=np.int64)


@kernel
def _score_pairs(members: Bools, depths: Floats, z: Floats) -> Floats:
    """For (candidates, columns) arrays: the cost of parting each pair, times that of joining it."""
    scores = np.zeros((len(members), len(members)))
    for a in range(len(members)):
        for b in range(a):
            to_part = to_join = 0.0
            for j in range(len(z)):
                cost = z[j] * min(depths[a, j], depths[b, j])
                to_part += cost if members[a, j] & members[b, j] else 0.0
                to_join += cost if members[a, j] ^ members[b, j] else 0.0
            scores[a, b] = to_part * to_join
    return scores
