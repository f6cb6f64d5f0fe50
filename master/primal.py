"""The best fractional assignment to centres that are each open to the extent z."""

import numpy as np

from master.node import Node
from master.protocol import Fractional
from pricing.kernels import Bools, Floats, Ints, kernel
from pricing.protocol import Columns

_NEGLIGIBLE = 1e-12


def assign_to_centres(
    node: Node, centres: Floats, allowed: Bools, z: Floats, pi: Floats
) -> Fractional:
    """Fill each item from its cheapest centres, then spend the budget on the dearest parts.

    `allowed` says which items in conflict each centre may take. What they leave uncovered is
    charged at π, which makes the value an estimate.
    """
    items = node.items
    costs = items.costs_at(centres)
    costs[:, items.conflicts.items] += np.where(allowed, 0.0, np.inf)
    centre, item, amount = _fill(np.ascontiguousarray(costs.T), z)
    cost = costs[centre, item]
    cost = np.where(np.isinf(cost), pi[item], cost)

    spend = node.outlier_costs[item] * amount
    candidates = np.flatnonzero(node.droppable[item] & (cost > 0))
    order = candidates[np.argsort(node.outlier_costs[item[candidates]] / cost[candidates])]
    left = node.budget - (np.cumsum(spend[order]) - spend[order])
    dropped = np.zeros(len(item))
    fits = np.divide(left, spend[order], out=np.ones(len(order)), where=spend[order] > 0)
    dropped[order] = amount[order] * fits.clip(0, 1)

    served = amount - dropped
    members = np.zeros(costs.shape, dtype=np.bool_)
    members[centre, item] = (served > 0.5 * np.minimum(z[centre], 1)) & (costs[centre, item] < np.inf)
    y = np.bincount(item, dropped, len(items))
    return Fractional(Columns(centres, members), z, y, float(served @ cost))


@kernel
def _fill(costs: Floats, z: Floats) -> tuple[Ints, Ints, Floats]:
    """The centre, item and amount of each part, given (items, centres) costs."""
    n_items, n_centres = costs.shape
    centre, item = np.empty(costs.size, np.int64), np.empty(costs.size, np.int64)
    amount, used_by = np.empty(costs.size), np.full(n_centres, -1)
    n_parts = 0
    for i in range(n_items):
        missing = 1.0
        for _ in range(n_centres):
            best, least = -1, np.inf
            for j in range(n_centres):
                if costs[i, j] <= least and used_by[j] != i:
                    best, least = j, costs[i, j]
            used_by[best] = i
            centre[n_parts], item[n_parts], amount[n_parts] = best, i, min(z[best], missing)
            missing -= z[best]
            n_parts += 1
            if missing <= _NEGLIGIBLE:
                break
    return centre[:n_parts], item[:n_parts], amount[:n_parts]
