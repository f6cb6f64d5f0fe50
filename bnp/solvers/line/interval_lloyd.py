"""The best intervals found so far, and Lloyd's iteration on sorted points to improve it."""

import math

import numpy as np

from bnp.solvers.line.segment_costs import Line, first_beyond, fit
from pricing.kernels import Floats, Ints, kernel

_LLOYD_ROUNDS = 8


class BestIntervals:
    """Cluster k runs from `boundaries[2k]` up to `boundaries[2k + 1]`, and may be empty."""

    def __init__(self, line: Line, n_clusters: int, n_outliers: int) -> None:
        self._line, self._n_kept = line, len(line.x) - n_outliers
        edges = n_outliers // 2 + np.arange(n_clusters + 1) * self._n_kept // n_clusters
        self.boundaries, self.cost = edges.repeat(2)[1:-1], math.inf
        self.offer(self.boundaries)

    def offer(self, boundaries: Ints) -> float:
        """Try these clusters, which may drop too many points, and Lloyd's iteration from them.

        Returns their own cost.
        """
        own_cost, centres = fit_all(self._line, boundaries)
        if count_kept(boundaries) >= self._n_kept:
            self._keep(boundaries, own_cost)
        previous = math.inf
        for rounds_left in range(_LLOYD_ROUNDS - 1, -1, -1):
            if not len(centres):
                break
            boundaries = _assign(self._line.x, centres, self._n_kept)
            cost, centres = fit_all(self._line, boundaries)
            self._keep(boundaries, cost)
            if cost - rounds_left * (previous - cost) > self.cost or cost >= previous:
                break
            previous = cost
        return own_cost

    def _keep(self, boundaries: Ints, cost: float) -> None:
        if cost < self.cost:
            self.boundaries, self.cost = boundaries, cost


def count_kept(boundaries: Ints) -> int:
    return int((boundaries[1::2] - boundaries[::2]).sum())


@kernel
def fit_all(line: Line, boundaries: Ints) -> tuple[float, Floats]:
    """The total cost, and the anchor and offset of each non-empty cluster's centre."""
    centres, count, total = np.empty((len(boundaries) // 2, 2)), 0, 0.0
    for b in range(0, len(boundaries), 2):
        if boundaries[b] < boundaries[b + 1]:
            cost, centres[count, 0], centres[count, 1] = fit(line, boundaries[b], boundaries[b + 1])
            total += cost
            count += 1
    return total, centres[:count]


@kernel
def _assign(x: Floats, centres: Floats, n_kept: int) -> Ints:
    """The boundaries that keep the `n_kept` points nearest to the centres.

    Each boundary lies between an inner and an outer limit. A trial radius moves one of the two.
    """
    n_sides = 2 * len(centres)
    inner, outer = np.empty(n_sides, np.int64), np.empty(n_sides, np.int64)
    start = 0
    for k in range(len(centres)):
        anchor, offset, stop = centres[k, 0], centres[k, 1], len(x)
        if k + 1 < len(centres):
            halfway = (offset + (centres[k + 1, 0] - anchor) + centres[k + 1, 1]) / 2
            stop = first_beyond(x, start, stop, anchor, halfway)
        inner[2 * k] = inner[2 * k + 1] = first_beyond(x, start, stop, anchor, offset)
        outer[2 * k], outer[2 * k + 1], start = start, stop, stop

    trial, kept = outer.copy(), len(x)
    while kept != n_kept:
        widest = 0
        for b in range(n_sides):
            if abs(outer[b] - inner[b]) > abs(outer[widest] - inner[widest]):
                widest = b
        pivot = (inner[widest] + outer[widest] - 1) // 2
        radius = abs(x[pivot] - centres[widest >> 1, 0] - centres[widest >> 1, 1])
        kept = 0
        for b in range(n_sides):
            outwards = 1 if b & 1 else -1
            low, high = min(inner[b], outer[b]), max(inner[b], outer[b])
            reach = centres[b >> 1, 1] + outwards * radius
            trial[b] = first_beyond(x, low, high, centres[b >> 1, 0], reach)
            if b == widest:
                trial[b] = pivot + (b & 1)
            kept += outwards * trial[b]
        for b in range(n_sides):
            if kept < n_kept:
                inner[b] = trial[b]
            else:
                outer[b] = trial[b]
        if kept > n_kept:  # the pivot itself is out, or the search could stall
            outer[widest] = trial[widest] = pivot + 1 - (widest & 1)
            kept -= 1
    return trial
