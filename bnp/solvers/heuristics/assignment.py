"""A cheap assignment of the items to given centres that obeys the rules.

It is a transportation problem, with side constraints for conflicts and unequal sizes. A price for
each cluster, and one for the budget, settles most items. A construction settles the rest, and a
small LP among the items that are nearly tied improves on that.
"""

import numpy as np

from bnp.problem import OUTLIER, NothingFound, Problem, tree_node
from bnp.solvers.heuristics.bisection import equal_cells
from bnp.solvers.heuristics.candidates import Candidates, Costs, costs_of, find_candidates
from bnp.solvers.heuristics.construction import choose_outliers, construct
from bnp.solvers.heuristics.limits import limits_of
from bnp.solvers.heuristics.prices import improve_prices, priced_costs
from bnp.solvers.heuristics.repair import Repair
from bnp.solvers.heuristics.transportation import MOST_ARCS, solve_transportation
from pricing.decisions import Decisions
from pricing.execution import Deadline
from pricing.kernels import Floats, Ints

_FEWEST_ARCS, _ARCS_IN_CONFLICT = 150, 3
_PRICING_STEPS, _SWEEPS, _QUICK_SWEEPS = 80, 400, 50
_FIRST_DETAIL, _FIRST_NODES = 32, 50
# SCIP cannot be stopped within an LP, so a larger programme than this waits for a long search.
_FIRST_SIZE = 10_000


class Assigner:
    """Its labels are by item, with K for an outlier. It keeps its prices from call to call."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._rng = problem, rng
        self.items = tree_node(problem, Decisions()).items
        self.limits = limits_of(problem, self.items)
        self._prices = np.zeros(problem.n_clusters + 1)
        self.uses_prices = len(self.items) * problem.n_clusters > _FEWEST_ARCS  # or the LP has all
        self.was_exact = False  # whether a programme settled the last assignment

    def to_points(self, labels: Ints) -> Ints:
        named = np.where(labels == self._problem.n_clusters, OUTLIER, labels)
        return np.append(named, OUTLIER)[self.items.of_point]

    def obeys(self, labels: Ints) -> bool:
        if self.limits.excess(labels) or self.limits.has_clash(labels):
            return False
        return self._problem.affords(self.to_points(labels) == OUTLIER)

    def costs_at(self, centres: Floats, n_steps: int, deadline: Deadline) -> Costs | None:
        """The costs, after some steps towards the best prices. None if time runs out first."""
        limits = self.limits
        candidates = find_candidates(self.items, limits.sizes, centres, self._prices, deadline)
        if candidates is None:
            return None
        has_limits = self._problem.rules.has_sizes or limits.droppable.any()
        if has_limits and self.uses_prices and n_steps and not deadline.expired():
            self._prices = improve_prices(limits, candidates, self._prices, n_steps, deadline)
        return priced_costs(limits, candidates, self._prices)

    def assign(
        self, centres: Floats, known: Ints | None, deadline: Deadline, *, may_branch: bool
    ) -> Ints | None:
        """Labels that obey the rules, if any are found. `known` ones are among those tried."""
        if (costs := self.costs_at(centres, _PRICING_STEPS, deadline)) is None:
            return None
        plain = self._unpriced(costs.candidates)
        self.was_exact = True
        if self.obeys(labels := plain.cheapest()):
            return labels
        tried = [self.constructed(costs, deadline) if known is None else known]
        if not deadline.expired():
            arcs = self._arcs(costs, plain, tried[0])
            rounded, is_integral = solve_transportation(self.limits, *arcs, may_branch, deadline)
            if rounded is not None and is_integral and self.obeys(rounded):
                return rounded
            if rounded is not None:
                self._repair().run(self.limits, costs, rounded, _SWEEPS, deadline)
                tried.append(rounded)
        self.was_exact = False
        if known is not None and not deadline.expired():
            tried.append(self.constructed(costs, deadline))
        found = [labels.copy() for labels in tried if self.obeys(labels)]
        for labels in found:
            self._repair().polish(self.limits, plain, labels)
        return min(found, key=lambda labels: costs_of(plain, labels).sum(), default=None)

    def constructed(self, costs: Costs, deadline: Deadline) -> Ints:
        """Labels that follow the costs, and obey the rules unless those are hard to meet."""
        dropped = choose_outliers(self.limits, costs.priced[:, :-1].min(axis=1))
        return construct(self.limits, costs, dropped, self._repair(), _SWEEPS, deadline)

    def quick_labels(self, deadline: Deadline) -> Ints:
        """Like `constructed`, from cells of equal size, so that no centres are needed."""
        return self._from_cells(self._repair(weighs_costs=False), deadline)[0]

    def any_labels(self, deadline: Deadline) -> Ints | None:
        """Labels that obey the rules; None if time runs out. Raises `Infeasible` if none do.

        Repair and the integer programme take turns, each with twice the effort of its last.
        """
        from bnp.solvers.heuristics.feasibility import Relaxation  # SCIP is slow to load

        limits, repair, detail = self.limits, self._repair(weighs_costs=False), _FIRST_DETAIL
        labels, costs = self._from_cells(repair, deadline)
        n_failures = 0
        while not self.obeys(labels):
            if deadline.expired():
                return None
            # The conflicts that repair finds hardest are the likeliest to be infeasible.
            penalties = np.bincount(limits.edges.ravel(), np.repeat(repair.edge_penalties, 2))
            hardest = np.argsort(-penalties, kind="stable")[: np.count_nonzero(penalties)]
            relaxation = Relaxation(self._problem, self.items, limits, hardest, detail)
            found = None
            if relaxation.size <= _FIRST_SIZE + (_FIRST_NODES << n_failures):
                found = relaxation.solve(_FIRST_NODES << n_failures, deadline)
            if found is not None and self.obeys(found):
                return found
            if found is not None and detail >= len(labels):
                raise NothingFound(
                    "no clustering that obeys the rules was found, since the outliers that they "
                    "need pass the budget by a rounding error; raise the budget a little"
                )
            n_failures, detail = n_failures + (found is None), detail * (1 if found is None else 2)
            repair.run(
                limits, costs, labels, _SWEEPS << 3 * bool(n_failures) + n_failures, deadline
            )
        return labels

    def _from_cells(self, repair: Repair, deadline: Deadline) -> tuple[Ints, Costs]:
        limits, k = self.limits, self._problem.n_clusters
        cells = equal_cells(self.items, k, np.ones(len(self.items), dtype=np.bool_))
        if (dropped := choose_outliers(limits, cells.costs[:, 0])).any():
            cells = equal_cells(self.items, k, ~dropped)
        costs = self._unpriced(cells)
        return construct(limits, costs, dropped, repair, _QUICK_SWEEPS, deadline), costs

    def _unpriced(self, candidates: Candidates) -> Costs:
        return priced_costs(self.limits, candidates, np.zeros_like(self._prices))

    def _repair(self, *, weighs_costs: bool = True) -> Repair:
        return Repair(self.limits, self._rng, weighs_costs=weighs_costs)

    def _arcs(self, costs: Costs, plain: Costs, known: Ints) -> tuple[Ints, Ints, Floats]:
        """The items, clusters and costs of the `known` arcs, and of those of least regret."""
        n_items, in_conflict = len(known), self.items.conflicts.items
        regrets = costs.priced - costs.priced.min(axis=1, keepdims=True)
        n_extra = _FEWEST_ARCS + 2 * len(self._prices) + 4 * self.limits.excess(costs.cheapest())
        n_arcs = min(n_items + min(n_extra, MOST_ARCS // 3), regrets.size)
        is_arc = regrets <= np.partition(regrets.ravel(), n_arcs - 1)[n_arcs - 1]
        is_arc[in_conflict[:, None], np.argsort(regrets[in_conflict])[:, :_ARCS_IN_CONFLICT]] = True
        items, slots = np.nonzero(is_arc & np.isfinite(regrets))
        clusters = costs.clusters_at(items, slots)
        is_new = clusters != known[items]
        return (
            np.append(np.arange(n_items), items[is_new]),
            np.append(known, clusters[is_new]),
            np.append(costs_of(plain, known), plain.priced[items, slots][is_new]),
        )
