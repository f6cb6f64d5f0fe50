"""The Lagrangian relaxation that bounds a region, and the search for its best multiplier.

A multiplier on each outlier replaces the limit on their number, and a grid replaces the points.
What remains is a shortest path through one layer for each boundary. A pass from each end of the
line also bounds each position of each boundary, so that positions can be pruned.
"""

import math
from dataclasses import dataclass

import numpy as np

from bnp.solvers.line.bellman import WORK_PER_STEP, Crossing, cross_cluster, cross_outliers
from bnp.solvers.line.boundary_region import Region, concatenated_ranges
from bnp.solvers.line.grid import Grid
from bnp.solvers.line.refusals import Expired
from bnp.solvers.line.segment_costs import COST_ERROR
from pricing.execution import Deadline
from pricing.kernels import EPSILON, Floats, Ints, kernel

_MAX_PASSES = 60
_SPENDING_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Path:
    """The cheapest way through the layers at one price on outliers."""

    price: float
    nodes: Ints
    spent: float
    cost: float
    bound: float


class Relaxation:
    """Shortest paths through the nodes that a region allows, one layer for each boundary."""

    def __init__(
        self, grid: Grid, region: Region, budget: float, deadline: Deadline, apexes: bool = True
    ) -> None:
        self.grid, self.region, self.budget, self.deadline = grid, region, budget, deadline
        cuts, x = grid.cuts, grid.line.x
        nodes, spans = concatenated_ranges(
            2 * cuts.searchsorted(region.lows), 2 * cuts.searchsorted(region.highs)
        )
        self._check_deadline()  # millions of nodes take a good part of a second to list
        exists = np.ones(2 * len(cuts) - 1, np.bool_)
        exists[1::2] = apexes & (x[cuts[:-1]] < x[cuts[1:] - 1])  # equal points need no apex
        kept = exists[nodes]
        self.nodes, self._spans = nodes[kept], spans[kept]
        self._check_deadline()
        self.offsets = region.layers[self._spans].searchsorted(np.arange(region.layers[-1] + 2))
        self.work = 0

        cells = self.nodes[self.nodes & 1 == 1] >> 1
        self.is_coarse = len(cells) > 0
        fullest = np.diff(cuts)[cells].max(initial=0)
        self._position_error = len(self.offsets) * (COST_ERROR * fullest + 2 * EPSILON * len(x))
        self._forward: tuple[float, Floats] | None = None

    def path(self, price: float) -> Path:
        values, parents = self._sweep(self.nodes, self.offsets, price)
        self._forward = price, values
        value = float(values[-1])
        if value == math.inf:
            return Path(price, self.nodes[:0], self.budget, value, value)
        nodes = self.nodes[_trace(self.offsets, parents)]
        spent = float(np.diff(self.grid.positions[nodes])[::2].sum())
        cost = value - price * spent if spent else value
        return Path(price, nodes[1:-1], spent, cost, value - self.refund(price))

    def forward(self, price: float) -> Floats:
        """The least priced cost from the left end of the line to each node of each layer."""
        if self._forward is None or self._forward[0] != price:
            self.path(price)
        assert self._forward is not None
        return self._forward[1]

    def backward(self, price: float) -> Floats:
        """The least priced cost from each node of each layer to the right end."""
        offsets = len(self.nodes) - self.offsets[::-1]
        return self._sweep(-self.nodes[::-1], offsets, price)[0][::-1]

    def prune(self, price: float, cutoff: float) -> Region | None:
        """What is left of the region without the positions that must cost `cutoff` or more."""
        room = cutoff + self.refund(price) - self.forward(price) - self.backward(price)
        spans = np.empty((3, len(self.nodes)), np.int64)
        n_spans = _survivors(
            self.grid.cuts, self.nodes, self._spans, self.region.layers, room, spans
        )
        layers, lows, highs = spans[:, :n_spans].copy()
        complete = len(np.unique(layers)) == len(self.offsets) - 1
        return Region(layers, lows, highs) if complete else None

    def refund(self, price: float) -> float:
        """The price of the whole budget, and of any error in counting the outliers."""
        return price * (self.budget + self._position_error) if price < math.inf else 0.0

    def _check_deadline(self) -> None:
        if self.deadline.expired():
            raise Expired

    def _sweep(self, nodes: Ints, offsets: Ints, price: float) -> tuple[Floats, Ints]:
        values, parents = np.zeros(len(nodes)), np.empty(len(nodes), np.int64)
        earliest, latest = np.empty((2, np.diff(offsets).max()), np.int64)
        crossing, layer, n_done = Crossing(values, parents, earliest, latest), 1, 0
        while layer < len(offsets) - 1:
            self._check_deadline()
            layer, n_done, work = _advance(
                self.grid, nodes, offsets, price, layer, n_done, crossing
            )
            self.work += work
        return values, parents


@kernel
def _advance(
    grid: Grid, nodes: Ints, offsets: Ints, price: float, layer: int, n_done: int, out: Crossing
) -> tuple[int, int, int]:
    """Go on from `n_done` nodes into `layer`, for one call's work. Returns both, and that work."""
    values, parents, earliest, latest = out
    work = 0
    while layer < len(offsets) - 1 and work < WORK_PER_STEP:
        a, b, c = offsets[layer - 1], offsets[layer], offsets[layer + 1]
        sources, known, targets = nodes[a:b], values[a:b], nodes[b:c]
        if layer & 1:
            cross_outliers(
                grid.positions, price, sources, known, targets, values[b:c], parents[b:c]
            )
        else:
            crossing = Crossing(values[b:c], parents[b:c], earliest, latest)
            n_done, spent = cross_cluster(grid, sources, known, targets, crossing, n_done)
            work += spent
            if n_done < len(targets):
                break
        layer, n_done = layer + 1, 0
    return layer, n_done, work


@kernel
def _trace(offsets: Ints, parents: Ints) -> Ints:
    path = offsets[:-1].copy()
    for layer in range(len(path) - 1, 0, -1):
        path[layer - 1] += parents[path[layer]]
    return path


@kernel
def _survivors(cuts: Ints, nodes: Ints, spans: Ints, layers: Ints, room: Floats, out: Ints) -> int:
    """Write the layer, low and high of each span in which some node has room. Returns how many."""
    count = 0
    for i, node in enumerate(nodes):
        if node & 1:
            continue
        # Each cut answers for itself, and for the cell after it if that is in the same span.
        low = high = cuts[node >> 1]
        alive = room[i] > 0
        if i + 1 < len(nodes) and spans[i + 1] == spans[i]:
            stop, here, there = cuts[(node >> 1) + 1], room[i], room[i + 1]
            if nodes[i + 1] & 1:
                alive, high = alive or there > 0 or room[i + 2] > 0, stop
            elif alive and there > 0:
                high = stop
            elif alive:  # among equal points, the room is at most its linear interpolation
                high += int((stop - low) * (here / (here - there)) * (1 + COST_ERROR))
            elif there > 0:
                reach = int((stop - low) * (there / (there - here)) * (1 + COST_ERROR))
                alive, low, high = True, stop - reach, stop
        if not alive:
            continue
        layer = layers[spans[i]]
        if count and out[0, count - 1] == layer and out[2, count - 1] + 1 >= low:
            out[2, count - 1] = high
        else:
            out[0, count], out[1, count], out[2, count] = layer, low, high
            count += 1
    return count


@dataclass(frozen=True)
class Bracket:
    """The path with the best bound, and the nearest ones that spend too little and too much.

    The three are the same when one path settles the matter.
    """

    best: Path
    under: Path
    over: Path

    @property
    def paths(self) -> list[Path]:
        return [self.under] if self.under is self.over else [self.under, self.over]

    def share(self, budget: float) -> float:
        """How much of `over` to mix with `under` in order to spend the budget."""
        spread = self.over.spent - self.under.spent
        return (budget - self.under.spent) / spread if spread > 0 else 0.0


def best_price(
    relaxation: Relaxation, price: float, cutoff: float, worthwhile: float = 0.03
) -> Bracket:
    """Maximise the bound, a concave function of the price, or take it past `cutoff`.

    Stops once no price could close more than the `worthwhile` share of the gap up to `cutoff`.
    """
    budget = relaxation.budget
    best = path = relaxation.path(price)
    under = over = None
    factor = 1.03
    for _ in range(_MAX_PASSES):
        if path.bound > best.bound:
            best = path
        if best.bound >= cutoff or abs(path.spent - budget) <= _SPENDING_TOLERANCE * budget:
            return Bracket(best, path, path)
        if path.spent < budget:
            under = path
        else:
            over = path

        if under and over:
            price = max(0.0, (under.cost - over.cost) / (over.spent - under.spent))
            peak = under.cost + price * (under.spent - budget)
            if peak - best.bound <= worthwhile * (cutoff - best.bound):
                break
        elif under:
            price = price / factor if factor < 1e30 else 0.0
        else:
            price = min(price * factor or cutoff * 1e-9, 2 * cutoff)
        if price == path.price:
            break
        factor = min(factor**3, 1e30)
        path = relaxation.path(price)
    return Bracket(best, under or path, over or path)
