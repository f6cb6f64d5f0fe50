"""Column generation: solve the master, price its duals, add columns, repeat."""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from master.node import Duals, Node
from master.protocol import Fractional, Master
from pricing.deadline import Deadline
from pricing.heuristic import price_heuristic
from pricing.kernels import Floats
from pricing.protocol import Priced, Pricer, Request

L = dict(review=4, first=4, maxi=16, mini=2, starts=2)


class Goal(Protocol):
    """What the caller wants from a node."""

    def target(self, solution: Fractional) -> float:
        """The bound at which to stop, given the master's latest solution."""
        ...

    def record(self, duals: Duals) -> None:
        """Take note of a newly proved bound."""
        ...


@dataclass
class Effort:
    """Work done, summed over the nodes."""

    rounds: int = 0
    exact_pricings: int = 0
    seconds: dict[str, float] = field(default_factory=lambda: {"master": 0.0, "pricing": 0.0})

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds[part] += time.perf_counter() - began


@dataclass(frozen=True)
class Relaxation:
    """Where the loop ended: the last π, the master's solution, and whether the goal was met."""

    pi: Floats
    solution: Fractional
    reached_target: bool


@dataclass(frozen=True)
class ColumnGeneration:
    """The loop, with what it keeps from node to node.

    `precision` is the share of the bound that is not worth proving.
    """

    exact_pricer: Pricer
    precision: float
    rng: np.random.Generator
    deadline: Deadline
    effort: Effort = field(default_factory=Effort)

    def run(self, node: Node, master: Master, goal: Goal, bound: float) -> Relaxation:
        """Raise `bound` until it meets the goal, the master can do no more, or time is up."""
        next_proof, pause = L["first"], L["first"]
        for round_ in itertools.count():
            self.effort.rounds += 1
            with self.effort.timing("master"):
                pi, lam = node.cap(master.solve(self.deadline))
            with self.effort.timing("pricing"):
                priced = price_heuristic(Request(node.items, pi, self._starts(node, master, pi)), self.deadline)
            hoped = node.lagrangian(pi, lam, priced.best).bound
            is_last = master.is_stalled or master.is_optimal(priced) or self.deadline.expired()
            if is_last or round_ % L["review"] == 0:
                solution = master.solution()
                target = goal.target(solution)

            if is_last or hoped >= target or round_ >= next_proof:
                is_rough = bound < 0.95 * hoped
                slack = 0.1 * (hoped - bound) if is_rough else max(0.5 * (hoped - target), 0.1 * self.precision * abs(hoped))
                exact = self._prove(node, pi, priced, slack)
                duals = node.lagrangian(pi, lam, exact.bound)
                if duals.bound > bound:
                    bound = duals.bound
                    goal.record(duals)
                missed = node.n_clusters * (priced.best - exact.best) > 0.1 * abs(target - hoped)
                pause = L["mini"] if missed else min(2 * pause, L["maxi"])
                next_proof = round_ + pause
                priced = exact + priced
                hoped = node.lagrangian(pi, lam, priced.best).bound
                is_last = not is_rough and (master.is_stalled or master.is_optimal(priced))

            if bound >= target or is_last or self.deadline.expired():
                break
            with self.effort.timing("master"):
                master.add(priced, hoped)
        return Relaxation(pi, master.solution(), bound >= target)

    def _starts(self, node: Node, master: Master, pi: Floats) -> Floats:
        """The master's centres, and some items at random."""
        drawn = self.rng.integers(len(pi), size=L["starts"] * node.n_clusters + 10)
        return np.concatenate([master.starts(), node.items.positions[drawn]])

    def _prove(self, node: Node, pi: Floats, priced: Priced, slack: float) -> Priced:
        """Price exactly, giving up at most `slack` of the bound."""
        request = Request(node.items, pi, priced.columns.centres[:1], slack / node.n_clusters)
        self.effort.exact_pricings += 1
        with self.effort.timing("pricing"):
            return self.exact_pricer(request, self.deadline)
