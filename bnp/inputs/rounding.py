"""What a bound must give up where the solver's points are not quite the caller's.

That happens if integers span more than 2^53, and under a metric that scales rows or columns.
It matters only for clusters that are very tight beside the distances between them.
"""

import math
from dataclasses import dataclass

import numpy as np

from bnp.inputs.exact import LARGEST_EXACT_INTEGER, Exact
from bnp.inputs.metrics import NORMS
from pricing.kernels import EPSILON, Floats
from pricing.metrics import Metric

_RELATIVE = 1e-14


@dataclass(frozen=True)
class Rounding:
    """No distance grew by more than `growth` and 10⁻¹⁴ of itself, or changed by more than `error`.

    Both are lengths, also if the cost `is_squared`. `weight` is the sum of the weights.
    """

    growth: float
    error: float
    weight: float
    is_squared: bool

    def allowance(self, cost: float, n_terms: int = 1) -> tuple[float, float]:
        """A scale and an offset: any rows that cost c here truly cost at least scale·c − offset.

        They lose the least on a sum of `n_terms` such costs that comes to about `cost`.
        """
        scale = 1 - 4 * _RELATIVE
        if not (self.is_squared and self.growth**2 * self.weight):
            return scale, 0.0 if self.is_squared else self.growth * self.weight
        # (d + g)² ≤ (1 + t)·d² + (1 + 1/t)·g², for any t > 0.
        square = self.growth**2 * self.weight
        t = max(math.sqrt(n_terms * square / max(cost, square)), EPSILON)
        return scale / (1 + t), square / t

    def true_bound(self, bound: float, cost: float) -> float:
        scale, offset = self.allowance(cost)
        return scale * bound - offset

    def is_negligible(self, cost: float) -> bool:
        """Whether a cost of this size is right to nine digits."""
        mean = cost / self.weight
        return self.error <= 1e-10 * (math.sqrt(mean) if self.is_squared else mean)


def find_rounding(numbers: Exact, points: Floats, metric: Metric, weight: float) -> Rounding | None:
    """The `points` are the numbers less their origin. None if the metric sees them exactly."""
    if metric.name in ("cosine", "correlation"):  # these points are shorter than 1
        error = (points.shape[1] + 8) * EPSILON
        return Rounding(error, error, weight, is_squared=True)
    if (whitening := metric.whitening) is None:
        if numbers.remainder is None or metric.name not in NORMS:
            return None
        if np.abs(points).max() < LARGEST_EXACT_INTEGER:
            return None
        scales, reaches = np.ones(points.shape[1]), np.abs(points).max(axis=0)
    else:
        scales = np.abs(whitening).sum(axis=1)
        reaches = np.abs(points - metric.origin).max(axis=0) * scales
        if numbers.remainder is not None:
            reaches += np.abs(points).max(axis=0) * scales * numbers.remainder.any(axis=0)
    errors = (1 if whitening is None else 4) * EPSILON * reaches
    if metric.name == "mahalanobis":  # it mixes the columns, so it is not exact for any of them
        errors = growths = errors * len(errors)
    else:
        moved = metric.embed(points)
        growths = np.minimum(
            errors, [_growth(numbers[:, n], moved[:, n], scales[n]) for n in range(len(scales))]
        )
    return Rounding(growths.sum(), errors.sum(), weight, metric.name == "sqeuclidean")


def _growth(column: Exact, moved: Floats, scale: float) -> float:
    """A difference grows by no more than all the gaps between neighbouring values together.

    So a far value on its own, such as 0 for a missing time, costs nothing.
    """
    order = np.lexsort((column.minus(Exact(column.values)), column.values))
    gaps = column[order[1:]].minus(column[order[:-1]]) * scale
    return float((np.abs(np.diff(moved[order])) - gaps * (1 + _RELATIVE)).clip(min=0).sum())
