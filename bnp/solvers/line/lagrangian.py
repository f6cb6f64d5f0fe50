"""The Lagrangian relaxation that bounds a region, and the search for its best multiplier.

A multiplier on each outlier replaces the limit on their number, and a grid replaces the points.
What remains is a shortest path through one layer for each boundary. A pass from each end of the
line also bounds each position of each boundary, so that positions can be pruned.
"""

import math
from dataclasses import dataclass

import numpy as np

from bnp.solvers.line.bellman import WORK_PER_STEP, Minima, cluster_transition, outlier_transition
from bnp.solvers.line.boundary_region import BoundaryRegion, concatenated_ranges
from bnp.solvers.line.grid import CellGrid
from bnp.solvers.line.refusals import Expired
from bnp.solvers.line.segment_costs import COST_ERROR
from pricing.execution import Deadline
from pricing.kernels import EPSILON, Floats, Ints, kernel

_MAX_PASSES = 60
_SPENDING_TOLERANCE = 1e-9


@dataclass(frozen=True)
class ShortestPath:
    """The shortest path at one multiplier, the budget that it spends, and the bound it gives."""

    multiplier: float
    nodes: Ints
    spent: float
    cost: float
    bound: float


class LagrangianRelaxation:
    """Shortest paths through the nodes that a region allows, one layer for each boundary."""

    def __init__(
        self,
        grid: CellGrid,
        region: BoundaryRegion,
        budget: float,
        deadline: Deadline,
        apexes: bool = True,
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

    def shortest_path(self, multiplier: float) -> ShortestPath:
        values, parents = self._sweep(self.nodes, self.offsets, multiplier)
        self._forward = multiplier, values
        value = float(values[-1])
        if value == math.inf:
            return ShortestPath(multiplier, self.nodes[:0], self.budget, value, value)
        nodes = self.nodes[_trace(self.offsets, parents)]
        spent = float(np.diff(self.grid.positions[nodes])[::2].sum())
        cost = value - multiplier * spent if spent else value
        return ShortestPath(
            multiplier, nodes[1:-1], spent, cost, value - self.budget_term(multiplier)
        )

    def forward_pass(self, multiplier: float) -> Floats:
        """The least Lagrangian cost from the left end of the line to each node of each layer."""
        if self._forward is None or self._forward[0] != multiplier:
            self.shortest_path(multiplier)
        assert self._forward is not None
        return self._forward[1]

    def backward_pass(self, multiplier: float) -> Floats:
        """The least Lagrangian cost from each node of each layer to the right end."""
        offsets = len(self.nodes) - self.offsets[::-1]
        return self._sweep(-self.nodes[::-1], offsets, multiplier)[0][::-1]

    def prune(self, multiplier: float, cutoff: float) -> BoundaryRegion | None:
        """What is left of the region without the positions that must cost `cutoff` or more."""
        slack = (
            cutoff
            + self.budget_term(multiplier)
            - self.forward_pass(multiplier)
            - self.backward_pass(multiplier)
        )
        spans = np.empty((3, len(self.nodes)), np.int64)
        n_spans = _surviving_spans(
            self.grid.cuts, self.nodes, self._spans, self.region.layers, slack, spans
        )
        layers, lows, highs = spans[:, :n_spans].copy()
        complete = len(np.unique(layers)) == len(self.offsets) - 1
        return BoundaryRegion(layers, lows, highs) if complete else None

    def budget_term(self, multiplier: float) -> float:
        """The multiplier times the budget, allowing for any error in counting the outliers."""
        return multiplier * (self.budget + self._position_error) if multiplier < math.inf else 0.0

    def _check_deadline(self) -> None:
        if self.deadline.expired():
            raise Expired

    def _sweep(self, nodes: Ints, offsets: Ints, multiplier: float) -> tuple[Floats, Ints]:
        values, parents = np.zeros(len(nodes)), np.empty(len(nodes), np.int64)
        earliest, latest = np.empty((2, np.diff(offsets).max()), np.int64)
        minima, layer, n_done = Minima(values, parents, earliest, latest), 1, 0
        while layer < len(offsets) - 1:
            self._check_deadline()
            layer, n_done, work = _advance(
                self.grid, nodes, offsets, multiplier, layer, n_done, minima
            )
            self.work += work
        return values, parents


@kernel
def _advance(
    grid: CellGrid,
    nodes: Ints,
    offsets: Ints,
    multiplier: float,
    layer: int,
    n_done: int,
    out: Minima,
) -> tuple[int, int, int]:
    """Resume after `n_done` nodes of `layer`, for one call's work. Returns both, and the work."""
    values, parents, earliest, latest = out
    work = 0
    while layer < len(offsets) - 1 and work < WORK_PER_STEP:
        a, b, c = offsets[layer - 1], offsets[layer], offsets[layer + 1]
        sources, known, targets = nodes[a:b], values[a:b], nodes[b:c]
        if layer & 1:
            outlier_transition(
                grid.positions, multiplier, sources, known, targets, values[b:c], parents[b:c]
            )
        else:
            minima = Minima(values[b:c], parents[b:c], earliest, latest)
            n_done, spent = cluster_transition(grid, sources, known, targets, minima, n_done)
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
def _surviving_spans(
    cuts: Ints, nodes: Ints, spans: Ints, layers: Ints, slack: Floats, out: Ints
) -> int:
    """Write the layer, low and high of each span with positive slack. Returns how many."""
    count = 0
    for i, node in enumerate(nodes):
        if node & 1:
            continue
        # Decide on each cut, and on the cell after it if that is in the same span.
        low = high = cuts[node >> 1]
        survives = slack[i] > 0
        if i + 1 < len(nodes) and spans[i + 1] == spans[i]:
            stop, here, there = cuts[(node >> 1) + 1], slack[i], slack[i + 1]
            if nodes[i + 1] & 1:
                survives, high = survives or there > 0 or slack[i + 2] > 0, stop
            elif survives and there > 0:
                high = stop
            elif survives:  # among equal points, the slack is at most its linear interpolation
                high += int((stop - low) * (here / (here - there)) * (1 + COST_ERROR))
            elif there > 0:
                reach = int((stop - low) * (there / (there - here)) * (1 + COST_ERROR))
                survives, low, high = True, stop - reach, stop
        if not survives:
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

    `under` is `over` if that path reaches the cutoff or spends the budget exactly, or if the search
    met only one of the two kinds.
    """

    best: ShortestPath
    under: ShortestPath
    over: ShortestPath

    @property
    def paths(self) -> list[ShortestPath]:
        return [self.under] if self.under is self.over else [self.under, self.over]

    def share(self, budget: float) -> float:
        """How much of `over` to mix with `under` in order to spend the budget."""
        spread = self.over.spent - self.under.spent
        return (budget - self.under.spent) / spread if spread > 0 else 0.0


def best_multiplier(
    relaxation: LagrangianRelaxation, multiplier: float, cutoff: float, min_gain: float = 0.03
) -> Bracket:
    """Maximise the bound, a concave function of the multiplier, or take it past `cutoff`.

    Stops once no multiplier could close more than the share `min_gain` of the gap up to `cutoff`.
    """
    budget = relaxation.budget
    best = path = relaxation.shortest_path(multiplier)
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
            multiplier = max(0.0, (under.cost - over.cost) / (over.spent - under.spent))
            peak = under.cost + multiplier * (under.spent - budget)
            if peak - best.bound <= min_gain * (cutoff - best.bound):
                break
        elif under:
            multiplier = multiplier / factor if factor < 1e30 else 0.0
        else:
            multiplier = min(multiplier * factor or cutoff * 1e-9, 2 * cutoff)
        if multiplier == path.multiplier:
            break
        factor = min(factor**3, 1e30)
        path = relaxation.shortest_path(multiplier)
    return Bracket(best, under or path, over or path)
