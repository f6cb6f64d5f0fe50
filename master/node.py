"""The master problem at one node of the tree, and the bound that any duals give it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.decisions import Decisions
from pricing.exact import price_farkas
from pricing.execution import Workers
from pricing.items import Items
from pricing.kernels import EPSILON, TINY, Bools, Floats, Ints
from pricing.regions import Regions, SiteRegions, build_regions, build_site_regions
from pricing.subproblem import Priced, Subproblem


class Prices(NamedTuple):
    """Duals of the signs that their rows allow, with π ≤ λ m for each droppable item."""

    pi: Floats
    lam: float
    nu: Floats


class Level(NamedTuple):
    """How format version 1 recorded an SDP bound: the size of the parts, and the steps on each."""

    part_size: int
    steps: int


Grade = Level  # its name in released pickles


class Multipliers(NamedTuple):
    """What proves σ for the items of some `points`, in place of a pricer. See `master.sdp.proof`.

    `slack` is the lower triangle of S, row by row. The `cuts` count items in the order of `points`.
    """

    points: Ints
    sigma: float
    slack: NDArray[Any]
    cuts: NDArray[np.int16]
    mu: NDArray[Any]


@dataclass(frozen=True)
class Duals:
    """A feasible dual solution: prices, and a σ under which no reduced cost is negative.

    `bound` is Σ π − K σ − M λ − t·ν, less an allowance for rounding. There are `parts` if σ was
    proved by the SDP, and not by an exact pricer. Only released pickles have a `level`.
    """

    pi: Floats
    lam: float
    nu: Floats
    sigma: float
    bound: float
    parts: tuple[Multipliers, ...] = ()
    level: Level | None = None

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"level": state.pop("grade", None)} | state)  # as in released pickles


@dataclass(frozen=True)
class Node:
    """The master LP: minimise Σ c_p z_p subject to

        y_i + Σ_{p∋i} z_p ≥ 1    (π_i)
        Σ m_i y_i ≤ M            (λ)
        Σ z_p ≤ K                (σ)
        ±Σ_{p in box r} z_p ≤ t_r  (ν_r)

    over z, y ≥ 0, with y_i = 0 unless item i is droppable. `budget` is what is left of M. If the
    items are a partition, the first rows are equalities. With a least size, so is the third.
    """

    items: Items
    outlier_costs: Floats
    droppable: Bools
    n_clusters: int
    budget: float
    regions: Regions | SiteRegions
    decisions: Decisions

    @property
    def is_root(self) -> bool:
        return self.decisions == Decisions()

    def cap(self, pi: Floats, nu: Floats, lam: float | None = None) -> Prices:
        """Make prices of any duals. By default λ is the one that leaves Σ π − M λ greatest."""
        pi = np.where(np.isfinite(pi) & ((pi > TINY) | self.items.is_partition), pi, 0.0)
        nu = np.where(np.isfinite(nu) & (nu > TINY), nu, 0.0)
        if lam is None or not 0 <= lam < math.inf:
            lam = self._best_lambda(pi)
        return Prices(
            np.where(self.droppable, np.minimum(pi, lam * self.outlier_costs), pi), lam, nu
        )

    def subproblem(self, prices: Prices, tolerance: float, workers: Workers) -> Subproblem:
        return Subproblem(self.items, prices.pi, self.regions.duals(prices.nu), tolerance, workers)

    def lagrangian(self, prices: Prices, least_reduced_cost: float) -> Duals:
        """The Lagrangian bound Σ π − M λ − t·ν + K·P, which is the one formula for every bound.

        It is true if `least_reduced_cost` is at most P, the optimum of the pricing subproblem.
        """
        (pi, lam, nu), sigma = prices, max(-least_reduced_cost, 0.0 - self.items.empty_cost)
        charges = self.n_clusters * sigma, self.budget * lam, *(self.regions.limits * nu)
        terms = [float(pi.sum()), *(-charge for charge in charges)]
        magnitude = float(np.abs(pi).sum()) if self.items.is_partition else terms[0]
        magnitude = math.fsum([magnitude, *map(abs, charges)])
        allowance = (len(self.items.of_point) + 8) * EPSILON * magnitude
        return Duals(pi, lam, nu, sigma, math.fsum(terms) - allowance)

    def ray_bound(self, ray: Prices) -> Duals:
        """The formula with every cost at zero, for a ν of zero. Above zero, the node is empty."""
        return self.lagrangian(ray, -price_farkas(self.items, ray.pi)[1])

    def estimated_bound(self, prices: Prices, priced: Priced) -> float:
        """The Lagrangian bound, if heuristic pricing has missed nothing."""
        return self.lagrangian(prices, priced.best).bound

    def _best_lambda(self, pi: Floats) -> float:
        """The π / m of the first item that the budget cannot cover, from the greatest down."""
        costly = self.droppable & (self.outlier_costs > 0)
        costs = self.outlier_costs[costly]
        ratios = pi[costly] / costs
        # Only so many items fit the budget, and sorting them all would be slow.
        n_sorted = int(min(max(self.budget, 0) / costs.min(initial=np.inf) + 2, len(costs)))
        order = np.argpartition(-ratios, n_sorted - 1)[:n_sorted]
        order = order[np.argsort(-ratios[order])]
        n_affordable = np.searchsorted(np.cumsum(costs[order]), self.budget, side="right")
        return max(float(ratios[order[n_affordable]]), 0.0) if n_affordable < len(order) else 0.0


def build_node(
    items: Items, outlier_costs: Floats, decisions: Decisions, n_clusters: int, budget: float
) -> Node:
    """The node for `items`, which were built from the same `decisions`."""
    droppable = np.ones(len(items), dtype=np.bool_)
    droppable[items.of_point[list(decisions.kept)]] = False
    left = math.fsum([budget, *-outlier_costs[items.of_point < 0]])
    regions = (
        build_site_regions(decisions.medoids, items.metric.of_row)
        if items.metric
        else build_regions(decisions.counts, items.positions.shape[1])
    )
    return Node(items, items.total(outlier_costs), droppable, n_clusters, left, regions, decisions)
