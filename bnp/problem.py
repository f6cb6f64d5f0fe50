"""The problem that every method solves."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing.kernels import EPSILON, Bools, Floats

# Lets outlier costs of 0.1 and 0.2 fit a budget of 0.3.
_BUDGET_ROUNDING = 1e-14


@dataclass(frozen=True)
class Problem:
    """Choose at most K clusters, and outliers within the budget, at the least weighted cost.

    The arrays are private C-ordered float64 copies, and nothing writes to them.

    Attributes
    ----------
    points
        (N, L), finite.
    weights
        (N,), positive: rows of weight zero are set aside before a problem is made.
    outlier_costs, budget
        The m_n and the M of Σ m_n y_n ≤ M; none is negative.
    medoids
        Whether each centre must be one of the points.
    """

    points: Floats
    weights: Floats
    outlier_costs: Floats
    n_clusters: int
    budget: float
    medoids: bool = False

    def __len__(self) -> int:
        return len(self.points)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def spendable(self) -> float:
        """The budget with its allowance for rounding. Bounds hold for this larger figure."""
        return self.budget * (1 + _BUDGET_ROUNDING)

    @cached_property
    def is_weighted(self) -> bool:
        return bool(self.weights.min() < self.weights.max())

    @cached_property
    def outlier_count(self) -> int | None:
        """The number of outliers allowed, or None if that depends on which they are."""
        cheapest = float(self.outlier_costs.min())
        if cheapest > self.spendable:
            return 0
        if cheapest == 0 or cheapest < self.outlier_costs.max():
            return None
        return math.floor(min(self.spendable / cheapest, len(self)))

    def tightened(self) -> "Problem":
        """The same problem, without the budget that no choice of outliers can spend.

        A relaxation would spend it on parts of points, and only deep branching would undo that.
        """
        is_affordable = self.outlier_costs <= self.spendable
        prices = np.unique(self.outlier_costs[is_affordable & (self.outlier_costs > 0)])
        budget = self.budget if len(prices) else 0.0
        for scale in (1 / prices[0], 1, 2, 4, 10, 100, 1000) if len(prices) else ():
            wholes = np.round(prices * scale)
            if (np.abs(prices * scale - wholes) <= EPSILON * wholes).all() and wholes[-1] < 2**53:
                unit = np.gcd.reduce(wholes.astype(np.int64)) / scale
                steps = np.floor(self.spendable / unit * (1 + 8 * EPSILON))
                budget = min(float(steps * unit), self.budget)
                break
        # Beyond the budget all costs are alike, and a huge one would upset the LP.
        costs = np.where(is_affordable, self.outlier_costs, 2 * budget or 1.0)
        return replace(self, outlier_costs=costs, budget=budget)

    def affords(self, outliers: Bools) -> bool:
        """Whether the budget covers these points."""
        return math.fsum(self.outlier_costs[np.flatnonzero(outliers)]) <= self.spendable
