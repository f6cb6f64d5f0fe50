"""Exact pricing on a line.

Item i gains from a centre within √(prize_i / w_i) of it, so the best column is one of the 2N sets
met while sweeping over the ends of these intervals. It need not be a run of consecutive points.
"""

import numpy as np

from pricing.execution import Deadline
from pricing.items import Items
from pricing.kernels import WORK_PER_CALL, Floats, Ints, kernel
from pricing.subproblem import PricerResult, SearchBox, Subproblem

_WEIGHT, _MEAN, _VALUE = 0, 1, 2
_EVENTS_PER_CALL = WORK_PER_CALL // 100


def price_interval(subproblem: Subproblem, search: SearchBox, deadline: Deadline) -> PricerResult:
    """Sweep; and while the best set holds a conflict, sweep again without either of its items."""
    items, edges = subproblem.items, subproblem.items.conflicts.edges
    best, bound, centres = search.best, 0.0, []
    pending = [(-subproblem.prizes.clip(min=0).sum(), subproblem.prizes)]
    while pending and not deadline.expired():
        prizes = pending[-1][1]
        swept = _sweep(items, prizes, search, deadline)
        if swept is None:
            break
        pending.pop()
        value, centre, members = swept
        broken = edges[np.isin(edges, members).all(axis=1)]
        if len(broken) and value < best - subproblem.tolerance:
            pending += [(value, np.where(np.arange(len(items)) == i, 0, prizes)) for i in broken[0]]
            continue
        bound = min(bound, value)
        if not len(broken) and value < best:
            best = value
            centres.append(centre)
    bound = min([bound, *(value for value, _ in pending)])
    return PricerResult(np.reshape(centres, (-1, 1)), bound)


def _sweep(
    items: Items, prizes: Floats, search: SearchBox, deadline: Deadline
) -> tuple[float, float, Ints] | None:
    """The value, centre and items of the best set, conflicts aside; None if time runs out."""
    live = np.flatnonzero(prizes > 0)
    positions, weights, prizes = items.positions[live, 0], items.weights[live], prizes[live]
    radii = np.sqrt(prizes / weights)
    # Event i < n opens interval i and event n + i closes it; at a tie, openings come first.
    events = np.argsort(np.concatenate([positions - radii, positions + radii]), kind="stable")
    tree = np.zeros((2 * len(live), 3))
    sets = np.zeros((len(events) + 1, 3))
    for first in range(0, len(events), _EVENTS_PER_CALL):
        if first and deadline.expired():
            return None
        part = events[first : first + _EVENTS_PER_CALL]
        _apply(positions, weights, prizes, part, tree, sets[first + 1 :])
    centres = sets[:, _MEAN].clip(search.low, search.high)
    values = sets[:, _VALUE] + sets[:, _WEIGHT] * np.square(centres - sets[:, _MEAN])
    n_events = int(values.argmin())
    is_open = np.bincount(events[:n_events] % max(len(live), 1), minlength=len(live)) == 1
    return values[n_events], centres[n_events], live[is_open]


@kernel
def _apply(
    positions: Floats,
    weights: Floats,
    prizes: Floats,
    events: Ints,
    tree: Floats,
    sets: Floats,
) -> None:
    """Record the open set's weight, centroid and value after each event.

    A binary tree merges the open items afresh, because subtracting a heavy item from running sums
    would leave its rounding error behind to swamp the light ones.
    """
    n_items = len(positions)
    for slot in range(len(events)):
        i, opens = events[slot] % n_items, events[slot] < n_items
        node = n_items + i
        tree[node, _WEIGHT] = weights[i] if opens else 0.0
        tree[node, _VALUE] = -prizes[i] if opens else 0.0
        tree[node, _MEAN] = positions[i]
        while node > 1:
            heavy, light = node, node ^ 1
            if tree[heavy, _WEIGHT] < tree[light, _WEIGHT]:
                heavy, light = light, heavy
            node //= 2
            weight = tree[heavy, _WEIGHT] + tree[light, _WEIGHT]
            share = tree[light, _WEIGHT] / weight if weight > 0 else 0.0
            offset = tree[light, _MEAN] - tree[heavy, _MEAN]
            merging = tree[heavy, _WEIGHT] * share * offset * offset
            tree[node, _WEIGHT] = weight
            tree[node, _MEAN] = tree[heavy, _MEAN] + share * offset
            tree[node, _VALUE] = tree[heavy, _VALUE] + tree[light, _VALUE] + merging
        for term in range(3):
            sets[slot, term] = tree[1, term]
