"""The master problem at one node of the tree, and the bound that any duals give it."""

import math
from dataclasses import dataclass

import numpy as np

from pricing.decisions import Decisions
from pricing.items import Items
from pricing.kernels import EPSILON, Bools, Floats


@dataclass(frozen=True)
class Duals:
    """A feasible dual solution: π ≤ λ m for each droppable item, Σ_{i∈p} π_i − σ ≤ c_p for all p.

    `bound` is Σ π − K σ − M λ, less an allowance for rounding.
    """

    pi: Floats
    lam: float
    sigma: float
    bound: float


@dataclass(frozen=True)
class Node:
    """Minimise Σ c_p z_p subject to

        y_i + Σ_{p∋i} z_p ≥ 1    (π_i)
        Σ m_i y_i ≤ M            (λ)
        Σ z_p ≤ K                (σ)

    over z, y ≥ 0, with y_i = 0 unless item i is droppable. `budget` is what is left of M.
    """

    items: Items
    outlier_costs: Floats
    droppable: Bools
    n_clusters: int
    budget: float

    def cap(self, pi: Floats) -> tuple[Floats, float]:
        """Make π satisfy 0 ≤ π ≤ λ m, for the λ that leaves Σ π − M λ greatest."""
        pi = np.maximum(np.nan_to_num(pi, posinf=0.0), 0.0)
        costly = self.droppable & (self.outlier_costs > 0)
        costs = self.outlier_costs[costly]
        ratios = pi[costly] / costs
        order = np.argsort(-ratios)
        n_affordable = np.searchsorted(np.cumsum(costs[order]), self.budget, side="right")
        lam = float(ratios[order[n_affordable]]) if n_affordable < len(order) else 0.0
        return np.where(self.droppable, np.minimum(pi, lam * self.outlier_costs), pi), lam

    def lagrangian(self, pi: Floats, lam: float, least_value: float) -> Duals:
        """Σ π − M λ + K·P(π), for capped duals. It is a bound if `least_value` ≤ P(π)."""
        sigma = max(-least_value, 0.0)
        income, charges = float(pi.sum()), self.n_clusters * sigma + self.budget * lam
        allowance = (len(self.items.of_point) + 8) * EPSILON * (income + abs(charges))
        return Duals(pi, lam, sigma, income - charges - allowance)


def build_node(
    items: Items, outlier_costs: Floats, decisions: Decisions, n_clusters: int, budget: float
) -> Node:
    """The node for `items`, which were built from the same `decisions`."""
    droppable = np.ones(len(items), dtype=np.bool_)
    droppable[items.of_point[list(decisions.kept)]] = False
    left = math.fsum([budget, *-outlier_costs[items.of_point < 0]])
    return Node(items, items.total(outlier_costs), droppable, n_clusters, left)
