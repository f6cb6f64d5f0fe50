"""A node of the tree that opens and closes sites, and the bound that any duals give it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from master.node import Duals, Node, Prices
from pricing.decisions import Decisions
from pricing.kernels import EPSILON, Bools, Floats, Ints
from pricing.sites import Sites

# At costs of about 1 a point. A greater π would only add to the allowance for rounding.
_GREATEST_PI_PER_POINT = 1e4
_NONE = np.zeros(0)


class Profits(NamedTuple):
    """Upper bounds on the profits of a node's opened sites and free ones, at some prices."""

    prices: Prices
    of_opened: Floats
    of_free: Floats


@dataclass(frozen=True)
class MedoidNode:
    """The `opened` sites are medoids, and the other medoids are among the `free` ones.

    The items of `lp` are the sites. A dropped one stays among them, at an outlier cost of 0.
    Every clustering costs a multiple of `step`, a power of two, unless that is 0.
    """

    lp: Node
    sites: Sites
    opened: Ints
    free: Ints
    step: float

    @property
    def n_left(self) -> int:
        """How many medoids are still to be chosen."""
        return max(self.lp.n_clusters - len(self.opened), 0)

    @property
    def is_decided(self) -> bool:
        return not self.n_left or len(self.free) <= self.n_left

    def under(self, decisions: Decisions) -> "MedoidNode":
        """The node below this one. Of the limits on medoids, it takes those that settle a site."""
        lp, of_row, counts = self.lp, self.sites.of_row, decisions.medoids
        singles = [rows[0] for rows, limit, least in counts if least and limit and len(rows) == 1]
        closed = [row for rows, limit, least in counts if not (least or limit) for row in rows]
        opened = np.union1d(self.opened, of_row[singles]) if singles else self.opened
        is_free = np.zeros(len(self.sites), dtype=np.bool_)
        is_free[self.free] = True
        is_free[opened] = is_free[of_row[closed]] = False
        if decisions.kept or decisions.dropped:
            costs, droppable = lp.outlier_costs.copy(), lp.droppable.copy()
            dropped = np.unique(of_row[list(decisions.dropped)])
            budget = math.fsum([lp.budget, *-costs[dropped]])
            costs[dropped], droppable[of_row[list(decisions.kept)]] = 0.0, False
            lp = replace(
                lp, outlier_costs=costs, droppable=droppable & (costs <= budget), budget=budget
            )
        return replace(self, lp=lp, opened=opened, free=np.flatnonzero(is_free))

    def with_only(self, medoids: Ints) -> "MedoidNode":
        """The same decisions on outliers, with these medoids and no others."""
        return replace(self, opened=medoids, free=medoids[:0])

    def duals(self, profits: Profits, of_one: float = np.inf) -> Duals:
        """The bound, if some free site with a profit of at most `of_one` is a medoid.

        π is by row. σ is the least of the profits, below which pricing need not be exact.
        """
        prices, of_opened, of_free = profits
        best = greatest(of_free, self.n_left)
        best[-1:] = np.minimum(best[-1:], of_one)
        mean = math.fsum([*of_opened.tolist(), *best.tolist()]) / self.lp.n_clusters
        duals = self._lagrangian(prices, mean)
        is_rounded = abs(duals.bound) < 2**53 * self.step
        bound = math.ceil(duals.bound / self.step) * self.step if is_rounded else duals.bound
        return replace(duals, sigma=float(of_free.min()) if len(of_free) else 0.0, bound=bound)

    def least_useful_profit(self, profits: Profits, cutoff: float) -> float:
        """A free site with less would take the bound to the cutoff, if it were a medoid."""
        lacking = cutoff - self.step - replace(self, step=0.0).duals(profits).bound
        return float(greatest(profits.of_free, self.n_left)[-1] - lacking - 1e-11 * cutoff)

    def decided_duals(self) -> Duals:
        """With no medoid left to choose, each point's least cost is its best π, and none gains."""
        costs = self._least_costs(np.append(self.opened, self.free[: self.n_left]))
        return self.duals(Profits(self.lp.cap(costs, _NONE), _NONE, _NONE))

    def levelled(self, profits: Profits) -> Duals:
        """The root's bound in the paper's form, where no column gains more than σ.

        Each site with more gives up its excess, from the π of its points.
        """
        pi, sigma = profits.prices.pi, float(greatest(profits.of_free, self.n_left)[-1])
        cuts = np.zeros(len(pi))
        for batch in self.sites.batches(self.free[profits.of_free > sigma]):
            gains = np.maximum(pi - self.sites.costs(batch), 0)
            shares = 1 - sigma / np.maximum(gains.sum(axis=1, keepdims=True), sigma or 1e-300)
            cuts = np.maximum(cuts, (shares * gains).max(axis=0))
        rounding = self.sites.rounding * float(pi.sum())
        return self._lagrangian(profits.prices._replace(pi=pi - cuts), sigma + rounding)

    def outliers_for(self, medoids: Ints) -> tuple[Bools, int | None]:
        """The whole outliers of the LP with these medoids, and the one that it drops in part."""
        lp, costs = self.lp, self._least_costs(medoids)
        prices = lp.outlier_costs
        paid = np.flatnonzero(lp.droppable & (prices > 0) & (costs > 0))
        paid = paid[np.argsort(-costs[paid] / prices[paid], kind="stable")]
        n_whole = np.searchsorted(np.cumsum(prices[paid]), lp.budget, side="right")
        dropped = prices == 0
        dropped[paid[:n_whole]] = True
        is_spent = prices[dropped].sum() >= lp.budget * (1 - 1e-12)
        is_whole = n_whole == len(paid) or (is_spent and not self.is_decided)
        return dropped, None if is_whole else int(paid[n_whole])

    def _least_costs(self, medoids: Ints) -> Floats:
        costs = np.full(len(self.sites), _GREATEST_PI_PER_POINT * len(self.sites))
        for batch in self.sites.batches(medoids):
            costs = np.minimum(costs, self.sites.costs(batch).min(axis=0))
        return costs

    def _lagrangian(self, prices: Prices, profit: float) -> Duals:
        most = profit * (1 + 4 * EPSILON) + self.sites.rounding * float(prices.pi.sum())
        duals = self.lp.lagrangian(prices, -most)
        return replace(duals, pi=duals.pi[self.sites.of_row])


def root_of(lp: Node, sites: Sites, step: float) -> MedoidNode:
    """Only one of a site's copies is free, since any medoid can move there at no cost."""
    return MedoidNode(lp, sites, np.zeros(0, dtype=np.int64), sites.distinct, step)


def greatest(values: Floats, count: int) -> Floats:
    """The `count` greatest values, or all if there are fewer, in descending order."""
    return np.sort(values)[::-1][:count]
