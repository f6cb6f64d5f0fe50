"""Column generation: solve the restricted master, price its duals, add columns, and repeat."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from master.interface import Context, Estimate, Fractional, Goal, NodeResult, Report, Round, Work
from master.node import Node, Prices
from master.params import PricingParams
from master.restricted import Columns, Master, WarmStart
from master.schedule import ExactPricing, ProofWork
from pricing.heuristic import descend, starts_anywhere, starts_near
from pricing.kernels import Floats
from pricing.levelling import levelled
from pricing.subproblem import Priced, Pricer, Subproblem


@dataclass(frozen=True)
class ColumnGeneration:
    """A `Bounder` with a stabilised master, heuristic pricing, and exact pricing now and then."""

    make_master: Callable[[Node, WarmStart], Master]
    pricer: Pricer
    context: Context
    params: PricingParams
    proof_work: ProofWork

    def bound(self, node: Node, warm_start: WarmStart, goal: Goal) -> Iterator[Report]:
        master = self.make_master(node, warm_start)
        del warm_start  # it may be large
        while not self.context.deadline.expired():
            yield from self._generate_columns(node, master, goal)

    def _generate_columns(self, node: Node, master: Master, goal: Goal) -> Iterator[Report]:
        """Raise the bound until it meets the target or can rise no more, or time runs out."""
        deadline, statistics = self.context.deadline, self.context.statistics
        exact = ExactPricing(node, goal, self.pricer, self.context, self.params, self.proof_work)
        effort = _pricing_effort(node, self.params)
        n_followed = int(effort * self.params.centres_followed * node.n_clusters)
        followed, n_rounds = master.centres()[1][:n_followed], 0
        while not deadline.expired():
            with statistics.timing("master"):
                prices = node.cap(*master.solve(deadline))
            priced = self._price_heuristically(node, master, prices, followed)
            if deadline.expired():
                return
            is_last = master.is_stalled or master.is_optimal(priced)
            if is_last or n_rounds % self.params.rounds_per_estimate == 0:
                find_least_value = partial(master.least_value, deadline=deadline)
                yield Estimate(master.estimate(), master.solution, find_least_value)

            room = min(master.estimate(), 1.01 * goal.cutoff) - node.estimated_bound(prices, priced)
            priced, is_proved = yield from self._prove(
                exact, n_rounds, prices, priced, room, is_last
            )
            yield Round(node.lagrangian(prices, priced.best))
            followed = priced.centres[:n_followed]

            is_last = master.is_stalled or master.is_optimal(priced) or exact.is_futile
            if (is_met := goal.bound >= goal.target) or (is_last and is_proved):
                solution = master.solution()
                warm_start = partial(_warm_start, node, prices, solution, followed)
                estimate = Estimate(master.estimate(), master.solution)
                yield NodeResult(solution, prices.pi, estimate, is_met, warm_start, spares=followed)
                return
            if not deadline.expired():
                with statistics.timing("master"):
                    statistics.columns += master.add(priced, node.estimated_bound(prices, priced))
            n_rounds += 1
            yield Work(
                exact.round_work * (1 + node.items.positions.shape[1] * node.n_clusters / 20)
            )

    def _prove(
        self,
        exact: ExactPricing,
        round_: int,
        prices: Prices,
        priced: Priced,
        room: float,
        is_last: bool,
    ) -> Generator[Report, None, tuple[Priced, bool]]:
        """Price exactly, if that is due or may meet the target; at levelled prices, if they help.

        The estimated bound might rise by `room`. Returns what is now known at `prices`, and whether
        the proof ran to its end.
        """
        node, goal, is_proved = exact.node, exact.goal, False
        is_due, estimate = exact.is_due(round_) or is_last, node.estimated_bound(prices, priced)
        tried, known = prices, priced
        for _ in range(self.params.proofs_per_round):
            worth = goal.bound if is_due else goal.target
            if not is_last and estimate < goal.target and worth <= estimate + 0.8 * room:
                tried, known = self._levelled(node, tried, known, room)
            if (hoped := node.estimated_bound(tried, known)) < goal.target and not is_due:
                break
            known, is_proved = yield from exact.prove(round_, tried, known, is_last)
            if tried is prices:
                priced = known
            else:
                priced += self._recheck(node, priced.subproblem, known)
            # The columns that have just refuted the proof can be levelled in their turn.
            estimate, is_due = node.estimated_bound(tried, known), False
            room = hoped - estimate
            if goal.bound >= goal.target or estimate >= goal.target or is_last:
                break
        return priced, is_proved

    def _levelled(
        self, node: Node, prices: Prices, priced: Priced, room: float
    ) -> tuple[Prices, Priced]:
        """Prices with a better estimated bound, or else the same ones."""
        is_suited = node.n_clusters >= self.params.fewest_clusters_to_level and not node.items.rules
        if not is_suited or not 0 < room < math.inf:
            return prices, priced
        with self.context.statistics.timing("pricing"):
            lower = node.cap(levelled(priced, priced.best + room / node.n_clusters), prices.nu)
        found = self._recheck(node, replace(priced.subproblem, pi=lower.pi), priced)
        is_better = node.estimated_bound(lower, found) > node.estimated_bound(prices, priced)
        return (lower, found) if is_better else (prices, priced)

    def _recheck(self, node: Node, subproblem: Subproblem, other: Priced) -> Priced:
        """Descend from the best centres at other duals."""
        starts = other.centres[: self.params.centres_rechecked * node.n_clusters]
        with self.context.statistics.timing("pricing"):
            return descend(subproblem, starts, self.context.deadline)

    def _price_heuristically(
        self, node: Node, master: Master, prices: Prices, followed: Floats
    ) -> Priced:
        """Descend from the last round's best centres, from the master's, and from random points."""
        items, k, context, params = node.items, node.n_clusters, self.context, self.params
        tolerance = min(context.gap, 1e-4) * len(items) / k / 10
        subproblem = node.subproblem(prices, tolerance, context.workers)
        subproblem = replace(subproblem, n_subtrees=params.subtrees * k)
        counts = params.starts_near, params.starts_anywhere
        n_near, n_anywhere = (int(_pricing_effort(node, params) * (n * k + 10)) for n in counts)
        context.statistics.rounds += 1
        with context.statistics.timing("pricing"):
            near = starts_near(items, master.centres()[0], n_near, context.rng)
            anywhere = starts_anywhere(items, n_anywhere, context.rng)
            return descend(subproblem, np.concatenate([followed, near, anywhere]), context.deadline)


def _pricing_effort(node: Node, params: PricingParams) -> float:
    """Larger clusters have fewer local optima, and each descent takes longer."""
    size = len(node.items) / node.n_clusters
    most = params.effort_under_rules if node.items.rules else 1.0
    return min(max((params.largest_at_full_effort / size) ** 0.5, 0.2), most)


def _warm_start(
    node: Node, prices: Prices, solution: Fractional, spares: Floats, gap: float
) -> WarmStart:
    columns = Columns(solution.centres, node.items.to_points(solution.members))
    return WarmStart(node.items.spread(prices.pi), prices.nu, columns, solution.z, gap, spares)
