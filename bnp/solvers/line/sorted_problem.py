"""Sort and rescale a 1-D problem, and map labels and costs back to the original."""

import math
from functools import cached_property

import numpy as np

from bnp.problem import OUTLIER, Problem
from bnp.solvers.line.refusals import LEAST_WEIGHT
from bnp.solvers.line.segment_costs import make_line
from pricing.kernels import EPSILON, Ints

# Scaling the largest coordinate to 2^440 leaves the most room below it before squares underflow.
_TOP_EXPONENT = 440
_UNDERFLOW = 2.0**-960


class SortedProblem:
    """A 1-D problem in ascending order, rescaled by powers of two. Equal weights become 1."""

    def __init__(self, problem: Problem) -> None:
        points = problem.points[:, 0]
        shift = _TOP_EXPONENT - math.frexp(max(-points.min(), points.max()))[1]
        self._unsorted, self._is_weighted = np.ldexp(points, shift), problem.is_weighted
        self._weight_factor, weight_exponent = math.frexp(problem.weights.max())
        if problem.is_weighted:
            self._weight_factor = 1.0
            weights = np.ldexp(problem.weights[self.order], -weight_exponent)
            np.maximum(weights, LEAST_WEIGHT / 4, out=weights)
        else:
            weights = problem.weights if problem.weights[0] == 1 else np.ones(len(points))
        self._cost_exponent = weight_exponent - 2 * shift
        self.line = make_line(np.sort(self._unsorted), weights, bool(problem.medoids))

    @cached_property
    def order(self) -> Ints:
        """The row of each sorted point. It takes several times as long as the sort itself."""
        return np.argsort(self._unsorted)

    def cost(self, scaled: float) -> float:
        """A cost on the line, in the problem's units."""
        with np.errstate(over="ignore", under="ignore"):
            return float(np.ldexp(scaled * self._weight_factor, self._cost_exponent))

    def bound(self, scaled: float) -> float:
        """A lower bound on the line, in the problem's units, rounded down."""
        return max(0.0, math.nextafter(self.cost(scaled * (1 - 8 * EPSILON) - _UNDERFLOW), 0.0))

    def unsort(self, sorted_labels: Ints) -> Ints:
        labels = np.empty(len(self.order), np.int64)
        labels[self.order] = sorted_labels
        return labels

    def labels(self, boundaries: Ints) -> Ints:
        """The labelling in which cluster k runs from `boundaries[2k]` to `boundaries[2k + 1]`."""
        names = np.full(len(boundaries) + 1, OUTLIER)
        names[1::2] = np.arange(len(boundaries) // 2)
        if self._is_weighted:
            return self.unsort(names.repeat(np.diff(boundaries, prepend=0, append=len(self.order))))

        # Equal points are interchangeable, so the order of the rows is not needed.
        x, inner = self.line.x, boundaries[boundaries < len(self.line.x)]
        labels = x[inner].searchsorted(self._unsorted, side="right")
        names.take(labels, out=labels, mode="clip")
        parted = np.unique(x[inner[(inner > 0) & (x[inner] == x[inner - 1])]])
        if len(parted):
            rows = np.flatnonzero(np.isin(self._unsorted, parted))
            rows = rows[self._unsorted[rows].argsort(kind="stable")]
            labels[rows] = names[inner.searchsorted(np.flatnonzero(np.isin(x, parted)), "right")]
        return labels
