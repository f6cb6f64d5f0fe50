"""When to price exactly, how tightly and for how long. It affects speed, never a bound's truth.

Work is counted in the pricer's steps and not in seconds, so that runs can be repeated. Only the
last proof before a time limit goes by the clock.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from master.interface import Context, Goal, Report, Work
from master.node import Node, Prices
from master.params import PricingParams
from pricing.exact import price_exactly
from pricing.heuristic import descend, starts_anywhere
from pricing.subproblem import Priced, Pricer


@dataclass
class ProofWork:
    """Shared by all nodes: how many rounds' work a proof may take, and what a recent one took."""

    limit: float
    recent: float = 0.0


@dataclass
class ExactPricing:
    """The exact pricing of one node.

    Routine proofs come between those that may end the node, so that a stopped run has a bound. They
    are frequent while they find what the heuristic misses, unless they cost more than the rounds.
    """

    node: Node
    goal: Goal
    pricer: Pricer
    context: Context
    params: PricingParams
    work: ProofWork

    def __post_init__(self) -> None:
        self._pause, self._last_round, self._n_failed_proofs = self.params.first_pause, 0, 0
        self._seconds_per_proof, self._seconds_left = 0.0, self.context.deadline.remaining()

    @property
    def is_futile(self) -> bool:
        """Whether the duals are good enough, but rounding keeps the pricer from proving it."""
        return self._n_failed_proofs >= self.params.most_failed_proofs

    def is_due(self, round_: int) -> bool:
        """Whether this round should have a routine proof."""
        rounds_since, left = round_ - self._last_round, self.context.deadline.remaining()
        seconds_per_round, self._seconds_left = self._seconds_left - left, left
        needed, least = self._seconds_per_proof, self.params.seconds_of_a_costly_proof
        if needed > least and 1.1 * needed < left < 1.5 * needed + seconds_per_round:
            return True
        if self.goal.bound <= 0 and not self.work.recent:
            return rounds_since > 0
        # On many items, a round among many clusters is itself costly.
        n_items, dimension = self.node.items.positions.shape
        is_large = n_items >= self.params.many_items and dimension * self.node.n_clusters >= 40
        rounds_per_proof = self.work.recent / self.round_work / (3 if is_large else 1)
        return rounds_since >= max(self._pause, 2 * rounds_per_proof)

    def prove(
        self, round_: int, prices: Prices, priced: Priced, is_last: bool
    ) -> Generator[Report, None, tuple[Priced, bool]]:
        """Yield feasible duals. Return what is now priced, and whether the proof ran to its end.

        A proof that would reach the target stops at a column that rules this out, unless it is the
        last.
        """
        node, goal, work, target = self.node, self.goal, self.work, self.goal.target
        first_estimate = node.estimated_bound(prices, priced)
        may_stop, self._last_round = first_estimate >= target and not is_last, round_
        priced = self._try_more_starts(priced)
        estimate = node.estimated_bound(prices, priced)
        while estimate >= target or not may_stop:
            slack = self._slack(estimate, is_last)
            refuting = np.nextafter(priced.best - (estimate - target) / node.n_clusters, -np.inf)
            # It cannot pause, so it asks first for all that it may take, and returns the rest.
            yield Work(limit := work.limit * self.round_work)
            priced = self._price(priced, slack, limit, refuting if may_stop else -np.inf)
            yield node.lagrangian(prices, priced.bound)
            before, estimate = estimate, node.estimated_bound(prices, priced)

            if priced.work >= limit and goal.bound < target:
                work.recent = priced.work
                work.limit *= 4 if is_last or estimate >= target else 1
                yield Work(priced.work - limit, failed=True)
                break
            yield Work(priced.work - limit)
            work.recent = max(priced.work, work.recent if estimate < target and may_stop else 0)
            if goal.bound < target <= estimate < before:
                # The estimate fell but still reaches the target: price again, more tightly.
                continue
            found_more = first_estimate - estimate > 0.1 * abs(target - first_estimate)
            longer = min(2 * self._pause, self.params.longest_pause)
            self._pause = self.params.shortest_pause if found_more else longer
            self._n_failed_proofs += estimate >= target and goal.bound < estimate - 2 * slack
            return priced, estimate >= target or not may_stop
        return priced, False

    @property
    def round_work(self) -> int:
        return self.params.round_work + self.params.round_work_per_item * len(self.node.items)

    def _price(self, priced: Priced, slack: float, work_limit: float, good_enough: float) -> Priced:
        subproblem = replace(
            priced.subproblem,
            tolerance=slack / self.node.n_clusters,
            work_limit=work_limit,
            good_enough=good_enough,
        )
        self.context.statistics.exact_pricings += 1
        deadline, before = self.context.deadline, self.context.deadline.remaining()
        with self.context.statistics.timing("pricing"):
            priced = price_exactly(self.pricer, replace(priced, subproblem=subproblem), deadline)
        if before < np.inf:
            self._seconds_left = deadline.remaining()
            self._seconds_per_proof = before - self._seconds_left
        return priced

    def _try_more_starts(self, priced: Priced) -> Priced:
        """Try more heuristic starts before costly exact pricing."""
        items, context = self.node.items, self.context
        n_starts = int(self.work.recent / (100 * items.positions.size + 20_000))
        n_starts = min(n_starts, 20 * len(items))
        if n_starts <= 10 * self.node.n_clusters:
            return priced
        with context.statistics.timing("pricing"):
            starts = starts_anywhere(items, n_starts, context.rng)
            return priced + descend(priced.subproblem, starts, context.deadline)

    def _slack(self, estimate: float, is_last: bool) -> float:
        """How far the proved bound may fall short of the estimated one."""
        target = self.goal.target
        spare = 0.5 * (estimate - target)
        if estimate < target and not is_last:
            spare = 0.1 * min(target - estimate, estimate - self.goal.bound)
        # In the plane a tighter proof costs little more, and saves rounds.
        is_cheap = estimate >= target and self.node.items.positions.shape[1] <= 2
        least = (0.01 if is_cheap else 0.1) * self.context.gap * abs(estimate)
        return max(least, min(spare, len(self.node.items) + abs(estimate)))
