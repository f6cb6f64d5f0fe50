"""The seam between the tree search and whatever bounds a node.

A `Bounder` yields reports as it works. After each one the search may keep a bound, run heuristics,
call the user's callback and change the `Goal`. The bounder does none of these itself.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from master.node import Duals, Node
from pricing.execution import ONE_THREAD, Deadline, Workers
from pricing.kernels import Bools, Floats


class Bounder(Protocol):
    def bound(self, node: Node, warm_start: Any, goal: "Goal") -> Iterator["Report"]:
        """Raise the node's bound towards the goal's target, and end with a `NodeResult`.

        Asked for more, it goes on towards the new target. It ends without a result if it must
        stop first. `warm_start` comes from the parent's result, and is None at the root.
        """
        ...


@dataclass
class Goal:
    """The best bound so far, the one that closes the node, and the one at which to stop.

    Early branching may put the target below the cutoff. Bounders only read these.
    """

    bound: float = 0.0
    cutoff: float = math.inf
    target: float = math.inf


@dataclass(frozen=True)
class Fractional:
    """A solution of the relaxation: the centres in use, their z, and each item's y.

    At the root `value` is never below the LP optimum. Below the root it is an estimate. The SDP
    gives a `pair_factor` F too: (F Fᵀ)_ij is Σ z_p / weight of p, over the p that hold i and j.
    All but the centres and z may take long to find, and is found only if it is asked for.
    """

    centres: Floats
    z: Floats
    find_y_and_value: Callable[[], tuple[Floats, float]]
    find_members: Callable[[], Bools]
    pair_factor: Floats | None = None

    @property
    def y(self) -> Floats:
        return self.find_y_and_value()[0]

    @property
    def value(self) -> float:
        return self.find_y_and_value()[1]

    @cached_property
    def members(self) -> Bools:
        """(centres, items)."""
        return self.find_members()


class Round(NamedTuple):
    """A round has ended. Its duals are feasible only if pricing has missed nothing."""

    duals: Duals


class Estimate(NamedTuple):
    """A guess at the relaxation's value, from which the search sets the target.

    `find_least_value` takes longer than `find_solution`, for a value that is nearer the optimum. It
    stops at the one that it is given.
    """

    value: float
    find_solution: Callable[[], Fractional]
    find_least_value: Callable[[float], float] = lambda _: math.inf


class Work(NamedTuple):
    """Another bounder may have a turn. Work may be reported ahead, and what was not needed taken
    back. `failed` if a proof did not finish."""

    amount: float
    failed: bool = False


class NodeResult(NamedTuple):
    """Where a bounder ended. Rounding and branching read `solution` and `pi`.

    Attributes
    ----------
    converged
        Whether the bound came as near to the target, or to the relaxation's value, as was asked.
    warm_start
        Makes the start of the node's children, from a guess at how far their bounds must rise.
        None if the node cannot be split.
    is_last
        Whether no later bounder should take the node over.
    spares
        Centres that are not in use, but nearly pay.
    """

    solution: Fractional
    pi: Floats
    estimate: Estimate
    converged: bool
    warm_start: Callable[[float], Any] | None
    is_last: bool = False
    spares: Floats | None = None


# `Duals` are feasible, and carry the bound that they prove. No other report can raise a bound.
# A `Fractional` is worth rounding.
Report = Duals | Round | Estimate | Fractional | Work | NodeResult


@dataclass
class Statistics:
    """The work of the bounders, summed over the nodes."""

    rounds: int = 0
    exact_pricings: int = 0
    columns: int = 0
    seconds: dict[str, float] = field(default_factory=lambda: {"master": 0.0, "pricing": 0.0})

    def absorb(self, other: "Statistics", share_of_time: float = 1.0) -> None:
        self.rounds, self.columns = self.rounds + other.rounds, self.columns + other.columns
        self.exact_pricings += other.exact_pricings
        for part, seconds in other.seconds.items():
            self.seconds[part] += share_of_time * seconds

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds[part] += time.perf_counter() - began


@dataclass(frozen=True)
class Context:
    """What the bounders of one solve share. `gap` is the relative gap that is wanted."""

    gap: float
    rng: np.random.Generator
    deadline: Deadline
    workers: Workers = ONE_THREAD
    statistics: Statistics = field(default_factory=Statistics)
