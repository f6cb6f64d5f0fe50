"""Where column generation starts at the root: from the incumbent or, on large data, from cells.

Each *level* merges near points into cells, finer than those before, and solves their root from the
last level's duals. So most rounds, and most of the search for a better clustering, cost little.
No bound of a level ever counts.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bnp.options import Options, fastest_pricer
from bnp.problem import OUTLIER, Problem, column_centres
from bnp.runtime.clock import Share
from bnp.runtime.progress import Progress
from bnp.solvers.heuristics.lloyd import MANY_POINTS, lloyd
from bnp.solvers.tree.search import Search, Visit
from master.coarsening import Cells, coarse_start, extend, make_cells
from master.column_generation import ColumnGeneration
from master.interface import Estimate, NodeResult
from master.proximal.solver import ProximalMaster
from master.proximal.step import duals_between
from master.restricted import Columns, WarmStart
from master.schedule import ProofWork
from pricing.exact import PRICERS
from pricing.execution import Deadline
from pricing.kernels import Floats
from pricing.subproblem import PricerResult, SearchBox, Subproblem


def start_from_incumbent(search: Search, pi: Floats | None) -> WarmStart:
    """The incumbent's columns, and duals that suit them unless there are some already."""
    root, best = search.root.node, search.incumbent.best
    centres = column_centres(search.problem, best)
    if pi is None or pi.mean() > 1e3:  # duals on another scale would only mislead
        costs = (root.items.distance_costs(centre[None])[0] for centre in centres)
        labels = best.labels[root.items.a_point]
        pi = duals_between(costs, root.items.weights, labels) + root.items.inner_costs
    else:
        pi = root.items.total(pi)
    pi, _, nu = root.cap(pi, np.zeros(0))
    columns = Columns(centres, best.labels == np.arange(len(best.centres))[:, None])
    return WarmStart(root.items.spread(pi), nu, columns, np.ones(len(columns)), math.inf)


def may_coarsen(problem: Problem, options: Options) -> bool:
    params = options.params.coarsening
    is_suited = problem.dimension <= params.most_axes and not (problem.medoids or problem.rules)
    fewest = max(params.fewest_points, params.fewest_points_per_cluster * problem.n_clusters)
    is_wanted = options.master == "proximal" and options.method != "sdp"
    return is_suited and is_wanted and len(problem) >= fewest


def start_from_cells(search: Search) -> WarmStart | None:
    """Solve each level, and improve the incumbent from the last. None if no level was solved."""
    root, params = search.root.node, search.run.options.params.coarsening
    share = Share(search.run.deadline, params.share_of_time)
    centres, start = search.incumbent.best.centres, None
    for cells in _cells_of_each_level(search):
        level = _Level(search, cells, centres, share)
        if level.incumbent.best.cost > 0 and (result := level.solve(start)):
            y = (level.incumbent.best.labels == OUTLIER).astype(np.float64)
            gap = params.first_gap * cells.spread
            start = extend(cells, level.root.node, result, y, gap, root)
            search.was_searched_coarsely = True
        search.run.progress.absorb(level.run.progress)
        centres = level.incumbent.best.centres
        if share.expired():
            break
    search.incumbent.descend(centres)
    if start is None:
        search.incumbent.search(effort=1)
    return start


def _cells_of_each_level(search: Search) -> Iterator[Cells]:
    root, cost = search.root.node, search.incumbent.best.cost
    params = search.run.options.params.coarsening
    most_spread = params.first_spread * cost / root.n_clusters
    while len(cells := make_cells(root, most_spread)) * params.least_saving <= len(root.items):
        yield cells
        if cells.spread <= params.last_spread * search.gap * cost:
            return
        most_spread /= params.refinement


class _Level(Search):
    """The root of the cells' problem. It is solved only as closely as they fit the points."""

    def __init__(self, fine: Search, cells: Cells, centres: Floats, share: Deadline) -> None:
        run, root = fine.run, fine.root.node
        weights, costs = cells.weights * cells.scale, cells.outlier_costs
        problem = Problem(cells.positions, weights, costs, root.n_clusters, root.budget)
        misfit = cells.spread / fine.incumbent.best.cost
        gap = min(max(0.3 * fine.gap, run.options.params.coarsening.tolerance * misfit), 0.5)
        own = replace(
            run, options=replace(run.options, gap=gap, callback=None), progress=Progress()
        )
        labels = lloyd(problem, centres, run.deadline, tolerance=1e-3 * gap).labels
        super().__init__(replace(fine.normalised, problem=problem), labels, own)
        self.was_searched_coarsely = fine.was_searched_coarsely and len(cells) >= MANY_POINTS
        self._cells, self._fine_root, self._share, self._n_reviews = cells, root, share, 0

    def solve(self, start: WarmStart | None) -> NodeResult | None:
        """Go on from a start for all the points, until converged or out of its share of time."""
        if start is None:
            self.incumbent.search(effort=1)
            self.root.leaf.warm_start = start_from_incumbent(self, None)
        else:
            self.root.leaf.warm_start = coarse_start(self._cells, start, self._fine_root)
        result = next(self._bound(self.root, self._make_bounder()), None)
        if result and not self._share.expired():
            incumbent, enough = self.incumbent, result.estimate.value * (1 + self.gap / 2)
            if incumbent.best.cost > enough or not self.was_searched_coarsely:
                incumbent.round(self.root.node.items, result.solution)
                incumbent.cross_over(result.solution)
            if not self.was_searched_coarsely:
                incumbent.evolve(result.solution, until=enough)
        return result

    def _make_bounder(self) -> ColumnGeneration:
        params = self.run.options.params
        is_small = len(self.problem) <= params.coarsening.most_cells_to_price_exactly
        return ColumnGeneration(
            partial(ProximalMaster, params=params.proximal),
            PRICERS[fastest_pricer(self.problem)] if is_small else _trust_the_heuristic,
            self.make_context(),
            replace(params.pricing, rounds_per_estimate=1),
            ProofWork(params.pricing.first_work_limit),
        )

    def _review(self, visit: Visit, estimate: Estimate) -> None:
        if self._n_reviews % self.run.options.params.pricing.rounds_per_estimate == 0:
            super()._review(visit, estimate)
        self._n_reviews += 1
        target = min(self.cutoff, estimate.value * (1 - self.gap))
        visit.goal.target = 0.0 if self._share.expired() else target

    def _publish(self) -> None:
        """Its bounds are only guesses."""


def _trust_the_heuristic(subproblem: Subproblem, search: SearchBox, _: Deadline) -> PricerResult:
    return PricerResult(subproblem.items.positions[:0], search.best)
