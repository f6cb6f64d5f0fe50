"""Column generation or the SDP: which starts at the root, and when the other takes over.

Exact pricing is exponential in the number of directions in which the clusters spread. The SDP does
not depend on that, but is slow on many points. So the spectrum chooses the first. Then the one
with the better bound gets most of the work, and the one that ends the root bounds all below it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bnp.options import Options
from bnp.problem import Clustering, Problem
from master.interface import Bounder, Goal, NodeResult, Report, Work
from master.node import Duals, Node
from master.restricted import WarmStart
from pricing.execution import Deadline

_MOST_POINTS_FOR_SPECTRUM = 2000
# Below this share of the cutoff, the SDP has failed, and branching on it would not help.
_LEAST_SHARE_TO_END = 0.9


class Plan(NamedTuple):
    """How the root's work is shared.

    Attributes
    ----------
    sdp_opening
        The SDP's work before column generation has any.
    pricing_share, sdp_share
        The work that each gets while it is behind, as a share of the other's.
    sdp_may_end
        Whether the SDP may end a root that it leaves open, while column generation goes on.
    waits_for_failure
        Whether column generation, once begun, has all the work until one of its proofs fails.
    has_sdp
        Whether the SDP has any turn. It knows squared Euclidean distance alone.
    most_pricing_work
        After this much work without a result, column generation leaves the root to the SDP.
    """

    sdp_opening: float
    pricing_share: float
    sdp_share: float
    sdp_may_end: bool
    waits_for_failure: bool = True
    has_sdp: bool = True
    most_pricing_work: float = math.inf


def plan_changeover(problem: Problem, best: Clustering, options: Options) -> Plan:
    params = options.params.bounders
    if problem.metric:
        return Plan(0.0, 1.0, 0.0, sdp_may_end=False, has_sdp=False)
    if options.method == "sdp":
        plan = Plan(math.inf, 0.0, 1.0, True, False, most_pricing_work=params.pricing_after_sdp)
        if problem.weights.max() <= params.widest_weights_for_sdp * problem.weights.min():
            return plan
        # With very unequal weights, ADMM may crawl or stall at any node.
        share = params.pricing_share_if_wide
        return plan._replace(sdp_opening=params.sdp_opening, pricing_share=share, sdp_may_end=False)
    is_free = options.method == "auto" and not problem.medoids
    if problem.dimension <= params.few_axes or len(problem) <= params.most_points_for_simplex:
        return Plan(0.0, params.pricing_share_in_few_axes, params.sdp_share, is_free)
    dimension = effective_dimension(problem, best)
    if is_free and (dimension >= params.effective_dimension_for_sdp or problem.rules.needs_search):
        is_wide = dimension >= params.effective_dimension_if_wide or problem.rules.needs_search
        share = params.pricing_share_if_wide if is_wide else params.pricing_share
        return Plan(params.sdp_opening, share, params.sdp_share, True, False)
    # Even the first exact pricing may not end, so a cheap bound comes before it.
    needs_early_bound = problem.dimension >= params.fewest_axes_for_early_bound
    opening = params.early_bound_work_per_point * len(problem) * needs_early_bound
    return Plan(opening, params.pricing_share if is_free else 1.0, params.sdp_share, is_free)


def effective_dimension(problem: Problem, best: Clustering) -> float:
    """The exponential of the entropy of the clusters' spectrum."""
    kept = np.flatnonzero(best.labels >= 0)
    kept = kept[:: math.ceil(len(kept) / _MOST_POINTS_FOR_SPECTRUM)]
    residuals = problem.points[kept] - best.centres[best.labels[kept]]
    residuals *= np.sqrt(problem.weights[kept])[:, None]
    spreads = np.linalg.eigvalsh(residuals.T @ residuals)
    shares = spreads[spreads > 1e-12 * spreads[-1]] / spreads.sum()
    return float(np.exp(-shares @ np.log(shares)))


@dataclass
class _Contender:
    """`goal.bound` is what this bounder has proved itself."""

    goal: Goal
    start: Callable[[Goal], Iterator[Report]]
    work: float = 0.0
    has_failed: bool = False
    result: NodeResult | None = None
    _reports: Iterator[Report] | None = field(default=None, init=False)

    def advance(self, shared: Goal) -> Report | None:
        self.goal.cutoff, self.goal.target = shared.cutoff, shared.target
        self._reports = self._reports or self.start(self.goal)
        match report := next(self._reports, None):
            case Duals():
                self.goal.bound = max(self.goal.bound, report.bound)
            case Work(amount, failed):
                self.work, self.has_failed = self.work + amount, self.has_failed or failed
        self.result = report if isinstance(report, NodeResult) else None
        return report


@dataclass(frozen=True)
class Changeover:
    """A `Bounder`. Most roots in few dimensions never make the SDP."""

    column_generation: Bounder
    first_start: Callable[[Node], WarmStart]
    make_sdp: Callable[[], Bounder]
    plan: Plan
    deadline: Deadline

    def bound(self, node: Node, warm_start: Any, goal: Goal) -> Iterator[Report]:
        if warm_start is not None:
            is_columns = isinstance(warm_start, WarmStart)
            bounder = self.column_generation if is_columns else self.make_sdp()
            yield from bounder.bound(node, warm_start, goal)
            return

        pricing = _Contender(
            replace(goal),
            lambda own: self.column_generation.bound(node, self.first_start(node), own),
        )
        sdp = _Contender(replace(goal), lambda own: self.make_sdp().bound(node, None, own))
        current, is_decided = self._choose(pricing, sdp), False
        while not self.deadline.expired() and (report := current.advance(goal)) is not None:
            if not isinstance(report, NodeResult) or is_decided:
                yield report
            if isinstance(report, NodeResult | Work) and not is_decided:
                winner = self._winner(pricing, sdp, goal)
                current, is_decided = winner or self._choose(pricing, sdp), winner is not None
                # If the cutoff has fallen since its result, it may now close the root.
                if winner and winner.result and winner.goal.cutoff == goal.cutoff:
                    yield winner.result

    def _choose(self, pricing: _Contender, sdp: _Contender) -> _Contender:
        """Whose turn it is. One that has a result has none."""
        plan = self.plan
        if pricing.result or sdp.result:
            return sdp if pricing.result else pricing
        if not plan.has_sdp:
            return pricing
        if sdp.work < plan.sdp_opening:
            return sdp
        if plan.waits_for_failure and not pricing.has_failed:
            return pricing
        if sdp.goal.bound >= pricing.goal.bound:
            return (
                pricing
                if pricing.work < plan.pricing_share * (sdp.work - plan.sdp_opening)
                else sdp
            )
        return sdp if sdp.work < plan.sdp_share * pricing.work else pricing

    def _winner(self, pricing: _Contender, sdp: _Contender, goal: Goal) -> _Contender | None:
        """The one that ends the root, if that is settled."""
        plan, own, other = self.plan, pricing.goal.bound, sdp.goal.bound
        if sdp.result and other >= goal.cutoff:
            return sdp
        # Early branching leaves column generation's bound short on purpose.
        is_near = goal.cutoff - own <= 3 * max(goal.cutoff - other, 0)
        if pricing.result and (is_near or goal.bound >= goal.cutoff or not plan.sdp_may_end):
            return pricing
        if sdp.result and plan.sdp_may_end:
            is_good = other >= max(own, _LEAST_SHARE_TO_END * goal.cutoff)
            has_had_its_turn = pricing.work >= 5 * plan.pricing_share * sdp.work
            if pricing.result or (is_good and has_had_its_turn and plan.pricing_share < 1):
                return sdp
        return sdp if sdp.result and pricing.work >= plan.most_pricing_work else None
