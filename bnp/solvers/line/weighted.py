"""Weights and outliers together, exactly, in polynomial time. The proof is in docs/line.md.

The losses w (x − c)² take O(N²) orders as the centre c moves along the line. Trying each order
gives the least cost of every range of points as one cluster with outliers inside it. The Bellman
equations over that table then split the line into ranges.
"""

import math
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from bnp.problem import OUTLIER
from bnp.solvers.line.refusals import Expired
from bnp.solvers.line.segment_costs import Line
from pricing.execution import Deadline
from pricing.kernels import EPSILON, Floats, Ints, kernel

# A cluster as it grows: its weight, greatest weight, anchor, mean less that anchor, and cost.
_Growing = tuple[float, float, float, float, float]
# The choice stored for a point that is an outlier between clusters.
_DROPPED = -1


class LossOrder(NamedTuple):
    """The points' ranks by rising loss, and which ranges could gain from them.

    Those ranges start by `last_start`, end from `first_end` on, and would drop a point of rank
    `top_changed` or less. `site` is the medoid, or -1 if the centre is free.
    """

    ranks: Ints
    last_start: int
    first_end: int
    top_changed: int
    site: int


class Range(NamedTuple):
    """A cluster's points, and the option by which it drops some of them."""

    start: int
    stop: int
    option: int


class WeightedProgramme:
    """The optimum for each number of clusters and of outliers up to those given."""

    def __init__(self, line: Line, n_clusters: int, n_outliers: int, deadline: Deadline) -> None:
        self._line, n_points = line, len(line.x)
        costs = np.full((n_points, n_points + 1, n_outliers + 1), np.inf)
        self._centres = np.zeros((*costs.shape, 2))
        for order in medoid_orders(line) if line.medoids else mean_orders(line):
            if deadline.expired():
                raise Expired
            _try_order(line.x, line.weights, order, costs, self._centres)
        option_units, units = np.arange(n_outliers + 1), np.ones(n_points, np.int64)
        self._programme = RangeProgramme(
            costs, option_units, units, n_clusters, n_outliers, deadline
        )

    def cost(self, n_clusters: int, n_outliers: int) -> float:
        return float(self._programme.values[n_clusters, -1, n_outliers])

    def lower_bound(self, n_clusters: int, n_outliers: int) -> float:
        return self.cost(n_clusters, n_outliers) * (1 - 8 * (len(self._line.x) + 2) ** 2 * EPSILON)

    def labels(self) -> Ints:
        x, weights = self._line.x, self._line.weights
        labels = np.full(len(x), OUTLIER)
        for k, (start, stop, n_dropped) in enumerate(self._programme.ranges()):
            anchor, offset = self._centres[start, stop, n_dropped]
            losses = weights[start:stop] * (x[start:stop] - anchor - offset) ** 2
            labels[start + losses.argsort()[: stop - start - n_dropped]] = k
        return labels


def medoid_orders(line: Line) -> Iterator[LossOrder]:
    for site, centre in enumerate(line.x):
        ranks = (line.weights * (line.x - centre) ** 2).argsort().argsort()
        yield LossOrder(ranks, site, site, len(ranks), site)


def mean_orders(line: Line) -> Iterator[LossOrder]:
    """The order just past the first point, then after each crossing. `ranks` changes in place.

    Each weight is taken as the square of its rounded root. Crossings are then rational, and exact
    integer arithmetic sorts them.
    """
    x, roots = _as_integers(line.x), _as_integers(np.sqrt(line.weights))
    n_points = len(x)
    # Two fractions with denominators under 2^b differ by over 2^-2b, if at all.
    precision = 2 * (max(roots).bit_length() + 1)
    crossings = []
    for b in range(n_points):
        for a in range(b):
            if x[a] < x[b]:
                left, right = roots[a] * x[a] << precision, roots[b] * x[b] << precision
                crossings.append(((left + right) // (roots[a] + roots[b]), a, b))
                if roots[a] != roots[b]:
                    crossings.append(((left - right) // (roots[a] - roots[b]), b, a))
    crossings = [c for c in crossings if x[0] << precision < c[0] < x[-1] << precision]
    crossings.sort(key=itemgetter(0))

    ranks = np.empty(n_points, np.int64)
    first_order = sorted(range(n_points), key=lambda n: _just_past(x[0], x[n], roots[n]))
    ranks[first_order] = np.arange(n_points)
    yield LossOrder(ranks, n_points - 1, 0, n_points, -1)
    for _, simultaneous in groupby(crossings, key=itemgetter(0)):
        last_start, first_end, top_changed = 0, n_points, 0
        for _, rising, falling in simultaneous:
            ranks[rising] += 1
            ranks[falling] -= 1
            last_start = max(last_start, min(rising, falling))
            first_end = min(first_end, max(rising, falling))
            top_changed = max(top_changed, int(ranks[rising]))
        yield LossOrder(ranks, last_start, first_end, top_changed, -1)


def _just_past(centre: int, x: int, root: int) -> tuple[int, int]:
    """The root of a point's loss at the leftmost centre, and its slope from there."""
    return root * (x - centre), root if x == centre else -root


def _as_integers(values: Floats) -> list[int]:
    """The values, exactly, in a unit that divides them all."""
    ratios = [value.as_integer_ratio() for value in values.tolist()]
    common = max(denominator for _, denominator in ratios)
    integers = [numerator * (common // denominator) for numerator, denominator in ratios]
    unit = math.gcd(*integers) or 1
    return [integer // unit for integer in integers]


@kernel
def _try_order(
    x: Floats, weights: Floats, order: LossOrder, costs: Floats, centres: Floats
) -> None:
    """Lower `costs[j, i, m]` to the cost of that range without its m points of highest rank."""
    ranks, last_start, first_end, top_changed, site = order
    n_outliers, is_medoid = costs.shape[2] - 1, site >= 0
    worst = np.empty(n_outliers + 1, np.int64)  # by falling rank
    for start in range(last_start, -1, -1):
        rest, n_worst = (0.0, 0.0, x[site], 0.0, 0.0), 0
        for end in range(start, len(x)):
            slot = n_worst
            while slot and ranks[worst[slot - 1]] < ranks[end]:
                worst[slot] = worst[slot - 1]
                slot -= 1
            worst[slot] = end
            if n_worst < n_outliers:
                n_worst += 1
            else:
                rest = _grow(rest, x[worst[-1]], weights[worst[-1]], is_medoid)
                if ranks[worst[n_outliers - 1]] > top_changed:
                    if end <= first_end:
                        return  # every wider range drops the same points as before
                    break
            if end < first_end:
                continue
            cluster = rest
            for m in range(n_worst, -1, -1):
                if m < n_worst:
                    cluster = _grow(cluster, x[worst[m]], weights[worst[m]], is_medoid)
                if cluster[4] < costs[start, end + 1, m]:
                    costs[start, end + 1, m] = cluster[4]
                    centres[start, end + 1, m, 0], centres[start, end + 1, m, 1] = cluster[2:4]


@kernel
def _grow(cluster: _Growing, x: float, weight: float, is_medoid: bool) -> _Growing:
    """Add a point. The heaviest is the anchor, which keeps the mean's offset small and accurate."""
    total, heaviest, anchor, offset, cost = cluster
    if is_medoid:
        return total, heaviest, anchor, offset, cost + weight * (x - anchor) ** 2
    if weight > heaviest:
        heaviest, anchor, offset = weight, x, offset + (anchor - x)
    old_share, new_share = total / (total + weight), weight / (total + weight)
    cost += weight * old_share * (x - anchor - offset) ** 2
    return total + weight, heaviest, anchor, old_share * offset + new_share * (x - anchor), cost


class RangeProgramme:
    """`values[k, i, m]` is the least cost of the first i points, with k clusters and budget m.

    The points from j up to i cost `costs[j, i, o]` as one cluster that spends `option_units[o]`
    of the budget on outliers inside it. Point n spends `units[n]` as an outlier between clusters.
    """

    def __init__(
        self,
        costs: Floats,
        option_units: Ints,
        units: Ints,
        n_clusters: int,
        budget: int,
        deadline: Deadline,
    ) -> None:
        self._option_units, self._units = option_units, units
        self.values = np.empty((n_clusters + 1, len(units) + 1, budget + 1))
        self._choices = np.full(self.values.shape, _DROPPED)
        self.values[0] = np.where(
            np.append(0, units.cumsum())[:, None] <= np.arange(budget + 1), 0, np.inf
        )
        for k in range(1, n_clusters + 1):
            if deadline.expired():
                raise Expired
            _add_cluster(
                costs, option_units, units, self.values[k - 1], self.values[k], self._choices[k]
            )

    def ranges(self) -> list[Range]:
        """The clusters of the best solution, from left to right."""
        k, stop, budget = (size - 1 for size in self.values.shape)
        found = []
        while k and stop:
            choice = int(self._choices[k, stop, budget])
            if choice == _DROPPED:
                stop, budget = stop - 1, budget - self._units[stop - 1]
            else:
                start, option = divmod(choice, len(self._option_units))
                found.append(Range(start, stop, option))
                k, stop, budget = k - 1, start, budget - self._option_units[option]
        return found[::-1]


@kernel
def _add_cluster(
    costs: Floats, option_units: Ints, units: Ints, before: Floats, after: Floats, choices: Ints
) -> None:
    n_budgets = after.shape[1]
    for m in range(n_budgets):
        after[0, m] = 0.0
    for i in range(1, len(after)):
        for m in range(n_budgets):
            after[i, m] = after[i - 1, m - units[i - 1]] if m >= units[i - 1] else np.inf
        for j in range(i):
            for option, spent in enumerate(option_units):
                cost = costs[j, i, option]
                for m in range(spent, n_budgets):
                    if before[j, m - spent] + cost < after[i, m]:
                        after[i, m] = before[j, m - spent] + cost
                        choices[i, m] = j * len(option_units) + option
