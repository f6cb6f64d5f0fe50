"""Solve the relaxation at one leaf, and close the leaf or split it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bnp.normalise import Normalised
from bnp.plugins import Iteration
from bnp.problem import plain_node, tree_node
from bnp.runtime.run import Run
from bnp.solvers.heuristics.incumbent import Incumbent
from bnp.solvers.tree.bounders import Fallback, choose_master, first_start, make_pricer, resume_from
from bnp.solvers.tree.branching import Brancher
from bnp.solvers.tree.leaves import Leaf, Ledger, children_of
from master.column_generation import ColumnGeneration, Relaxation
from master.interface import Master, Start
from master.node import Duals, Node
from master.proximal.solver import ProximalMaster
from master.simplex import SimplexMaster
from pricing.decisions import Decisions
from pricing.kernels import Bools, Floats, Ints

_MakeMaster = Callable[[Node, Start], Master]
# The simplex master finishes what the proximal one leaves, if that is too little to branch on.
_MASTERS: dict[str, list[_MakeMaster]] = {
    "proximal": [ProximalMaster, partial(SimplexMaster, max_rounds=500)],
    "simplex": [SimplexMaster],
}
_TOO_FINE_TO_BRANCH_ON = 3e-5
# On more, a root alone is better served by starting the proximal master again.
_MOST_ITEMS_TO_FINISH_BY_SIMPLEX = 1000
_FINEST_GAP = 1e-10
# How far, for each point, a bound may pass a known cost before that proves it false.
_CONTRADICTION = 1e-6


class Relaxer:
    """Raises the bounds of a ledger's leaves, and improves the incumbent on the way."""

    def __init__(self, normalised: Normalised, labels: Ints, pi: Floats | None, run: Run) -> None:
        self.problem = problem = normalised.problem
        self.run, self.normalised = run, normalised
        self.incumbent = Incumbent(problem, run, normalised.cost_unit)
        self.incumbent.offer(labels)
        self._first_pi = pi
        self.root_node = tree_node(problem, Decisions())
        self.ledger = Ledger()
        # A little inside the gap, so that going back to the user's units cannot reopen it.
        self.gap = max(0.995 * run.options.gap, _FINEST_GAP)
        self._masters = _MASTERS[choose_master(problem, run.options)]
        self.fallback = Fallback(self.ledger.root, run.deadline)
        pricer = make_pricer(problem, run.options)
        self._loop = ColumnGeneration(
            pricer, self.gap, run.rng, run.deadline, run.effort, run.workers
        )

    @property
    def cutoff(self) -> float:
        """The bound that closes a leaf."""
        return self.incumbent.best.cost * (1 - self.gap)

    @property
    def root_duals(self) -> Duals | None:
        """The root's best duals, with π in the order of the points."""
        duals = self.ledger.root.duals
        return duals and replace(duals, pi=self.root_node.items.spread(duals.pi))

    def converge(self) -> bool:
        """Solve the root's relaxation, and say whether its bound came within the gap of it."""
        root, node = self.ledger.root, plain_node(self.problem, Decisions())
        goal = LeafGoal(self, root, node, may_branch=False)
        if not self._begin(node):
            return False
        is_large = len(node.items) > _MOST_ITEMS_TO_FINISH_BY_SIMPLEX and len(self._masters) > 1
        for make_master in [ProximalMaster] * 3 if is_large else self._masters:
            assert root.start is not None
            relaxation = self._loop.run(node, make_master(node, root.start), goal)
            if relaxation is None or relaxation.reached_target:
                return relaxation is not None
            root.start = resume_from(node, relaxation, gap=0.2 * (self.cutoff - root.bound))
        return False

    def explore(self, leaf: Leaf, node: Node) -> tuple[list[Leaf], list[Bools]]:
        """Close a leaf, or return its children and the clusters that its relaxation used most."""
        self.run.progress.nodes += 1
        self.run.depth = max(self.run.depth, leaf.depth)
        goal = LeafGoal(self, leaf, node, may_branch=True)
        if leaf is self.ledger.root:
            self._begin(node)
        branches: list[Decisions] = []
        for make_master in self._masters:
            relaxation = self._relax_and_round(make_master, goal)
            if relaxation is None:
                branches = []
                break
            split = Brancher(self.problem, self.run, leaf, self.cutoff).choose(node, relaxation)
            branches = children_of(split) if split else []
            is_fine = leaf.bound > self.incumbent.best.cost * (1 - _TOO_FINE_TO_BRANCH_ON)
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
        cost, bound, progress = self.incumbent.best.cost, self.ledger.bound, self.run.progress
        if bound > cost + _CONTRADICTION * len(self.problem):
            raise ValueError("pricing gave a false bound: a known clustering costs less")
        progress.incumbent = cost * self.normalised.cost_unit
        progress.bound = min(bound, cost) * self.normalised.cost_unit

    def explain(self) -> str:
        """What kept the gap open, if there is more to say than that a limit was reached."""
        root = self.ledger.root
        n_open = sum(leaf.bound < self.cutoff for leaf in self.ledger.leaves)
        if root.duals is not None and root.duals.grade is not None:
            return (
                f"Exact pricing did not finish in {self.problem.dimension} dimensions, "
                "so the bound is that of a weaker, semidefinite relaxation."
            )
        if n_open > 1:
            return f"The relaxation has a gap, and {n_open} nodes of the tree are still open."
        return ""

    def _begin(self, root: Node) -> bool:
        """Take a cheap bound first, and then give the root its start if there is still time."""
        self.fallback.begin(root)
        self.publish()
        if not self.run.deadline.expired():
            self.ledger.root.start = first_start(root, self.incumbent.best, self._first_pi)
        return self.ledger.root.start is not None

    def _relax_and_round(self, make_master: _MakeMaster, goal: "LeafGoal") -> Relaxation | None:
        """The relaxation to branch on; None if the leaf is closed or time is up."""
        leaf, node, incumbent = goal.leaf, goal.node, self.incumbent
        if leaf.start is None or self.run.deadline.expired():
            return None
        master = make_master(node, leaf.start)
        while (relaxation := self._loop.run(node, master, goal)) and goal.bound < self.cutoff:
            before = self.cutoff
            incumbent.round(node.items, relaxation.solution)
            if goal.bound < self.cutoff:
                incumbent.breed(relaxation.solution, until=goal.bound / (1 - self.gap))
            if goal.bound < self.cutoff and not leaf.depth:
                incumbent.search(effort=2)
            if goal.bound >= self.cutoff or self.run.deadline.expired():
                break
            # A better incumbent may let the leaf close after all.
            if self.cutoff == before or goal.bound >= goal.target(master):
                leaf.start = resume_from(node, relaxation, gap=0.2 * (self.cutoff - leaf.bound))
                return relaxation
        if relaxation and not leaf.depth:  # a clustering within the gap may still not be the best
            incumbent.round(node.items, relaxation.solution)
            incumbent.graft(relaxation.solution)
        return None


_REVIEWS_BEFORE_BRANCHING = 3
_REVIEWS_BEFORE_GRAFTS = 5
# A share of the gap.
_CLOSE_CALL, _REVIEWS_FOR_A_CLOSE_CALL = 0.1, 6


@dataclass(frozen=True)
class LeafGoal:
    """Close the leaf; or, failing that, come near enough to its LP value."""

    relaxer: "Relaxer"
    leaf: Leaf
    node: Node
    may_branch: bool
    estimates: list[float] = field(default_factory=list)

    @property
    def bound(self) -> float:
        return self.leaf.bound

    def target(self, master: Master) -> float:
        relaxer, estimates = self.relaxer, self.estimates
        estimates.append(master.estimate())
        if self.leaf.depth == 0:
            self._seek_clusterings(master)
        cutoff = relaxer.cutoff
        if not self.may_branch:
            return min(cutoff, master.solution().value * (1 - relaxer.gap))
        if len(estimates) < _REVIEWS_BEFORE_BRANCHING or not math.isfinite(sum(estimates[-2:])):
            return cutoff
        # The estimate climbs towards the LP value, so allow for as much again as it lately rose.
        value = max(estimates[-2:]) + max(estimates[-1] - estimates[-2], 0)
        # The last digits of a bound come slowly, so a leaf that would only just close is split too.
        close_call = _CLOSE_CALL * relaxer.gap * cutoff
        if value >= cutoff + close_call * (len(estimates) > _REVIEWS_FOR_A_CLOSE_CALL):
            return cutoff
        # Once it is plain that the leaf must be split, its exact value hardly matters.
        return value - min(max(cutoff - value, 3 * close_call), 0.01 * value)

    def record(self, duals: Duals) -> None:
        self.leaf.record(duals)
        self.relaxer.publish()

    def fall_back(self, work: float) -> None:
        if self.leaf.depth == 0:
            self.relaxer.fallback.spend(self.node, work)
            self.relaxer.publish()

    def watch(self, duals: Duals) -> None:
        """Tell the caller's callback of a round."""
        run, normalised = self.relaxer.run, self.relaxer.normalised
        self.relaxer.publish()
        if run.options.callback is not None:
            unit = normalised.cost_unit
            iteration = Iteration(
                round=run.effort.rounds,
                node=max(run.progress.nodes, 1),
                depth=self.leaf.depth,
                pi=self.node.items.spread(duals.pi) * unit,
                lam=duals.lam * unit / normalised.budget_unit,
                sigma=duals.sigma * unit,
                node_bound=self.bound * unit,
                lower_bound=run.progress.bound,
                objective=run.progress.incumbent,
            )
            run.options.callback(iteration)

    def _seek_clusterings(self, master: Master) -> None:
        """Round the master's solution, if its value leaves room for a better clustering."""
        relaxer, incumbent, estimate = self.relaxer, self.relaxer.incumbent, self.estimates[-1]
        if len(self.estimates) > 1 and estimate < incumbent.best.cost * (1 - relaxer.gap / 2):
            solution = master.solution()
            incumbent.round(self.node.items, solution)
            if len(self.estimates) >= _REVIEWS_BEFORE_GRAFTS and estimate < relaxer.cutoff:
                incumbent.graft(solution)
