"""The cost of any segment of sorted points, to a small relative error whatever the data.

Differences of prefix sums cancel. Here segments are only ever merged, and a merge adds and
multiplies numbers that are not negative, so nothing cancels.
"""

from typing import NamedTuple

import numpy as np

from pricing.kernels import EPSILON, Floats, kernel

# No cost is more than 128 merges deep, and each adds under 16 roundings; see docs/line.md.
COST_ERROR = 1024 * EPSILON

# The number of points in a leaf of the segment tree.
_LEAF = 16


class Segment(NamedTuple):
    """Consecutive points: Σw, its two ends, Σw(x − low), Σw(high − x) and Σw(x − mean)²."""

    weight: float
    low: float
    high: float
    above_low: float
    below_high: float
    cost: float


class Line(NamedTuple):
    """Sorted points, with a segment tree over blocks of them, stored as a binary heap."""

    x: Floats
    weights: Floats
    tree: Floats
    medoids: bool


def make_line(x: Floats, weights: Floats, medoids: bool) -> Line:
    n_leaves = 1 << (len(x) // _LEAF).bit_length()
    line = Line(x, weights, np.zeros((2 * n_leaves, len(Segment._fields))), medoids)
    _fill_tree(line)
    return line


@kernel
def single_point(x: float, weight: float) -> Segment:
    return Segment(weight, x, x, 0.0, 0.0, 0.0)


@kernel
def merge(left: Segment, right: Segment) -> Segment:
    """Join two segments, of which `left` lies wholly to the left. Either may be empty."""
    if left.weight == 0:
        return right
    if right.weight == 0:
        return left
    weight = left.weight + right.weight
    apart = left.below_high / left.weight + (right.low - left.high) + right.above_low / right.weight
    return Segment(
        weight,
        left.low,
        right.high,
        left.above_low + right.above_low + right.weight * (right.low - left.low),
        left.below_high + right.below_high + left.weight * (right.high - left.high),
        left.cost + right.cost + apart * apart * left.weight * (right.weight / weight),
    )


@kernel
def load(rows: Floats, i: int) -> Segment:
    return Segment(rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3], rows[i, 4], rows[i, 5])


@kernel
def store(rows: Floats, i: int, segment: Segment) -> None:
    rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3], rows[i, 4], rows[i, 5] = segment


@kernel
def _fill_tree(line: Line) -> None:
    n_leaves = len(line.tree) // 2
    for leaf in range(len(line.x) // _LEAF):
        segment = single_point(0.0, 0.0)
        for n in range(leaf * _LEAF, (leaf + 1) * _LEAF):
            segment = merge(segment, single_point(line.x[n], line.weights[n]))
        store(line.tree, n_leaves + leaf, segment)
    for i in range(n_leaves - 1, 0, -1):
        store(line.tree, i, merge(load(line.tree, 2 * i), load(line.tree, 2 * i + 1)))


@kernel
def summarise(line: Line, start: int, stop: int) -> Segment:
    """The points from `start` up to `stop`, in time logarithmic in their number."""
    x, weights, tree, _ = line
    head = tail = single_point(0.0, 0.0)
    while start < stop and start % _LEAF:
        head = merge(head, single_point(x[start], weights[start]))
        start += 1
    while start < stop and stop % _LEAF:
        stop -= 1
        tail = merge(single_point(x[stop], weights[stop]), tail)
    left, right = start // _LEAF + len(tree) // 2, stop // _LEAF + len(tree) // 2
    while left < right:
        if left & 1:
            head = merge(head, load(tree, left))
        if right & 1:
            tail = merge(load(tree, right - 1), tail)
        left, right = (left + 1) >> 1, right >> 1
    return merge(head, tail)


@kernel
def first_beyond(x: Floats, start: int, stop: int, anchor: float, offset: float) -> int:
    """The first point of a segment past anchor + offset, a sum that one float may not hold."""
    while start < stop:
        middle = (start + stop) >> 1
        if x[middle] - anchor > offset:
            stop = middle
        else:
            start = middle + 1
    return start


@kernel
def nearest_point(x: Floats, start: int, stop: int, anchor: float, offset: float) -> int:
    """The point of a non-empty segment that is nearest to anchor + offset."""
    n = first_beyond(x, start, stop - 1, anchor, offset)
    if n > start and offset - (x[n - 1] - anchor) < (x[n] - anchor) - offset:
        return n - 1
    return n


@kernel
def fit(line: Line, start: int, stop: int) -> tuple[float, float, float]:
    """The cost of a non-empty segment as one cluster, and its centre as an anchor and an offset."""
    segment = summarise(line, start, stop)
    anchor, offset = segment.low, segment.above_low / segment.weight
    if not line.medoids:
        return segment.cost, anchor, offset

    # The medoid is nearest to the mean, which is known best when measured from the medoid.
    least, medoid = np.inf, anchor
    while True:
        site = nearest_point(line.x, start, stop, anchor, offset)
        left, right = summarise(line, start, site + 1), summarise(line, site, stop)
        cost = left.cost + left.below_high * (left.below_high / left.weight)
        cost += right.cost + right.above_low * (right.above_low / right.weight)
        if not cost < least:
            return least, medoid, 0.0
        least, medoid = cost, line.x[site]
        anchor, offset = medoid, (right.above_low - left.below_high) / segment.weight
