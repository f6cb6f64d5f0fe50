"""Solve the relaxation at one leaf, and close the leaf or split it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bnp.clustering import Clustering
from bnp.heuristics.incumbent import Incumbent
from bnp.normalise import Normalised
from bnp.runtime.run import Run
from bnp.tree.branching import choose_branches
from bnp.tree.ledger import Leaf, Ledger
from bnp.tree.parts import PRICERS, choose_master, choose_pricer
from master.loop import ColumnGeneration, Relaxation
from master.node import Duals, Node, build_node
from master.protocol import Fractional, Master, Start
from master.proximal import ProximalMaster
from master.simplex import SimplexMaster
from pricing.decisions import Decisions
from pricing.items import build_items
from pricing.kernels import Bools, Floats, Ints
from pricing.protocol import Columns

_MakeMaster = Callable[[Node, Start], Master]
# The simplex master finishes what the proximal one leaves, if that is too little to branch on.
_MASTERS: dict[str, list[_MakeMaster]] = {
    "proximal": [ProximalMaster, partial(SimplexMaster, max_rounds=500)],
    "simplex": [SimplexMaster],
}
_TOO_FINE_TO_BRANCH_ON = 3e-5
_FINEST_GAP = 1e-10


class Relaxer:
    """Raises the bounds of a ledger's leaves, and improves the incumbent on the way."""

    def __init__(self, normalised: Normalised, labels: Ints, pi: Floats | None, run: Run) -> None:
        self.problem = problem = normalised.problem
        self.run, self._cost_unit = run, normalised.cost_unit
        self.incumbent = Incumbent(problem, run.rng, run.deadline)
        self.incumbent.offer(labels)
        self.root_node = self.node_of(Decisions())
        self.ledger = Ledger(_first_start(self.root_node, self.incumbent.best, pi))
        # A little inside the gap, so that going back to the user's units cannot reopen it.
        self.gap = max(0.995 * run.options.gap, _FINEST_GAP)
        self._masters = _MASTERS[choose_master(problem, run.options)]
        pricer = PRICERS[choose_pricer(problem, run.options)]
        self._loop = ColumnGeneration(pricer, self.gap, run.rng, run.deadline, run.effort)

    @property
    def cutoff(self) -> float:
        """The bound that closes a leaf."""
        return self.incumbent.best.cost * (1 - self.gap)

    def node_of(self, decisions: Decisions) -> Node:
        """The master problem of a leaf, in which no item too dear for the budget is droppable."""
        node = self._plain_node(decisions)
        return replace(node, droppable=node.droppable & (node.outlier_costs <= node.budget))

    def converge(self) -> bool:
        """Solve the root's relaxation, and say whether its bound came within the gap of it."""
        goal = _Goal(self, self.ledger.root, self._plain_node(Decisions()), may_branch=False)
        for make_master in self._masters:
            relaxation = self._relax(make_master, goal)
            if relaxation is None or relaxation.reached_target:
                return relaxation is not None
        return False

    def explore(self, leaf: Leaf, node: Node) -> tuple[list[Leaf], list[Bools]]:
        """Close a leaf, or return its children and the clusters that its relaxation used most."""
        self.run.progress.nodes += 1
        self.run.depth = max(self.run.depth, leaf.depth)
        goal = _Goal(self, leaf, node, may_branch=True)
        branches: list[Decisions] = []
        for make_master in self._masters:
            relaxation = self._relax_and_round(make_master, goal)
            if relaxation is None:
                branches = []
                break
            branches = choose_branches(node, relaxation.solution, relaxation.pi)
            is_fine = self.cutoff - leaf.bound < _TOO_FINE_TO_BRANCH_ON * self.cutoff
            if branches and (relaxation.reached_target or not is_fine):
                break

        if not branches or leaf.start is None:
            self.ledger.close(leaf)
            return [], []
        most_used = np.argsort(-leaf.start.z, kind="stable")[: self.problem.n_clusters]
        clusters = list(leaf.start.columns.members[most_used])
        return self.ledger.split(leaf, branches), clusters

    def publish(self) -> None:
        """Bring the progress display up to date."""
        cost, progress = self.incumbent.best.cost, self.run.progress
        progress.incumbent = cost * self._cost_unit
        progress.bound = min(self.ledger.bound, cost) * self._cost_unit

    def _plain_node(self, decisions: Decisions) -> Node:
        problem = self.problem
        items = build_items(problem.points, problem.weights, decisions, medoids=problem.medoids)
        return build_node(
            items, problem.outlier_costs, decisions, problem.n_clusters, problem.spendable
        )

    def _relax_and_round(self, make_master: _MakeMaster, goal: "_Goal") -> Relaxation | None:
        """The relaxation to branch on; None if the leaf is closed or time is up."""
        while (relaxation := self._relax(make_master, goal)) and goal.bound < self.cutoff:
            before = self.cutoff
            self.incumbent.round(goal.node.items, relaxation.solution)
            if goal.leaf is self.ledger.root and goal.bound < self.cutoff:
                self.incumbent.search(effort=3)
            if goal.bound >= self.cutoff or self.run.deadline.expired():
                break
            if self.cutoff == before:  # otherwise the leaf may close after all
                return relaxation
        return None

    def _relax(self, make_master: _MakeMaster, goal: "_Goal") -> Relaxation | None:
        leaf, node = goal.leaf, goal.node
        if leaf.start is None or self.run.deadline.expired():
            return None
        relaxation = self._loop.run(node, make_master(node, leaf.start), goal)
        if relaxation is not None:
            leaf.start = _resume_from(node, relaxation, gap=0.2 * (self.cutoff - leaf.bound))
        return relaxation


@dataclass(frozen=True)
class _Goal:
    """Close the leaf; or, failing that, come near enough to its LP value."""

    relaxer: Relaxer
    leaf: Leaf
    node: Node
    may_branch: bool

    @property
    def bound(self) -> float:
        return self.leaf.bound

    def target(self, solution: Fractional) -> float:
        if self.leaf.depth == 0:
            self.relaxer.incumbent.round(self.node.items, solution)
        self.relaxer.publish()
        cutoff, value = self.relaxer.cutoff, solution.value
        if not self.may_branch:
            return min(cutoff, value * (1 - self.relaxer.gap))
        # Once it is plain that the leaf must be split, its exact value hardly matters.
        return value - min(cutoff - value, 0.01 * value) if value < cutoff else cutoff

    def record(self, duals: Duals) -> None:
        if duals.bound > self.leaf.bound:
            self.leaf.duals, self.leaf.bound = duals, duals.bound
            self.relaxer.publish()


def _first_start(root: Node, best: Clustering, pi: Floats | None) -> Start:
    """Start from the incumbent, with each π between the costs at its two nearest centres."""
    if pi is None or pi.mean() > 1e3:  # duals on another scale would only mislead
        nearest, second = np.full((2, len(root.items)), np.inf)
        for centre in best.centres:
            costs = root.items.costs_at(centre[None])[0]
            nearest, second = np.minimum(nearest, costs), np.clip(costs, nearest, second)
        pi = nearest + 0.3 * np.minimum(second - nearest, 2)
    members = best.labels == np.arange(len(best.centres))[:, None]
    return Start(root.cap(pi)[0], Columns(best.centres, members), np.ones(len(members)), math.inf)


def _resume_from(node: Node, relaxation: Relaxation, gap: float) -> Start:
    items, solution = node.items, relaxation.solution
    shares = relaxation.pi / items.total(np.ones(len(items.of_point)))
    columns = Columns(solution.columns.centres, items.to_points(solution.columns.members))
    return Start(np.append(shares, 0.0)[items.of_point], columns, solution.z, gap)
