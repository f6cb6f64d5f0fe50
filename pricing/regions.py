"""Limits on the centres in a box: rows for the master, and tolls for pricing.

A box holds its lower faces and not its upper ones, so every centre is plainly in or out.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pricing.decisions import Count
from pricing.kernels import Floats, subroutine


class Cell(NamedTuple):
    """A box in which the toll is the same everywhere."""

    low: Floats
    high: Floats
    toll: float

    def hold(self, centres: Floats) -> Floats:
        """The nearest places inside."""
        return np.clip(centres, self.low, np.nextafter(self.high, -np.inf))


class Tolls(NamedTuple):
    """A column pays `amounts[r]`, of either sign, if its centre is in box r."""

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
        return sorted(cells, key=lambda cell: cell.toll)


class Regions(NamedTuple):
    """The master's rows Σ_{p in box r} signs[r]·z_p ≤ limits[r], whose duals are ν ≥ 0."""

    lows: Floats
    highs: Floats
    signs: Floats
    limits: Floats

    def rows(self, centres: Floats) -> Floats:
        """The (centres, R) coefficients."""
        return _contain(self.lows, self.highs, centres) * self.signs

    def tolls(self, nu: Floats) -> Tolls:
        return Tolls(self.lows[nu > 0], self.highs[nu > 0], (self.signs * nu)[nu > 0])


def build_regions(counts: Sequence[Count], dimension: int) -> Regions:
    signs = np.array([-1.0 if count.at_least else 1.0 for count in counts])
    return Regions(
        np.array([count.low for count in counts], dtype=np.float64).reshape(-1, dimension),
        np.array([count.high for count in counts], dtype=np.float64).reshape(-1, dimension),
        signs,
        signs * [count.limit for count in counts],
    )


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
            yield Cell(rest_low, np.where(here, inner_low, rest_high), cell.toll)
        if inner_high[axis] < cell.high[axis]:
            yield Cell(np.where(here, inner_high, rest_low), rest_high, cell.toll)
    yield Cell(inner_low, inner_high, cell.toll + amount)


@subroutine
def price_of_place(tolls: Tolls, weight: float, centroid: Floats, centre: Floats) -> float:
    """What a cluster pays for standing at `centre`: its toll, and for being off its centroid."""
    lows, highs, amounts = tolls
    price = 0.0
    for axis in range(len(centre)):
        price += weight * (centre[axis] - centroid[axis]) ** 2
    for box in range(len(amounts)):
        is_inside = True
        for axis in range(len(centre)):
            is_inside &= (lows[box, axis] <= centre[axis]) & (centre[axis] < highs[box, axis])
        price += amounts[box] if is_inside else 0.0
    return price


@subroutine
def seek_place(tolls: Tolls, weight: float, centroid: Floats, centre: Floats) -> None:
    """Lower the price of `centre`, axis by axis: it belongs at the centroid or against a face."""
    lows, highs, amounts = tolls
    least, at_stake = price_of_place(tolls, weight, centroid, centre), 0.0
    for box in range(len(amounts)):
        at_stake += abs(amounts[box])
    for axis in range(len(centre)):
        best = centre[axis]
        for box in range(-1, 2 * len(amounts)):
            place = centroid[axis]
            if box >= 0:
                face = highs[box // 2, axis] if box % 2 else lows[box // 2, axis]
                place = face if face > place else np.nextafter(face, -np.inf)
            if box < 0 or weight * (place - centroid[axis]) ** 2 < at_stake:
                centre[axis] = place
                price = price_of_place(tolls, weight, centroid, centre)
                if price < least:
                    best, least = place, price
        centre[axis] = best
