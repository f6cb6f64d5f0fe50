"""Lower π only where columns gain too much.

The bound charges the best column's excess K times, though that column may stand alone. Taking the
excess from its own members' π costs it once. This proves nothing: the new duals must be priced.
"""

import numpy as np

from pricing.blocks import Blocks, block_maxima, near_runs
from pricing.kernels import Floats, vectorised
from pricing.subproblem import Priced


def levelled(priced: Priced, level: float) -> Floats:
    """A π under which none of the priced columns has a reduced cost much below `level`."""
    subproblem, is_below = priced.subproblem, priced.reduced_costs < level
    items, prizes = subproblem.items, subproblem.prizes
    reach, cuts = block_maxima(prizes / items.weights), np.zeros(len(items))
    excesses = level - priced.reduced_costs[is_below]
    _share_out(items.blocks, reach, items.weights, prizes, priced.centres[is_below], excesses, cuts)
    return subproblem.pi - cuts


@vectorised
def _share_out(
    blocks: Blocks,
    reach: Floats,
    weights: Floats,
    prizes: Floats,
    centres: Floats,
    excesses: Floats,
    cuts: Floats,
) -> None:
    """Share each excess among its column's members by their gains. An item takes its largest."""
    by_axis = blocks.by_axis
    gains, room = np.empty(len(weights)), np.empty(len(reach))
    runs = np.empty(len(reach) + 1, np.uint64)
    for j in range(len(centres)):
        n_runs, total = near_runs(blocks, reach, centres[j], room, runs), 1e-100
        for run in range(n_runs):
            first, stop = runs[2 * run], runs[2 * run + 1]
            for i in range(first, stop):
                gains[i] = prizes[i]
            for axis in range(len(by_axis)):
                here = centres[j, axis]
                for i in range(first, stop):
                    gains[i] -= weights[i] * (by_axis[axis, i] - here) ** 2
            for i in range(first, stop):
                total += gains[i] if gains[i] > 0 else 0.0
        share = excesses[j] / total
        for run in range(n_runs):
            for i in range(runs[2 * run], runs[2 * run + 1]):
                cut = share * gains[i]
                cuts[i] = cut if cut > cuts[i] else cuts[i]
