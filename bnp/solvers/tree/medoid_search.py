"""Branch and bound for medoids: a site is opened or closed.

A node takes milliseconds and needs no LP solver, so a heap orders the leaves in place of SCIP.
Reduced-cost fixing is a split too. The child in which one of the fixed sites is a medoid is closed
at once, by the duals that fixed them. So the leaves still hold every clustering.
"""

import heapq
import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bnp.normalise import Normalised
from bnp.plugins import OutlierSplit
from bnp.problem import Clustering, plain_node, tree_node
from bnp.result import checked_bound
from bnp.runtime.run import Run
from bnp.solvers.heuristics.swap import MedoidIncumbent
from bnp.solvers.tree.leaves import Leaf, Leaves, MedoidSplit, children_of, working_gap
from master.interface import Context, Goal, Statistics
from master.medoids.bounder import MedoidBounder, MedoidStart, first_start, load_kernels
from master.medoids.node import MedoidNode, Profits, root_of
from master.node import Duals
from pricing.decisions import Decisions
from pricing.execution import ONE_THREAD
from pricing.kernels import Floats, Ints

_FRACTIONAL, _NEARLY_WHOLE = 1e-3, 0.1
# The search starts again, on a new scale, once the incumbent has fallen to this share of the first.
_OUT_OF_SCALE = 1 / 8


class _Finding(NamedTuple):
    """Duals for a leaf; and the rows that they fix, with the bound if one of those is a medoid."""

    duals: Duals
    fixed: tuple[int, ...] = ()
    if_opened: Duals | None = None


@dataclass
class _Visit:
    """A leaf that is being explored. Its `depth` counts branchings, and not fixings."""

    leaf: Leaf
    depth: int
    bounder: MedoidBounder
    goal: Goal
    findings: list[_Finding] = field(default_factory=list)

    @property
    def bound(self) -> float:
        """The goal's bound holds only for the clusterings that use none of the fixed sites."""
        if_opened = (found.if_opened.bound for found in self.findings if found.if_opened)
        return min([self.goal.bound, *if_opened])

    def add(self, finding: _Finding) -> None:
        if finding.fixed or finding.duals.bound > self.goal.bound:
            self.findings.append(finding)
        self.goal.bound = max(self.goal.bound, finding.duals.bound)


class MedoidSearch:
    """Raises the bounds of the leaves, and improves the incumbent on the way."""

    def __init__(self, normalised: Normalised, best: Clustering, run: Run) -> None:
        self.problem, self.normalised, self.run = normalised.problem, normalised, run
        self.incumbent = MedoidIncumbent(self.problem, run, normalised.cost_unit)
        self.incumbent.offer(best.labels, best.medoids)
        self.leaves, self.gap = Leaves(), working_gap(run.options.gap)
        self.root_duals: Duals | None = None
        self._params, self._step = run.options.params.medoids, normalised.cost_step
        load_kernels()

    @property
    def cutoff(self) -> float:
        """The bound that closes a leaf."""
        cutoff = self.incumbent.best.cost * (1 - self.gap)
        return math.ceil(cutoff / self._step) * self._step if self._step else cutoff

    def search(self, pi: Floats | None) -> None:
        """Explore the leaves, best first, from the duals `pi` if there are any."""
        run, numbers, first_cost = self.run, itertools.count(1), self.incumbent.best.cost
        if self._lacks_time_for_a_bound():
            self.incumbent.resume()
        if run.deadline.expired():
            return
        root = root_of(tree_node(self.problem, Decisions()), self.problem.sites, self._step)
        self.leaves.root.warm_start = root, self._first_start(root, pi)
        waiting = [(0.0, 0, 0, self.leaves.root)]
        while waiting and self.incumbent.best.cost > first_cost * _OUT_OF_SCALE:
            chosen: list[tuple[Leaf, int]] = []
            while waiting and len(chosen) < self._params.leaves_at_once and not run.is_out_of_nodes:
                *_, depth, leaf = heapq.heappop(waiting)
                if leaf.bound >= self.cutoff:
                    self.leaves.close(leaf)
                elif not run.deadline.expired():
                    chosen.append((leaf, depth))
                    run.progress.nodes += 1
                    run.progress.depth = max(run.progress.depth, depth)
            if not chosen:
                return
            for visit in self._bound_all(chosen):
                for child in self._settle(visit):
                    heapq.heappush(waiting, (child.bound, -next(numbers), visit.depth + 1, child))
            self._publish(self.leaves.bound)

    def relax_root(self) -> bool:
        """For `bnp.lower_bound`: solve the paper's LP, and return whether that converged."""
        self._step, params, run = 0.0, self.run.options.params, self.run
        root = root_of(plain_node(self.problem, Decisions()), self.problem.sites, 0.0)
        context = Context(self.gap, run.rng, run.deadline, run.workers, run.progress)
        start, goal = self._first_start(root, None), Goal(0.0, self.cutoff, self.cutoff)
        bounder = MedoidBounder(root, start, context, params.medoids, params.proximal)
        run.progress.nodes += 1
        for n_rounds, profits in enumerate(bounder.rounds(goal), 1):
            if profits and root.duals(profits).bound > goal.bound:
                self.root_duals = root.levelled(profits)
                goal.bound = self.root_duals.bound
                self._publish(goal.bound)
            if n_rounds % params.medoids.rounds_between_roundings == 0:
                self._round(bounder)
                value = bounder.feasible_value() * (1 - self.gap)
                goal.cutoff = goal.target = min(goal.cutoff, self.cutoff, value)
            if goal.bound >= goal.cutoff or (profits and bounder.is_stalled):
                break
        return goal.bound >= goal.cutoff

    def _lacks_time_for_a_bound(self) -> bool:
        """Unless distances are squared, the first bound needs the cost of every pair."""
        sites, run = self.problem.sites, self.run
        if sites.metric.is_squared_euclidean or not run.options.params.search.local_search:
            return False
        work = len(sites.distinct) * len(sites) * sites.work
        return work > self._params.costs_per_second * run.options.threads * run.deadline.remaining()

    def _first_start(self, root: MedoidNode, pi: Floats | None) -> MedoidStart:
        incumbent = self.incumbent
        return first_start(root, incumbent.medoids, incumbent.best.labels, pi, self.run.deadline)

    def _bound_all(self, chosen: list[tuple[Leaf, int]]) -> list[_Visit]:
        """Each leaf has random numbers of its own, so their order is of no consequence."""
        run, params, is_alone = self.run, self.run.options.params, len(chosen) == 1
        visits, counts = [], [run.progress if is_alone else Statistics() for _ in chosen]
        for (leaf, depth), own, rng in zip(chosen, counts, run.rng.spawn(len(chosen)), strict=True):
            (parent, start), workers = leaf.warm_start, run.workers if is_alone else ONE_THREAD
            node = parent.under(leaf.path[-1]) if depth else parent
            context = Context(self.gap, rng, run.deadline, workers, own)
            bounder = MedoidBounder(node, start, context, params.medoids, params.proximal)
            visits.append(_Visit(leaf, depth, bounder, Goal(leaf.bound, self.cutoff, self.cutoff)))
        run.workers.run(self._bound, [(visit,) for visit in visits])
        for own in () if is_alone else counts:
            run.progress.absorb(own, 1 / min(run.options.threads, len(chosen)))
        return visits

    def _bound(self, visit: _Visit) -> None:
        """Raise the bound and fix sites, until the leaf closes or plainly must be split."""
        bounder, goal, is_root = visit.bounder, visit.goal, not visit.depth
        rounds = () if bounder.node.is_decided else bounder.rounds(goal)
        for n_rounds, profits in enumerate(rounds, 1):
            if profits:
                visit.add(self._fix(bounder, profits, goal.cutoff))
            if is_root:  # it is bounded alone, so it may change the incumbent
                self._publish(visit.bound)
                if n_rounds % self._params.rounds_between_roundings == 0:
                    self._round(bounder)
                    goal.cutoff = self.cutoff
            goal.target = self._target(bounder, goal, n_rounds, is_root)
            if goal.bound >= goal.target or bounder.node.is_decided:
                break
            if profits and bounder.is_stalled:
                break
        if bounder.node.is_decided:
            visit.add(_Finding(bounder.node.decided_duals()))

    def _fix(self, bounder: MedoidBounder, profits: Profits, cutoff: float) -> _Finding:
        """Close the sites that would take the bound to the cutoff if they were opened."""
        node, of_free = bounder.node, profits.of_free
        duals = node.duals(profits)
        is_fixed = of_free < node.least_useful_profit(profits, cutoff)
        if duals.bound >= cutoff or is_fixed.mean() <= self._params.least_share_to_fix:
            return _Finding(duals)
        bounder.restrict(node.free[~is_fixed])
        rows = tuple(node.sites.rows[node.free[is_fixed]].tolist())
        return _Finding(duals, rows, node.duals(profits, of_free[is_fixed].max()))

    def _target(self, bounder: MedoidBounder, goal: Goal, n_rounds: int, is_root: bool) -> float:
        """The cutoff, or less once the leaf plainly cannot close."""
        params, lacking = self._params, goal.cutoff - self._step - bounder.value
        if lacking <= 0 or n_rounds < (params.root_rounds if is_root else params.child_rounds):
            return goal.cutoff
        shortfall = params.root_shortfall if is_root else params.child_shortfall
        return bounder.value - shortfall * lacking

    def _settle(self, visit: _Visit) -> list[Leaf]:
        """Enter a visit's findings in the leaves, round, and then close or branch."""
        leaf, bounder = visit.leaf, visit.bounder
        for duals, fixed, if_opened in visit.findings:
            leaf.record(duals)
            if if_opened:
                useless, leaf = self.leaves.split(leaf, children_of(MedoidSplit(fixed, 0)))
                useless.record(if_opened)
                self.leaves.close(useless)
        if self.run.deadline.expired():
            self.root_duals = self.root_duals if visit.depth else leaf.duals
            return []
        if not visit.depth:  # a clustering that is within the gap may still not be the best
            self.root_duals = leaf.duals
            self._round(bounder)
        if not visit.depth and leaf.bound < self.cutoff:
            self.incumbent.search(self._params.root_effort)
        branches = self._branch(bounder) if leaf.bound < self.cutoff else []
        if leaf.bound >= self.cutoff or not branches:
            self.leaves.close(leaf)
            return []
        rise = self._params.rise * (self.cutoff - leaf.bound)
        leaf.warm_start = bounder.node, bounder.start(rise)
        return self.leaves.split(leaf, branches)

    def _round(self, bounder: MedoidBounder) -> Ints:
        """Swap from the sites of greatest z, and return those."""
        node, (ranked, z) = bounder.node, bounder.ranked_sites()
        if len(medoids := np.append(node.opened, ranked[: node.n_left])):
            self.incumbent.try_medoids(medoids, ranked[z > 0])
        return medoids

    def _branch(self, bounder: MedoidBounder) -> list[Decisions]:
        """Split on the most fractional site; or, if the medoids are all but settled, an outlier."""
        node, medoids, (ranked, z) = bounder.node, self._round(bounder), bounder.ranked_sites()
        doubts = np.zeros(1) if node.is_decided else np.minimum(z, 1 - z)
        if doubts.max() < _NEARLY_WHOLE and len(medoids):
            dropped, in_part = node.outliers_for(medoids)
            self.incumbent.try_medoids(medoids, medoids[:0], dropped)
            # If these medoids cost too much even with a partial outlier, the gap lies in the sites.
            if in_part is not None and node.with_only(medoids).decided_duals().bound < self.cutoff:
                return children_of(OutlierSplit(int(node.sites.rows[in_part])))
        if node.is_decided:
            return []
        site = ranked[doubts.argmax() if doubts.max() > _FRACTIONAL else 0]
        return children_of(MedoidSplit((int(node.sites.rows[site]),), 0))

    def _publish(self, bound: float) -> None:
        unit = self.normalised.cost_unit
        self.run.progress.bound = checked_bound(bound * unit, self.incumbent.best.cost * unit)
