"""Limits on the centres in a box: rows for the master, and their duals for pricing.

A box holds its lower faces and not its upper ones, so every centre is plainly in or out. Under a
metric there are no boxes, and a region is a set of sites.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pricing.decisions import Count, MedoidCount
from pricing.kernels import Bools, Floats, Ints, subroutine


class Cell(NamedTuple):
    """A box in which the duals of the regions have the same sum everywhere."""

    low: Floats
    high: Floats
    dual: float

    def hold(self, centres: Floats) -> Floats:
        """The nearest points of the cell."""
        return np.clip(centres, self.low, np.nextafter(self.high, -np.inf))


class RegionDuals(NamedTuple):
    """A column's reduced cost includes `amounts[r]`, of either sign, if its centre is in box r."""

    lows: Floats  # (R, L)
    highs: Floats
    amounts: Floats

    def at(self, centres: Floats) -> Floats:
        return _contain(self.lows, self.highs, centres) @ self.amounts

    def cells(self) -> list[Cell]:
        """Cells that cover all space, the cheapest first."""
        everywhere = np.full(self.lows.shape[1], np.inf)
        cells = [Cell(-everywhere, everywhere, 0.0)]
        for low, high, amount in zip(*self, strict=True):
            cells = [piece for cell in cells for piece in _cut(cell, low, high, float(amount))]
        return sorted(cells, key=lambda cell: cell.dual)


class Regions(NamedTuple):
    """The master's rows Σ_{p in box r} signs[r]·z_p ≤ limits[r], whose duals are ν ≥ 0."""

    lows: Floats
    highs: Floats
    signs: Floats
    limits: Floats

    def rows(self, centres: Floats) -> Floats:
        """The (centres, R) coefficients."""
        return _contain(self.lows, self.highs, centres) * self.signs

    def duals(self, nu: Floats) -> RegionDuals:
        return RegionDuals(self.lows[nu > 0], self.highs[nu > 0], (self.signs * nu)[nu > 0])


def build_regions(counts: Sequence[Count], dimension: int) -> Regions:
    signs = np.array([-1.0 if count.at_least else 1.0 for count in counts])
    return Regions(
        np.array([count.low for count in counts], dtype=np.float64).reshape(-1, dimension),
        np.array([count.high for count in counts], dtype=np.float64).reshape(-1, dimension),
        signs,
        signs * [count.limit for count in counts],
    )


class SiteDuals(NamedTuple):
    """Like `RegionDuals`, for sets of sites. The pricer adds them itself, so they make no cells."""

    holds: Bools  # (sites, R)
    amounts: Floats

    def at(self, centres: Floats) -> Floats:
        return self.holds[centres[:, 0].astype(np.int64)] @ self.amounts

    def cells(self) -> list[Cell]:
        return [Cell(np.full(1, -np.inf), np.full(1, np.inf), 0.0)]


class SiteRegions(NamedTuple):
    """Like `Regions`, for sets of sites."""

    holds: Bools
    signs: Floats
    limits: Floats

    def rows(self, centres: Floats) -> Floats:
        return self.holds[centres[:, 0].astype(np.int64)] * self.signs

    def duals(self, nu: Floats) -> SiteDuals:
        return SiteDuals(self.holds, self.signs * nu)


def build_site_regions(counts: Sequence[MedoidCount], site_of_point: Ints) -> SiteRegions:
    holds = np.zeros((len(site_of_point), len(counts)), dtype=np.bool_)
    for region, count in enumerate(counts):
        holds[site_of_point[list(count.points)], region] = True
    signs = np.array([-1.0 if count.at_least else 1.0 for count in counts])
    return SiteRegions(holds, signs, signs * [count.limit for count in counts])


def _contain(lows: Floats, highs: Floats, centres: Floats) -> Floats:
    is_within = (lows <= centres[:, None]) & (centres[:, None] < highs)
    return np.asarray(is_within.all(axis=2), dtype=np.float64)


def _cut(cell: Cell, low: Floats, high: Floats, amount: float) -> Iterator[Cell]:
    """The slabs of a cell around a box, and its part in the box."""
    inner_low, inner_high = np.maximum(cell.low, low), np.minimum(cell.high, high)
    if (inner_low >= inner_high).any():
        yield cell
        return
    for axis in range(len(low)):
        done, here = np.arange(len(low)) < axis, np.arange(len(low)) == axis
        rest_low = np.where(done, inner_low, cell.low)
        rest_high = np.where(done, inner_high, cell.high)
        if cell.low[axis] < inner_low[axis]:
            yield Cell(rest_low, np.where(here, inner_low, rest_high), cell.dual)
        if inner_high[axis] < cell.high[axis]:
            yield Cell(np.where(here, inner_high, rest_low), rest_high, cell.dual)
    yield Cell(inner_low, inner_high, cell.dual + amount)


@subroutine
def placement_cost(
    region_duals: RegionDuals, weight: float, centroid: Floats, centre: Floats
) -> float:
    """The region duals at `centre`, plus the cost of moving a cluster there from its centroid."""
    lows, highs, amounts = region_duals
    cost = 0.0
    for axis in range(len(centre)):
        cost += weight * (centre[axis] - centroid[axis]) ** 2
    for box in range(len(amounts)):
        is_inside = True
        for axis in range(len(centre)):
            is_inside &= (lows[box, axis] <= centre[axis]) & (centre[axis] < highs[box, axis])
        cost += amounts[box] if is_inside else 0.0
    return cost


@subroutine
def improve_placement(
    region_duals: RegionDuals, weight: float, centroid: Floats, centre: Floats
) -> None:
    """Lower the placement cost axis by axis. The best centre is at the centroid or on a face."""
    lows, highs, amounts = region_duals
    least, all_duals = placement_cost(region_duals, weight, centroid, centre), 0.0
    for box in range(len(amounts)):
        all_duals += abs(amounts[box])
    for axis in range(len(centre)):
        best = centre[axis]
        for box in range(-1, 2 * len(amounts)):
            place = centroid[axis]
            if box >= 0:
                face = highs[box // 2, axis] if box % 2 else lows[box // 2, axis]
                place = face if face > place else np.nextafter(face, -np.inf)
            if box < 0 or weight * (place - centroid[axis]) ** 2 < all_duals:
                centre[axis] = place
                cost = placement_cost(region_duals, weight, centroid, centre)
                if cost < least:
                    best, least = place, cost
        centre[axis] = best
