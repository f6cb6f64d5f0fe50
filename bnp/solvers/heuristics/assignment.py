"""The cheapest assignment of the items to given centres that obeys the rules.

It is a transportation problem, with side constraints for conflicts and unequal sizes. A price for
each cluster, and one for the budget, settles most items. An integer programme settles the rest.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp, minimize
from scipy.sparse import csr_array

from bnp.problem import OUTLIER, Infeasible, Problem, tree_node
from pricing.chords import lesser
from pricing.decisions import Decisions
from pricing.execution import Deadline
from pricing.kernels import Bools, Floats, Ints, kernel
from pricing.rules import column_rules

_FEWEST_ARCS, _ARCS_IN_CONFLICT = 150, 3
_NODES, _GAP = 30, 1e-6
_PRICING_STEPS, _SMOOTHING = 80, 0.3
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
        self._loads = np.array([sizes] * k + [root.outlier_costs / (root.budget or 1.0)])
        self._least = np.append(np.full(k, self._rules.least), 0.0)
        self._most = np.append(np.full(k, self._rules.most), float(root.budget > 0))
        self._prices = np.zeros(k + 1)

    def to_points(self, labels: Ints) -> Ints:
        named = np.where(labels == self._problem.n_clusters, OUTLIER, labels)
        return np.append(named, OUTLIER)[self.items.of_point]

    def obeys(self, labels: Ints) -> bool:
        problem, by_point = self._problem, self.to_points(labels)
        is_broken = problem.rules.broken_by(by_point, problem.n_clusters)
        return not is_broken and problem.affords(by_point == OUTLIER)

    def costs_at(self, centres: Floats) -> Floats:
        """(K + 1, items)."""
        outlier = np.where(self._root.droppable, 0.0, np.inf)
        return np.vstack([self.items.distance_costs(centres), outlier])

    def priced(self, costs: Floats, n_steps: int) -> Floats:
        """The costs with the prices, after some steps of L-BFGS on a smoothed dual."""
        loads, n_rows, n_items = self._loads, *costs.shape
        unit = float(np.median(costs[:-1].min(axis=0))) or float(costs[:-1].min(axis=0).mean())
        if not unit or costs.size <= n_items + _FEWEST_ARCS or self._deadline.expired():
            return costs
        # Each price is in units that move an item's cost by about `unit`.
        scales = unit / np.maximum(np.median(loads, axis=1), 1 / n_items)
        width, taken = unit * _SMOOTHING * (n_rows / n_items) ** 0.5, np.zeros(n_rows)

        def dual(parts: Floats) -> tuple[float, Floats]:
            charges, rewards = parts.reshape(2, -1) * scales
            value = _soft_assignment(costs, loads, charges - rewards, width, taken)
            value += rewards @ self._least - charges @ self._most
            slopes = np.concatenate([(taken - self._most) * scales, (self._least - taken) * scales])
            return -value / (unit * n_items), -slopes / (unit * n_items)

        start = np.concatenate([self._prices / scales, -self._prices / scales]).clip(min=0)
        options: Any = {"maxfun": n_steps, "maxiter": n_steps, "gtol": 0.2 / n_items, "ftol": 0}
        parts = minimize(
            dual, start, method="L-BFGS-B", jac=True, bounds=Bounds(0, 1e6), options=options
        ).x
        self._prices = (parts[:n_rows] - parts[n_rows:]) * scales
        return costs + self._prices[:, None] * loads

    def assign(self, centres: Floats, known: Ints | None = None) -> Ints | None:
        """Labels that obey the rules, if any are found. `known` ones are among those tried."""
        costs = self.costs_at(centres)
        if self.obeys(labels := costs.argmin(axis=0)):
            return labels
        reduced = self.priced(costs, _PRICING_STEPS)
        labels = reduced.argmin(axis=0)
        loads = self._loads_of(labels)
        regrets = reduced - reduced.min(axis=0)
        arcs = np.zeros(regrets.shape, dtype=np.bool_)
        in_conflict = self.items.conflicts.items
        arcs[np.argsort(regrets[:, in_conflict], axis=0)[:_ARCS_IN_CONFLICT], in_conflict] = True
        if known is not None:
            arcs[known, np.arange(len(known))] = True
        excess = np.maximum(loads - self._most, self._least - loads)[:-1].clip(min=0).sum()
        n_arcs = len(labels) + _FEWEST_ARCS + 4 * int(excess)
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
                rules, k = self._problem.rules, self._problem.n_clusters
                raise Infeasible(
                    f"the rules cannot be met: no clustering with K = {k:,} and "
                    f"M = {self._problem.budget:.12g} obeys {rules}"
                )
            if found is not None:
                return found
            n_nodes *= 2
        return None

    def _loads_of(self, labels: Ints) -> Floats:
        return np.array([loads[labels == k].sum() for k, loads in enumerate(self._loads)])

    def _solve(self, costs: Floats, arcs: Bools, n_nodes: int) -> tuple[Ints | None, bool]:
        """The best labels found among the `arcs`, and whether the search ran to its end."""
        is_free = arcs.sum(axis=0) > 1
        is_free[self.items.conflicts.items] = is_free[0] = True
        labels = arcs.argmax(axis=0)
        rows, items = np.nonzero(arcs & is_free)
        constraints = self._constraints(rows, items, np.where(is_free, -1, labels))
        objective = (costs - np.where(arcs, costs, np.inf).min(axis=0))[rows, items]
        objective /= np.median(objective[objective > 0]) if objective.any() else 1.0
        is_integer = False  # a transportation problem needs only its LP
        while not self._deadline.expired():
            # Presolve has called feasible problems infeasible, so a proof does without it.
            presolve = is_integer and bool(objective.any())
            options: Any = {"node_limit": n_nodes, "mip_rel_gap": _GAP, "presolve": presolve}
            if math.isfinite(seconds := self._deadline.remaining()):
                options["time_limit"] = seconds
            solved = milp(
                np.minimum(objective, 1e9),
                integrality=np.full(len(rows), int(is_integer)),
                bounds=Bounds(0, 1),
                constraints=constraints,
                options=options,
            )
            if solved.x is None:
                return None, solved.status == _INFEASIBLE
            is_taken = solved.x > 0.5
            if not is_integer and np.abs(solved.x - is_taken).max() > 1e-9:
                is_integer = True
                continue
            labels[items[is_taken]] = rows[is_taken]
            if self.obeys(labels):
                return labels, solved.status == _SOLVED
            constraints.append(self._cover_cut(labels, np.where(rows == len(arcs) - 1, items, -1)))
        return None, False

    def _cover_cut(self, labels: Ints, dropping: Ints) -> LinearConstraint:
        """Rule out outliers that fit the budget only within the solver's tolerance.

        If the costliest of them are dropped, fewer of the rest can be, or of any others that cost
        as much. `dropping` gives the item that each arc drops, or -1.
        """
        costs, dropped = self._root.outlier_costs, np.flatnonzero(labels == len(self._prices) - 1)
        dropped = dropped[np.argsort(-costs[dropped], kind="stable")]
        n_fitting = np.searchsorted(np.cumsum(costs[dropped]), self._root.budget, side="right")
        cover = dropped[: n_fitting + 1]
        terms = (costs >= costs[cover[-1]]).astype(np.float64)
        terms[cover[costs[cover] > costs[cover[-1]]]] = len(costs)
        fixed = np.setdiff1d(dropped, dropping)
        most = terms[cover].sum() - 1 - terms[fixed].sum()
        return LinearConstraint(np.append(terms, 0)[dropping][None], ub=most)

    def _constraints(self, rows: Ints, items: Ints, fixed: Ints) -> list[LinearConstraint]:
        """On the arcs from `items` to `rows`. The other items have their `fixed` labels."""
        arcs, n_rows = np.arange(len(rows)), len(self._prices)
        once = csr_array((np.ones(len(rows)), (np.unique(items, return_inverse=True)[1], arcs)))
        loads = csr_array((self._loads[rows, items], (rows, arcs)), shape=(n_rows, len(rows)))
        taken = self._loads_of(fixed)

        arc_of = np.full((n_rows, len(fixed)), -1)
        arc_of[rows, items] = arcs
        pairs = arc_of[:-1, self._rules.edges].reshape(-1, 2)
        pairs = pairs[pairs.min(axis=1, initial=len(rows)) >= 0]
        places = np.repeat(np.arange(len(pairs)), 2), pairs.ravel()
        apart = csr_array((np.ones(pairs.size), places), shape=(len(pairs), len(rows)))
        return [
            LinearConstraint(once, 1, 1),
            LinearConstraint(loads, self._least - taken, self._most - taken),
            LinearConstraint(apart, ub=1),
        ]


@kernel
def _soft_assignment(
    costs: Floats, loads: Floats, prices: Floats, width: float, taken: Floats
) -> float:
    """Sum each item's soft minimum of its priced costs. `taken` gets the load of each row."""
    n_rows, n_items = costs.shape
    least, totals = np.full(n_items, np.inf), np.zeros(n_items)
    for k in range(n_rows):
        for i in range(n_items):
            least[i] = lesser(least[i], costs[k, i] + prices[k] * loads[k, i])
    for is_counting in range(2):
        for k in range(n_rows):
            taken[k] = 0.0
            for i in range(n_items):
                excess = costs[k, i] + prices[k] * loads[k, i] - least[i]
                if excess < 20 * width:
                    share = math.exp(-excess / width) if excess else 1.0
                    if is_counting:
                        taken[k] += share / totals[i] * loads[k, i]
                    else:
                        totals[i] += share
    value = 0.0
    for i in range(n_items):
        value += least[i] - (width * math.log(totals[i]) if totals[i] > 1 else 0.0)
    return value
