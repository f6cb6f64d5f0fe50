"""Choose among the splits that the rules propose, by trying them.

The rules' scores are rough, since the LP may have other solutions as good. One round of the
proximal master over the parent's pool, without pricing, tells much better what a child will gain.
"""

from dataclasses import dataclass

from bnp.plugins import Split
from bnp.problem import Problem, tree_node
from bnp.runtime.run import Run
from bnp.solvers.tree.adapters import ask_rule
from bnp.solvers.tree.leaves import Candidate, Leaf, children_of
from bnp.solvers.tree.region_rule import region_candidates
from bnp.solvers.tree.ryan_foster import best_on_points
from master.column_generation import Relaxation
from master.node import Node
from master.proximal.solver import ProximalMaster
from pricing.decisions import Decisions

_MOST_REGIONS = 8
# Below this a node costs no more than its trials would.
_FEWEST_ITEMS_TO_TRY = 50
# Regions alone would never settle which of two like points is an outlier. So even their own rule
# gives way to a split on points, if that promises this many times as much for each child.
_FAVOUR_FOR_REGIONS = {"auto": 1, "region": 2}


@dataclass(frozen=True)
class Brancher:
    """For a leaf whose `start` is where its relaxation ended, and which `cutoff` would close."""

    problem: Problem
    run: Run
    leaf: Leaf
    cutoff: float

    def choose(self, node: Node, relaxation: Relaxation) -> Split | None:
        """A split that cuts off the relaxation's solution; None if that is integral."""
        rule = self.run.options.branching
        on_points = best_on_points(node, relaxation.solution, relaxation.prices.pi)
        if on_points is None or rule == "ryan-foster":
            return on_points and on_points.split
        if not isinstance(rule, str):
            if own := ask_rule(rule, self.problem.points, self.leaf, node, relaxation):
                return own
            rule = "auto"
        regions = region_candidates(node, relaxation.solution, _MOST_REGIONS, self.run.rng)
        favour = _FAVOUR_FOR_REGIONS[rule] ** 2
        regions = [region for region in regions if 2 * favour * region.score > on_points.score]
        if regions and len(node.items) >= _FEWEST_ITEMS_TO_TRY:
            regions, on_points = self._try(regions, on_points)
        best = max(regions, key=lambda candidate: candidate.score, default=None)
        return best.split if best and favour * best.score > on_points.score else on_points.split

    def _try(
        self, regions: list[Candidate], on_points: Candidate
    ) -> tuple[list[Candidate], Candidate]:
        """The candidates with new scores; the regions only as far as one that closes the leaf."""
        base = self._estimate(Decisions())
        enough = 1.5 * max(self.cutoff - base, (self.cutoff - self.leaf.bound) / 2)

        def tried(candidate: Candidate) -> Candidate:
            score, split = candidate
            estimates = self.run.workers.run(self._estimate, [[c] for c in children_of(split)])
            first, second = (min(max(value - base, 1e-3 * enough), enough) for value in estimates)
            # A trial is noisy, and a rule's own score seldom understates.
            return Candidate(min(first * second, score), split)

        scored = []
        for region in regions:
            if region.score > regions[0].score / 25 and not self.run.deadline.expired():
                scored.append(tried(region))
                if scored[-1].score >= enough**2:
                    return scored, on_points._replace(score=0.0)
        return scored, tried(on_points)

    def _estimate(self, branch: Decisions) -> float:
        assert self.leaf.start is not None
        node = tree_node(self.problem, self.leaf.decisions + branch)
        master = ProximalMaster(node, self.leaf.start)
        master.solve(self.run.deadline)
        return master.estimate()
