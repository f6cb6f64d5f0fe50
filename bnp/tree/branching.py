"""Choose how to split a node: on a pair of points (Ryan–Foster), or on one point's y."""

import numpy as np

from master.node import Node
from master.protocol import Fractional
from pricing.decisions import Decisions
from pricing.kernels import Bools, Floats, Ints, kernel

_MAX_COLUMNS = 60
_FRACTIONAL = 1e-9
# Keeps a point on the very border of a cluster eligible, so that the rule is complete.
_LEAST_DEPTH = 1e-6
B = dict(y=1.0)


def choose_branches(node: Node, solution: Fractional, pi: Floats) -> list[Decisions]:
    """Decisions that between them cover the node and each cut off `solution`; none if integral.

    A point on a cluster's border changes sides for almost nothing. So each candidate is scored by
    what its two children would cost at the duals `pi`, and the greatest product wins.
    """
    items, z, y, members = node.items, solution.z, solution.y, solution.columns.members
    gains = pi - items.costs_at(solution.columns.centres)
    depths = np.maximum(np.where(members, gains, -gains), 0) + _LEAST_DEPTH

    candidates = _deep_items(members, depths, z)
    pair_scores = _score_pairs(members.T[candidates], depths.T[candidates], z)
    to_drop = z @ (members * depths) + (1 - y) * _LEAST_DEPTH
    to_keep = y * np.where(members, pi + _LEAST_DEPTH, depths).min(axis=0, initial=np.inf).clip(max=pi + 1)
    is_fractional = (np.minimum(y, 1 - y) > _FRACTIONAL) & node.droppable
    y_scores = np.where(is_fractional, B["y"] * to_drop * to_keep, 0)

    def point(item: int) -> int:
        return int((items.of_point == item).argmax())

    if y_scores.max(initial=0) > pair_scores.max(initial=0):
        item = int(y_scores.argmax())
        keep, drop = Decisions(kept=(point(item),)), Decisions(dropped=(point(item),))
        return [keep, drop] if node.outlier_costs[item] <= node.budget else [keep]
    if pair_scores.any():
        a, b = candidates[list(np.unravel_index(pair_scores.argmax(), pair_scores.shape))]
        pair = ((point(a), point(b)),)
        return [Decisions(together=pair), Decisions(apart=pair)]
    return []


def _deep_items(members: Bools, depths: Floats, z: Floats) -> Ints:
    """For overlapping columns, the item deepest in both and the deepest in one alone."""
    cover = members.sum(axis=0)
    contested = np.flatnonzero(members[:, cover > 1].any(axis=1))
    chosen = contested[np.argsort(-np.minimum(z, np.abs(1 - z))[contested])[:_MAX_COLUMNS]]
    found = set()
    for j in chosen:
        own = np.flatnonzero(members[j])
        shared = members[:, own]
        rivals = np.flatnonzero(shared.any(axis=1))
        rivals = rivals[np.argsort(-z[rivals])[:_MAX_COLUMNS]]
        depth = np.minimum(depths[j, own], depths[np.ix_(rivals, own)])
        for side in (shared[rivals], ~shared[rivals]):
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
