"""Solve the relaxation at one leaf, and close the leaf or split it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bnp.heuristics.incumbent import Incumbent
from bnp.normalise import Normalised
from bnp.plugins import Iteration
from bnp.runtime.run import Run
from bnp.tree.adapters import ask_rule
from bnp.tree.branching import Brancher
from bnp.tree.goal import LeafGoal
from bnp.tree.ledger import Leaf, Ledger
from bnp.tree.nodes import plain_node, tree_node
from bnp.tree.parts import choose_master, make_pricer
from bnp.tree.splits import Split, children_of
from bnp.tree.starts import first_start, resume_from
from master.loop import ColumnGeneration, Relaxation
from master.node import Duals, Node
from master.protocol import Master, Start
from master.proximal import ProximalMaster
from master.semidefinite import grades, semidefinite_duals, work_for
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
_FINEST_GAP = 1e-10
# From here on the first exact pricing may not end, so a cheap bound comes before it.
_MANY_AXES = 7


class Relaxer:
    """Raises the bounds of a ledger's leaves, and improves the incumbent on the way."""

    def __init__(self, normalised: Normalised, labels: Ints, pi: Floats | None, run: Run) -> None:
        self.problem = problem = normalised.problem
        self.run, self.normalised = run, normalised
        self.incumbent = Incumbent(problem, run, normalised.cost_unit)
        self.incumbent.offer(labels)
        self.root_node = tree_node(problem, Decisions())
        self.ledger = Ledger(first_start(self.root_node, self.incumbent.best, pi))
        # A little inside the gap, so that going back to the user's units cannot reopen it.
        self.gap = max(0.995 * run.options.gap, _FINEST_GAP)
        self._masters = _MASTERS[choose_master(problem, run.options)]
        self._grades = [] if problem.medoids else grades(self.root_node)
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
        if self.problem.dimension >= _MANY_AXES:
            self.approximate(node, work=0)
        for make_master in self._masters:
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
        branches: list[Decisions] = []
        for make_master in self._masters:
            relaxation = self._relax_and_round(make_master, goal)
            if relaxation is None:
                branches = []
                break
            split = self._choose_split(leaf, node, relaxation)
            branches = children_of(split) if split else []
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
        progress.incumbent = cost * self.normalised.cost_unit
        progress.bound = min(self.ledger.bound, cost) * self.normalised.cost_unit

    def report(self, leaf: Leaf, node: Node, duals: Duals) -> None:
        """Tell the caller's callback of a round."""
        run, normalised = self.run, self.normalised
        if run.options.callback is not None:
            self.publish()
            unit = normalised.cost_unit
            iteration = Iteration(
                round=run.effort.rounds,
                node=max(run.progress.nodes, 1),
                depth=leaf.depth,
                pi=node.items.spread(duals.pi) * unit,
                lam=duals.lam * unit / normalised.budget_unit,
                sigma=duals.sigma * unit,
                node_bound=leaf.bound * unit,
                lower_bound=run.progress.bound,
                objective=run.progress.incumbent,
            )
            run.options.callback(iteration)

    def _choose_split(self, leaf: Leaf, node: Node, relaxation: Relaxation) -> Split | None:
        rule = self.run.options.branching
        name = rule if isinstance(rule, str) else "auto"
        shortfall = self.cutoff - min(
            max(leaf.bound, relaxation.estimate), (leaf.bound + self.cutoff) / 2
        )
        split = Brancher(self.problem, self.run, leaf, shortfall).choose(name, node, relaxation)
        if split is None or isinstance(rule, str):
            return split
        return ask_rule(rule, self.problem.points, leaf, node, relaxation) or split

    def approximate(self, node: Node, work: float) -> None:
        """Bound the root by the best semidefinite grades that this much work pays for."""
        while self._grades and (
            self._grades[0].steps == 1 or work_for(node, self._grades[0]) <= work
        ):
            grade = self._grades.pop(0)
            self.ledger.root.record(semidefinite_duals(node, grade, self.run.deadline))
            self.publish()

    def _relax_and_round(self, make_master: _MakeMaster, goal: LeafGoal) -> Relaxation | None:
        """The relaxation to branch on; None if the leaf is closed or time is up."""
        leaf, node, incumbent = goal.leaf, goal.node, self.incumbent
        if leaf.start is None or self.run.deadline.expired():
            return None
        if not leaf.depth and self.problem.dimension >= _MANY_AXES:
            self.approximate(node, work=0)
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
            if self.cutoff == before or goal.bound >= goal.target(master):
                leaf.start = resume_from(node, relaxation, gap=0.2 * (self.cutoff - leaf.bound))
                return relaxation
        return None
