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
from master.schedule import Patience, Schedule
from pricing.deadline import Deadline
from pricing.exact import price_exactly
from pricing.heuristic import descend
from pricing.kernels import Floats
from pricing.protocol import Priced, Pricer, Request
from pricing.starts import starts_anywhere, starts_near
from pricing.workers import ONE_THREAD, Workers

_ROUNDS_PER_REVIEW = 4


class Goal(Protocol):
    """What the caller wants from a node."""

    @property
    def bound(self) -> float:
        """The best bound proved so far."""
        ...

    def target(self, master: Master) -> float:
        """The bound at which to stop, given the master's latest solution."""
        ...

    def watch(self, duals: Duals) -> None:
        """See each round's duals, which are feasible only if pricing has missed nothing."""
        ...

    def fall_back(self, work: float) -> None:
        """Exact pricing did not finish in this much work. Any other bound may take as long."""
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
    estimate: float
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
        schedule = Schedule(self.gap, len(node.items), self.patience)
        for round_ in itertools.count():
            with self.effort.timing("master"):
                prices = node.cap(*master.solve(self.deadline))
            priced = self._price_heuristically(node, master, prices)
            if self.deadline.expired():
                break
            is_done = master.is_stalled or master.is_optimal(priced)
            if is_done or round_ % _ROUNDS_PER_REVIEW == 0:
                target = goal.target(master)

            is_proved = False
            if (
                is_done
                or _hope(node, prices, priced) >= target
                or schedule.is_due(round_, goal.bound)
            ):
                schedule.last_round = round_
                priced, is_proved = self._prove(
                    node, prices, priced, goal, target, schedule, is_done
                )
            goal.watch(node.lagrangian(prices, priced.best))

            is_done = master.is_stalled or master.is_optimal(priced) or schedule.is_futile
            if goal.bound >= target or (is_done and is_proved):
                return Relaxation(
                    prices,
                    master.solution(),
                    master.estimate(),
                    master.centres()[1],
                    goal.bound >= target,
                )
            if self.deadline.expired():
                break
            with self.effort.timing("master"):
                self.effort.columns += master.add(priced, _hope(node, prices, priced))
        return None

    def _price_heuristically(self, node: Node, master: Master, prices: Prices) -> Priced:
        tolerance = 0.1 * min(self.gap, 1e-4) * len(prices.pi) / node.n_clusters
        tolls = node.regions.tolls(prices.nu)
        request = Request(node.items, prices.pi, tolls, tolerance, self.workers)
        self.effort.rounds += 1
        with self.effort.timing("pricing"):
            near = starts_near(node.items, master.centres()[0], 8 * node.n_clusters + 10, self.rng)
            anywhere = starts_anywhere(node.items, 3 * node.n_clusters + 10, self.rng)
            return descend(request, np.concatenate([near, anywhere]), self.deadline)

    def _prove(
        self,
        node: Node,
        prices: Prices,
        priced: Priced,
        goal: Goal,
        target: float,
        schedule: Schedule,
        is_last: bool,
    ) -> tuple[Priced, bool]:
        """Price exactly, and say whether that was carried through."""
        first_hope = hoped = _hope(node, prices, priced)
        is_decisive = hoped >= target and not is_last
        with self.effort.timing("pricing"):
            # Before a dear proof, spend a little on the chance that it would fail.
            n_starts = int(self.patience.work / (100 * node.items.positions.size + 20_000))
            if n_starts > 10 * node.n_clusters:
                starts = starts_anywhere(node.items, min(n_starts, 20 * len(node.items)), self.rng)
                priced += descend(priced.request, starts, self.deadline)
                hoped = _hope(node, prices, priced)
                if is_decisive and hoped < target:
                    return priced, False
        while True:
            refuting = priced.best - (hoped - target) / node.n_clusters
            request = replace(
                priced.request,
                tolerance=schedule.slack(goal.bound, hoped, target) / node.n_clusters,
                most_work=schedule.most_work,
                good_enough=np.nextafter(refuting, -np.inf) if is_decisive else -np.inf,
            )
            self.effort.exact_pricings += 1
            with self.effort.timing("pricing"):
                priced = price_exactly(
                    self.exact_pricer, replace(priced, request=request), self.deadline
                )
            goal.record(node.lagrangian(prices, priced.bound))
            before, hoped = hoped, _hope(node, prices, priced)
            if priced.work >= request.most_work and goal.bound < target:
                self.patience.work = priced.work
                self.patience.factor *= 4 if is_last or hoped >= target else 1
                goal.fall_back(priced.work)
                return priced, False
            if priced.best <= request.good_enough:
                return priced, False
            self.patience.work = priced.work
            # A hope that fell but still meets the target left the proof too much slack.
            if not goal.bound < target <= hoped < before:
                schedule.note(goal.bound, first_hope, hoped, target)
                return priced, True


def _hope(node: Node, prices: Prices, priced: Priced) -> float:
    """The bound, if pricing has missed nothing."""
    return node.lagrangian(prices, priced.best).bound
