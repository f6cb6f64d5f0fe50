"""Recheck each leaf's bound: the formula of docs/bounds.md, with P proved by pricing afresh."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from bnp.certificates.schema import Leaf, Witness
from bnp.certificates.verdict import Failed, Unchecked, require
from bnp.problem import Problem, tree_node
from bnp.solvers.tree.bounders import built_in_pricer
from master.node import Grade, Node, Prices
from master.sdp import recheck
from pricing.conflicts import components
from pricing.decisions import Decisions, Pair
from pricing.exact import price_exactly
from pricing.execution import Deadline, Workers
from pricing.heuristic import descend
from pricing.regions import Tolls
from pricing.subproblem import Priced, Proof, Request, Search

# Any duals give a true bound, so those that might overflow can simply be cut down.
_LARGEST_DUAL = 1e100
MOST_DECISIONS = 1000
_MOST_STEPS_FOR_CONFLICTS = 100_000_000
_MOST_STEPS_FOR_CELLS = 2_000_000


@dataclass(frozen=True)
class LeafChecker:
    """Shows that no clustering of a leaf costs less than `needed`.

    Pricing aims a hair higher, at `aim`, so that its rounding cannot leave it short. Both are in
    the frame of `problem`, where a cost of 1 stands for `cost_unit`.
    """

    problem: Problem
    cost_unit: float
    needed: float
    aim: float
    deadline: Deadline
    workers: Workers

    def check(self, leaf: Leaf) -> None:
        watch(self.deadline)
        if (duals := leaf.duals) is None:
            raise Failed("it has no duals, so it proves only 0")
        if duals.depth > MOST_DECISIONS:
            raise Unchecked(f"it has more than {MOST_DECISIONS:,} decisions")
        decisions = sum(leaf.path[: duals.depth], Decisions())
        self._require_fit(decisions, duals)
        if (node := self._node(decisions)) is None:
            return
        pi, nu = (np.clip(dual, 0, _LARGEST_DUAL) for dual in (duals.pi, duals.nu))
        prices = node.cap(node.items.total(pi), 0 * nu if duals.is_ray else nu)
        if duals.is_ray:
            self._check_ray(node, prices)
        elif duals.grade:
            require(duals.depth == 0, "only the root's duals can have a grade")
            self._check_by_matrices(node, prices, duals.grade)
        else:
            self._check_prices(node, prices)

    def _require_fit(self, decisions: Decisions, duals: Witness) -> None:
        n_points, dimension = self.problem.points.shape
        named = [
            *decisions.kept,
            *decisions.dropped,
            *map(max, decisions.together + decisions.apart),
        ]
        require(max(named, default=0) < n_points, "a decision names a point that is not there")
        for low, high, *_ in decisions.counts:
            require(len(low) == len(high) == dimension, "a region has the wrong dimension")
        require(len(duals.pi) == n_points, "its duals need a pi for each point")
        require(len(duals.nu) == len(decisions.counts), "its duals need a nu for each region")

    def _node(self, decisions: Decisions) -> Node | None:
        """None if the decisions plainly leave no clustering."""
        leaders = np.arange(len(self.problem))
        for group in components(decisions.together):
            leaders[group] = group[0]
        # Points that are both together and apart can only be outliers.
        torn = tuple(a for a, b in decisions.apart if leaders[a] == leaders[b])
        decisions = replace(decisions, dropped=decisions.dropped + torn)
        is_dropped = np.isin(leaders, leaders[list(decisions.dropped)])
        if is_dropped[list(decisions.kept)].any() or not self.problem.affords(is_dropped):
            return None
        require(not is_dropped.all(), "it drops every point, at no cost")
        live = (pair for pair in decisions.apart if not is_dropped[list(pair)].any())
        require_few_options(((leaders[a], leaders[b]) for a, b in live), self.deadline)
        return tree_node(self.problem, decisions)

    def _check_ray(self, node: Node, ray: Prices) -> None:
        # Among the very smallest floats, rounding is no longer relative.
        is_empty = node.ray_bound(ray).bound > 1 / _LARGEST_DUAL
        require(is_empty, "its ray does not show that it is empty")

    def _check_by_matrices(self, node: Node, prices: Prices, grade: Grade) -> None:
        proved = recheck(node, prices, grade, self.deadline).bound
        watch(self.deadline)
        require(
            proved >= self.needed, f"its duals prove only {max(proved, 0) * self.cost_unit:.10g}"
        )

    def _check_prices(self, node: Node, prices: Prices) -> None:
        request = Request(node.items, prices.pi, node.regions.tolls(prices.nu), 0.0, self.workers)
        require_few_cells(request.tolls, self.deadline)
        # The least value that a column may have. The formula's allowance grows with σ.
        sigma = max(node.lagrangian(prices, 0.0).bound - self.aim, 0.0) / node.n_clusters
        sigma += (node.lagrangian(prices, -sigma).bound - self.aim) / node.n_clusters
        floor = min(request.allowance - sigma, 0.0)

        def refute_by(value: float) -> None:
            most = node.lagrangian(prices, value).bound
            require(most >= self.needed, f"its duals prove at most {most * self.cost_unit:.10g}")

        def pricer(_: Request, search: Search, deadline: Deadline) -> Proof:
            proof = built_in_pricer(self.problem)(exacting, search, deadline)
            watch(deadline)
            return proof

        # A few descents refute most false claims at once.
        points = self.problem.points
        starts = points[:: max(len(points) // (2 * node.n_clusters + 10), 1)]
        refute_by(descend(request, starts, self.deadline).best)

        # Given the floor as a known value, the pricer searches no further than the claim needs.
        exacting = _Exacting(request.items, request.pi, request.tolls, 0.0, self.workers)
        known = Priced(request, starts[:1], np.array([floor]))
        priced = price_exactly(pricer, known, self.deadline)
        refute_by(priced.best if priced.best < floor else 0.0)
        if not node.lagrangian(prices, priced.bound).bound >= self.needed:
            raise Unchecked("no column refutes its duals, but rounding hides whether they suffice")


class _Exacting(Request):
    """Keeps a pricer from stopping an allowance short. `price_exactly` still deducts one."""

    allowance = 0.0


class OutOfTime(Exception):
    """The time limit passed, or Ctrl-C was pressed."""


def watch(deadline: Deadline) -> None:
    if deadline.expired():
        raise OutOfTime


def require_few_options(conflicts: Iterable[Pair], deadline: Deadline) -> None:
    """Pricing lists the maximal independent sets of each component of the conflict graph."""
    groups = components(edges := list(conflicts))
    if not groups:
        return
    import networkx as nx  # slow to load

    graph, steps = nx.Graph(edges), 0
    for group in groups:
        for option in nx.find_cliques(nx.complement(graph.subgraph(group))):
            watch(deadline)
            steps += len(graph) * (len(option) + 50)
            if steps > _MOST_STEPS_FOR_CONFLICTS:
                raise Unchecked("its pairs that are apart leave too many cases to list")


def require_few_cells(tolls: Tolls, deadline: Deadline) -> None:
    """Pricing cuts space into cells, and each region may cut a cell into 2L + 1."""
    n_regions, dimension = tolls.lows.shape
    most, n_cells, n_taken = _MOST_STEPS_FOR_CELLS / max(n_regions * dimension, 1), 1, 0
    while n_cells <= most:
        n_taken += max(int(math.log(most / n_cells, 2 * dimension + 1)), 1)
        if n_taken >= n_regions:
            return
        watch(deadline)
        n_cells = len(Tolls._make(part[:n_taken] for part in tolls).cells())
    raise Unchecked("its regions cut space into too many cells")
