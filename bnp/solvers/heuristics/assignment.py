"""The cheapest assignment of the items to given centres that obeys the rules.

It is a transportation problem, with side constraints for conflicts and unequal sizes. A price for
each cluster, and one for the budget, settles most items. An integer programme settles the rest.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from bnp.problem import OUTLIER, Infeasible, Problem, tree_node
from pricing.decisions import Decisions
from pricing.execution import Deadline
from pricing.kernels import Bools, Floats, Ints
from pricing.rules import column_rules

_FEWEST_ARCS, _ARCS_IN_CONFLICT = 150, 3
_NODES, _GAP = 30, 1e-6
_SOLVED, _INFEASIBLE = 0, 2


class Assigner:
    """Its labels are by item, with K for an outlier. It keeps its prices from call to call."""

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        self._problem, self._deadline = problem, deadline
        self._root = root = tree_node(problem, Decisions())
        self.items = root.items
        self._rules = column_rules(problem.rules, root.items.sizes, root.items.conflicts.edges)
        k, sizes = problem.n_clusters, self._rules.sizes.astype(np.float64)
        # The last row is the budget, which an item fills by its outlier cost.
        self._loads = [sizes] * k + [root.outlier_costs]
        self._least = np.append(np.full(k, self._rules.least), 0.0)
        self._most = np.append(np.full(k, self._rules.most), root.budget)
        self._prices = np.zeros(k + 1)

    def to_points(self, labels: Ints) -> Ints:
        named = np.where(labels == self._problem.n_clusters, OUTLIER, labels)
        return np.append(named, OUTLIER)[self.items.of_point]

    def obeys(self, labels: Ints) -> bool:
        problem, by_point = self._problem, self.to_points(labels)
        is_broken = problem.rules.broken_by(by_point, problem.n_clusters)
        return not is_broken and problem.affords(by_point == OUTLIER)

    def priced(self, centres: Floats, n_sweeps: int) -> Floats:
        """The (K + 1, items) costs with the prices, after improving those one at a time."""
        outlier = np.where(self._root.droppable, 0.0, np.inf)
        costs = np.vstack([self.items.distance_costs(centres), outlier])
        reduced = costs + self._prices[:, None] * np.array(self._loads)
        for _ in range(n_sweeps):
            before = reduced.argmin(axis=0)
            for k, loads in enumerate(self._loads):
                if self._least[k] > 0 or self._most[k] < loads.sum():
                    reduced[k] = np.inf
                    self._prices[k] = self._best_price(k, reduced.min(axis=0), costs[k])
                    reduced[k] = costs[k] + self._prices[k] * loads
            if (reduced.argmin(axis=0) == before).all() or self._deadline.expired():
                break
        return reduced

    def assign(self, centres: Floats, known: Ints | None = None) -> Ints | None:
        """Labels that obey the rules, if any are found. `known` ones are among those tried."""
        reduced = self.priced(centres, n_sweeps=12)
        labels = reduced.argmin(axis=0)
        loads = np.array([loads[labels == k].sum() for k, loads in enumerate(self._loads)])
        limits = np.where(self._prices > 0, self._most, self._least)
        if (np.abs(loads - limits)[self._prices != 0] < 1e-9).all() and self.obeys(labels):
            return labels

        costs = reduced - self._prices[:, None] * np.array(self._loads)
        regrets = reduced - reduced.min(axis=0)
        arcs = np.zeros(regrets.shape, dtype=np.bool_)
        in_conflict = self.items.conflicts.items
        arcs[np.argsort(regrets[:, in_conflict], axis=0)[:_ARCS_IN_CONFLICT], in_conflict] = True
        if known is not None:
            arcs[known, np.arange(len(known))] = True
        excess = np.maximum(loads - self._most, self._least - loads)[:-1].clip(min=0).sum()
        n_arcs = len(labels) + _FEWEST_ARCS + 8 * int(excess)
        for _ in range(3):
            limit = np.partition(regrets.ravel(), (n := min(n_arcs, regrets.size - 1)))[n]
            arcs = (arcs | (regrets <= limit)) & np.isfinite(regrets)
            found, is_proved = self._solve(costs, arcs, _NODES)
            if found is not None or not is_proved or n_arcs >= regrets.size:
                return found
            n_arcs = len(labels) + 5 * (n_arcs - len(labels))
        return None

    def any_labels(self) -> Ints | None:
        """Labels that obey the rules; None if time runs out. Raises `Infeasible` if none do."""
        arcs = np.vstack(
            [np.ones((len(self._prices) - 1, len(self.items)), np.bool_), self._root.droppable]
        )
        n_nodes = 100
        while not self._deadline.expired():  # a call cannot be interrupted, so they grow slowly
            found, is_proved = self._solve(np.zeros(arcs.shape), arcs, n_nodes)
            if is_proved and found is None:
                names, k = " and ".join(self._problem.rules.names), self._problem.n_clusters
                raise Infeasible(
                    f"the rules cannot be met: no clustering with K = {k:,} and "
                    f"M = {self._problem.budget:.12g} obeys {names}"
                )
            if found is not None:
                return found
            n_nodes *= 2
        return None

    def _best_price(self, k: int, elsewhere: Floats, here: Floats) -> float:
        """The price at which the row's load meets its limit, midway between two items."""
        loads = self._loads[k]
        counts = (loads > 0) & np.isfinite(here) & np.isfinite(elsewhere)
        fixed, loads = loads[np.isinf(elsewhere)].sum(), loads[counts]
        margins = (elsewhere[counts] - here[counts]) / loads
        load = fixed + loads[margins > 0].sum()
        if self._least[k] <= load <= self._most[k] or not len(margins):
            return 0.0
        order = np.argsort(-margins)
        limit = np.clip(load, self._least[k], self._most[k]) - fixed
        n_taken = np.searchsorted(np.cumsum(loads[order]), limit, side="right")
        return float(margins[order[np.clip([n_taken - 1, n_taken], 0, len(order) - 1)]].mean())

    def _solve(self, costs: Floats, arcs: Bools, n_nodes: int) -> tuple[Ints | None, bool]:
        """The best labels found among the `arcs`, and whether the search ran to its end."""
        is_free = arcs.sum(axis=0) > 1
        is_free[self.items.conflicts.items] = is_free[0] = True
        labels = arcs.argmax(axis=0)
        rows, items = np.nonzero(arcs & is_free)
        constraints = self._constraints(rows, items, np.where(is_free, -1, labels))
        objective = (costs - np.where(arcs, costs, np.inf).min(axis=0))[rows, items]
        objective /= np.median(objective[objective > 0]) if objective.any() else 1.0
        while not self._deadline.expired():
            # Presolve has called feasible problems infeasible, so a proof does without it.
            options: Any = {
                "node_limit": n_nodes,
                "mip_rel_gap": _GAP,
                "presolve": bool(objective.any()),
            }
            if math.isfinite(seconds := self._deadline.remaining()):
                options["time_limit"] = seconds
            solved = milp(
                np.minimum(objective, 1e9),
                integrality=np.ones(len(rows), dtype=np.int64),
                bounds=Bounds(0, 1),
                constraints=constraints,
                options=options,
            )
            if solved.x is None:
                return None, solved.status == _INFEASIBLE
            is_taken = solved.x > 0.5
            labels[items[is_taken]] = rows[is_taken]
            if self.obeys(labels):
                return labels, solved.status == _SOLVED
            # These outliers fit the budget only within the solver's tolerance.
            is_outlier = is_taken & (rows == len(arcs) - 1)
            constraints.append(LinearConstraint(is_outlier[None], ub=is_outlier.sum() - 1))
        return None, False

    def _constraints(self, rows: Ints, items: Ints, fixed: Ints) -> list[LinearConstraint]:
        """On the arcs from `items` to `rows`. The other items have their `fixed` labels."""
        arcs, n_rows = np.arange(len(rows)), len(self._prices)
        once = csr_array((np.ones(len(rows)), (np.unique(items, return_inverse=True)[1], arcs)))
        scales = np.append(np.ones(n_rows - 1), self._root.budget or 1.0)
        taken = np.array([loads[fixed == k].sum() for k, loads in enumerate(self._loads)])
        amounts = np.array(self._loads)[rows, items] / scales[rows]
        loads = csr_array((amounts, (rows, arcs)), shape=(n_rows, len(rows)))

        arc_of = np.full((n_rows, len(fixed)), -1)
        arc_of[rows, items] = arcs
        pairs = arc_of[:-1, self._rules.edges].reshape(-1, 2)
        pairs = pairs[pairs.min(axis=1, initial=len(rows)) >= 0]
        places = np.repeat(np.arange(len(pairs)), 2), pairs.ravel()
        apart = csr_array((np.ones(pairs.size), places), shape=(len(pairs), len(rows)))
        return [
            LinearConstraint(once, 1, 1),
            LinearConstraint(loads, (self._least - taken) / scales, (self._most - taken) / scales),
            LinearConstraint(apart, ub=1),
        ]
