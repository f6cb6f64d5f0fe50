"""What column generation aims at in one leaf."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from bnp.plugins import Iteration
from bnp.tree.ledger import Leaf
from master.node import Duals, Node
from master.protocol import Master

if TYPE_CHECKING:
    from bnp.tree.relax import Relaxer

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
