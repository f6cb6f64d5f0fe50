"""The step that each node of the tree takes: bound, round, and then close or branch.

It knows nothing of columns or matrices. `bounders` chooses what bounds a node, and `scip` chooses
which node comes next.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from bnp.normalise import Normalised
from bnp.plugins import Iteration
from bnp.problem import plain_node, tree_node
from bnp.result import checked_bound
from bnp.runtime.progress import Progress
from bnp.runtime.run import Run
from bnp.solvers.heuristics.incumbent import Incumbent
from bnp.solvers.heuristics.ruled import RuledIncumbent
from bnp.solvers.tree.branching import Brancher, early_branching_target
from bnp.solvers.tree.leaves import AnySplit, Leaf, Leaves, children_of, working_gap
from master.interface import Bounder, Context, Estimate, Fractional, Goal, NodeResult, Round
from master.node import Duals, Node
from pricing.decisions import Decisions
from pricing.execution import ONE_THREAD
from pricing.kernels import Ints


@dataclass
class Visit:
    """A leaf that is being explored, with its master problem and its bounders' estimates.

    `ahead` holds the result and the split, if the leaf was bounded before its turn.
    """

    leaf: Leaf
    node: Node
    goal: Goal = field(default_factory=Goal)
    estimates: list[float] = field(default_factory=list)
    has_begun: bool = False
    ahead: tuple[NodeResult, AnySplit | None] | None = None


class Search:
    """Raises the bounds of the leaves, and improves the incumbent on the way."""

    _make_node = staticmethod(tree_node)

    def __init__(self, normalised: Normalised, labels: Ints, run: Run) -> None:
        self.problem, self.normalised, self.run = normalised.problem, normalised, run
        kind = RuledIncumbent if self.problem.rules or self.problem.metric else Incumbent
        self.incumbent: Incumbent | RuledIncumbent = kind(self.problem, run, normalised.cost_unit)
        self.incumbent.offer(labels)
        self.leaves = Leaves()
        self.root = Visit(self.leaves.root, self._make_node(self.problem, Decisions()))
        self.gap = working_gap(run.options.gap)
        self._params = run.options.params.search
        self._first_bounder, self.was_searched_coarsely = 0, False

    @property
    def cutoff(self) -> float:
        """The bound that closes a leaf."""
        return self.incumbent.best.cost * (1 - self.gap)

    @property
    def root_duals(self) -> Duals | None:
        """The root's best duals, with π in the order of the points."""
        if (duals := self.leaves.root.duals) is None:
            return None
        root, costs = self.root.node, self.problem.outlier_costs
        if not self.problem.rules.must_link:
            return replace(duals, pi=root.items.spread(duals.pi))
        # Linked rows share π as they share its cap, and a row that must be dropped has all of that.
        of_point, totals = root.items.of_point, root.outlier_costs[root.items.of_point]
        equal = 1 / root.items.sizes[of_point]
        shares = np.divide(costs, totals, out=equal, where=totals > 0)
        return replace(
            duals, pi=np.where(of_point < 0, duals.lam * costs, duals.pi[of_point] * shares)
        )

    def make_context(self) -> Context:
        run = self.run
        return Context(self.gap, run.rng, run.deadline, run.workers, run.progress)

    def explore(self, visit: Visit, bounders: Sequence[Bounder]) -> list[Leaf] | None:
        """A leaf's children, or none if it is closed. None if its bounder stopped first."""
        leaf, split = visit.leaf, None
        self._count(visit)
        if visit.ahead:
            (result, split), visit.ahead = visit.ahead, None
            self._round(visit, result)
            if leaf.bound >= self.cutoff:
                return self._close(leaf)
            if split and result.converged:
                return self.leaves.split(leaf, children_of(split))
        for number, bounder in list(enumerate(bounders))[self._first_bounder :]:
            for result in self._bound(visit, bounder):
                before = self.cutoff
                self._round(visit, result)
                if leaf.bound >= self.cutoff:
                    return self._close(leaf)
                if self.run.deadline.expired():
                    return None
                # If rounding lowered the cutoff, more bounding may close the leaf after all.
                if self.cutoff < before:
                    self._review(visit, result.estimate)
                if self.cutoff == before or leaf.bound >= visit.goal.target:
                    break
            else:
                return None
            split = self._choose_split(visit, result)
            if result.is_last or (split and result.converged):
                break
            if split and len(self.problem) <= self._params.most_points_to_change_bounder:
                self._first_bounder = min(number + 1, len(bounders) - 1)
            elif split and leaf.bound <= self.incumbent.best.cost * (1 - self._params.too_fine):
                break
        return self.leaves.split(leaf, children_of(split)) if split else self._close(leaf)

    def bound_ahead(self, visits: list[Visit], make_bounder: Callable[["Search"], Bounder]) -> None:
        """Bound several leaves on the threads, and choose their splits.

        Each has random numbers of its own and only reads the incumbent, so their order is of no
        consequence.
        """
        forks = [copy(self) for _ in visits]
        for fork, visit, rng in zip(forks, visits, self.run.rng.spawn(len(visits)), strict=True):
            self._count(visit)
            fork.run = replace(self.run, progress=Progress(), workers=ONE_THREAD)
            fork.run.rng = rng

        def work(fork: Search, visit: Visit) -> None:
            if result := next(fork._bound(visit, make_bounder(fork)), None):
                is_open = visit.leaf.bound < fork.cutoff and not fork.run.deadline.expired()
                visit.ahead = result, fork._choose_split(visit, result) if is_open else None

        self.run.workers.run(work, list(zip(forks, visits, strict=True)))
        for fork in forks:
            self.run.progress.absorb(
                fork.run.progress, 1 / min(self.run.options.threads, len(forks))
            )
        self._publish()

    def _bound(self, visit: Visit, bounder: Bounder) -> Iterator[NodeResult]:
        """Act on a bounder's reports, and pass on its results."""
        leaf, goal = visit.leaf, visit.goal
        goal.bound, goal.cutoff, goal.target = leaf.bound, self.cutoff, self.cutoff
        self._publish()
        for report in bounder.bound(visit.node, leaf.warm_start, goal):
            match report:
                case Duals():
                    leaf.record(report)
                    self._publish()
                case Estimate():
                    self._review(visit, report)
                case Fractional():
                    self.incumbent.round(visit.node.items, report)
                    self.incumbent.cross_over(report)
                case Round(duals):
                    self._publish()
                    self._call_back(visit, duals)
                case NodeResult():
                    yield report
            goal.bound, goal.cutoff = leaf.bound, self.cutoff

    def _round(self, visit: Visit, result: NodeResult) -> None:
        """Look for a better clustering, and harder while the leaf stays open."""
        leaf, incumbent, solution = visit.leaf, self.incumbent, result.solution
        if leaf.bound < self.cutoff:
            incumbent.round(visit.node.items, solution)
        if leaf.bound < self.cutoff:
            incumbent.evolve(solution, until=leaf.bound / (1 - self.gap))
        if leaf.bound < self.cutoff and not leaf.depth:
            incumbent.search(effort=2)
        # A clustering that is within the gap may still not be the best.
        if leaf.bound >= self.cutoff and not leaf.depth and not self.was_searched_coarsely:
            incumbent.round(visit.node.items, solution)
            incumbent.cross_over(solution)

    def _review(self, visit: Visit, estimate: Estimate) -> None:
        """Set the target. At the root, first round a solution that promises a better clustering."""
        visit.estimates.append(estimate.value)
        incumbent, n_estimates = self.incumbent, len(visit.estimates)
        has_room = estimate.value < incumbent.best.cost * (1 - self.gap / 2)
        if has_room and n_estimates > 1 and not (visit.leaf.depth or self.was_searched_coarsely):
            solution = estimate.find_solution()
            incumbent.round(visit.node.items, solution)
            is_due = n_estimates >= self._params.estimates_before_crossover
            if is_due and estimate.value < self.cutoff:
                incumbent.cross_over(solution)
        visit.goal.target = self._target(visit, estimate)

    def _target(self, visit: Visit, estimate: Estimate) -> float:
        # On large data the tree may never get far, so each node's own bound matters.
        params = self._params
        shortfall = params.shortfall_if_large if self.was_searched_coarsely else 1.0
        return early_branching_target(visit.estimates, self.cutoff, self.gap, params, shortfall)

    def _choose_split(self, visit: Visit, result: NodeResult) -> AnySplit | None:
        if result.warm_start is None:
            return None
        visit.leaf.warm_start = result.warm_start(self._rise_needed(visit.leaf))
        return Brancher(self.problem, self.run, visit.leaf, self.cutoff).choose(visit.node, result)

    def _rise_needed(self, leaf: Leaf) -> float:
        return 0.2 * (self.cutoff - leaf.bound)

    def _close(self, leaf: Leaf) -> list[Leaf]:
        self.leaves.close(leaf)
        return []

    def _count(self, visit: Visit) -> None:
        progress = self.run.progress
        progress.nodes += not visit.has_begun
        progress.depth, visit.has_begun = max(progress.depth, visit.leaf.depth), True

    def _publish(self) -> None:
        """Bring the progress display up to date."""
        progress, unit = self.run.progress, self.normalised.cost_unit
        progress.incumbent = self.incumbent.best.cost * unit
        progress.bound = checked_bound(self.leaves.bound * unit, progress.incumbent)

    def _call_back(self, visit: Visit, duals: Duals) -> None:
        if (callback := self.run.options.callback) is not None:
            progress, unit = self.run.progress, self.normalised.cost_unit
            iteration = Iteration(
                round=progress.rounds,
                node=max(progress.nodes, 1),
                depth=visit.leaf.depth,
                pi=visit.node.items.spread(duals.pi) * unit,
                lam=duals.lam * unit / self.normalised.budget_unit,
                sigma=duals.sigma * unit,
                node_bound=visit.leaf.bound * unit,
                lower_bound=progress.bound,
                objective=progress.incumbent,
            )
            callback(iteration)


class RootSearch(Search):
    """For `bnp.lower_bound`: solves the paper's LP to within the gap, and never branches."""

    _make_node = staticmethod(plain_node)
    converged = False
    _least_value, _n_near = math.inf, 0

    def explore(self, visit: Visit, bounders: Sequence[Bounder]) -> list[Leaf] | None:
        for bounder in bounders:
            if (result := next(self._bound(visit, bounder), None)) is None:
                return None
            self.converged = result.converged
            if result.converged or result.is_last or result.warm_start is None:
                break
            visit.leaf.warm_start = result.warm_start(self._rise_needed(visit.leaf))
        return self._close(visit.leaf)

    def _target(self, visit: Visit, estimate: Estimate) -> float:
        """Any solution's value is above the LP's, so the least one tells when to stop."""
        enough = visit.leaf.bound / (1 - self.gap)
        self._least_value = min(self._least_value, estimate.find_solution().value)
        if estimate.value <= enough < min(self._least_value, self.incumbent.best.cost):
            self._n_near += 1
            if self._n_near % self._params.estimates_between_settling == 1:
                self._least_value = min(self._least_value, estimate.find_least_value(enough))
        return min(self.cutoff, self._least_value * (1 - self.gap))
