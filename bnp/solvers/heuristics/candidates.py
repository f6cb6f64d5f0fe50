"""The few clusters that each item might join, so that no array has K × N entries."""

from typing import NamedTuple

import numpy as np

from pricing.execution import Deadline
from pricing.items import Items
from pricing.kernels import Floats, Ints, kernel, squared_distance, squared_distances, subroutine
from pricing.sites import BATCH

_FEWEST, _MOST = 5, 24
_ITEMS_IN_A_TILE = 512


class Candidates(NamedTuple):
    """Item i costs `costs[i, j]` in cluster `clusters[i, j]`.

    Its cost in another cluster is estimated from its point and weight, and the centre's place.
    """

    clusters: Ints
    costs: Floats
    points: Floats
    weights: Floats
    places: Floats

    @property
    def typical_cost(self) -> float:
        """A positive cost of about the size of an item's in its best cluster."""
        first = self.costs[:, 0]
        return float(np.median(first) or first.mean() or self.costs.mean() or 1.0)


class Costs(NamedTuple):
    """Each item's `priced` cost in each candidate, and lastly as an outlier; and a typical cost."""

    candidates: Candidates
    priced: Floats
    unit: float

    def clusters_at(self, items: Ints, slots: Ints) -> Ints:
        """The labels that these entries of `priced` stand for."""
        clusters, outlier = self.candidates.clusters, len(self.candidates.places)
        width = clusters.shape[1]
        return np.where(slots < width, clusters[items, slots % width], outlier)

    def cheapest(self) -> Ints:
        return self.clusters_at(np.arange(len(self.priced)), self.priced.argmin(axis=1))


@subroutine
def cost_in(costs: Costs, i: int, k: int) -> float:
    """Item i's cost with the label k. Beyond its candidates, it is more than in any of them."""
    clusters, _, points, weights, places = costs.candidates
    if k == len(places):
        return costs.priced[i, -1]
    for slot in range(clusters.shape[1]):
        if clusters[i, slot] == k:
            return costs.priced[i, slot]
    return costs.priced[i, -2] + weights[i] * squared_distance(points, i, places, k)


@kernel
def costs_of(costs: Costs, labels: Ints) -> Floats:
    found = np.empty(len(labels))
    for i in range(len(labels)):
        found[i] = cost_in(costs, i, labels[i])
    return found


def places_of(items: Items, centres: Floats) -> Floats:
    """The coordinates of centres or items, which under a metric are only numbers of sites."""
    return items.metric.points[centres[:, 0].astype(np.int64)] if items.metric else centres


def find_candidates(
    items: Items, sizes: Ints, centres: Floats, prices: Floats, deadline: Deadline
) -> Candidates | None:
    """Each item's cheapest clusters, at a price for each of its rows. None if time runs out."""
    n_items, k = len(items), len(centres)
    width = min(k, max(min(BATCH // n_items, _MOST), _FEWEST))
    clusters, costs = np.zeros((n_items, width), dtype=np.int64), np.zeros((n_items, width))
    places, near = np.array(places_of(items, centres), order="C"), np.arange(k)
    may_prune = k > 8 * width and n_items * k > BATCH
    step = _ITEMS_IN_A_TILE if may_prune else max(BATCH // 4 // k, 1)
    for first in range(0, n_items, step):
        if first and deadline.expired():
            return None
        tile = slice(first, first + step)
        if may_prune:
            near = _near_tile(items, tile, sizes[tile], places, prices[:k], width)
        own = np.ascontiguousarray(items.range_costs(centres[near], first, first + step))
        _keep_cheapest(own, near, sizes[tile], prices, clusters[tile], costs[tile])
    points = np.ascontiguousarray(places_of(items, items.positions))
    return Candidates(clusters, costs, points, items.weights, places)


def _near_tile(
    items: Items, tile: slice, sizes: Ints, places: Floats, prices: Floats, count: int
) -> Ints:
    """The centres that may be among the `count` cheapest for some neighbouring items.

    That rests on the triangle inequality. Under a metric that breaks it, this is only a guess.
    """
    points = places_of(items, items.positions[tile])
    metric = items.metric.metric if items.metric else None
    between = metric.between if metric else squared_distances
    power = 2 if metric is None or metric.is_squared_euclidean else 1
    middle = points[[np.square(points - points.mean(axis=0)).sum(axis=1).argmin()]]
    radius = between(middle, points).max() ** (1 / power)
    distances = between(middle, places)[0] ** (1 / power)
    rows_per_weight = sizes / items.weights[tile]
    charges = prices * rows_per_weight.min(), prices * rows_per_weight.max()
    least = (distances - radius).clip(min=0) ** power + np.minimum(*charges)
    most = (distances + radius) ** power + np.maximum(*charges)
    return np.flatnonzero(~(least > np.partition(most, count - 1)[count - 1]))


@kernel
def _keep_cheapest(
    all_costs: Floats, near: Ints, sizes: Ints, prices: Floats, clusters: Ints, costs: Floats
) -> None:
    """Sort each item's cheapest clusters into its row. Row j of `all_costs` is for `near[j]`."""
    width = clusters.shape[1]
    priced = np.empty(width)
    for i in range(len(sizes)):
        for j in range(len(near)):
            value = all_costs[j, i] + prices[near[j]] * sizes[i]
            if j < width or value < priced[width - 1]:
                slot = j if j < width else width - 1
                while slot and value < priced[slot - 1]:
                    priced[slot], costs[i, slot] = priced[slot - 1], costs[i, slot - 1]
                    clusters[i, slot] = clusters[i, slot - 1]
                    slot -= 1
                priced[slot], costs[i, slot], clusters[i, slot] = value, all_costs[j, i], near[j]
