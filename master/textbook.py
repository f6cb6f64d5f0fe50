"""The paper's column generation, as printed: no stabilisation, and no heuristic pricing.

SCIP's own node LP is the restricted master problem (RMP) over the columns found so far:

    min Σ c_p z_p    subject to    y_n + Σ_{p∋n} z_p ≥ 1    (π_n)
                                   Σ m_n y_n ≤ M            (λ)
                                   Σ z_p ≤ K                (σ)

An exact pricer solves SP = min_p c_p − Σ_{n∈p} π_n. Columns whose reduced cost, c_p − Σ π_n + σ, is
negative enter, and SCIP solves the LP again. Once SP ≥ −σ, the RMP is optimal. With a least size,
the first and third rows are equalities.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from pyscipopt import SCIP_LPSOLSTAT, Model, Variable, quicksum

from master.interface import Context, Estimate, Fractional, Goal, NodeResult, Report, Round
from master.node import Node
from master.params import PricingParams
from master.restricted import COSTLIEST, column_key
from pricing.exact import best_columns_at, price_exactly
from pricing.kernels import Bools, Floats, Ints
from pricing.subproblem import Priced, Pricer

TOLERANCE = 1e-9


@dataclass(frozen=True)
class Textbook:
    """A `Bounder` that SCIP calls after each solve of the LP, and that does one iteration."""

    rmp: "RestrictedMaster"
    pricer: Pricer
    context: Context
    params: PricingParams

    def bound(self, node: Node, warm_start: None, goal: Goal) -> Iterator[Report]:
        rmp, context, statistics = self.rmp, self.context, self.context.statistics
        if not rmp.is_solved:
            return
        pi, lam, sigma = rmp.duals()
        prices = node.cap(node.items.total(pi), np.zeros(0), lam)

        wanted = min(rmp.value, goal.target)
        tolerance = 0.1 * context.gap * max(wanted, 0.0) / node.n_clusters
        subproblem = node.subproblem(prices, tolerance, context.workers)
        subproblem = replace(subproblem, n_subtrees=self.params.subtrees * node.n_clusters)
        statistics.rounds += 1
        statistics.exact_pricings += 1
        with statistics.timing("pricing"):
            nothing = Priced.empty(subproblem)
            priced = price_exactly(self.pricer, nothing, context.deadline, best_columns_at)
        yield node.lagrangian(prices, priced.bound)
        yield Round(node.lagrangian(prices, priced.best))

        if goal.bound < goal.target:
            entering = priced.centres[priced.reduced_costs + sigma < -TOLERANCE]
            if n_added := sum(map(rmp.add, node.items.to_points(subproblem.members_at(entering)))):
                statistics.columns += n_added
                return
        converged = goal.bound >= min(goal.target, rmp.value * (1 - context.gap))
        solution = rmp.solution(node)
        estimate = Estimate(solution.value, lambda: solution)
        yield from itertools.repeat(
            NodeResult(solution, prices.pi, estimate, converged, lambda _: None)
        )


class RestrictedMaster:
    """The RMP as a SCIP model, with binary y. All nodes share its columns: sets of points."""

    def __init__(self, model: Model, root: Node) -> None:
        self._model, self._items = model, root.items
        costs = root.items.spread(root.outlier_costs).tolist()
        self._y = [model.addVar(vtype="B") for _ in costs]
        spent = quicksum(cost * y for cost, y in zip(costs, self._y, strict=True))
        # A row that is not modifiable would be propagated as if no column could join it.
        covers = (y == 1 if root.items.is_partition else y >= 1 for y in self._y)
        self._covers = [model.addCons(cover, modifiable=True) for cover in covers]
        count, k = quicksum([]), root.n_clusters
        self._count = model.addCons(
            count == k if root.items.empty_cost else count <= k, modifiable=True
        )
        self._budget = model.addCons(spent <= root.budget, modifiable=True)
        self._z: list[Variable] = []
        self._members = np.zeros((16, len(costs)), dtype=np.bool_)
        self._known: set[bytes] = set()

    def use_transformed(self) -> None:
        """Swap handles for SCIP's working copies; it ignores changes to the originals."""
        rows = map(self._model.getTransformedCons, [self._count, self._budget, *self._covers])
        self._count, self._budget, *self._covers = rows
        self._y = list(map(self._model.getTransformedVar, self._y))
        self._z = list(map(self._model.getTransformedVar, self._z))

    def add(self, members: Bools, is_priced: bool = True) -> bool:
        """Add the column of these points, unless it is empty or there already."""
        if not members.any() or (key := column_key(members)) in self._known:
            return False
        self._known.add(key)
        taken = members[self._items.a_point]
        cost = self._items.cost(taken, self._items.best_centre(taken))
        # Not binary: an upper bound would have a dual of its own.
        z = self._model.addVar(vtype="I", obj=min(cost, COSTLIEST), pricedVar=is_priced)
        for row in [*itertools.compress(self._covers, members), self._count]:
            self._model.addConsCoeff(row, z, 1.0)
        if len(self._z) == len(self._members):
            self._members = np.concatenate([self._members, self._members])
        self._members[len(self._z)] = members
        self._z.append(z)
        return True

    def restrict(self, node: Node) -> None:
        """Fix the y and forbid the columns that the node's decisions rule out."""
        members = self._members[: len(self._z)]
        forbidden = np.zeros(len(members), dtype=np.bool_)
        for a, b in node.decisions.together:
            forbidden |= members[:, a] != members[:, b]
        for a, b in node.decisions.apart:
            forbidden |= members[:, a] & members[:, b]
        kept = node.items.to_points(~node.droppable)
        for variable in itertools.compress(self._z + self._y, np.append(forbidden, kept)):
            if variable.getUbLocal() > 0:
                self._model.chgVarUb(variable, 0.0)
        for y in itertools.compress(self._y, node.items.of_point < 0):
            self._model.chgVarLb(y, 1.0)

    @property
    def is_solved(self) -> bool:
        return bool(self._model.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL)

    @property
    def value(self) -> float:
        return float(self._model.getLPObjVal())

    def duals(self) -> tuple[Floats, float, float]:
        """π, λ and σ. SCIP gives the dual of a ≤ row as a negative number."""
        dual = self._model.getDualsolLinear
        return np.array(list(map(dual, self._covers))), -dual(self._budget), -dual(self._count)

    def farkas_ray(self) -> tuple[Floats, float]:
        """The π and σ of the ray that shows the LP to be infeasible."""
        dual = self._model.getDualfarkasLinear
        return np.array(list(map(dual, self._covers))), -dual(self._count)

    def solution(self, node: Node) -> Fractional:
        """The LP's solution, in terms of the node's items."""
        z = np.array([variable.getLPSol() for variable in self._z])
        members = self._members[: len(z), node.items.a_point]
        used = (z > TOLERANCE) & members.any(axis=1)
        members, z = members[used], z[used]
        centres = np.array(list(map(node.items.best_centre, members)))
        y = np.clip(1 - z @ members, 0, node.droppable)
        value = self.value
        return Fractional(centres, z, lambda: (y, value), lambda: members)

    def integral_labels(self) -> Ints | None:
        """The clustering that the LP's solution stands for, if its z are whole."""
        z = np.array([variable.getLPSol() for variable in self._z])
        if not len(z) or np.abs(z - z.round()).max() > 1e-6 or z.max() < 0.5:
            return None
        members = self._members[np.flatnonzero(z > 0.5)]
        return np.where(members.any(axis=0), members.argmax(axis=0), -1)
