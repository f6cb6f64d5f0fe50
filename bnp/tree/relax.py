"""Solve the relaxation at one leaf, with the master and the pricer that the options call for."""

import math

import numpy as np

from bnp.heuristics.incumbent import Incumbent
from bnp.inputs.options import Options
from bnp.normalise import Normalised
from bnp.problem import Problem
from bnp.runtime.run import Run
from bnp.tree.branching import choose_branches
from bnp.tree.ledger import Leaf, Ledger
from master.loop import ColumnGeneration, Relaxation
from master.node import Duals, Node, build_node
from master.protocol import Fractional, Start
from master.proximal import ProximalMaster
from master.simplex import SimplexMaster
from pricing.decisions import Decisions
from pricing.interval import price_interval
from pricing.items import build_items
from pricing.kernels import Floats, Ints
from pricing.medoid import price_medoid
from pricing.miqp import price_miqp
from pricing.protocol import Columns, Pricer
from pricing.spatial import price_spatial

_PRICERS: dict[str, Pricer] = {
    "interval": price_interval,
    "medoid": price_medoid,
    "miqp": price_miqp,
    "spatial": price_spatial,
}
_MOST_POINTS_FOR_SIMPLEX = 30
R = dict(early=0.5, simplex=40, childgap=1.0)


def choose_pricer(problem: Problem, options: Options) -> str:
    if options.pricer != "auto":
        return options.pricer
    if problem.medoids:
        return "medoid"
    return "interval" if problem.dimension == 1 else "spatial"


def choose_master(problem: Problem, options: Options) -> str:
    if options.master != "auto":
        return options.master
    return "simplex" if len(problem) <= _MOST_POINTS_FOR_SIMPLEX else "proximal"


class Relaxer:
    """Raises the bounds of a ledger's leaves, and improves the incumbent on the way."""

    def __init__(self, normalised: Normalised, labels: Ints, pi: Floats | None, run: Run) -> None:
        self.problem = problem = normalised.problem
        self.run, self._cost_unit = run, normalised.cost_unit
        self.incumbent = Incumbent(problem, run.rng, run.deadline)
        self.incumbent.offer(labels)
        self.ledger = Ledger(self._first_start(pi))
        # A little inside the gap, so that going back to the user's units cannot reopen it.
        self._gap = max(0.995 * run.options.gap, 1e-10)
        self._uses_simplex = choose_master(problem, run.options) == "simplex"
        pricer = _PRICERS[choose_pricer(problem, run.options)]
        self._loop = ColumnGeneration(pricer, self._gap, run.rng, run.deadline, run.effort)

    @property
    def cutoff(self) -> float:
        """The bound that closes a leaf."""
        return self.incumbent.best.cost * (1 - self._gap)

    def node_of(self, decisions: Decisions) -> Node:
        problem = self.problem
        items = build_items(problem.points, problem.weights, decisions, medoids=problem.medoids)
        return build_node(
            items, problem.outlier_costs, decisions, problem.n_clusters, problem.spendable
        )

    def converge(self) -> bool:
        """Solve the root's relaxation, and say whether its bound came within the gap of it."""
        root = self.ledger.root
        goal = _Goal(self, root, self.node_of(root.decisions), self._gap, branches=False)
        return self._relax(goal).reached_target

    def explore(self, leaf: Leaf, node: Node) -> tuple[list[Leaf], Columns]:
        """Close a leaf or split it. Returns its children, and the clusters that it used most."""
        self.run.progress.nodes += 1
        self.run.depth = max(self.run.depth, leaf.depth)
        relaxation = self._relax(_Goal(self, leaf, node, self._gap, branches=True))
        solution = relaxation.solution
        if leaf is self.ledger.root and leaf.bound < self.cutoff:
            self.incumbent.search(effort=3)

        branches, children = [], []
        if leaf.bound < self.cutoff and not self.run.deadline.expired():
            branches = choose_branches(node, solution, relaxation.pi)
        start = _start_from(node, relaxation, R["childgap"] * (self.cutoff - leaf.bound))
        if branches:
            children = self.ledger.split(leaf, branches, start)
        else:
            self.ledger.close(leaf)
        self.publish()
        return children, start.columns[np.argsort(-start.z)[: self.problem.n_clusters]]

    def publish(self) -> None:
        """Bring the progress display up to date."""
        cost, progress = self.incumbent.best.cost, self.run.progress
        progress.incumbent = cost * self._cost_unit
        progress.bound = min(self.ledger.bound, cost) * self._cost_unit

    def _relax(self, goal: "_Goal") -> Relaxation:
        leaf, node, start = goal.leaf, goal.node, goal.leaf.start
        assert start is not None
        if not self._uses_simplex:
            relaxation = self._loop.run(node, ProximalMaster(node, start), goal, leaf.bound)
            value = min(relaxation.solution.value, self.incumbent.best.cost)
            is_fine = value - leaf.bound < 1e-4 * value
            if relaxation.reached_target or self.run.deadline.expired():
                return relaxation
            if len(node.items) > R["simplex"] and goal.branches and not is_fine:
                return relaxation
            start = _start_from(node, relaxation, value - leaf.bound)
        return self._loop.run(node, SimplexMaster(node, start), goal, leaf.bound)

    def _first_start(self, pi: Floats | None) -> Start:
        """Start from the incumbent, with each π between the costs at its two nearest centres."""
        best, node = self.incumbent.best, self.node_of(Decisions())
        if pi is None:
            nearest, second = np.full((2, len(self.problem)), np.inf)
            for centre in best.centres:
                costs = node.items.costs_at(centre[None])[0]
                nearest, second = np.minimum(nearest, costs), np.clip(costs, nearest, second)
            pi = nearest + 0.3 * np.minimum(second - nearest, 2)
        members = best.labels == np.arange(len(best.centres))[:, None]
        return Start(node.cap(pi)[0], Columns(best.centres, members), np.ones(len(members)), math.inf)


class _Goal:
    """Close the leaf; or, failing that, come near enough to its LP value."""

    def __init__(self, relaxer: Relaxer, leaf: Leaf, node: Node, gap: float, branches: bool) -> None:
        self._relaxer, self._gap = relaxer, gap
        self.leaf, self.node, self.branches = leaf, node, branches

    def target(self, solution: Fractional) -> float:
        self._relaxer.incumbent.round(self.node.items, solution)
        self._relaxer.publish()
        cutoff, value = self._relaxer.cutoff, solution.value
        if not self.branches:
            return min(cutoff, value * (1 - self._gap))
        # Once it is plain that the leaf must be split, its exact value hardly matters.
        return min(cutoff, value - R["early"] * max(cutoff - value, 0))

    def record(self, duals: Duals) -> None:
        self.leaf.duals, self.leaf.bound = duals, duals.bound
        self._relaxer.publish()


def _start_from(node: Node, relaxation: Relaxation, gap: float) -> Start:
    items, solution = node.items, relaxation.solution
    shares = relaxation.pi / items.total(np.ones(len(items.of_point)))
    columns = Columns(solution.columns.centres, items.to_points(solution.columns.members))
    return Start(np.append(shares, 0.0)[items.of_point], columns, solution.z, gap)
