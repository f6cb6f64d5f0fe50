"""When to price exactly, how tightly and for how long. It affects speed, never a bound's truth.

Work is counted in the pricer's steps and not in seconds, so that runs can be repeated.
"""

from dataclasses import dataclass, replace

import numpy as np

from master.interface import Effort, Goal
from master.node import Node, Prices
from pricing.exact import price_exactly
from pricing.execution import Deadline
from pricing.heuristic import descend, starts_anywhere
from pricing.subproblem import Priced, Pricer

# Rounds between routine proofs.
_SHORTEST_PAUSE, _FIRST_PAUSE, _LONGEST_PAUSE = 3, 4, 16
_MOST_LETDOWNS = 3
# The work of a round without exact pricing.
_ROUND_WORK, _ROUND_WORK_PER_ITEM = 600_000, 2000


@dataclass
class Patience:
    """What a tree has learnt: a recent proof's work, and how many rounds' worth one may take."""

    work: float = 0.0
    rounds: float = 30.0


@dataclass
class Prover:
    """The exact pricing of one node.

    Between the proofs that may end the node come routine ones, for the record and as a check. They
    are frequent while they find what the heuristic misses, unless they cost more than the rounds.
    """

    node: Node
    goal: Goal
    pricer: Pricer
    gap: float
    patience: Patience
    rng: np.random.Generator
    deadline: Deadline
    effort: Effort
    _n_letdowns: int = 0
    _pause: int = _FIRST_PAUSE
    _rounds_since: int = -1

    @property
    def is_futile(self) -> bool:
        """Whether the duals are good enough, but rounding keeps the pricer from proving it."""
        return self._n_letdowns >= _MOST_LETDOWNS

    def is_due(self) -> bool:
        """Count a round, and say whether a routine proof should follow it."""
        self._rounds_since += 1
        if self.goal.bound <= 0 and not self.patience.work:
            return self._rounds_since > 0
        return self._rounds_since >= max(self._pause, 2 * self.patience.work / self._round_work)

    def prove(
        self, prices: Prices, priced: Priced, target: float, is_last: bool
    ) -> tuple[Priced, bool]:
        """Record a bound, and return what is now priced and whether the proof was carried through.

        A proof that would reach the target stops at a column that rules this out, unless it is the
        last.
        """
        node, goal, patience = self.node, self.goal, self.patience
        first_hope = node.hope(prices, priced)
        may_stop, self._rounds_since = first_hope >= target and not is_last, 0
        priced = self._look_harder(priced)
        hoped = node.hope(prices, priced)
        while hoped >= target or not may_stop:
            slack = self._slack(hoped, target, is_last)
            refuting = np.nextafter(priced.best - (hoped - target) / node.n_clusters, -np.inf)
            request = replace(
                priced.request,
                tolerance=slack / node.n_clusters,
                most_work=patience.rounds * self._round_work,
                good_enough=refuting if may_stop else -np.inf,
            )
            self.effort.exact_pricings += 1
            with self.effort.timing("pricing"):
                priced = price_exactly(self.pricer, replace(priced, request=request), self.deadline)
            goal.record(node.lagrangian(prices, priced.bound))
            before, hoped = hoped, node.hope(prices, priced)

            if priced.work >= request.most_work and goal.bound < target:
                patience.work = priced.work
                patience.rounds *= 4 if is_last or hoped >= target else 1
                goal.fall_back(priced.work)
                break
            patience.work = max(priced.work, patience.work if hoped < target and may_stop else 0)
            # A hope that fell but still meets the target left the proof too much slack.
            if not goal.bound < target <= hoped < before:
                found_more = first_hope - hoped > 0.1 * abs(target - first_hope)
                self._pause = (
                    _SHORTEST_PAUSE if found_more else min(2 * self._pause, _LONGEST_PAUSE)
                )
                self._n_letdowns += hoped >= target and goal.bound < hoped - 2 * slack
                return priced, hoped >= target or not may_stop
        return priced, False

    @property
    def _round_work(self) -> int:
        return _ROUND_WORK + _ROUND_WORK_PER_ITEM * len(self.node.items)

    def _look_harder(self, priced: Priced) -> Priced:
        """Before a dear proof, spend a little on the chance that it would fail."""
        items = self.node.items
        n_starts = min(
            int(self.patience.work / (100 * items.positions.size + 20_000)), 20 * len(items)
        )
        if n_starts <= 10 * self.node.n_clusters:
            return priced
        with self.effort.timing("pricing"):
            starts = starts_anywhere(items, n_starts, self.rng)
            return priced + descend(priced.request, starts, self.deadline)

    def _slack(self, hoped: float, target: float, is_last: bool) -> float:
        """How much of the hoped-for bound a proof may give up."""
        spare = 0.5 * (hoped - target)
        if hoped < target and not is_last:
            spare = 0.1 * min(target - hoped, hoped - self.goal.bound)
        return max(0.1 * self.gap * abs(hoped), min(spare, len(self.node.items) + abs(hoped)))
