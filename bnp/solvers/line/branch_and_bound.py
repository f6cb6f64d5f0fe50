"""The fast exact programme, for equal weights or no outliers: branch-and-bound on the boundaries.

Each round bounds a region by Lagrangian relaxation on a grid, and discards the positions that
cannot beat the incumbent. What is left gets a finer grid, or is solved by the exact count of
outliers, or is split in two.
"""

import heapq
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bnp.problem import Problem
from bnp.solvers.line.boundary_region import BoundaryRegion
from bnp.solvers.line.grid import grid_bytes, make_grid
from bnp.solvers.line.interval_lloyd import BestIntervals, count_kept
from bnp.solvers.line.lagrangian import Bracket, LagrangianRelaxation, best_multiplier
from bnp.solvers.line.pareto_fronts import CountLimits, TooMuchWork, count_outliers
from bnp.solvers.line.refusals import Expired
from bnp.solvers.line.segment_costs import Line
from pricing.execution import Deadline
from pricing.kernels import Ints

# The search is over when nothing can beat the incumbent by this share of its cost.
TOLERANCE = 3e-11

_MAX_CUTS = 600_000
_MAX_NODES = 16_000_000
# A cell's size is its weight × width². The first is a share of the incumbent's cost per cluster.
_FIRST_CELL_SIZE = 1 / 16
_REFINEMENT = 1 / 24
# Refine if the grid explains this share of the gap; the rest is the duality gap.
_GRID_SHARE = 0.2

# Work is counted in cluster costs.
_ROUND_WORK = 100_000
_COUNTING_WORK = 500_000
_RETRY_WORK = 10_000_000
# After this much work, the search accepts the gap that it was given.
_EXACT_WORK_LIMIT = 300_000_000


def search_bytes(problem: Problem, n_clusters: int) -> int:
    """The memory for the sorted line and the first grids. Later ones are held to fixed limits."""
    n_cuts, per_point = min(len(problem), 8 * n_clusters), 96 if problem.is_weighted else 72
    return per_point * len(problem) + grid_bytes(n_cuts) + 4 * n_clusters * n_cuts * 128


@dataclass(frozen=True, order=True)
class _OpenRegion:
    bound: float
    region: BoundaryRegion = field(compare=False)
    cell_size: float = field(compare=False)
    multiplier: float = field(compare=False)


class BranchAndBound:
    """Best-first search over regions. `incumbent` and `lower_bound` are valid at any time."""

    def __init__(self, line: Line, n_clusters: int, n_outliers: int, deadline: Deadline) -> None:
        self._line, self._deadline = line, deadline
        self._n_clusters, self._n_outliers = n_clusters, n_outliers
        self.incumbent = BestIntervals(line, n_clusters, n_outliers)
        multiplier = 3 * self.incumbent.cost / len(line.x) if n_outliers else math.inf
        whole = BoundaryRegion.whole(len(line.x), n_clusters, n_outliers)
        self._open = [_OpenRegion(0.0, whole, math.inf, multiplier)]
        self._least_closed = math.inf
        self._tolerance = TOLERANCE
        self._work = 0
        self._first_split: _OpenRegion | None = None
        self._next_retry = 0

    @property
    def finished(self) -> bool:
        return not self._open or self._open[0].bound >= self._cutoff

    @property
    def lower_bound(self) -> float:
        return min(self._cutoff, self._least_closed, *(first.bound for first in self._open[:1]))

    @property
    def _cutoff(self) -> float:
        return self.incumbent.cost * (1 - self._tolerance)

    @cached_property
    def _group_edges(self) -> Ints:
        """The positions between unequal points."""
        return np.flatnonzero(self._line.x[1:] > self._line.x[:-1]) + 1

    def run(self, gap: float = 0.0, max_rounds: float = math.inf) -> None:
        """Search to the end, or settle for a relative `gap` once that has proved to be slow."""
        with suppress(Expired):
            while not self.finished and max_rounds > 0 and not self._deadline.expired():
                successors = self._explore(self._open[0])
                heapq.heappop(self._open)
                for successor in successors:
                    heapq.heappush(self._open, successor)
                self._retry_first_split()
                max_rounds -= 1
                if self._work > _EXACT_WORK_LIMIT:
                    self._tolerance = max(TOLERANCE, gap * (1 - 1e-3))

    def _explore(self, current: _OpenRegion) -> list[_OpenRegion]:
        cuts, cell_size = self._choose_cuts(current)
        relaxation = self._relax(current.region, cuts)
        multiplier = min(current.multiplier, self._cutoff) if self._n_outliers else math.inf
        bracket = best_multiplier(relaxation, multiplier, self._cutoff)
        bound, multiplier = max(current.bound, bracket.best.bound), bracket.best.multiplier
        if bound >= self._cutoff:
            return []
        grid_error = self._offer_paths(relaxation, bracket)
        region = relaxation.prune(multiplier, self._cutoff)
        self._work += relaxation.work + _ROUND_WORK
        if region is None:
            return []
        if not self._n_outliers and not relaxation.is_coarse:
            self._least_closed = min(self._least_closed, bound)
            return []

        # A grid that was limited by memory can get finer only if the region has shrunk.
        can_refine = (
            0 < cell_size <= current.cell_size
            or region.sizes().sum() < 0.9 * current.region.sizes().sum()
        )
        grid_matters = grid_error > _GRID_SHARE * (self._cutoff - bound) or len(bracket.paths) == 1
        current = _OpenRegion(bound, region, cell_size, multiplier)
        if relaxation.is_coarse and can_refine and grid_matters:
            return [replace(current, cell_size=cell_size * _REFINEMENT)]
        if self._n_outliers and self._solve_by_counting(current, _COUNTING_WORK):
            return []
        if not self._first_split:
            self._first_split, self._next_retry = current, 2 * self._work + _RETRY_WORK
        return [replace(current, region=part) for part in self._branch(region, relaxation, bracket)]

    def _choose_cuts(self, current: _OpenRegion) -> tuple[Ints, float]:
        """Cuts as near to the wanted cell size as memory allows, and the largest cell's size."""
        cell_size = min(
            current.cell_size, _FIRST_CELL_SIZE * self.incumbent.cost / self._n_clusters
        )
        cuts, largest = current.region.cuts(self._line, cell_size, _MAX_CUTS)
        if (excess := 2 * current.region.count(cuts) / _MAX_NODES) > 1:
            return current.region.cuts(self._line, cell_size, int(len(cuts) / excess))
        return cuts, largest

    def _relax(self, region: BoundaryRegion, cuts: Ints) -> LagrangianRelaxation:
        grid = make_grid(self._line, cuts, self._deadline)
        return LagrangianRelaxation(grid, region, self._n_outliers, self._deadline)

    def _offer_paths(self, relaxation: LagrangianRelaxation, bracket: Bracket) -> float:
        """Offer the paths to the incumbent. Returns how far the grid understates their cost."""
        positions, error = relaxation.grid.positions, 0.0
        for path in bracket.paths:
            boundaries = positions[path.nodes].round().astype(np.int64)
            understated = self.incumbent.offer(boundaries) - path.cost
            if self._n_outliers:
                dropped = len(self._line.x) - count_kept(boundaries)
                understated += bracket.best.multiplier * (dropped - path.spent)
            error = max(error, understated)
        return error

    def _branch(
        self, region: BoundaryRegion, relaxation: LagrangianRelaxation, bracket: Bracket
    ) -> list[BoundaryRegion]:
        """Separate the two paths that bracket the budget, where they differ most."""
        under = relaxation.grid.positions[bracket.under.nodes]
        apart = relaxation.grid.positions[bracket.over.nodes] - under
        boundary = int(np.abs(apart).argmax())
        if abs(apart[boundary]) >= 1:
            share = min(max(bracket.share(self._n_outliers), 0.25), 0.75)
            parts = region.split(boundary + 1, int(under[boundary] + share * apart[boundary]))
            if len(parts) == 2:
                return parts
        return region.halve()

    def _solve_by_counting(self, current: _OpenRegion, max_work: int) -> bool:
        """Solve a region by the exact count. Returns False if that takes too much work."""
        n_nodes = current.region.count(self._group_edges) - len(current.region.layers)
        if n_nodes > min(max_work // 50, _MAX_CUTS):
            return False
        relaxation = self._relax(current.region, current.region.cuts_at(self._group_edges))
        limits = CountLimits(self._n_outliers, current.multiplier, self._cutoff, max_work)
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

    def _retry_first_split(self) -> None:
        """Retry the exact count on the first region that was split, with more work allowed.

        Splitting takes exponential time when many choices tie, and the exact count never does.
        """
        if (
            self._first_split
            and self._n_outliers
            and self._work > self._next_retry
            and not self.finished
        ):
            before = self._work
            if self._solve_by_counting(self._first_split, 4 * before):
                self._open.clear()
            self._next_retry = self._work + before
