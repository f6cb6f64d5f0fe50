"""Which split each value of `branching` makes."""

import os

import numpy as np

from bnp.tree.region_rule import best_region
from bnp.tree.ryan_foster import best_on_points
from bnp.tree.splits import Split
from master.loop import Relaxation
from master.node import Node

W = float(os.environ.get("W", 1))


def choose_split(
    rule: str, node: Node, relaxation: Relaxation, gap: float, rng: np.random.Generator
) -> Split | None:
    """A split that cuts off the relaxation's solution; None if that is integral."""
    on_points = best_on_points(node, relaxation.solution, relaxation.prices.pi)
    region = None if rule == "ryan-foster" else best_region(node, relaxation.solution, rng)
    if os.environ.get("V"):
        print(
            f"gap {gap:.3f}",
            on_points and on_points.score**0.5,
            region and region.score**0.5,
            len(relaxation.solution.z),
        )
    if region is None or on_points is None:
        return on_points and on_points.split
    weight = 1e4 if rule == "region" else W
    return region.split if weight * region.score > on_points.score else on_points.split
