"""Pricing for medoids under any metric. Each point is a *site*, at which a medoid may stand.

The *profit* of site j is Σ max(0, π_i − c_ij): minus the reduced cost of the best column there.
Costs are worked out a batch of sites at a time, so no N × N matrix is needed.

With squared Euclidean distance, most sites need not be tried. Over a box of sites each point's
term lies below its chord, as in `pricing.chords`, so one pass bounds the profits of them all.
"""

from functools import cached_property

import numpy as np

from pricing.blocks import Blocks, build_blocks, spatial_order
from pricing.chords import greater, lesser
from pricing.execution import Deadline, Workers
from pricing.kernels import EPSILON, Floats, Ints, kernel, vectorised, vectorised_subroutine
from pricing.metrics import Metric

BATCH = 2**20  # costs that are worked out at once
_FEW_AXES = 8
_COSTLIEST = 1e250
_TILE = 256  # points whose coordinates stay in the processor's first cache
# Sites are bounded in boxes of these many, and those that are left are tried one by one.
_SITES_IN_A_BOX = 4096, 512, 64, 16


class Sites:
    """The points in spatial order: site j is row `rows[j]`, and row n is site `of_row[n]`."""

    def __init__(self, metric: Metric, points: Floats, weights: Floats) -> None:
        self.metric = metric
        self.rows = spatial_order(points) if metric.table is None else np.arange(len(points))
        self.of_row = np.argsort(self.rows)
        # Our own kernel reads the points by axis, and SciPy by row.
        self.points = np.asarray(points[self.rows], order="F" if metric.sums_squares else "C")
        self.weights = weights[self.rows]
        # Few sites keep their costs. On very many axes those take long, so each waits until needed.
        self._table = np.empty((len(self), len(self))) if len(self) ** 2 <= BATCH else None
        self._is_missing = np.ones(len(self), dtype=np.bool_)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def rounding(self) -> float:
        """The error of a profit, as a share of Σ|π|."""
        return 8 * (len(self) + self.points.shape[1] + 64) * EPSILON

    @cached_property
    def first_copy(self) -> Ints:
        """For each site, the one that stands for it among those that serve every point alike."""
        rows = self.points[self.of_row]
        if self.metric.table is not None:
            firsts = _first_equal_rows(self.metric.table, rows[:, 0].astype(np.int64))
        elif len(np.unique(rows[:, 0])) == len(self):  # one column is much the quicker to sort
            return np.arange(len(self))
        else:
            keys = np.ascontiguousarray(rows + 0.0).view(f"V{rows[0].nbytes}").ravel()
            _, leaders, group = np.unique(keys, return_index=True, return_inverse=True)
            firsts = leaders[group]
        return self.of_row[firsts[self.rows]]

    @property
    def distinct(self) -> Ints:
        """The sites that stand for their copies."""
        return np.flatnonzero(self.first_copy == np.arange(len(self)))

    @property
    def work(self) -> int:
        """The work of one cost, in units of a cost on few axes."""
        return -(-self.points.shape[1] // _FEW_AXES) if self._is_missing.any() else 1

    def costs(self, sites: Ints, points: Ints | slice = slice(None)) -> Floats:
        """The (sites, points) costs w_i·d_ij, for all the points or some."""
        if self._table is None:
            return self._work_out(sites, points)
        self._fill_in(self._table, sites[self._is_missing[sites]])
        return np.ascontiguousarray(self._table[sites][:, points])

    def batches(self, sites: Ints, size: int = BATCH) -> list[Ints]:
        """Runs of the sites, each with about `size` units of work."""
        step = max(size // (len(self) * self.work), 1)
        return [sites[first : first + step] for first in range(0, len(sites), step)]

    def nearest(self, centres: Floats) -> Ints:
        return np.array([self.metric.between(at[None], self.points).argmin() for at in centres])

    def near(
        self, sites: Ints, n_each: int, reach: int, rng: np.random.Generator, deadline: Deadline
    ) -> Ints:
        """Some of the `reach` sites that are nearest to each of these, and mostly the nearest."""
        found, reach = [sites[:0]], min(max(reach, n_each), len(self) - 1)
        for batch in self.batches(sites):
            if deadline.expired():
                break
            for distances in self.costs(batch) / self.weights:
                nearest = np.argpartition(distances, reach)[: reach + 1]
                ranks = np.arange(n_each) + (reach + 1) ** np.sort(rng.random(n_each))
                order = nearest[np.argsort(distances[nearest])]
                found.append(order[np.minimum(ranks.astype(np.int64), reach)])
        return np.unique(np.concatenate(found))

    def profits(
        self, pi: Floats, sites: Ints, floor: float, deadline: Deadline, workers: Workers
    ) -> Floats:
        """The greater of each site's profit and `floor`; more, for one that time ran out on.

        The `sites` ascend, and π is not negative. Rounding is not allowed for.
        """
        profits, places = np.full(len(sites), float(pi.sum())), np.arange(len(sites))
        if self._table is not None:
            for batch in self.batches(sites[self._is_missing[sites]]):
                if deadline.expired():
                    return np.maximum(profits, floor)
                self._fill_in(self._table, batch)
            return np.maximum(_sum_gains(self._table, sites, pi), floor)
        if not self.metric.is_squared_euclidean:

            def price(some: Ints) -> None:
                profits[some] = _sum_gains(self.costs(sites[some]), some - some[0], pi)

            workers.run_until(deadline, price, [(some,) for some in self.batches(places)])
            return np.maximum(profits, floor)

        reach = np.maximum.reduceat(pi / self.weights, np.arange(0, len(self), _TILE))
        data = self._tiles, reach * (1 + self.rounding), self.weights, pi, sites
        for size in _SITES_IN_A_BOX if floor > 0 else ():
            boxes = np.split(places, np.flatnonzero(np.diff(sites[places] // size)) + 1)
            # A pass over a box costs as much as trying a few sites.
            workers.run_until(
                deadline, _bound_box, [(*data, box, profits) for box in boxes if len(box) > 6]
            )
            places = places[profits[places] > floor]
        # Each batch reads all the points, so it stays as long as the deadline allows.
        batches = self.batches(places, 4 * BATCH * min(self.work, 4))
        workers.run_until(deadline, _price_sites, [(*data, some, profits) for some in batches])
        return np.maximum(profits, floor)

    def _work_out(self, sites: Ints, points: Ints | slice) -> Floats:
        costs = self.metric.between(self.points[sites], self.points[points])
        _weigh(costs, self.weights[points])
        return costs

    def _fill_in(self, table: Floats, sites: Ints) -> None:
        if len(sites):
            table[sites] = self._work_out(sites, slice(None))
            self._is_missing[sites] = False

    @cached_property
    def _tiles(self) -> Blocks:
        return build_blocks(self.points, _TILE)


def _first_equal_rows(table: Floats, numbers: Ints) -> Ints:
    """Among some rows of a matrix. Since the diagonal is 0, equal rows serve each other for 0."""
    firsts = np.arange(len(numbers))
    for j, number in enumerate(numbers):
        first = table[number].take(numbers[: j + 1]).argmin()
        if first < j and np.array_equal(table[number], table[numbers[first]]):
            firsts[j] = firsts[first]
    return firsts


@kernel
def _weigh(distances: Floats, weights: Floats) -> None:
    for j in range(len(distances)):
        for i in range(len(weights)):
            distances[j, i] = lesser(distances[j, i] * weights[i], _COSTLIEST)


@vectorised
def _sum_gains(costs: Floats, rows: Ints, pi: Floats) -> Floats:
    profits = np.empty(len(rows))
    for j in range(len(rows)):
        row, total = costs[rows[j]], 0.0
        for i in range(len(pi)):
            total += greater(pi[i] - row[i], 0.0)
        profits[j] = total
    return profits


@kernel
def _price_sites(
    tiles: Blocks,
    reach: Floats,
    weights: Floats,
    pi: Floats,
    sites: Ints,
    places: Ints,
    profits: Floats,
) -> None:
    by_axis, lows, highs = tiles
    terms = np.empty(_TILE)
    for place in places:
        profits[place] = 0.0
    for tile in range(len(reach)):
        first, size = np.uint64(tile * _TILE), np.uint64(min(_TILE, len(pi) - tile * _TILE))
        for place in places:
            site, gap = sites[place], 0.0
            for axis in range(len(by_axis)):
                here = by_axis[axis, site]
                gap += greater(greater(lows[axis, tile] - here, here - highs[axis, tile]), 0.0) ** 2
            if gap > reach[tile]:
                continue
            for t in range(size):
                terms[t] = 0.0
            for axis in range(len(by_axis)):
                here = by_axis[axis, site]
                for t in range(size):
                    terms[t] += (by_axis[axis, first + t] - here) ** 2
            for t in range(size):
                terms[t] = greater(pi[first + t] - weights[first + t] * terms[t], 0.0)
            profits[place] += _total(terms, size)


@kernel
def _bound_box(
    tiles: Blocks,
    reach: Floats,
    weights: Floats,
    pi: Floats,
    sites: Ints,
    places: Ints,
    profits: Floats,
) -> None:
    """Lower the `profits` of some sites to Σ slope_i·(farthest cost_i − cost_i), plus sure gains.

    That is a quadratic in the site, measured from a corner of the sites' box.
    """
    by_axis, lows, highs = tiles
    dimension = len(by_axis)
    low, high, pull = np.full(dimension, np.inf), np.full(dimension, -np.inf), np.zeros(dimension)
    for place in places:
        for axis in range(dimension):
            low[axis] = lesser(low[axis], by_axis[axis, sites[place]])
            high[axis] = greater(high[axis], by_axis[axis, sites[place]])
    near, far, corner = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    constant = curvature = 0.0
    for tile in range(len(reach)):
        first, size = np.uint64(tile * _TILE), np.uint64(min(_TILE, len(pi) - tile * _TILE))
        gap = 0.0
        for axis in range(dimension):
            outside = greater(lows[axis, tile] - high[axis], low[axis] - highs[axis, tile])
            gap += greater(outside, 0.0) ** 2
        if gap > reach[tile]:
            continue
        for t in range(size):
            near[t] = far[t] = corner[t] = 0.0
        for axis in range(dimension):
            least, most = low[axis], high[axis]
            for t in range(size):
                below, above = least - by_axis[axis, first + t], by_axis[axis, first + t] - most
                near[t] += greater(greater(below, above), 0.0) ** 2
                far[t] += lesser(below, above) ** 2
                corner[t] += below * below
        for t in range(size):
            weight, prize = weights[first + t], pi[first + t]
            gain, loss = greater(prize - weight * near[t], 0.0), weight * far[t] - prize
            slope = gain / (gain + greater(loss, 1e-300))
            corner[t] = slope * (prize + greater(loss, 0.0) - weight * corner[t])
            near[t] = slope * weight
        constant, curvature = constant + _total(corner, size), curvature + _total(near, size)
        for axis in range(dimension):
            least = low[axis]
            for t in range(size):
                far[t] = near[t] * (by_axis[axis, first + t] - least)
            pull[axis] += _total(far, size)
    for place in places:
        bound = constant
        for axis in range(dimension):
            offset = by_axis[axis, sites[place]] - low[axis]
            bound += offset * (2 * pull[axis] - curvature * offset)
        if -np.inf < bound < profits[place]:  # an overflow proves nothing
            profits[place] = bound


@vectorised_subroutine
def _total(terms: Floats, size: np.uint64) -> float:
    total = 0.0
    for t in range(size):
        total += terms[t]
    return total
