"""Exact pricing for medoids: try each point as the centre."""

import numpy as np

from pricing.conflicts import Conflicts, resolve_conflicts
from pricing.deadline import Deadline
from pricing.heuristic import descend
from pricing.kernels import WORK_PER_CALL, Floats, kernel, squared_distance
from pricing.protocol import Priced, Request

_CENTRES_KEPT = 32


def price_medoid(request: Request, deadline: Deadline) -> Priced:
    """Solve the pricing problem over the sites of the request's items."""
    items, prizes = request.items, request.prizes
    sites = items.sites
    assert sites is not None
    values = np.full(len(sites), -prizes.clip(min=0).sum())  # true of a site not yet tried
    batch = max(1, WORK_PER_CALL // max(items.positions.size, 1))
    for first in range(0, len(sites), batch):
        if deadline.expired():
            break
        part = slice(first, first + batch)
        _value(items.positions, items.weights, prizes, items.conflicts, sites[part], values[part])
    best = np.argsort(values, kind="stable")[:_CENTRES_KEPT]
    return descend(request, sites[best], values[best[0]] - request.allowance, deadline)


@kernel
def _value(
    positions: Floats,
    weights: Floats,
    prizes: Floats,
    conflicts: Conflicts,
    sites: Floats,
    values: Floats,
) -> None:
    gains = np.empty(len(positions))
    for site in range(len(sites)):
        for i in range(len(positions)):
            gains[i] = prizes[i] - weights[i] * squared_distance(positions, i, sites, site)
        resolve_conflicts(conflicts, gains)
        total = 0.0
        for gain in gains:
            total += max(gain, 0.0)
        values[site] = -total
