"""Merge near items into cells, and extend the cells' duals back to the items.

The cells make a smaller problem with nearly the same LP. Nothing here enters a bound: the extended
duals are priced on all the items before they count.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from master.interface import NodeResult
from master.node import Node
from master.restricted import Columns, WarmStart
from pricing.kernels import Floats, Ints, kernel, squared_distance

# Centres that are not in use pull the other ways, and this share of the slope lost least in trials.
_SHARE_OF_SLOPE = 0.6


@dataclass(frozen=True)
class Cells:
    """Cell b holds the items from `firsts[b]` to the next.

    `spreads` are their costs at their centroids. The cells' own problem has its weights multiplied
    by `scale`, since the masters assume costs of about 1 a point.
    """

    firsts: Ints
    positions: Floats
    weights: Floats
    outlier_costs: Floats
    spreads: Floats
    scale: float

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def spread(self) -> float:
        return float(self.spreads.sum())


def make_cells(node: Node, most_spread: float) -> Cells:
    """Merge consecutive items, as long as they cost at most `most_spread` at their centroid."""
    items = node.items
    firsts, spreads = _cut(items.positions, items.weights, most_spread)
    weights = np.add.reduceat(items.weights, firsts)
    moments = [np.add.reduceat(items.weights * axis, firsts) for axis in items.blocks.by_axis]
    positions = np.column_stack(moments) / weights[:, None]
    costs = np.add.reduceat(node.outlier_costs, firsts)
    return Cells(firsts, positions, weights, costs, spreads, len(firsts) / len(items))


@kernel
def _cut(positions: Floats, weights: Floats, most_spread: float) -> tuple[Ints, Floats]:
    """A cell is a subtree of the k-d order: its length is a power of two that divides its place."""
    firsts, centroid = np.empty(len(weights), np.int64), np.zeros((1, positions.shape[1]))
    first, n_cells, spreads = 0, 0, np.empty(len(weights))
    while first < len(weights):
        stop = min(first + (first & -first), len(weights)) if first else len(weights)
        weight, spread, length, kept = 0.0, 0.0, 1, 0.0
        for i in range(first, stop):
            share = weights[i] / (weight + weights[i])
            spread += weight * share * squared_distance(positions, i, centroid, 0)
            weight += weights[i]
            if spread > most_spread:
                break
            for axis in range(positions.shape[1]):
                centroid[0, axis] += share * (positions[i, axis] - centroid[0, axis])
            if i - first + 1 == 2 * length:
                length, kept = 2 * length, spread
        firsts[n_cells], spreads[n_cells] = first, kept
        first, n_cells = first + length, n_cells + 1
    return firsts[:n_cells], spreads[:n_cells]


def extend(
    cells: Cells, coarse: Node, result: NodeResult, y: Floats, gap: float, node: Node
) -> WarmStart:
    """A start for the node, from the result at the cells' own `coarse` node, and their y.

    Within a cell, π rises with the cost at the centres in use that cost about π there. The cell's
    spread is added to its π, as it is to its cost at any centre.
    """
    items, centres, z = node.items, result.solution.centres, result.solution.z
    pi, lam, nu = coarse.cap(result.pi, np.zeros(0))
    weights = cells.weights * cells.scale
    unit_pi = coarse.items.spread(pi) / weights
    caps = lam * cells.outlier_costs / weights if node.budget > 0 else np.full(len(cells), np.inf)
    slopes = _SHARE_OF_SLOPE * mean_slopes(cells.positions, unit_pi, caps, centres, z)

    each = partial(np.repeat, repeats=np.diff(cells.firsts, append=len(items)))
    pi = each(unit_pi)
    for axis, places in enumerate(items.blocks.by_axis):
        offsets = places - each(cells.positions[:, axis])
        pi += offsets * (offsets + each(slopes[:, axis]))
    columns = Columns(centres, np.broadcast_to(False, (len(centres), len(items))))
    pi, y = (pi * items.weights)[items.of_point], each(y)[items.of_point]
    return WarmStart(pi, nu, columns, z, gap, result.spares, y)


def coarse_start(cells: Cells, start: WarmStart, node: Node) -> WarmStart:
    """A start for the cells' own problem, from an extended one for the node."""
    pi = (np.add.reduceat(node.items.total(start.pi), cells.firsts) - cells.spreads) * cells.scale
    y = start.uncovered[node.items.a_point[cells.firsts]]
    columns = Columns(start.columns.centres, start.columns.members[:, : len(cells)])
    return replace(start, pi=pi, columns=columns, gap=start.gap * cells.scale, y=y)


@kernel
def mean_slopes(positions: Floats, pi: Floats, caps: Floats, centres: Floats, z: Floats) -> Floats:
    """At each position, the gradients of the centres' costs, averaged by nearness to π.

    The cap on π counts as a centre whose cost is flat.
    """
    slopes = np.zeros(positions.shape)
    for b in range(len(positions)):
        width = 0.7 * pi[b] + 1e-50
        total = (width / (abs(caps[b] - pi[b]) + width)) ** 2 + 1e-100
        for j in range(len(centres)):
            excess = abs(squared_distance(positions, b, centres, j) - pi[b])
            share = z[j] * (width / (excess + width)) ** 2
            total += share
            for axis in range(positions.shape[1]):
                slopes[b, axis] += 2 * share * (positions[b, axis] - centres[j, axis])
        for axis in range(positions.shape[1]):
            slopes[b, axis] /= total
    return slopes
