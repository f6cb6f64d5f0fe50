"""Column generation: solve the master, price its duals, add columns, repeat."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from master.interface import Effort, Fractional, Goal, Master
from master.node import Node, Prices
from master.schedule import Patience, Prover
from pricing.execution import ONE_THREAD, Deadline, Workers
from pricing.heuristic import descend, starts_anywhere, starts_near
from pricing.kernels import Floats
from pricing.subproblem import Priced, Pricer, Request

_ROUNDS_PER_REVIEW = 4
# For each cluster. At good duals many places are nearly as good as the best, and any may overtake.
_PLACES_FOLLOWED, _STARTS_NEAR, _STARTS_ANYWHERE, _DISTRICTS = 30, 5, 3, 12


@dataclass(frozen=True)
class Relaxation:
    """Where the loop ended, and whether the goal was met. `spares` are good centres not in use."""

    prices: Prices
    solution: Fractional
    spares: Floats
    reached_target: bool


@dataclass(frozen=True)
class ColumnGeneration:
    """The loop, with what it keeps from node to node. `gap` is the relative gap that is wanted."""

    exact_pricer: Pricer
    gap: float
    rng: np.random.Generator
    deadline: Deadline
    effort: Effort = field(default_factory=Effort)
    workers: Workers = ONE_THREAD
    patience: Patience = field(default_factory=Patience)

    def run(self, node: Node, master: Master, goal: Goal) -> Relaxation | None:
        """Raise the bound until it meets the goal or can rise no more. None if time runs out."""
        means = self.exact_pricer, self.gap, self.patience, self.rng, self.deadline, self.effort
        prover, followed = Prover(node, goal, *means), master.centres()[1]
        for round_ in itertools.count():
            with self.effort.timing("master"):
                prices = node.cap(*master.solve(self.deadline))
            priced = self._price_heuristically(node, master, prices, followed)
            if self.deadline.expired():
                break
            is_last = master.is_stalled or master.is_optimal(priced)
            if is_last or round_ % _ROUNDS_PER_REVIEW == 0:
                target = goal.target(master)

            is_proved = False
            if prover.is_due() or is_last or node.hope(prices, priced) >= target:
                priced, is_proved = prover.prove(prices, priced, target, is_last)
            goal.watch(node.lagrangian(prices, priced.best))
            followed = priced.centres[: _PLACES_FOLLOWED * node.n_clusters]

            is_last = master.is_stalled or master.is_optimal(priced) or prover.is_futile
            if (is_met := goal.bound >= target) or (is_last and is_proved):
                return Relaxation(prices, master.solution(), followed, is_met)
            if self.deadline.expired():
                break
            with self.effort.timing("master"):
                self.effort.columns += master.add(priced, node.hope(prices, priced))
        return None

    def _price_heuristically(
        self, node: Node, master: Master, prices: Prices, followed: Floats
    ) -> Priced:
        items, k = node.items, node.n_clusters
        tolls, tolerance = node.regions.tolls(prices.nu), min(self.gap, 1e-4) * len(items) / k / 10
        request = Request(
            items, prices.pi, tolls, tolerance, self.workers, n_districts=_DISTRICTS * k
        )
        self.effort.rounds += 1
        with self.effort.timing("pricing"):
            near = starts_near(items, master.centres()[0], _STARTS_NEAR * k + 10, self.rng)
            anywhere = starts_anywhere(items, _STARTS_ANYWHERE * k + 10, self.rng)
            return descend(request, np.concatenate([followed, near, anywhere]), self.deadline)
