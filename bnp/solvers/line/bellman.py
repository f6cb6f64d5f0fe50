"""The two transitions of the Bellman equations: across a cluster, and across outliers.

Each takes the values at ascending `sources` to ascending `targets`, and notes the source that each
target came from. Across a cluster the minima are monotone, so divide and conquer finds them. To
travel leftwards, negate the nodes.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from bnp.solvers.line.grid import CellGrid, mean_cost, medoid_cost
from bnp.solvers.line.segment_costs import COST_ERROR
from pricing.kernels import EPSILON, WORK_PER_CALL, Floats, Ints, kernel

# Work is counted in cluster costs, each of which is several inner steps.
WORK_PER_STEP = WORK_PER_CALL // 5
# A medoid takes a binary search, and so about this many times as long as a mean.
MEDOID_WORK = 10

# An unsigned index skips the test for counting from the end, which halves the inner loop's time.
_unsigned = cast(Callable[[int], int], np.uint64)


class Minima(NamedTuple):
    """For each target: its value, its source, and the first and last source that may be best."""

    reached: Floats
    parents: Ints
    earliest: Ints
    latest: Ints


def empty_minima(n_targets: int) -> Minima:
    return Minima(np.empty(n_targets), *np.empty((3, n_targets), np.int64))


@kernel
def cluster_transition(
    grid: CellGrid, sources: Ints, values: Floats, targets: Ints, minima: Minima, n_done: int
) -> tuple[int, int]:
    """The least of value + cluster cost at each target, rounded down, for one call's work.

    Resumes after `n_done` targets. Returns how many are now done, and the work.

    The best source never moves back as the target moves on, so each target searches only between
    its neighbours' best sources. Every source that ties within rounding stays in that range.
    """
    halves, levels, discounts = grid.halves, grid.levels, grid.discounts
    medoids, n_targets = grid.line.medoids, len(targets)
    reached, parents, earliest, latest = minima
    t, stride, work = 0, 1, 0
    while stride < n_targets:
        stride *= 2
    for visit in range(n_targets):  # the two outer targets, then those between at halving strides
        first, final = 0, len(sources) - 1
        if visit == 1:
            t, first = n_targets - 1, earliest[0]
        elif visit > 1:
            t += 2 * stride
            while t >= n_targets - 1:
                t = stride = stride // 2
            first, final = earliest[t - stride], latest[min(t + stride, n_targets - 1)]
        if visit < n_done:
            continue
        if work >= WORK_PER_STEP:
            return visit, work

        target, floor, ceiling = targets[t], np.inf, np.inf
        best = from_source = to_source = first
        for s in range(first, final + 1):
            source, before = sources[_unsigned(s)], values[_unsigned(s)]
            if source > target:
                break
            left, right = (source, target) if target > 0 else (-target, -source)
            start, end = _unsigned(left), _unsigned(right)
            level, error = levels[start ^ end], 0.0
            if level < 0:
                cost = discounts[start]
            elif medoids:
                cost, error = medoid_cost(grid, level, left, right)
            else:
                cost = mean_cost(halves, level, start, end)
            discount = discounts[start] + discounts[end]
            error += COST_ERROR * (cost + discount) + 8 * EPSILON * abs(before)
            value = before + (cost - discount)
            if value - error < ceiling:
                to_source = s
                from_source = s if value + error < floor else from_source
                best = s if value - error < floor else best
                floor, ceiling = min(floor, value - error), min(ceiling, value + error)
        reached[t], parents[t], earliest[t], latest[t] = floor, best, from_source, to_source
        work += (final - first + 2) * (MEDOID_WORK if medoids else 1)
    return n_targets, work


@kernel
def outlier_transition(
    positions: Floats,
    multiplier: float,
    sources: Ints,
    values: Floats,
    targets: Ints,
    reached: Floats,
    parents: Ints,
) -> None:
    """The least of value + multiplier × distance at each target. Infinity forbids outliers."""
    s, best, least = 0, 0, np.inf
    forbidden = multiplier == np.inf
    rate = 0.0 if forbidden else multiplier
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
