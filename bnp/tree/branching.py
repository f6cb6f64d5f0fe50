"""Which split each value of `branching` makes."""

import numpy as np

from bnp.tree.region_rule import best_region
from bnp.tree.ryan_foster import best_on_points
from bnp.tree.splits import Split
from master.loop import Relaxation
from master.node import Node

# What a region's score is multiplied by. Regions alone would never settle which of two points is an
# outlier, so even their own rule gives way once they promise a quarter as much for each child.
_FAVOUR_FOR_REGIONS = {"ryan-foster": 0, "auto": 1, "region": 4**2}


def choose_split(
    rule: str, node: Node, relaxation: Relaxation, rng: np.random.Generator
) -> Split | None:
    """A split that cuts off the relaxation's solution; None if that is integral."""
    on_points = best_on_points(node, relaxation.solution, relaxation.prices.pi)
    if on_points is None:
        return None
    favour = _FAVOUR_FOR_REGIONS[rule]
    region = best_region(node, relaxation.solution, rng) if favour else None
    return region.split if region and favour * region.score > on_points.score else on_points.split
