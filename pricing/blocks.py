"""The spatial index: points in k-d order, with a bounding box for each block of them.

Near points are consecutive, so the points near a centre are a few runs of rows, and loops over
them vectorise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.kernels import Floats, Ints, kernel, subroutine, vectorised_subroutine

BLOCK = 16
# Large data is coarsened by merging consecutive points, so it is ordered within blocks too.
_FEWEST_TO_ORDER_BLOCKS = 8000
_SPAN_IN_CACHE = 2**15
_GROUP = np.uint64(32)

# Unsigned, since the test for a negative index would keep a loop from vectorising.
Runs = NDArray[np.uint64]


class Blocks(NamedTuple):
    """Coordinates and boxes, one row for each axis."""

    by_axis: Floats  # (L, N)
    lows: Floats  # (L, blocks)
    highs: Floats


def build_blocks(points: Floats, size: int = BLOCK) -> Blocks:
    """The index of (N, L) points, which serves best if they are in `spatial_order`."""
    by_axis, firsts = np.array(points.T, order="C"), np.arange(0, len(points), size)
    lows, highs = (extreme.reduceat(by_axis, firsts, 1) for extreme in (np.minimum, np.maximum))
    return Blocks(by_axis, lows, highs)


def block_maxima(values: Floats) -> Floats:
    return np.maximum.reduceat(values, np.arange(0, len(values), BLOCK))


def spatial_order(points: Floats) -> Ints:
    """The rows, halved again and again along their widest axis."""
    order, span = np.arange(len(points)), 1 << (len(points) - 1).bit_length()
    least = BLOCK if len(points) < _FEWEST_TO_ORDER_BLOCKS else 2
    while span > least and (span > _SPAN_IN_CACHE or len(points) <= _SPAN_IN_CACHE):
        _halve_spans(points, order, span, np.empty(len(points)))
        span //= 2
    if len(points) > _SPAN_IN_CACHE:
        for rows in np.split(order, range(span, len(order), span)):
            rows[:] = rows[spatial_order(points[rows])]
    return order


@kernel
def _halve_spans(points: Floats, order: Ints, span: int, keys: Floats) -> None:
    for first in range(0, len(order) - span // 2, span):
        stop, widest, greatest = min(first + span, len(order)), 0, -1.0
        for axis in range(points.shape[1]):
            low, high = np.inf, -np.inf
            for slot in range(first, stop, 1 + span // 64):
                value = points[order[slot], axis]
                low, high = (value if value < low else low), (value if value > high else high)
            if high - low > greatest:
                widest, greatest = axis, high - low
        for slot in range(first, stop):
            keys[slot] = points[order[slot], widest]
        select(keys, order, first, stop, first + span // 2)


@subroutine
def select(keys: Floats, rows: Ints, first: int, stop: int, middle: int) -> None:
    """Reorder both arrays from `first` to `stop`, so that the least keys come before `middle`.

    Numba's own partition takes seconds to compile.
    """
    last, scrambler = stop - 1, 1
    while first < middle <= last:
        scrambler = scrambler * 48271 % 2147483647
        pivot, left, right = keys[first + scrambler % (last - first + 1)], first, last
        while left <= right:
            while keys[left] < pivot:
                left += 1
            while keys[right] > pivot:
                right -= 1
            if left <= right:
                keys[left], keys[right] = keys[right], keys[left]
                rows[left], rows[right] = rows[right], rows[left]
                left, right = left + 1, right - 1
        first, last = (first, right) if middle <= right else (left, last)


@vectorised_subroutine
def near_runs(blocks: Blocks, reach: Floats, centre: Floats, room: Floats, runs: Runs) -> int:
    """Count the runs of blocks that `centre` is within squared `reach` of.

    Run r is the rows from `runs[2 * r]` to `runs[2 * r + 1]`. `room` is scratch space.
    """
    by_axis, lows, highs = blocks
    for block in range(len(reach)):
        room[block] = reach[block]
    for axis in range(len(centre)):
        here = centre[axis]
        for block in range(len(reach)):
            below, above = lows[axis, block] - here, here - highs[axis, block]
            outside = below if below > above else above
            room[block] -= outside * outside if outside > 0 else 0.0
    n_ends = 0
    for first in range(np.uint64(0), np.uint64(len(reach)), _GROUP):
        stop, n_near = min(first + _GROUP, np.uint64(len(reach))), n_ends & 1
        for b in range(first, stop):  # this vectorises, and rules out most groups
            n_near += room[b] > 0
        for b in range(first, stop if n_near else first):
            if (room[b] > 0) != (n_ends & 1):
                runs[n_ends] = b * np.uint64(BLOCK)
                n_ends += 1
    runs[n_ends] = by_axis.shape[1]
    return (n_ends + 1) // 2
