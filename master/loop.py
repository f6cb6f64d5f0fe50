"""Column generation: solve the master, price its duals, add columns, repeat."""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from master.node import Duals, Node, Prices
from master.protocol import Fractional, Master
from master.schedule import Schedule
from pricing.deadline import Deadline
from pricing.exact import price_exactly
from pricing.heuristic import descend
from pricing.protocol import Priced, Pricer, Request
from pricing.workers import ONE_THREAD, Workers

_ROUNDS_PER_REVIEW = 4


class Goal(Protocol):
    """What the caller wants from a node."""

    @property
    def bound(self) -> float:
        """The best bound proved so far."""
        ...

    def target(self, solution: Fractional) -> float:
        """The bound at which to stop, given the master's latest solution."""
        ...

    def watch(self, duals: Duals) -> None:
        """See each round's duals, which are feasible only if pricing has missed nothing."""
        ...

    def record(self, duals: Duals) -> None:
        """Keep these feasible duals if they raise the bound."""
        ...


@dataclass
class Effort:
    """Work done, summed over the nodes."""

    rounds: int = 0
    exact_pricings: int = 0
    columns: int = 0
    seconds: dict[str, float] = field(default_factory=lambda: {"master": 0.0, "pricing": 0.0})

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds[part] += time.perf_counter() - began


@dataclass(frozen=True)
class Relaxation:
    """Where the loop ended: its prices, the master's solution, and whether the goal was met."""

    prices: Prices
    solution: Fractional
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

    def run(self, node: Node, master: Master, goal: Goal) -> Relaxation | None:
        """Raise the bound until it meets the goal or can rise no more. None if time runs out."""
        schedule = Schedule(self.gap)
        for round_ in itertools.count():
            with self.effort.timing("master"):
                prices = node.cap(*master.solve(self.deadline))
            priced = self._price_heuristically(node, master, prices)
            if self.deadline.expired():
                break
            # The bound, if the heuristic has missed nothing.
            hoped = node.lagrangian(prices, priced.best).bound

            is_done = master.is_stalled or master.is_optimal(priced)
            if is_done or round_ % _ROUNDS_PER_REVIEW == 0:
                target = goal.target(master.solution())

            must_prove = is_done or hoped >= target or schedule.is_due(round_, goal.bound)
            if must_prove:
                while True:
                    slack = schedule.slack(goal.bound, hoped, target)
                    priced = self._price_exactly(priced, slack / node.n_clusters)
                    goal.record(node.lagrangian(prices, priced.bound))
                    before, hoped = hoped, node.lagrangian(prices, priced.best).bound
                    # A hope that fell but still meets the target left the proof too much slack.
                    if not goal.bound < target <= hoped < before:
                        break
                schedule.note(round_, goal.bound, before, hoped, target)
            goal.watch(node.lagrangian(prices, priced.best))

            if must_prove:
                is_done = master.is_stalled or master.is_optimal(priced) or schedule.is_futile
                if goal.bound >= target or (is_done and not schedule.was_rough):
                    return Relaxation(prices, master.solution(), goal.bound >= target)
            if self.deadline.expired():
                break

            with self.effort.timing("master"):
                self.effort.columns += master.add(priced, hoped)
        return None

    def _price_heuristically(self, node: Node, master: Master, prices: Prices) -> Priced:
        """Descend from the master's centres, and from some items at random."""
        drawn = self.rng.integers(len(node.items), size=2 * node.n_clusters + 10)
        starts = np.concatenate([master.starts(), node.items.positions[drawn]])
        self.effort.rounds += 1
        with self.effort.timing("pricing"):
            tolls = node.regions.tolls(prices.nu)
            tolerance = 0.1 * self.gap * len(prices.pi) / node.n_clusters
            request = Request(node.items, prices.pi, tolls, tolerance, self.workers)
            return descend(request, starts, self.deadline)

    def _price_exactly(self, known: Priced, tolerance: float) -> Priced:
        known = replace(known, request=replace(known.request, tolerance=tolerance))
        self.effort.exact_pricings += 1
        with self.effort.timing("pricing"):
            return price_exactly(self.exact_pricer, known, self.deadline)
