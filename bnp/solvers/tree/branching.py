"""When to branch, and on which of the splits that the rules propose.

The rules' scores are rough, since the LP may have other solutions as good. Strong branching, by one
round of the proximal master over the parent's pool, tells much better what a child will gain.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bnp.params import SearchParams
from bnp.plugins import OutlierSplit, RegionSplit
from bnp.problem import Problem, tree_node
from bnp.runtime.run import Run
from bnp.solvers.tree.adapters import ask_rule
from bnp.solvers.tree.leaves import AnySplit, Candidate, Leaf, children_of
from bnp.solvers.tree.region_rule import ball_candidates, region_candidates
from bnp.solvers.tree.ryan_foster import ryan_foster, ryan_foster_on_matrix
from master.interface import NodeResult
from master.node import Node
from master.proximal.solver import ProximalMaster
from master.restricted import WarmStart
from pricing.decisions import Decisions
from pricing.regions import build_regions


def early_branching_target(
    estimates: list[float], cutoff: float, gap: float, params: SearchParams, shortfall: float = 1.0
) -> float:
    """The bound at which to stop: the cutoff, or less once the node plainly cannot close.

    It may then fall short of the LP's value by `shortfall` times what that lacks of the cutoff.
    """
    if len(estimates) < params.estimates_before_branching or not math.isfinite(sum(estimates[-2:])):
        return cutoff
    # The estimate climbs towards the LP value, so allow for as much again as it lately rose.
    value = max(estimates[-2:]) + max(estimates[-1] - estimates[-2], 0)
    # The last digits of a bound come slowly, so a leaf that would only just close is split too.
    margin = params.narrow_margin * gap * cutoff
    if value >= cutoff + margin * (len(estimates) > params.estimates_for_a_narrow_margin):
        return cutoff
    # Once it is plain that the leaf must be split, its exact value hardly matters.
    most = max(0.01 * value, 0.15 * (cutoff - value))
    return value - min(max(shortfall * (cutoff - value), 3 * margin), most)


@dataclass(frozen=True)
class Brancher:
    """For a leaf whose warm start is where its bounder ended, and which `cutoff` would close."""

    problem: Problem
    run: Run
    leaf: Leaf
    cutoff: float

    def choose(self, node: Node, result: NodeResult) -> AnySplit | None:
        """A split that cuts off the relaxation's solution; None if that is integral."""
        if result.solution.pair_factor is not None:
            return ryan_foster_on_matrix(node, result.solution.pair_factor, result.solution.y)
        options = self.run.options
        rule, params = options.branching, options.params.branching
        on_points = ryan_foster(node, result.solution, result.pi, params.columns_for_pairs)
        if on_points is None:
            return None
        if rule == "auto" and (heavy := self._heavy_outlier(node, result)):
            return heavy
        has_regions = rule != "ryan-foster" and options.master != "textbook"
        if not isinstance(rule, str):
            own = ask_rule(rule, self.problem.points, self.leaf, node, result)
            takes_boxes = has_regions and not self.problem.metric
            if own and (takes_boxes or not isinstance(own, RegionSplit)):
                return own
        # Among few items in many dimensions, a face hardly holds a centre, and it slows pricing.
        dimension = node.items.positions.shape[1]
        is_sparse = dimension > params.most_axes_of_a_box and len(node.items) < 4 * dimension
        if not has_regions or (is_sparse and rule != "region"):
            return on_points.split

        # Regions alone would never settle which of two like points is an outlier. So even their own
        # rule gives way to a split on points that promises twice as much for each child.
        favour = 2**2 if rule == "region" else 1
        propose = ball_candidates if self.problem.metric else region_candidates
        regions = propose(node, result.solution, params, self.run.rng)
        regions = [region for region in regions if 2 * favour * region.score > on_points.score]
        is_large = len(node.items) >= params.fewest_items_for_strong_branching
        if regions and is_large and node.n_clusters > 1:
            regions, on_points = self._strong_branching(node, regions, on_points)
        elif is_large and len(node.regions.limits):  # regions cannot close a gap in the budget
            least_score = (params.least_share_of_gap * (self.cutoff - self.leaf.bound)) ** 2
            regions = [region for region in regions if region.score > least_score]
        best = max(regions, key=lambda candidate: candidate.score, default=None)
        return best.split if best and favour * best.score > on_points.score else on_points.split

    def _heavy_outlier(self, node: Node, result: NodeResult) -> OutlierSplit | None:
        """A split on a partial outlier that stands for many points, if it explains the gap.

        A cluster's cost is concave in the weight w that it keeps of an item. So in a cluster of
        weight W, the relaxation saves about y·(1 − y)·π·w / W by keeping the item only sometimes.
        """
        if self.problem.outlier_count is not None or self.problem.rules:
            return None
        y, weights = result.solution.y, node.items.weights
        shares = np.minimum(weights * node.n_clusters / weights.sum(), 1)
        savings = y * (1 - y) * result.pi * shares * node.droppable
        least = self.run.options.params.branching.share_for_a_heavy_outlier
        if savings.max() <= least * (self.cutoff - self.leaf.bound):
            return None
        return OutlierSplit(int(node.items.a_point[savings.argmax()]))

    def _strong_branching(
        self, node: Node, regions: list[Candidate], on_points: Candidate
    ) -> tuple[list[Candidate], Candidate]:
        """The candidates with new scores; the regions only as far as one that closes the leaf."""
        start, params = self.leaf.warm_start, self.run.options.params.branching
        start = replace(start, spares=start.spares[: params.spares_per_cluster * node.n_clusters])
        base = self._estimate(node, start, Decisions())
        enough = 1.5 * max(self.cutoff - base, (self.cutoff - self.leaf.bound) / 2)

        def rescored(candidate: Candidate) -> Candidate:
            score, split = candidate
            children = [[node, start, branch] for branch in children_of(split)]
            estimates = self.run.workers.run(self._estimate, children)
            first, second = (min(max(value - base, 1e-3 * enough), enough) for value in estimates)
            # One round gives a noisy estimate, and a rule's own score seldom understates.
            return Candidate(min(first * second, score), split)

        scored: list[Candidate] = []
        for region in regions:
            # Trying many pays only far above the leaves.
            is_near_the_end = max((c.score for c in scored), default=0) > (enough / 4) ** 2
            if (
                len(scored) >= params.usual_regions and is_near_the_end
            ) or self.run.deadline.expired():
                break
            if region.score > regions[0].score / 25:
                scored.append(rescored(region))
                if scored[-1].score >= enough**2:
                    return scored, on_points._replace(score=0.0)
        return scored, rescored(on_points)

    def _estimate(self, parent: Node, start: WarmStart, branch: Decisions) -> float:
        decisions = parent.decisions + branch
        if branch == Decisions():
            node = parent
        elif branch.counts:  # the items stay as they are
            regions = build_regions(decisions.counts, self.problem.dimension)
            node = replace(parent, regions=regions, decisions=decisions)
        else:
            node = tree_node(self.problem, decisions)
        master = ProximalMaster(node, start, self.run.options.params.proximal)
        master.solve(self.run.deadline)
        return master.estimate()
