"""Recheck each leaf's bound: the formula of docs/bounds.md, with P proved afresh."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bnp.certificates.schema import StoredLeaf, Witness
from bnp.certificates.verdict import Failed, Unchecked, require
from bnp.certificates.version_1 import recheck
from bnp.options import fastest_pricer
from bnp.problem import Problem, tree_node
from master.node import Level, Multipliers, Node, Prices
from master.sdp.proof import dual_matrix, duals_of_parts, part_of, proved_sigma
from pricing.conflicts import components
from pricing.decisions import Decisions, Pair
from pricing.exact import PRICERS, price_exactly
from pricing.execution import Deadline, Workers
from pricing.heuristic import descend
from pricing.regions import RegionDuals
from pricing.subproblem import Priced, PricerResult, SearchBox, Subproblem

# Any duals give a true bound, so those that might overflow can simply be cut down.
LARGEST_DUAL = 1e100
# Laying out a node never checks the clock. The solver's own trees stay far below these limits.
_MOST_DECISIONS = 1000
_MOST_STEPS_FOR_CONFLICTS = 100_000_000
_MOST_STEPS_FOR_CELLS = 2_000_000


@dataclass(frozen=True)
class LeafChecker:
    """Shows that no clustering of a leaf costs less than `needed`.

    Pricing aims slightly higher, at `aim`, so that its rounding cannot leave it short. Both are in
    the frame of `problem`, where a cost of 1 stands for `cost_unit`.
    """

    problem: Problem
    cost_unit: float
    needed: float
    aim: float
    deadline: Deadline
    workers: Workers

    def check(self, leaf: StoredLeaf) -> None:
        check_deadline(self.deadline)
        if (duals := leaf.duals) is None:
            raise Failed("it has no duals, so it proves only 0")
        if duals.depth > _MOST_DECISIONS:
            raise Unchecked(f"it has more than {_MOST_DECISIONS:,} decisions")
        decisions = sum(leaf.path[: duals.depth], Decisions())
        self._require_fit(decisions, duals)
        if (node := self._node(decisions)) is None:
            return
        is_free = node.items.is_partition
        pi = np.clip(duals.pi, -LARGEST_DUAL if is_free else 0, LARGEST_DUAL)
        nu = np.clip(duals.nu, 0, LARGEST_DUAL)
        if self.problem.metric:
            is_plain = not (decisions.counts or duals.parts or duals.level)
            require(is_plain, "boxes and multipliers prove nothing under a metric")
        prices = node.cap(node.items.total(pi), 0 * nu if duals.is_ray else nu)
        if duals.is_ray:
            self._check_ray(node, prices)
        elif duals.parts:
            require(not decisions.counts, "multipliers cannot prove a node with regions")
            require(is_free or duals.pi.min() >= 0, "a multiplier pi is negative")
            self._check_multipliers(node, prices, duals.parts)
        elif duals.level:
            require(not self.problem.rules, "a grade proves nothing under rules")
            require(duals.depth == 0, "only the root's duals can have a grade")
            self._check_level(node, prices, duals.level)
        else:
            self._check_prices(node, prices)

    def _require_fit(self, decisions: Decisions, duals: Witness) -> None:
        n_points, dimension = self.problem.points.shape
        require_points(decisions, n_points)
        for low, high, *_ in decisions.counts:
            require(len(low) == len(high) == dimension, "a region has the wrong dimension")
        require(len(duals.pi) == n_points, "its duals need a pi for each point")
        n_regions = len(decisions.medoids if self.problem.metric else decisions.counts)
        require(len(duals.nu) == n_regions, "its duals need a nu for each region")

    def _node(self, decisions: Decisions) -> Node | None:
        """None if the decisions plainly leave no clustering."""
        leaders, decisions = np.arange(len(self.problem)), self.problem.links + decisions
        for group in components(decisions.together):
            leaders[group] = group[0]
        # Points that are both together and apart can only be outliers.
        contradicted = tuple(a for a, b in decisions.apart if leaders[a] == leaders[b])
        decisions = replace(decisions, dropped=decisions.dropped + contradicted)
        is_dropped = np.isin(leaders, leaders[list(decisions.dropped)])
        if is_dropped[list(decisions.kept)].any() or not self.problem.affords(is_dropped):
            return None
        require(not is_dropped.all(), "it drops every point, at no cost")
        if not (self.problem.rules.needs_search or self.problem.metric):
            live = (pair for pair in decisions.apart if not is_dropped[list(pair)].any())
            _require_few_options(((leaders[a], leaders[b]) for a, b in live), self.deadline)
        return tree_node(self.problem, decisions)

    def _check_ray(self, node: Node, ray: Prices) -> None:
        # Among the very smallest floats, rounding is no longer relative.
        is_empty = node.ray_bound(ray).bound > 1 / LARGEST_DUAL
        require(is_empty, "its ray does not show that it is empty")

    def _check_multipliers(self, node: Node, prices: Prices, parts: Sequence[Multipliers]) -> None:
        of_point = node.items.of_point
        points = np.concatenate([part.points for part in parts])
        require(
            0 <= points.min() <= points.max() < len(of_point),
            "a part names a point that is not there",
        )
        is_disjoint = of_point[points].min() >= 0 and np.bincount(of_point[points]).max() == 1
        require(is_disjoint, "its parts overlap, or hold a point that is dropped")
        sigmas = []
        for part in parts:
            check_deadline(self.deadline)
            is_free = node.items.empty_cost > 0
            require(
                (is_free or part.sigma >= 0) and (part.mu >= 0).all(), "a multiplier is negative"
            )
            is_inside = (part.cuts < len(part.points)).all() and (part.cuts[:, 0] >= 0).all()
            require(is_inside, "a cut names a point outside its part")
            chosen = of_point[part.points]
            matrix = dual_matrix(part_of(node, chosen), prices.pi[chosen], part)
            sigmas.append(proved_sigma(matrix, min(max(part.sigma, -LARGEST_DUAL), LARGEST_DUAL)))
            require(math.isfinite(sigmas[-1]), "a part's matrix is not positive definite")
        self._require_enough(duals_of_parts(node, prices, parts, sigmas).bound)

    def _check_level(self, node: Node, prices: Prices, level: Level) -> None:
        proved = recheck(node, prices, level, self.deadline).bound
        check_deadline(self.deadline)
        self._require_enough(proved)

    def _require_enough(self, proved: float) -> None:
        require(
            proved >= self.needed, f"its duals prove only {max(proved, 0) * self.cost_unit:.10g}"
        )

    def _check_prices(self, node: Node, prices: Prices) -> None:
        subproblem = replace(node.subproblem(prices, 0.0, self.workers), is_check=True)
        if isinstance(subproblem.region_duals, RegionDuals):
            _require_few_cells(subproblem.region_duals, self.deadline)
        # The least reduced cost that a column may have. The formula's allowance grows with σ.
        empty_cost = node.items.empty_cost
        sigma = max((node.lagrangian(prices, 0.0).bound - self.aim) / node.n_clusters, -empty_cost)
        sigma += (node.lagrangian(prices, -sigma).bound - self.aim) / node.n_clusters
        floor = min(subproblem.allowance_at(-sigma) - sigma, empty_cost)

        def refute_by(reduced_cost: float) -> None:
            most = node.lagrangian(prices, reduced_cost).bound
            require(most >= self.needed, f"its duals prove at most {most * self.cost_unit:.10g}")

        def pricer(_: Subproblem, search: SearchBox, deadline: Deadline) -> PricerResult:
            proof = PRICERS[fastest_pricer(self.problem)](subproblem, search, deadline)
            check_deadline(deadline)
            return proof

        # A few descents refute most false claims at once.
        points = self.problem.points if node.items.sites is None else node.items.sites
        starts = points[:: max(len(points) // (2 * node.n_clusters + 10), 1)]
        refute_by(descend(subproblem, starts, self.deadline).best)

        # With the floor as a known column, the pricer searches no further than the claim needs.
        known = Priced(subproblem, starts[:1], np.array([floor]))
        priced = price_exactly(pricer, known, self.deadline)
        refute_by(priced.best if priced.best < floor else empty_cost)
        if not node.lagrangian(prices, priced.bound).bound >= self.needed:
            raise Unchecked("no column refutes its duals, but rounding hides whether they suffice")


class OutOfTime(Exception):
    """The time limit passed, or Ctrl-C was pressed."""


def require_points(decisions: Decisions, n_points: int) -> None:
    sets = *decisions.together, *decisions.apart, *(count.points for count in decisions.medoids)
    named = (max(points, default=0) for points in (decisions.kept, decisions.dropped, *sets))
    require(max(named) < n_points, "a decision names a point that is not there")


def check_deadline(deadline: Deadline) -> None:
    if deadline.expired():
        raise OutOfTime


def _require_few_options(conflicts: Iterable[Pair], deadline: Deadline) -> None:
    """Pricing lists the maximal independent sets of each component of the conflict graph."""
    groups = components(edges := list(conflicts))
    if not groups:
        return
    import networkx as nx  # slow to load

    graph, steps = nx.Graph(edges), 0
    for group in groups:
        for option in nx.find_cliques(nx.complement(graph.subgraph(group))):
            check_deadline(deadline)
            steps += len(graph) * (len(option) + 50)
            if steps > _MOST_STEPS_FOR_CONFLICTS:
                raise Unchecked("its pairs that are apart leave too many cases to list")


def _require_few_cells(region_duals: RegionDuals, deadline: Deadline) -> None:
    """Pricing cuts space into cells, and each region may cut a cell into 2L + 1."""
    n_regions, dimension = region_duals.lows.shape
    most, n_cells, n_taken = _MOST_STEPS_FOR_CELLS / max(n_regions * dimension, 1), 1, 0
    while n_cells <= most:
        n_taken += max(int(math.log(most / n_cells, 2 * dimension + 1)), 1)
        if n_taken >= n_regions:
            return
        check_deadline(deadline)
        n_cells = len(RegionDuals._make(part[:n_taken] for part in region_duals).cells())
    raise Unchecked("its regions cut space into too many cells")
