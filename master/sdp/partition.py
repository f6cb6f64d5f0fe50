"""Nested parts of large data, each of which looks like the whole.

The bounds of the parts add, and little is lost if each cluster has the same mean in all of them
(Croella, Piccialli and Sudoso 2025). So the items are halved again and again: near neighbours of
one cluster go to opposite halves, whichever way keeps the halves' means closer.
"""

import math

import numpy as np

from master.params import SdpParams
from master.sdp.proof import LARGEST_PART
from pricing.kernels import Floats, Ints, kernel


def depths(n_items: int, n_clusters: int, params: SdpParams) -> list[int]:
    """How often the items are halved at each level, from the smallest parts to the largest.

    The first level is for a quick bound, without cuts.
    """
    if n_items <= params.most_items_without_parts:
        return [0]
    smallest = max(params.smallest_part, params.points_per_cluster * n_clusters)
    smallest = min(smallest, LARGEST_PART // 2)
    # A proof holds half of each part's matrix, at four bytes an entry.
    largest = min(max(params.most_bytes / (2 * n_items), 2 * smallest), LARGEST_PART)
    first = max(math.floor(math.log2(n_items / smallest)), 0)
    last = min(max(math.ceil(math.log2(n_items / largest)), 0), first)
    return [first + 1, *range(first, last, -2), last]


def halve(offsets: Floats, groups: Ints, depth: int) -> Ints:
    """Number the items' parts, so that dropping a number's last bit joins two halves.

    `offsets` are from each item's centre, times its weight. Items should be in spatial order.
    """
    numbers, order = np.zeros(len(groups), dtype=np.int64), np.argsort(groups, kind="stable")
    for done in range(depth):
        _halve(offsets, groups, order, numbers, np.zeros((2**done, offsets.shape[1])))
    return numbers


@kernel
def _halve(offsets: Floats, groups: Ints, order: Ints, numbers: Ints, excess: Floats) -> None:
    """`excess` is each part's sum of offsets in one half, less that in the other."""
    waiting, last_group = np.full(len(excess), -1), np.full(len(excess), -1)
    for item in order:
        part = numbers[item]
        numbers[item], other = 2 * part, waiting[part]
        waiting[part] = item if other < 0 else -1
        if other >= 0:
            lean = 0.0
            for axis in range(offsets.shape[1]):
                excess[part, axis] *= groups[item] == last_group[part]
                lean += excess[part, axis] * (offsets[item, axis] - offsets[other, axis])
            first, second = (item, other) if lean < 0 else (other, item)
            for axis in range(offsets.shape[1]):
                excess[part, axis] += offsets[first, axis] - offsets[second, axis]
            numbers[first] += 1
            last_group[part] = groups[item]
