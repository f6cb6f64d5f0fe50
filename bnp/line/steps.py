"""The two moves of the Bellman equations: across a cluster, and across outliers.

Each takes the values at ascending `sources` to ascending `targets`, and notes the source that each
target came from. To travel leftwards, negate the nodes.
"""

import numpy as np

from bnp.line.grid import Grid, mean_cost, medoid_cost
from bnp.line.summary import COST_ERROR
from pricing.kernels import EPSILON, WORK_PER_CALL, Floats, Ints, kernel

# Work is counted in cluster costs, each of which is several inner steps.
WORK_PER_STEP = WORK_PER_CALL // 5
# A medoid takes a binary search, and so about this many times as long as a mean.
MEDOID_WORK = 10


@kernel
def cross_cluster(
    grid: Grid, sources: Ints, values: Floats, targets: Ints, reached: Floats, parents: Ints
) -> int:
    """The least of value + cluster cost at each target, rounded down. Returns the work done.

    The best source never moves back as the target moves on, so each target searches only between
    its neighbours' best. Every source that rounding leaves in doubt stays in that range.
    """
    halves, levels, discounts = grid.halves, grid.levels, grid.discounts
    medoids, n_targets = grid.line.medoids, len(targets)
    earliest, latest = np.empty(n_targets, np.int64), np.empty(n_targets, np.int64)
    stride, work = 1, n_targets
    while 2 * stride <= n_targets:
        stride *= 2
    while stride:
        for t in range(stride - 1, n_targets, 2 * stride):
            first = earliest[t - stride] if t >= stride else 0
            final = latest[t + stride] if t + stride < n_targets else len(sources) - 1
            target, floor, ceiling = targets[t], np.inf, np.inf
            best = from_source = to_source = first
            for s in range(first, final + 1):
                if sources[s] > target:
                    break
                start, end = (sources[s], target) if target > 0 else (-target, -sources[s])
                level, error = levels[start ^ end], 0.0
                if level < 0:
                    cost = discounts[start]
                elif medoids:
                    cost, error = medoid_cost(grid, level, start, end)
                else:
                    cost = mean_cost(halves, level, start, end)
                discount = discounts[start] + discounts[end]
                error += COST_ERROR * (cost + discount) + 8 * EPSILON * abs(values[s])
                value = values[s] + (cost - discount)
                if value - error < ceiling:
                    to_source = s
                    from_source = s if value + error < floor else from_source
                    best = s if value - error < floor else best
                    floor, ceiling = min(floor, value - error), min(ceiling, value + error)
            reached[t], parents[t], earliest[t], latest[t] = floor, best, from_source, to_source
            work += final - first + 1
        stride //= 2
    return work * MEDOID_WORK if medoids else work


@kernel
def cross_outliers(
    positions: Floats,
    price: float,
    sources: Ints,
    values: Floats,
    targets: Ints,
    reached: Floats,
    parents: Ints,
) -> None:
    """The least of value + price × distance at each target. An infinite price forbids moving."""
    s, best, least = 0, 0, np.inf
    forbidden = price == np.inf
    rate = 0.0 if forbidden else price
    for t, target in enumerate(targets):
        if forbidden:
            least = np.inf
        while s < len(sources) and sources[s] <= target:
            value = values[s] - rate * np.copysign(positions[abs(sources[s])], sources[s])
            if value < least and (sources[s] == target or not forbidden):
                best, least = s, value
            s += 1
        reached[t] = least + rate * np.copysign(positions[abs(target)], target)
        parents[t] = best
