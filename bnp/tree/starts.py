"""Where a master begins: at the incumbent, or where its parent ended."""

import math

import numpy as np

from bnp.clustering import Clustering
from master.columns import Columns
from master.loop import Relaxation
from master.node import Node
from master.protocol import Start
from pricing.kernels import Floats


def first_start(root: Node, best: Clustering, pi: Floats | None) -> Start:
    """Start from the incumbent, with each π between the costs at its two nearest centres."""
    if pi is None or pi.mean() > 1e3:  # duals on another scale would only mislead
        nearest, second = np.full((2, len(root.items)), np.inf)
        for centre in best.centres:
            costs = root.items.distance_costs(centre[None])[0]
            nearest, second = np.minimum(nearest, costs), np.clip(costs, nearest, second)
        pi = nearest + 0.3 * np.minimum(second - nearest, 2)
    else:
        pi = root.items.total(pi)
    pi, _, nu = root.cap(pi, np.zeros(0))
    columns = Columns(best.centres, best.labels == np.arange(len(best.centres))[:, None])
    return Start(root.items.spread(pi), nu, columns, np.ones(len(columns)), math.inf)


def resume_from(node: Node, relaxation: Relaxation, gap: float) -> Start:
    items, solution, (pi, _, nu) = node.items, relaxation.solution, relaxation.prices
    columns = Columns(solution.centres, items.to_points(solution.members))
    return Start(items.spread(pi), nu, columns, solution.z, gap, relaxation.spares)
