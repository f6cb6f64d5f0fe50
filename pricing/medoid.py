"""Exact pricing for medoids: try each point as the centre."""

import numpy as np

from pricing.blocks import BLOCK, Blocks, block_maxima
from pricing.conflicts import Conflicts, resolve_conflicts
from pricing.execution import Deadline
from pricing.kernels import EPSILON, WORK_PER_CALL, Floats, kernel
from pricing.ruled import price_sites
from pricing.subproblem import PricerResult, SearchBox, Subproblem

_CENTRES_KEPT = 32
_CALLS_AT_ONCE = 4


def price_medoid(subproblem: Subproblem, search: SearchBox, deadline: Deadline) -> PricerResult:
    """Price the sites in the search's box. One on an upper face belongs to the next box."""
    items, prizes = subproblem.items, subproblem.prizes
    if items.metric:
        return price_sites(subproblem, search, deadline)
    assert items.sites is not None
    sites = items.sites[((search.low <= items.sites) & (items.sites < search.high)).all(axis=1)]
    reach = block_maxima(prizes / items.weights) * (1 + 4 * EPSILON)
    problem = items.blocks, reach, items.weights, prizes, items.conflicts

    values = np.full(len(sites), -prizes.clip(min=0).sum())  # true of a site not yet tried
    batch = max(1, WORK_PER_CALL // (_CALLS_AT_ONCE * max(items.positions.size, 1)))
    parts = [slice(first, first + batch) for first in range(0, len(sites), batch)]
    for first in range(0, len(parts), _CALLS_AT_ONCE):
        if deadline.expired():
            break
        some = parts[first : first + _CALLS_AT_ONCE]
        subproblem.workers.run(_value, [(*problem, sites[part], values[part]) for part in some])
    best = np.argsort(values, kind="stable")[:_CENTRES_KEPT]
    return PricerResult(sites[best], float(values.min(initial=np.inf)))


@kernel
def _value(
    blocks: Blocks,
    reach: Floats,
    weights: Floats,
    prizes: Floats,
    conflicts: Conflicts,
    sites: Floats,
    values: Floats,
) -> None:
    by_axis, lows, highs = blocks
    gains, near = np.empty(len(weights)), np.empty(len(reach), np.int64)
    for site in range(len(sites)):
        for i in conflicts.items:
            gains[i] = 0.0
        n_near = 0
        for block in range(len(reach)):
            gap = 0.0
            for axis in range(len(by_axis)):
                here = sites[site, axis]
                gap += max(max(lows[axis, block] - here, here - highs[axis, block]), 0.0) ** 2
            if gap <= reach[block]:
                near[n_near], n_near = block, n_near + 1
                for i in range(block * BLOCK, min((block + 1) * BLOCK, len(weights))):
                    distance = 0.0
                    for axis in range(len(by_axis)):
                        distance += (by_axis[axis, i] - sites[site, axis]) ** 2
                    gains[i] = prizes[i] - weights[i] * distance
        resolve_conflicts(conflicts, gains)
        total = 0.0
        for block in near[:n_near]:
            for i in range(block * BLOCK, min((block + 1) * BLOCK, len(weights))):
                total += max(gains[i], 0.0)
        values[site] = -total
