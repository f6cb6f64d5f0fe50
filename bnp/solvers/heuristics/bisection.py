"""K cells of equal size, by recursive bisection. Its time grows only with log K."""

import numpy as np

from bnp.solvers.heuristics.candidates import Candidates, places_of
from pricing.blocks import select
from pricing.items import Items
from pricing.kernels import Bools, Floats, Ints, kernel, subroutine

_ROWS_FOR_AN_AXIS, _POWER_STEPS = 256, 4
_LANDMARKS = 12


def equal_cells(items: Items, n_clusters: int, kept: Bools) -> Candidates:
    """Share the rows of the `kept` items equally. Each item's only candidate is its own cell."""
    points = places_of(items, items.positions)
    if items.metric and items.metric.metric.table is not None:
        # A matrix has no coordinates, so the costs from a few sites stand in for them.
        points = items.metric.metric.between(points[:: len(points) // _LANDMARKS + 1], points).T
    points, cells = np.ascontiguousarray(points), np.zeros(len(items), dtype=np.int64)
    places = np.zeros((n_clusters, points.shape[1]))
    _bisect(points, np.repeat(np.arange(len(items)), items.sizes * kept), cells, places)
    offsets = places[cells]
    offsets -= points
    costs = items.weights * np.einsum("ia,ia->i", offsets, offsets)
    return Candidates(cells[:, None], costs[:, None], points, items.weights, places)


@kernel
def _bisect(points: Floats, rows: Ints, cells: Ints, means: Floats) -> None:
    """Halve the `rows` along their principal axis until there is a cell for each of the `means`."""
    n_cells, dimension = means.shape
    keys, direction, span = np.empty(len(rows)), np.empty(dimension), 1
    while span < n_cells:
        span *= 2
    while span > 1:
        for low in range(0, n_cells - span // 2, span):
            first, middle = low * len(rows) // n_cells, (low + span // 2) * len(rows) // n_cells
            stop = (low + span) * len(rows) // n_cells if low + span < n_cells else len(rows)
            if first < middle < stop:
                _find_principal_axis(points, rows[first:stop], direction)
                for slot in range(first, stop):
                    key = 0.0
                    for axis in range(dimension):
                        key += direction[axis] * points[rows[slot], axis]
                    keys[slot] = key
                select(keys, rows, first, stop, middle)
        span //= 2
    for k in range(n_cells):
        first, stop = k * len(rows) // n_cells, (k + 1) * len(rows) // n_cells
        for slot in range(first, stop):
            cells[rows[slot]] = k
            for axis in range(dimension):
                means[k, axis] += points[rows[slot], axis] / (stop - first)


@subroutine
def _find_principal_axis(points: Floats, rows: Ints, direction: Floats) -> None:
    """A few steps of power iteration on a sample of the rows."""
    sample, dimension = range(0, len(rows), 1 + len(rows) // _ROWS_FOR_AN_AXIS), len(direction)
    mean, product = np.zeros(dimension), np.zeros(dimension)
    for slot in sample:
        for axis in range(dimension):
            mean[axis] += points[rows[slot], axis] / len(sample)
    for axis in range(dimension):
        direction[axis] = 1 / (1 + axis)
    for _ in range(_POWER_STEPS):
        for slot in sample:
            along = 0.0
            for axis in range(dimension):
                along += direction[axis] * (points[rows[slot], axis] - mean[axis])
            for axis in range(dimension):
                product[axis] += along * (points[rows[slot], axis] - mean[axis])
        length = 0.0
        for axis in range(dimension):
            length += abs(product[axis])
        for axis in range(dimension if 0 < length < np.inf else 0):
            direction[axis], product[axis] = product[axis] / length, 0.0
