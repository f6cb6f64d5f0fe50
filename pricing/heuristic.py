"""Heuristic pricing: from each start, alternate membership and centre. It proves nothing."""

import numpy as np

from pricing.conflicts import Conflicts, resolve_conflicts
from pricing.deadline import Deadline
from pricing.kernels import WORK_PER_CALL, Bools, Floats, nearest_row, vectorised
from pricing.protocol import Columns, Priced, Request

_MAX_STEPS = 30


def price_heuristic(request: Request, deadline: Deadline) -> Priced:
    """Descend from each of the request's starts."""
    return descend(request, request.starts, -np.inf, deadline)


def descend(request: Request, starts: Floats, bound: float, deadline: Deadline) -> Priced:
    """Answer with `bound` and, for each start, a column at least as good as any centred there.

    Exact pricers search for centres, and leave it to this function to make columns of them.
    """
    items = request.items
    sites = items.positions[:0] if items.sites is None else items.sites
    by_axis, prizes = np.ascontiguousarray(items.positions.T), request.prizes
    centres = np.array(starts, order="C")
    members = np.zeros((len(centres), len(items)), dtype=np.bool_)
    values = np.zeros(len(centres))
    batch = max(1, WORK_PER_CALL // (_MAX_STEPS * max(by_axis.size, 1)))
    for first in range(0, len(centres), batch):
        part = slice(first, first + batch)
        found = centres[part], members[part], values[part]
        _descend(by_axis, items.weights, prizes, items.conflicts, sites, *found)
        if deadline.expired():
            break
    _, distinct = np.unique(values, return_index=True)
    distinct = distinct[values[distinct] < 0]
    return Priced(Columns(centres, members)[distinct], values[distinct], bound)


@vectorised
def _descend(
    by_axis: Floats,
    weights: Floats,
    prizes: Floats,
    conflicts: Conflicts,
    sites: Floats,
    centres: Floats,
    members: Bools,
    values: Floats,
) -> None:
    """Improve `centres` in place, and fill in their `members` and `values`."""
    dimension, n_items = by_axis.shape
    gains, taken, previous = np.empty(n_items), np.empty(n_items), np.empty(dimension)
    for j in range(len(centres)):
        for _ in range(_MAX_STEPS):
            for i in range(n_items):
                gains[i] = prizes[i]
            for axis in range(dimension):
                previous[axis] = centre = centres[j, axis]
                for i in range(n_items):
                    gains[i] -= weights[i] * (by_axis[axis, i] - centre) ** 2
            resolve_conflicts(conflicts, gains)

            weight = gain = 0.0
            for i in range(n_items):
                taken[i] = weights[i] if gains[i] > 0 else 0.0
                weight += taken[i]
                gain += gains[i] if gains[i] > 0 else 0.0
            if weight == 0:
                break

            saving = 0.0
            for axis in range(dimension):
                centre, pull = previous[axis], 0.0
                for i in range(n_items):
                    pull += taken[i] * (by_axis[axis, i] - centre)
                centres[j, axis] += pull / weight
                saving += pull * pull / weight
            if len(sites):
                site = nearest_row(sites, centres, j)
                for axis in range(dimension):
                    saving -= weight * (sites[site, axis] - centres[j, axis]) ** 2
                    centres[j, axis] = sites[site, axis]
            values[j] = -gain - saving
            if abs(saving) <= 1e-12 * gain:
                break
        for i in range(n_items):
            members[j, i] = gains[i] > 0
