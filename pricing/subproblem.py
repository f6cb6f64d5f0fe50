"""The pricing subproblem: what a pricer is asked, and what it answers.

The reduced cost of a column p is c_p − Σ_{i∈p} π_i + σ. Since σ is the same for every column,
"reduced cost" leaves it out throughout `pricing`. At a centre c, item i *gains*
prize_i − w_i |x_i − c|². The best column there takes the conflict-free items that gain most, so its
reduced cost is

    f(c) = Σ min(0, w_i |x_i − c|² − prize_i).

The subproblem is P = min(0, min_c f(c) + ν(c)), where ν(c) sums the duals of the regions that hold
c. An exact pricer need only bound f over a box; `pricing.exact` adds the region duals. Under
rules the best column must obey them too, and with a least size `Items.empty_cost` replaces the 0.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from pricing.conflicts import best_options
from pricing.execution import ONE_THREAD, Deadline, Workers
from pricing.items import Items
from pricing.kernels import EPSILON, Bools, Floats
from pricing.regions import RegionDuals, SiteDuals


@dataclass(frozen=True)
class Subproblem:
    """One pricing problem.

    Attributes
    ----------
    pi
        A dual for each item, which is not negative unless the items are a partition.
    tolerance
        How far an exact pricer's bound may fall short of its best column.
    work_limit, good_enough
        An exact pricer may stop after this many inner steps, or at a column of this reduced cost.
    n_subtrees
        A pricer that branches may return the best column of each of about this many subtrees.
    is_check
        Whether a stored bound is being proved again. A pricer then gives up as little as it can.
    """

    items: Items
    pi: Floats
    region_duals: RegionDuals | SiteDuals
    tolerance: float = 0.0
    workers: Workers = ONE_THREAD
    work_limit: float = np.inf
    good_enough: float = -np.inf
    n_subtrees: int = 1
    is_check: bool = False

    def __post_init__(self) -> None:
        # Every comparison with a NaN is false, and a search that rests on them could skip anything.
        if not (
            0 <= self.tolerance < np.inf
            and np.isfinite(self.pi.sum() + self.region_duals.amounts.sum())
        ):
            raise ArithmeticError("pricing needs finite duals and a finite tolerance")

    @cached_property
    def prizes(self) -> Floats:
        """What each item gains in a cluster centred on itself."""
        return self.pi - self.items.inner_costs

    @property
    def rounding(self) -> float:
        """The error of a pricer's sum over the items, as a share of the sizes of its terms."""
        return 8 * (len(self.items.of_point) + 256 * self.items.positions.shape[1]) * EPSILON

    @property
    def allowance(self) -> float:
        """How much rounding can add to any computed bound on P. See docs/bounds.md."""
        return self.allowance_at(self.items.empty_cost)

    def allowance_at(self, bound: float) -> float:
        """The allowance for a computed bound that is no greater than this one."""
        items, region_duals = self.items, np.abs(self.region_duals.amounts)
        moved = np.sqrt(items.weights) * items.position_errors
        in_sums = self.rounding * (total := np.abs(self.pi).sum())
        # In a partition a member may cost more than its π. But a column that could break the bound
        # costs less than that bound and all the duals.
        if items.is_partition:
            length, most = np.linalg.norm(moved), total + max(bound, 0.0) + region_duals.sum()
            in_positions = length * (2 * np.sqrt(most) + length)
        else:
            in_positions = (moved * (2 * np.sqrt(self.pi) + moved)).sum()
        return float(
            in_sums + in_positions + (len(region_duals) + 2) * EPSILON * region_duals.sum()
        )

    @property
    def usable_tolerance(self) -> float:
        """The tolerance, but none finer than rounding warrants, except in a check."""
        return self.tolerance if self.is_check else max(self.tolerance, self.allowance_at(0.0))

    def members_at(self, centres: Floats) -> Bools:
        """The (centres, items) membership of the best column at each centre."""
        if self.items.rules:
            return self.items.best_columns(self.prizes, centres)[0]
        gains, conflicts = self.prizes - self.items.distance_costs(centres), self.items.conflicts
        members = gains > 0
        members[:, conflicts.items] &= best_options(conflicts, gains[:, conflicts.items])
        return members

    def reduced_cost_at(self, centre: Floats) -> float:
        """f(c)."""
        members = self.members_at(centre[None])[0]
        return self.items.cost(members, centre) - float(self.pi[members].sum())


class SearchBox(NamedTuple):
    """Where an exact pricer looks: for values of f below `best`, with `low` ≤ c ≤ `high`.

    `work_limit` and `good_enough` are the subproblem's, adjusted for this box.
    """

    low: Floats
    high: Floats
    best: float
    work_limit: float
    good_enough: float


class PricerResult(NamedTuple):
    """(S, L) centres that beat `SearchBox.best`, and a bound on f over the box.

    The bound need not allow for rounding, and may fall short of the best f by the tolerance.
    """

    centres: Floats
    bound: float
    work: float = 0.0


class Pricer(Protocol):
    """An exact pricer. Past the deadline it returns what it has found and proved."""

    def __call__(
        self, subproblem: Subproblem, search: SearchBox, deadline: Deadline, /
    ) -> PricerResult: ...


@dataclass(frozen=True)
class Priced:
    """The answer to a subproblem.

    Attributes
    ----------
    centres, reduced_costs
        Centres, best first, and the reduced cost of a column at each, region duals included.
    bound
        A proved lower bound on P, rounding allowed for; minus infinity from a heuristic.
    work
        The inner steps that the proof took, if its pricer counts them.
    """

    subproblem: Subproblem
    centres: Floats
    reduced_costs: Floats
    bound: float = -np.inf
    work: float = 0.0

    @classmethod
    def empty(cls, subproblem: Subproblem) -> "Priced":
        return cls(subproblem, subproblem.items.positions[:0], np.zeros(0))

    @property
    def best(self) -> float:
        """An upper bound on P."""
        return float(self.reduced_costs.min(initial=self.subproblem.items.empty_cost))

    def __add__(self, other: "Priced") -> "Priced":
        """Two answers at the same duals, as one."""
        both = np.append(self.reduced_costs, other.reduced_costs)
        reduced_costs, distinct = np.unique(both, return_index=True)
        centres = np.concatenate([self.centres, other.centres])[distinct]
        return Priced(self.subproblem, centres, reduced_costs, max(self.bound, other.bound))
