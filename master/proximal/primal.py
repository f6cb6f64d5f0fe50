"""The best fractional assignment to centres that are each open to the extent z."""

from functools import cache
from typing import NamedTuple

import numpy as np

from master.interface import Fractional
from master.node import Node
from pricing.blocks import BLOCK, Blocks, block_maxima
from pricing.kernels import TINY, Bools, Floats, Ints, kernel

_NEGLIGIBLE = 1e-12


class _Parts(NamedTuple):
    """Each entry is an amount of an item that a centre serves, at a unit cost."""

    centre: Ints
    item: Ints
    amount: Floats
    cost: Floats


def assign_to_centres(
    node: Node, centres: Floats, allowed: Bools, z: Floats, pi: Floats, nu: Floats
) -> Fractional:
    """Fill each item from its cheapest centres, then spend the budget on the costliest parts.

    `allowed` says which items in conflict each centre may take. What they leave uncovered is
    charged at π, and the regions' excess at ν, which makes the value an estimate.
    """

    @cache
    def assign() -> tuple[Floats, float, Ints, Ints]:
        centre, item, amount, cost = _parts(node, centres, allowed, z, pi)
        is_covered = np.isfinite(cost)
        cost = np.where(is_covered, cost, pi[item])
        dropped = spend_budget(node, item, amount, cost)
        served = amount - dropped
        y = np.bincount(item, dropped, len(pi)).astype(np.float64)
        excess = np.maximum(z @ node.regions.rows(centres) - node.regions.limits, 0)
        value = (served * cost).sum() + (excess * np.abs(nu)).sum()
        is_member = is_covered & (served > 0.5 * np.minimum(z[centre], 1))
        return y, float(value), centre[is_member], item[is_member]

    def find_members() -> Bools:
        members = np.zeros((len(z), len(pi)), dtype=np.bool_)
        members[assign()[2:]] = True
        return members

    return Fractional(centres, z, lambda: assign()[:2], find_members)


def spend_budget(node: Node, item: Ints, amount: Floats, cost: Floats) -> Floats:
    """How much of each part to drop."""
    candidates = np.flatnonzero(node.droppable[item] & (cost > 0))
    prices = node.outlier_costs[item[candidates]]
    keys, spend = prices / np.maximum(cost[candidates], TINY), prices * amount[candidates]
    # Sorting all the parts would be slow, and the budget reaches few of them.
    order, size = np.arange(len(keys)), 256
    while size < len(keys):
        costliest = np.argpartition(keys, size)[:size]
        if spend[costliest].sum() > node.budget:
            order = costliest
            break
        size *= 8
    order = order[np.argsort(keys[order])]
    candidates, spend = candidates[order], spend[order]
    left = node.budget - np.append(0.0, np.cumsum(spend))[:-1]
    share = np.divide(left.clip(0, spend), spend, out=np.ones(len(spend)), where=spend > 0)
    dropped = np.zeros(len(item))
    dropped[candidates] = amount[candidates] * share
    return dropped


def _parts(node: Node, centres: Floats, allowed: Bools, z: Floats, pi: Floats) -> _Parts:
    items, capacity = node.items, 4 * len(pi) + BLOCK * len(z)
    slots = np.full(len(items), -1)
    slots[items.conflicts.items] = np.arange(len(items.conflicts.items))
    # The centres that cost about π or less are few, and nearly always enough.
    limits = 1.2 * np.abs(pi) + 0.2
    problem = items.blocks, items.weights, items.inner_costs, limits, slots
    reach = block_maxima(limits / items.weights)
    batches: list[list[np.ndarray]] = []
    block = 0
    while not batches or block < len(reach):
        parts = _Parts(*np.empty((2, capacity), np.int64), *np.empty((2, capacity)))
        block, size = _fill(*problem, reach, centres, allowed, z, parts, block)
        batches.append([array[:size] for array in parts])
    return _Parts(*map(np.concatenate, zip(*batches, strict=True)))


@kernel
def _fill(
    blocks: Blocks,
    weights: Floats,
    inner_costs: Floats,
    limits: Floats,
    slots: Ints,
    reach: Floats,
    centres: Floats,
    allowed: Bools,
    z: Floats,
    parts: _Parts,
    first_block: int,
) -> tuple[int, int]:
    """Fill in `parts` while there is room; return the next block and the number of parts."""
    (by_axis, lows, highs), (centre, item, amount, cost) = blocks, parts
    near, candidates = np.empty(len(z), np.int64), np.empty(len(z), np.int64)
    costs, size = np.empty(len(z)), 0
    for block in range(first_block, len(reach)):
        if size + BLOCK * len(z) > len(item):
            return block, size
        n_near = 0
        for j in range(len(z)):
            gap = 0.0
            for axis in range(len(by_axis)):
                below = lows[axis, block] - centres[j, axis]
                above = centres[j, axis] - highs[axis, block]
                outside = below if below > above else above
                gap += outside * outside if outside > 0 else 0.0
            near[n_near] = j
            n_near += gap <= reach[block]

        for i in range(block * BLOCK, min((block + 1) * BLOCK, len(weights))):
            for tries_all in range(2):
                n_candidates, available = 0, 0.0
                for slot in range(len(z) if tries_all else n_near):
                    j, here = (slot if tries_all else near[slot]), inner_costs[i]
                    for axis in range(len(by_axis)):
                        here += weights[i] * (by_axis[axis, i] - centres[j, axis]) ** 2
                    if slots[i] >= 0 and not allowed[j, slots[i]]:
                        here = np.inf
                    candidates[n_candidates], costs[n_candidates] = j, here
                    is_candidate = (tries_all > 0) | (here <= limits[i])
                    n_candidates += is_candidate
                    available += z[j] * is_candidate
                if available >= 1 - _NEGLIGIBLE:
                    break

            missing = 1.0
            while missing > _NEGLIGIBLE and n_candidates:
                best = 0
                for slot in range(n_candidates):
                    best = slot if costs[slot] < costs[best] else best
                j, n_candidates = candidates[best], n_candidates - 1
                centre[size], item[size], cost[size] = j, i, costs[best]
                amount[size] = z[j] if z[j] < missing else missing
                candidates[best], costs[best] = candidates[n_candidates], costs[n_candidates]
                missing -= z[j]
                size += 1
    return len(reach), size
