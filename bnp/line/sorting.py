"""From a problem to a sorted line, and back."""

import math

import numpy as np

from bnp.clustering import OUTLIER
from bnp.line.summary import make_line
from bnp.problem import Problem
from pricing.kernels import EPSILON, Ints

# Scaling the largest coordinate to 2^440 leaves the most room below it before squares underflow.
_TOP_EXPONENT = 440
_UNDERFLOW = 2.0**-960


class SortedProblem:
    """A 1-D problem in ascending order, rescaled by powers of two. Equal weights become 1."""

    def __init__(self, problem: Problem) -> None:
        self.order = np.argsort(problem.points[:, 0])
        x = problem.points[:, 0][self.order]
        shift = _TOP_EXPONENT - math.frexp(max(-x[0], x[-1]))[1]
        self._weight_factor, weight_exponent = math.frexp(problem.weights.max())
        if problem.is_weighted:
            self._weight_factor = 1.0
            weights = np.ldexp(problem.weights[self.order], -weight_exponent)
        else:
            weights = np.ones(len(x))
        self._cost_exponent = weight_exponent - 2 * shift
        self.line = make_line(np.ldexp(x, shift, out=x), weights, bool(problem.medoids))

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
        return self.unsort(names.repeat(np.diff(boundaries, prepend=0, append=len(self.order))))
