"""Which split each value of `branching` makes."""

import numpy as np

from bnp.tree.region_rule import best_region
from bnp.tree.ryan_foster import best_on_points
from bnp.tree.splits import Split
from master.loop import Relaxation
from master.node import Node

# Regions alone would never settle which of two like points is an outlier. So even their own rule
# gives way to a better split on points, once they promise less than this share of the shortfall.
_WORTHWHILE = 0.3


def choose_split(
    rule: str, node: Node, relaxation: Relaxation, shortfall: float, rng: np.random.Generator
) -> Split | None:
    """A split that cuts off the relaxation's solution; None if that is integral."""
    on_points = best_on_points(node, relaxation.solution, relaxation.prices.pi)
    if on_points is None:
        return None
    region = None if rule == "ryan-foster" else best_region(node, relaxation.solution, rng)
    to_beat = on_points.score
    if rule == "region":
        to_beat = min(to_beat, max((_WORTHWHILE * shortfall) ** 2, to_beat / 9))
    return region.split if region and region.score > to_beat else on_points.split
