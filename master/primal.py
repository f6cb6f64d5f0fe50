"""The best fractional assignment to centres that are each open to the extent z."""

import numpy as np

from master.node import Node
from master.protocol import Fractional
from pricing.kernels import Bools, Floats, Ints, kernel
from pricing.protocol import Columns

_NEGLIGIBLE = 1e-12
_COSTS_AT_ONCE = 1_000_000


def assign_to_centres(
    node: Node, centres: Floats, allowed: Bools, z: Floats, pi: Floats
) -> Fractional:
    """Fill each item from its cheapest centres, then spend the budget on the dearest parts.

    `allowed` says which items in conflict each centre may take. What they leave uncovered is
    charged at π, which makes the value an estimate.
    """
    centre, item, amount, cost = _parts(node, centres, allowed, z, pi)
    is_covered = np.isfinite(cost)
    cost = np.where(is_covered, cost, pi[item])

    candidates = np.flatnonzero(node.droppable[item] & (cost > 0))
    prices = node.outlier_costs[item[candidates]]
    order = np.argsort(prices / cost[candidates])
    candidates, spend = candidates[order], (prices * amount[candidates])[order]
    left = node.budget - np.append(0.0, np.cumsum(spend))[:-1]
    share = np.divide(left.clip(0, spend), spend, out=np.ones(len(spend)), where=spend > 0)
    dropped = np.zeros(len(item))
    dropped[candidates] = amount[candidates] * share

    served = amount - dropped
    members = np.zeros((len(z), len(pi)), dtype=np.bool_)
    members[centre, item] = is_covered & (served > 0.5 * np.minimum(z[centre], 1))
    y = np.bincount(item, dropped, len(pi)).astype(np.float64)
    return Fractional(Columns(centres, members), z, y, float((served * cost).sum()))


def _parts(
    node: Node, centres: Floats, allowed: Bools, z: Floats, pi: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """The centre, item, amount and unit cost of each part of each item."""
    items, batches = node.items, []
    involved, size = items.conflicts.items, max(_COSTS_AT_ONCE // len(z), 1)
    for first in range(0, len(items), size):
        costs = items.costs_at(centres, slice(first, first + size))
        here = (first <= involved) & (involved < first + size)
        costs[:, involved[here] - first] += np.where(allowed[:, here], 0.0, np.inf)
        centre, item, amount = _fill(np.ascontiguousarray(costs.T), z, pi[first:])
        batches.append((centre.copy(), item + first, amount.copy(), costs[centre, item]))
    centre, item, amount, cost = map(np.concatenate, zip(*batches, strict=True))
    return centre, item, amount, cost


@kernel
def _fill(costs: Floats, z: Floats, pi: Floats) -> tuple[Ints, Ints, Floats]:
    """The centre, item and amount of each part, given (items, centres) costs."""
    n_items, n_centres = costs.shape
    centre, item = np.empty(costs.size, np.int64), np.empty(costs.size, np.int64)
    amount, candidates = np.empty(costs.size), np.empty(n_centres, np.int64)
    n_parts = 0
    for i in range(n_items):
        # The centres that cost about π or less are few, and nearly always enough.
        for limit in (1.2 * abs(pi[i]) + 0.2, np.inf):
            n_candidates, available = 0, 0.0
            for j in range(n_centres):
                if costs[i, j] <= limit:
                    candidates[n_candidates] = j
                    n_candidates, available = n_candidates + 1, available + z[j]
            if available >= 1:
                break

        missing = 1.0
        while missing > _NEGLIGIBLE and n_candidates:
            best, least = 0, np.inf
            for slot in range(n_candidates):
                if costs[i, candidates[slot]] < least:
                    best, least = slot, costs[i, candidates[slot]]
            j, n_candidates = candidates[best], n_candidates - 1
            candidates[best] = candidates[n_candidates]
            centre[n_parts], item[n_parts], amount[n_parts] = j, i, min(z[j], missing)
            missing -= z[j]
            n_parts += 1
    return centre[:n_parts], item[:n_parts], amount[:n_parts]
