"""The fast exact programme, for equal weights or no outliers.

Each round bounds a region on a grid, and discards the positions that cannot beat the incumbent.
What is left gets a finer grid, or the exact equations, or is split in two.
"""

import heapq
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bnp.problem import Problem
from bnp.solvers.line.boundary_region import Region
from bnp.solvers.line.grid import grid_bytes, make_grid
from bnp.solvers.line.interval_lloyd import Incumbent, count_kept
from bnp.solvers.line.lagrangian import Bracket, Relaxation, best_price
from bnp.solvers.line.pareto_fronts import Limits, TooMuchWork, count_outliers
from bnp.solvers.line.refusals import Expired
from bnp.solvers.line.segment_costs import Line
from pricing.execution import Deadline
from pricing.kernels import Ints

# The search is over when nothing can beat the incumbent by this share of its cost.
TOLERANCE = 3e-11

_MAX_CUTS = 600_000
_MAX_NODES = 16_000_000
_FIRST_GRAIN = 1 / 16
_REFINEMENT = 1 / 24
# Refine if the grid explains this share of the gap; the rest is the price's doing.
_GRID_SHARE = 0.2

# Work is counted in cluster costs.
_ROUND_WORK = 100_000
_COUNTING_WORK = 500_000
_TRUNK_WORK = 10_000_000
_PATIENCE = 300_000_000


def search_bytes(problem: Problem, n_clusters: int) -> int:
    """The memory for the sorted line and the first grids. Later ones are held to fixed limits."""
    n_cuts, per_point = min(len(problem), 8 * n_clusters), 96 if problem.is_weighted else 72
    return per_point * len(problem) + grid_bytes(n_cuts) + 4 * n_clusters * n_cuts * 128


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
        self._tolerance = TOLERANCE
        self._work = 0
        self._trunk: _Task | None = None
        self._next_retry = 0

    @property
    def finished(self) -> bool:
        return not self._open or self._open[0].bound >= self._cutoff

    @property
    def lower_bound(self) -> float:
        return min(self._cutoff, self._least_closed, *(task.bound for task in self._open[:1]))

    @property
    def _cutoff(self) -> float:
        return self.incumbent.cost * (1 - self._tolerance)

    @cached_property
    def _steps(self) -> Ints:
        """The positions between unequal points."""
        return np.flatnonzero(self._line.x[1:] > self._line.x[:-1]) + 1

    def run(self, gap: float = 0.0, max_rounds: float = math.inf) -> None:
        """Search to the end, or settle for a relative `gap` once that has proved to be slow."""
        with suppress(Expired):
            while not self.finished and max_rounds > 0 and not self._deadline.expired():
                successors = self._explore(self._open[0])
                heapq.heappop(self._open)
                for task in successors:
                    heapq.heappush(self._open, task)
                self._retry_trunk()
                max_rounds -= 1
                if self._work > _PATIENCE:
                    self._tolerance = max(TOLERANCE, gap * (1 - 1e-3))

    def _explore(self, task: _Task) -> list[_Task]:
        cuts, grain = self._choose_cuts(task)
        relaxation = self._relax(task.region, cuts)
        price = min(task.price, self._cutoff) if self._n_outliers else math.inf
        bracket = best_price(relaxation, price, self._cutoff)
        bound, price = max(task.bound, bracket.best.bound), bracket.best.price
        if bound >= self._cutoff:
            return []
        grid_error = self._try_paths(relaxation, bracket)
        region = relaxation.prune(price, self._cutoff)
        self._work += relaxation.work + _ROUND_WORK
        if region is None:
            return []
        if not self._n_outliers and not relaxation.is_coarse:
            self._least_closed = min(self._least_closed, bound)
            return []

        # When memory has held the grid back, it can get finer only if the region has shrunk.
        can_refine = (
            0 < grain <= task.grain or region.sizes().sum() < 0.9 * task.region.sizes().sum()
        )
        grid_matters = grid_error > _GRID_SHARE * (self._cutoff - bound) or len(bracket.paths) == 1
        task = _Task(bound, region, grain, price)
        if relaxation.is_coarse and can_refine and grid_matters:
            return [replace(task, grain=grain * _REFINEMENT)]
        if self._n_outliers and self._count(task, _COUNTING_WORK):
            return []
        if not self._trunk:
            self._trunk, self._next_retry = task, 2 * self._work + _TRUNK_WORK
        return [replace(task, region=part) for part in self._branch(region, relaxation, bracket)]

    def _choose_cuts(self, task: _Task) -> tuple[Ints, float]:
        """Cuts at the task's grain or as near as memory allows, and the largest cell's size."""
        grain = min(task.grain, _FIRST_GRAIN * self.incumbent.cost / self._n_clusters)
        cuts, largest = task.region.cuts(self._line, grain, _MAX_CUTS)
        if (excess := 2 * task.region.count(cuts) / _MAX_NODES) > 1:
            return task.region.cuts(self._line, grain, int(len(cuts) / excess))
        return cuts, largest

    def _relax(self, region: Region, cuts: Ints) -> Relaxation:
        grid = make_grid(self._line, cuts, self._deadline)
        return Relaxation(grid, region, self._n_outliers, self._deadline)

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
        n_nodes = task.region.count(self._steps) - len(task.region.layers)
        if n_nodes > min(max_work // 50, _MAX_CUTS):
            return False
        relaxation = self._relax(task.region, task.region.cuts_at(self._steps))
        limits = Limits(self._n_outliers, task.price, self._cutoff, max_work)
        try:
            bound, boundaries = count_outliers(relaxation, limits)
        except TooMuchWork:
            return False
        finally:
            self._work += relaxation.work
        if boundaries is not None:
            self.incumbent.offer(boundaries)
            self._least_closed = min(self._least_closed, bound)
        return True

    def _retry_trunk(self) -> None:
        """Give the first region that was split a few times the work done so far.

        Splitting is exponential when many choices tie, and the exact equations never are.
        """
        if self._trunk and self._n_outliers and self._work > self._next_retry and not self.finished:
            before = self._work
            if self._count(self._trunk, 4 * before):
                self._open.clear()
            self._next_retry = self._work + before
