"""What a pricer is asked, and what it answers.

At a centre c the best column takes the conflict-free items that gain most, and has the value

    f(c) = Σ min(0, w_i |x_i − c|² − prize_i).

The pricing problem is P = min(0, min_c f(c) + toll(c)). An exact pricer need only bound f over a
box; `pricing.exact` adds the tolls.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from pricing.conflicts import best_options
from pricing.execution import ONE_THREAD, Deadline, Workers
from pricing.items import Items
from pricing.kernels import EPSILON, Bools, Floats
from pricing.regions import Tolls


@dataclass(frozen=True)
class Request:
    """One pricing problem.

    Attributes
    ----------
    pi
        A non-negative dual for each item.
    tolerance
        How far an exact pricer's bound may fall short of its best column.
    most_work, good_enough
        An exact pricer may stop after this many inner steps, or at a column of this value.
    n_districts
        In about how many places a best column is wanted, if the pricer can find several.
    """

    items: Items
    pi: Floats
    tolls: Tolls
    tolerance: float = 0.0
    workers: Workers = ONE_THREAD
    most_work: float = np.inf
    good_enough: float = -np.inf
    n_districts: int = 1

    def __post_init__(self) -> None:
        # Every comparison with a NaN is false, and a search that rests on them could skip anything.
        if not (
            0 <= self.tolerance < np.inf and np.isfinite(self.pi.sum() + self.tolls.amounts.sum())
        ):
            raise ArithmeticError("pricing needs finite duals and a finite tolerance")

    @cached_property
    def prizes(self) -> Floats:
        """What each item gains in a cluster centred on itself."""
        return self.pi - self.items.inner_costs

    @cached_property
    def allowance(self) -> float:
        """How much rounding can add to a computed bound on P. See docs/bounds.md."""
        items, tolls = self.items, np.abs(self.tolls.amounts)
        moved = np.sqrt(items.weights) * items.position_errors
        n_operations = len(items.of_point) + 256 * items.positions.shape[1]
        in_sums = 8 * n_operations * EPSILON * self.pi.sum()
        in_positions = (moved * (2 * np.sqrt(self.pi) + moved)).sum()
        return float(in_sums + in_positions + (len(tolls) + 2) * EPSILON * tolls.sum())

    def members_at(self, centres: Floats) -> Bools:
        """The (centres, items) membership of the best column at each centre."""
        gains, conflicts = self.prizes - self.items.distance_costs(centres), self.items.conflicts
        members = gains > 0
        members[:, conflicts.items] &= best_options(conflicts, gains[:, conflicts.items])
        return members

    def value_at(self, centre: Floats) -> float:
        """f(c)."""
        members = self.members_at(centre[None])[0]
        return self.items.cost(members, centre) - float(self.pi[members].sum())


class Search(NamedTuple):
    """Where an exact pricer looks: for values of f below `best` ≤ 0, with `low` ≤ c ≤ `high`.

    The last two are what is left here of the request's.
    """

    low: Floats
    high: Floats
    best: float
    most_work: float
    good_enough: float


class Proof(NamedTuple):
    """(S, L) centres that beat the search's best, and a bound on f over its box.

    The bound need not allow for rounding, nor come nearer than the tolerance to the best value.
    """

    centres: Floats
    bound: float
    work: float = 0.0


class Pricer(Protocol):
    """An exact pricer. Past the deadline it returns what it has found and proved."""

    def __call__(self, request: Request, search: Search, deadline: Deadline, /) -> Proof: ...


@dataclass(frozen=True)
class Priced:
    """The answer to a request.

    Attributes
    ----------
    centres, values
        Centres, best first, and for each a value that its best column reaches, toll included.
    bound
        A proved lower bound on P, rounding allowed for; minus infinity from a heuristic.
    work
        The inner steps that the proof took, if its pricer counts them.
    """

    request: Request
    centres: Floats
    values: Floats
    bound: float = -np.inf
    work: float = 0.0

    @property
    def best(self) -> float:
        """An upper bound on P."""
        return float(self.values.min(initial=0.0))

    def __add__(self, other: "Priced") -> "Priced":
        """Two answers at the same duals, as one."""
        values, distinct = np.unique(np.append(self.values, other.values), return_index=True)
        centres = np.concatenate([self.centres, other.centres])[distinct]
        return Priced(self.request, centres, values, max(self.bound, other.bound))
