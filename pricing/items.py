"""Points as pricing sees them at one node: merged, dropped or in conflict."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from pricing.blocks import Blocks, build_blocks, spatial_order
from pricing.conflicts import Conflicts, build_conflicts, components, pair_array
from pricing.decisions import Decisions
from pricing.kernels import EPSILON, Bools, Floats, Ints, nearest_row, squared_distances
from pricing.ruled_search import best_columns
from pricing.rules import NO_RULES, ColumnRules, Rules, column_rules
from pricing.sites import Sites

_EMPTY_COST = 100.0  # for each point, at costs of about 1 a point


@dataclass(frozen=True)
class Items:
    """Groups of points that a cluster takes whole or not at all.

    Item i costs `inner_costs[i] + weights[i] * |positions[i] - c|²` in a cluster centred at c.
    Items are in the order of their `blocks`, not of the points.

    Attributes
    ----------
    of_point
        Each point's item, or -1 if it is dropped.
    position_errors
        How far rounding, here and in normalisation, may have moved each item.
    sites
        The only places where a centre may stand (medoids), or None for anywhere.
    rules
        What a column must obey, if pricing has to search for one.
    metric
        Gives the costs, if there is one. A position is then only the number of a site, and a
        column holds the item of its own site.
    is_partition
        Whether the master's rows are equalities, so that π is free. They must be if a column with
        an item taken out may be no column.
    """

    positions: Floats
    weights: Floats
    inner_costs: Floats
    blocks: Blocks
    conflicts: Conflicts
    of_point: Ints
    position_errors: Floats
    sites: Floats | None
    rules: ColumnRules | None = None
    metric: Sites | None = None
    is_partition: bool = False

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def empty_cost(self) -> float:
        """The cost of an empty column, which is the most that P can be.

        A least size forbids such a column. A high cost does as well, and keeps the master feasible.
        """
        return _EMPTY_COST * len(self.of_point) if self.rules and self.rules.least else 0.0

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.of_point + 1, minlength=len(self) + 1)[1:]

    @cached_property
    def typical_weight(self) -> float:
        return float(np.median(self.weights))

    @cached_property
    def a_point(self) -> Ints:
        """Each item's first point."""
        firsts = np.zeros(len(self) + 1, dtype=np.int64)
        firsts[self.of_point[::-1]] = np.arange(len(self.of_point))[::-1]
        return firsts[:-1]

    @property
    def extent(self) -> Floats:
        """The (2, L) corners of the bounding box. No centre gains by straying from it."""
        return np.array([self.blocks.lows.min(axis=1), self.blocks.highs.max(axis=1)])

    def total(self, per_point: Floats) -> Floats:
        """Sum a quantity over the points of each item."""
        return np.bincount(self.of_point + 1, per_point, len(self) + 1)[1:].astype(np.float64)

    def spread(self, per_item: Floats) -> Floats:
        """Share a quantity equally among the points of each item. Dropped points get 0."""
        shares = per_item / self.sizes
        return np.append(shares, 0.0)[self.of_point]

    def to_points(self, members: Bools) -> Bools:
        """Turn (..., items) membership into (..., points) membership."""
        return members.take(self.of_point, axis=-1) & (self.of_point >= 0)

    def distance_costs(self, centres: Floats, some: Ints | slice = slice(None)) -> Floats:
        """The (centres, items) costs without the inner ones, for all the items or some."""
        if self.metric:
            order, firsts = self._sites_by_item
            costs = self.metric.costs(centres[:, 0].astype(np.int64))
            return np.add.reduceat(costs[:, order], firsts, axis=1)[:, some]
        return squared_distances(centres, self.blocks.by_axis.T[some]) * self.weights[some]

    def range_costs(self, centres: Floats, first: int, stop: int) -> Floats:
        """The `distance_costs` of consecutive items, in a time that does not grow with the rest."""
        if not self.metric:
            return self.distance_costs(centres, slice(first, stop))
        (order, firsts), sites = self._sites_by_item, self.metric
        own = order[firsts[first] : firsts[stop] if stop < len(self) else None]
        costs = sites.metric.between(
            sites.points[centres[:, 0].astype(np.int64)], sites.points[own]
        )
        costs = np.minimum(costs, 1e250 / sites.weights[own].clip(min=1)) * sites.weights[own]
        return np.add.reduceat(costs, firsts[first:stop] - firsts[first], axis=1)

    def of_site(self, centres: Floats) -> Ints:
        """Under a metric, the item that holds each centre, or -1 if that is dropped."""
        assert self.metric is not None
        return self.of_point[self.metric.rows[centres[:, 0].astype(np.int64)]]

    def best_columns(
        self, prizes: Floats, centres: Floats, most_nodes: int = 2000
    ) -> tuple[Bools, Floats, Floats]:
        """Under rules: the best column found at each centre, its reduced cost, and a bound."""
        assert self.rules is not None
        own = self.of_site(centres) if self.metric else None
        found = best_columns(self.rules, prizes - self.distance_costs(centres), own, most_nodes)
        if own is not None:  # a dropped point is no medoid
            found[0][own < 0], found[1][own < 0] = False, np.inf
        return found

    def best_centre(self, members: Bools) -> Floats:
        """The cheapest centre for a non-empty set of items."""
        if self.metric:
            own = np.flatnonzero(self.to_points(members)[self.metric.rows])
            costs = [self.metric.costs(batch)[:, own].sum(1) for batch in self.metric.batches(own)]
            return own[[np.concatenate(costs).argmin()]].astype(np.float64)
        weights = self.weights[members]
        centroid = weights @ self.positions[members] / weights.sum()
        if self.sites is None:
            return centroid
        return self.sites[nearest_row(self.sites, centroid[None], 0)]

    def cost(self, members: Bools, centre: Floats) -> float:
        """The cost c_p of a set of items around a centre."""
        if not members.any():
            return self.empty_cost
        if self.metric:
            return float(self.distance_costs(centre[None])[0, members].sum())
        distances = np.square(self.positions[members] - centre).sum(axis=1)
        return float(self.weights[members] @ distances + self.inner_costs[members].sum())

    @cached_property
    def _sites_by_item(self) -> tuple[Ints, Ints]:
        assert self.metric is not None
        of_site = self.of_point[self.metric.rows]
        order = np.argsort(of_site, kind="stable")[np.count_nonzero(of_site < 0) :]
        return order, np.cumsum(self.sizes) - self.sizes


def build_items(
    points: Floats,
    weights: Floats,
    decisions: Decisions,
    *,
    medoids: bool = False,
    n_source_axes: int = 0,
    lost_length: float = 0.0,
    metric: Sites | None = None,
    rules: Rules = NO_RULES,
) -> Items:
    """Apply consistent `decisions`, the links among them, to `points` with positive `weights`."""
    if metric:
        points = metric.of_row[:, None].astype(np.float64)
    n_points, dimension = points.shape
    positions, weights, inner_costs = points.copy(), weights.copy(), np.zeros(n_points)
    # Centring and averaging cost some units in the last place, and a rotation from L axes L of
    # them on each new axis.
    n_roundings = 64 + 2 * max(n_source_axes, dimension) * dimension**0.5
    errors = n_roundings * EPSILON * (np.linalg.norm(points, axis=1) + lost_length)

    leaders = np.arange(n_points)
    # There may be very many groups, so all those of one size are merged at once.
    for size, alike in groupby(sorted(components(decisions.together), key=len), key=len):
        groups = np.array(list(alike))
        leader, own_weights = groups[:, 0], weights[groups][:, None]
        totals = own_weights.sum(axis=2, keepdims=True)
        means = own_weights @ points[groups] / totals
        squares = np.square(points[groups] - means).sum(axis=2, keepdims=True)
        positions[leader], weights[leader] = means[:, 0], totals.ravel()
        inner_costs[leader] = (own_weights @ squares).ravel()
        errors[leader] = size * errors[groups].max(axis=1)
        leaders[groups] = leader[:, None]

    stays = leaders == np.arange(n_points)
    stays[leaders[list(decisions.dropped)]] = False
    order = np.argsort(positions[stays, 0]) if metric else spatial_order(positions[stays])
    rows = np.flatnonzero(stays)[order]
    numbers = np.full(n_points, -1)
    numbers[rows] = np.arange(len(rows))
    of_point = numbers[leaders]
    pairs = of_point[pair_array(decisions.apart)]
    needs_search = rules.needs_search or metric is not None
    conflicts = build_conflicts(pairs[(pairs >= 0).all(axis=1)], lists_options=not needs_search)
    items = Items(
        positions=positions[rows],
        weights=weights[rows],
        inner_costs=inner_costs[rows],
        blocks=build_blocks(positions[rows]),
        conflicts=conflicts,
        of_point=of_point,
        position_errors=errors[rows],
        sites=points if medoids else None,
        is_partition=bool(rules.min_size or (rules and metric)),
    )
    if metric:
        zeros, sites = np.zeros(len(rows)), points[of_point >= 0]
        items = replace(items, inner_costs=zeros, position_errors=zeros, sites=sites, metric=metric)
    if needs_search:
        items = replace(items, rules=column_rules(rules, items.sizes, conflicts.edges))
    return items
