"""Whether any clustering obeys the rules, by an integer programme that SCIP solves.

That proves the rules infeasible, so it must hold every clustering whatever the rounding. All its
coefficients are therefore small whole numbers. It also relaxes the rules to a level of *detail*: it
has the conflicts of only so many items, the *core*, and about as many outlier costs. Other items of
one size are then alike, and it only counts how many of them each cluster takes.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Model, Variable, quicksum
from pyscipopt.scip import ExprCons

from bnp.problem import Infeasible, Problem
from bnp.solvers.heuristics.limits import Limits
from pricing.execution import Deadline
from pricing.items import Items
from pricing.kernels import EPSILON, Ints
from pricing.scip import Guard, optimise, quiet_model

_DIGITS, _DIGIT_BITS = 6, 10
# SCIP sees the deadline only between two LPs, so a long one is left unfinished.
_SETTINGS = {"lp/iterlim": 2000, "lp/rootiterlim": 2000, "lp/scaling": 1}


class Relaxation:
    """The items of a *kind* have the same variables for their clusters. Each of the core is one."""

    def __init__(
        self, problem: Problem, items: Items, limits: Limits, hardest_first: Ints, detail: int
    ) -> None:
        self._problem, self._limits, self._core = problem, limits, hardest_first[:detail]
        keys = len(self._core) + limits.sizes
        keys[self._core] = np.arange(len(self._core))
        kinds = np.unique(keys, return_inverse=True)[1]
        self._edges = kinds[limits.edges][(keys[limits.edges] < len(self._core)).all(axis=1)]
        charges, self._budget = _rounded_down(problem, items)
        order = np.lexsort((charges, kinds))
        self._members = np.split(order, np.bincount(kinds).cumsum()[:-1])
        self._charges, self._step = charges, -(-len(items) // detail)
        self._counts: list[list[Variable]] = []

    @property
    def size(self) -> int:
        """About the number of variables and constraints."""
        n_costs = min(len(np.unique(self._charges)), len(self._charges) // self._step)
        return (len(self._edges) + len(self._members)) * self._limits.n_clusters + n_costs

    def solve(self, n_nodes: int, deadline: Deadline) -> Ints | None:
        """Labels that obey the relaxed rules; None at a limit. Raises `Infeasible` if none do."""
        with quiet_model(_SETTINGS | {"limits/nodes": n_nodes}) as model:
            is_infeasible, labels = self._search(model, deadline)
            self._counts = []
        if is_infeasible:
            raise Infeasible(
                f"the rules cannot be met: no clustering with K = {self._problem.n_clusters:,} and "
                f"M = {self._problem.budget:.12g} obeys {self._problem.rules}"
            )
        return labels

    def _search(self, model: Model, deadline: Deadline) -> tuple[bool, Ints | None]:
        for constraint in self._constraints(model):
            if deadline.expired():
                return False, None
            model.addCons(constraint)
        model.setHeuristics(SCIP_PARAMSETTING.FAST)
        optimise(Guard(model), model, deadline)
        if not model.getNSols():
            return model.getStatus() == "infeasible", None
        labels = np.full(len(self._charges), self._limits.n_clusters)
        for members, counts in zip(self._members, self._counts, strict=True):
            kept = np.repeat(np.arange(len(counts)), [round(model.getVal(n)) for n in counts])
            labels[members[len(members) - len(kept) :]] = kept  # the cheapest are dropped
        return False, labels

    def _constraints(self, model: Model) -> Iterator[ExprCons]:
        limits, drops = self._limits, list[tuple[int, Variable]]()
        for kind, members in enumerate(self._members):
            # Clusters can be numbered in the order in which the core first uses them.
            n_open = (
                min(kind + 1, limits.n_clusters) if kind < len(self._core) else limits.n_clusters
            )
            self._counts.append([model.addVar(vtype="I", ub=len(members)) for _ in range(n_open)])
            # Each run of members counts at the cost of its cheapest.
            charges = self._charges[members[np.arange(len(members)) // self._step * self._step]]
            levels = np.column_stack(
                np.unique(charges[charges <= self._budget], return_counts=True)
            )
            own = [(charge, model.addVar(vtype="I", ub=n)) for charge, n in levels.tolist()]
            drops += own
            yield quicksum([*self._counts[-1], *(y for _, y in own)]) == len(members)

        sizes = [int(limits.sizes[members[0]]) for members in self._members]
        for k in range(limits.n_clusters if self._problem.rules.has_sizes else 0):
            terms = zip(sizes, self._counts, strict=True)
            load = quicksum(size * counts[k] for size, counts in terms if k < len(counts))
            load += model.addVar(vtype="I", ub=limits.most - limits.least)
            yield load == limits.most
        for clique in _covering_cliques(self._edges):
            for k in range(len(self._counts[sorted(clique)[-2]])):
                rows = (self._counts[kind] for kind in clique)
                yield quicksum(counts[k] for counts in rows if k < len(counts)) <= 1

        # The budget is summed digit by digit, as on paper, so that no tolerance hides a small cost.
        carry, base = quicksum([]), 1 << _DIGIT_BITS
        for place in range(_DIGITS if drops else 0):
            unit = base**place
            total = carry + quicksum(charge // unit % base * y for charge, y in drops)
            carry = model.addVar(vtype="I", ub=len(self._charges) * (place < _DIGITS - 1))
            yield total - base * carry <= self._budget // unit % base


def _rounded_down(problem: Problem, items: Items) -> tuple[Ints, int]:
    """Whole outlier costs and a budget that admit all the outliers that `Problem.affords` does."""
    spent = problem.outlier_costs[items.of_point < 0]
    # A sum that passes the budget by half a unit in the last place may round to it.
    left = math.fsum([problem.spendable, math.ulp(problem.spendable) / 2, *-spent])
    left = max(math.nextafter(left, math.inf), 0.0)
    costs = items.total(problem.outlier_costs) * (1 - 2 * EPSILON * (items.sizes - 1))
    shift = _DIGITS * _DIGIT_BITS - math.frexp(left)[1]
    charges, budget = (
        np.ldexp(costs.clip(max=left), shift).astype(np.int64),
        int(math.ldexp(left, shift)),
    )
    return np.where(costs > left, budget + 1, charges), budget


def _covering_cliques(edges: Ints) -> Iterator[list[int]]:
    """Cliques that hold every edge. They make a much stronger relaxation than the edges do."""
    neighbours: dict[int, set[int]] = {vertex: set() for vertex in np.unique(edges).tolist()}
    for a, b in edges.tolist():
        neighbours[a].add(b)
        neighbours[b].add(a)
    covered = set[tuple[int, ...]]()
    for a, b in sorted(np.sort(edges, axis=1).tolist()):
        if (a, b) not in covered:
            clique, common = [a, b], neighbours[a] & neighbours[b]
            while common:
                clique.append(min(common))
                common &= neighbours[clique[-1]]
            covered.update(combinations(sorted(clique), 2))
            yield clique
