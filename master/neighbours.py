"""The items near each centre of the pool, listed once a round."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.blocks import Blocks, near_runs
from pricing.kernels import Bools, Floats, Ints, vectorised


class Neighbours(NamedTuple):
    """Centre j can serve `items[starts[j] : starts[j + 1]]` at the matching `costs`."""

    starts: Ints
    items: NDArray[np.uint32]
    costs: Floats


@vectorised
def find_neighbours(
    blocks: Blocks,
    reach: Floats,
    weights: Floats,
    inner_costs: Floats,
    ceilings: Floats,
    centres: Floats,
    in_conflict: Ints,
    allowed: Bools,
) -> Neighbours:
    """List the allowed items that cost less than their ceilings at each centre."""
    by_axis, n_items = blocks.by_axis, len(weights)
    starts, row = np.empty(len(centres) + 1, np.int64), np.empty(n_items)
    room, runs = np.empty(len(reach)), np.empty(len(reach) + 1, np.uint64)
    items = np.empty(len(centres) * n_items + 1, np.uint32)
    costs = np.empty(len(items))  # only the part that is written takes up memory
    starts[0] = size = 0
    for j in range(len(centres)):
        n_runs = near_runs(blocks, reach, centres[j], room, runs)
        for run in range(n_runs):
            for i in range(runs[2 * run], runs[2 * run + 1]):
                row[i] = inner_costs[i]
            for axis in range(len(by_axis)):
                centre = centres[j, axis]
                for i in range(runs[2 * run], runs[2 * run + 1]):
                    row[i] += weights[i] * (by_axis[axis, i] - centre) ** 2
        for slot in range(len(in_conflict)):
            if not allowed[j, slot]:
                row[in_conflict[slot]] = np.inf
        for run in range(n_runs):
            for i in range(runs[2 * run], runs[2 * run + 1]):
                items[size], costs[size] = i, row[i]
                size += row[i] < ceilings[i]
        starts[j + 1] = size
    return Neighbours(starts, items, costs)
