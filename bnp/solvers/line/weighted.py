"""Weights and outliers together, exactly, in polynomial time. The proof is in docs/line.md."""

import numpy as np

from bnp.problem import OUTLIER
from bnp.solvers.line.orders import Order, mean_orders, medoid_orders
from bnp.solvers.line.ranges import RangeProgramme
from bnp.solvers.line.solution import Expired, Unsuitable
from bnp.solvers.line.summary import Line
from pricing.execution import Deadline
from pricing.kernels import EPSILON, Floats, Ints, kernel

MAX_POINTS = 300
MAX_POINTS_TIMES_OUTLIERS = 4500

# A cluster as it grows: its weight, greatest weight, anchor, mean less that anchor, and cost.
_Growing = tuple[float, float, float, float, float]


def require_small(n_points: int, n_outliers: int) -> None:
    if n_points > MAX_POINTS or n_points * n_outliers > MAX_POINTS_TIMES_OUTLIERS:
        raise Unsuitable(
            f"with weights and outliers the exact 1-D programme takes N ≤ {MAX_POINTS} and "
            f"N·M ≤ {MAX_POINTS_TIMES_OUTLIERS}, not N = {n_points} and M = {n_outliers}; "
            'use method="bnp", or method="dp-heuristic" for an answer without a proof'
        )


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
        spends, fees = np.arange(n_outliers + 1), np.ones(n_points, np.int64)
        self._programme = RangeProgramme(costs, spends, fees, n_clusters, n_outliers, deadline)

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


@kernel
def _try_order(x: Floats, weights: Floats, order: Order, costs: Floats, centres: Floats) -> None:
    """Lower `costs[j, i, m]` to the cost of that range without its m points of highest rank."""
    ranks, last_start, first_end, top_changed, site = order
    n_outliers, pinned = costs.shape[2] - 1, site >= 0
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
                rest = _grow(rest, x[worst[-1]], weights[worst[-1]], pinned)
                if ranks[worst[n_outliers - 1]] > top_changed:
                    if end <= first_end:
                        return  # every wider range drops the same points as before
                    break
            if end < first_end:
                continue
            cluster = rest
            for m in range(n_worst, -1, -1):
                if m < n_worst:
                    cluster = _grow(cluster, x[worst[m]], weights[worst[m]], pinned)
                if cluster[4] < costs[start, end + 1, m]:
                    costs[start, end + 1, m] = cluster[4]
                    centres[start, end + 1, m, 0], centres[start, end + 1, m, 1] = cluster[2:4]


@kernel
def _grow(cluster: _Growing, x: float, weight: float, pinned: bool) -> _Growing:
    """Add a point. The heaviest is the anchor, which keeps the mean's offset small and accurate."""
    total, heaviest, anchor, offset, cost = cluster
    if pinned:
        return total, heaviest, anchor, offset, cost + weight * (x - anchor) ** 2
    if weight > heaviest:
        heaviest, anchor, offset = weight, x, offset + (anchor - x)
    old_share, new_share = total / (total + weight), weight / (total + weight)
    cost += weight * old_share * (x - anchor - offset) ** 2
    return total + weight, heaviest, anchor, old_share * offset + new_share * (x - anchor), cost
