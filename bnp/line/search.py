"""The fast exact programme, for equal weights or no outliers.

Each round bounds a region on a grid, and discards the positions that cannot beat the incumbent.
What is left gets a finer grid, or the exact equations, or is split in two.
"""

import heapq
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from bnp.line.counting import TooMuchWork, count_outliers
from bnp.line.grid import grid_bytes, make_grid
from bnp.line.incumbent import Incumbent, count_kept
from bnp.line.price import Bracket, best_price
from bnp.line.region import Region
from bnp.line.relaxation import Relaxation
from bnp.line.solution import Expired
from bnp.line.summary import Line
from pricing.deadline import Deadline
from pricing.kernels import Ints

# The search is over when nothing can beat the incumbent by this share of its cost.
TOLERANCE = 3e-11

_MAX_CUTS = 400_000
_MAX_NODES = 16_000_000
_FIRST_GRAIN = 1 / 16
_REFINEMENT = 1 / 24
# Refine if the grid explains this share of the gap; the rest is the price's doing.
_GRID_SHARE = 0.2
_COUNTING_WORK = 2_000_000


def search_bytes(n_points: int, n_clusters: int) -> int:
    """The memory for the sorted line and the first grids. Later ones are held to fixed limits."""
    n_cuts = min(n_points, 12 * n_clusters)
    return 72 * n_points + grid_bytes(n_cuts) + 4 * n_clusters * n_cuts * 64


@dataclass(frozen=True, order=True)
class _Task:
    bound: float
    region: Region = field(compare=False)
    grain: float = field(compare=False)
    price: float = field(compare=False)


class Search:
    """Best-first search over regions. `incumbent` and `lower_bound` are valid at any time."""

    def __init__(self, line: Line, n_clusters: int, n_outliers: int, deadline: Deadline) -> None:
        self._line, self._deadline = line, deadline
        self._n_clusters, self._n_outliers = n_clusters, n_outliers
        self.incumbent = Incumbent(line, n_clusters, n_outliers)
        price = 3 * self.incumbent.cost / len(line.x) if n_outliers else math.inf
        whole = Region.whole(len(line.x), n_clusters, n_outliers)
        self._open = [_Task(0.0, whole, math.inf, price)]
        self._least_closed = math.inf
        self._work = 0
        self._trunk: _Task | None = None
        self._trunk_work = 4 * _COUNTING_WORK

    @property
    def finished(self) -> bool:
        return not self._open or self._open[0].bound >= self._cutoff

    @property
    def lower_bound(self) -> float:
        return min(self._cutoff, self._least_closed, *(task.bound for task in self._open[:1]))

    @property
    def _cutoff(self) -> float:
        return self.incumbent.cost * (1 - TOLERANCE)

    def run(self, max_rounds: float = math.inf) -> None:
        with suppress(Expired):
            while not self.finished and max_rounds > 0 and not self._deadline.expired():
                successors = self._explore(self._open[0])
                heapq.heappop(self._open)
                for task in successors:
                    heapq.heappush(self._open, task)
                self._retry_trunk()
                max_rounds -= 1

    def _explore(self, task: _Task) -> list[_Task]:
        cuts, grain, crowded = self._choose_cuts(task)
        relaxation = self._relax(task.region, cuts)
        price = min(task.price, self._cutoff) if self._n_outliers else math.inf
        bracket = best_price(relaxation, price, self._cutoff)
        bound, price = max(task.bound, bracket.best.bound), bracket.best.price
        if bound >= self._cutoff:
            return []
        grid_error = self._try_paths(relaxation, bracket)
        region = relaxation.prune(price, self._cutoff)
        self._work += relaxation.work + 100_000
        if region is None:
            return []
        if not self._n_outliers and not relaxation.is_coarse:
            self._least_closed = min(self._least_closed, bound)
            return []

        task = _Task(bound, region, grain, price)
        if relaxation.is_coarse and not crowded:
            if bracket.under is bracket.over or grid_error > _GRID_SHARE * (self._cutoff - bound):
                return [replace(task, grain=grain * _REFINEMENT)]
        if self._n_outliers and self._count(task, _COUNTING_WORK):
            return []
        self._trunk = self._trunk or task
        return [replace(task, region=part) for part in self._branch(region, relaxation, bracket)]

    def _choose_cuts(self, task: _Task) -> tuple[Ints, float, bool]:
        """The cuts, the size of the largest cell, and whether memory forced a coarser grid."""
        grain = min(task.grain, _FIRST_GRAIN * self.incumbent.cost / self._n_clusters)
        crowded = False
        while True:
            cuts, largest = task.region.cuts(self._line, grain)
            fits = len(cuts) <= _MAX_CUTS and task.region.count_nodes(cuts) <= _MAX_NODES
            if fits or grain == math.inf:
                return cuts, largest, crowded
            grain, crowded = grain / _REFINEMENT or math.ulp(0.0), True

    def _relax(self, region: Region, cuts: Ints) -> Relaxation:
        return Relaxation(make_grid(self._line, cuts), region, self._n_outliers, self._deadline)

    def _try_paths(self, relaxation: Relaxation, bracket: Bracket) -> float:
        """Offer the paths to the incumbent. Returns how far the grid understates their cost."""
        positions, error = relaxation.grid.positions, 0.0
        for path in bracket.paths:
            boundaries = positions[path.nodes].round().astype(np.int64)
            understated = self.incumbent.offer(boundaries) - path.cost
            if self._n_outliers:
                dropped = len(self._line.x) - count_kept(boundaries)
                understated += bracket.best.price * (dropped - path.spent)
            error = max(error, understated)
        return error

    def _branch(self, region: Region, relaxation: Relaxation, bracket: Bracket) -> list[Region]:
        """Part the two paths that the price cannot choose between, where they differ most."""
        under = relaxation.grid.positions[bracket.under.nodes]
        apart = relaxation.grid.positions[bracket.over.nodes] - under
        boundary = int(np.abs(apart).argmax())
        if abs(apart[boundary]) >= 1:
            share = min(max(bracket.share(self._n_outliers), 0.25), 0.75)
            parts = region.split(boundary + 1, int(under[boundary] + share * apart[boundary]))
            if len(parts) == 2:
                return parts
        return region.halve()

    def _count(self, task: _Task, max_work: int) -> bool:
        """Settle a region by the exact equations, if that takes little enough work."""
        sizes = task.region.sizes()
        if sizes.sum() > min(max_work // 50, _MAX_NODES // 4) and sizes.max() > 1:
            return False
        cuts = task.region.positions()
        if len(cuts) > _MAX_CUTS:
            return False
        relaxation = self._relax(task.region, cuts)
        try:
            bound, boundaries = count_outliers(relaxation, task.price, self._cutoff, max_work)
        except TooMuchWork:
            return False
        finally:
            self._work += relaxation.work
        if boundaries is not None:
            self.incumbent.offer(boundaries)
            self._least_closed = min(self._least_closed, bound)
        return True

    def _retry_trunk(self) -> None:
        """Give the first region that was split as much work as splitting has taken.

        Splitting is exponential when many choices tie, and the exact equations never are.
        """
        if self._trunk and self._n_outliers and self._work > self._trunk_work and not self.finished:
            self._trunk_work = 4 * self._work
            if self._count(self._trunk, 2 * self._work):
                self._open.clear()
