"""A coarse grid over the line, on which the cost of any cluster takes constant time.

Cuts divide the sorted points into cells. Node 2p is cut p. Node 2p + 1, the apex of cell p, stands
for every position inside that cell: it moves the cell's weight to its two ends, keeping the mean,
and cuts between them. The best path through nodes never costs more than the best clustering.
The proof is in docs/line.md.
"""

from typing import NamedTuple

import numpy as np

from bnp.solvers.line.refusals import Expired
from bnp.solvers.line.segment_costs import (
    COST_ERROR,
    Line,
    first_beyond,
    fit,
    load,
    merge,
    nearest_point,
    single_point,
    store,
    summarise,
)
from pricing.execution import Deadline
from pricing.kernels import Bools, Floats, Ints, inlined, kernel


class CellGrid(NamedTuple):
    """The cuts, and what is known of each node.

    Attributes
    ----------
    positions
        The number of points before each node, which at an apex is a fraction.
    discounts
        At an apex, no less than the cost added by moving the cell's weight to its ends.
    halves
        (levels, nodes, 3). At level l the nodes form blocks of 2^(l + 2). Each entry holds the
        weight, mean and cost of the points between a node and the middle of its block, with the
        mean as a distance from the last point before that middle.
    levels
        At a ^ b, the level at which nodes a and b are in opposite halves of one block.
    """

    line: Line
    cuts: Ints
    positions: Floats
    discounts: Floats
    halves: Floats
    levels: Ints


def grid_bytes(n_cuts: int) -> int:
    return 2 * n_cuts * (24 * n_cuts.bit_length() + 128)


def make_grid(line: Line, cuts: Ints, deadline: Deadline) -> CellGrid:
    """`cuts` must rise strictly from 0 to the number of points."""
    n_nodes, n_levels = 2 * len(cuts), (len(cuts) - 1).bit_length()
    levels = np.frexp(np.arange(2 << n_levels))[1].astype(np.int64) - 2
    halves = np.empty((n_levels, n_nodes, 3))
    grid = CellGrid(line, cuts, cuts.repeat(2).astype(float), np.zeros(n_nodes), halves, levels)
    onward, behind = np.zeros((2, n_nodes, 6))
    _fill_cells(grid, onward, behind)
    for level in range(n_levels):
        if deadline.expired():
            raise Expired
        _fill_level(grid, level, onward, behind)
    return grid


@kernel
def _fill_cells(grid: CellGrid, onward: Floats, behind: Floats) -> None:
    """Summarise the points from each node to the end of its cell, and back to the start."""
    for p in range(len(grid.cuts) - 1):
        cell = summarise(grid.line, grid.cuts[p], grid.cuts[p + 1])
        store(onward, 2 * p, cell)
        width, apex = cell.high - cell.low, 2 * p + 1
        if width > 0:
            store(behind, apex, single_point(cell.low, cell.below_high / width))
            store(onward, apex, single_point(cell.high, cell.above_low / width))
            share = cell.below_high / (cell.below_high + cell.above_low)
            grid.positions[apex] += share * (grid.cuts[p + 1] - grid.cuts[p])
            spread = cell.above_low * (cell.below_high / cell.weight)
            grid.discounts[apex] = spread * (1 + 2 * COST_ERROR) - cell.cost


@kernel
def _fill_level(grid: CellGrid, level: int, onward: Floats, behind: Floats) -> None:
    """Record one level of `halves`, then double the reach of `onward` and `behind`."""
    half, entries = 2 << level, grid.halves[level]
    for middle in range(half, len(onward), 2 * half):
        left, right = load(onward, middle - half), load(onward, middle)
        for node in range(middle - half, min(middle + half, len(onward))):
            if node < middle:
                segment = load(onward, node)
                mean = segment.below_high / segment.weight
                store(onward, node, merge(segment, right))
            else:
                segment = load(behind, node)
                mean = (segment.low - left.high) + segment.above_low / segment.weight
                store(behind, node, merge(left, segment))
            entries[node, 0], entries[node, 2] = segment.weight, segment.cost
            entries[node, 1] = mean if segment.weight > 0 else 0.0


@inlined
def mean_cost(halves: Floats, level: int, start: int, end: int) -> float:
    """The cost about their mean of the points between two nodes in different cells."""
    left, right = halves[level, start, 0], halves[level, end, 0]
    apart = halves[level, start, 1] + halves[level, end, 1]
    between = apart * apart * left * (right / (left + right))
    return halves[level, start, 2] + halves[level, end, 2] + between


@kernel
def medoid_cost(grid: CellGrid, level: int, start: int, end: int) -> tuple[float, float]:
    """Like `mean_cost`, about the medoid. Also returns its error beyond the usual relative one."""
    halves, cuts, x = grid.halves, grid.cuts, grid.line.x
    weight = halves[level, start, 0] + halves[level, end, 0]
    left = halves[level, start, 0] * halves[level, start, 1] / weight
    right = halves[level, end, 0] * halves[level, end, 1] / weight
    anchor = x[cuts[end >> (level + 1) << level] - 1]
    first, stop = cuts[start >> 1], cuts[(end + 1) >> 1]
    distance = abs(x[nearest_point(x, first, stop, anchor, right - left)] - anchor - (right - left))
    cost = mean_cost(halves, level, start, end) + weight * distance * distance
    mean_error = COST_ERROR * (left + right)
    error = weight * mean_error * (2 * distance + mean_error)
    if error > 16 * COST_ERROR * cost and not (start | end) & 1:
        cost = fit(grid.line, first, stop)[0]
        error = 4 * COST_ERROR * cost
    return cost, error


@kernel
def bisect(
    line: Line, cuts: Ints, wanted: Bools, cell_size: float, max_cuts: int
) -> tuple[Ints, float]:
    """Halve the wanted cells until weight × width² is at most `cell_size` in each.

    Returns the new cuts, and the largest such size left. Equal points are never parted, and
    halving stops once there are more than `max_cuts`.
    """
    x = line.x
    found, largest = [cuts[0]], 0.0
    for p in range(len(cuts) - 1):
        stops = [cuts[p + 1]]
        while stops:
            start, stop = found[-1], stops[-1]
            width = x[stop - 1] - x[start]
            size = summarise(line, start, stop).weight * width * width if wanted[p] else 0.0
            if size > cell_size and len(found) <= max_cuts:
                stops.append(first_beyond(x, start, stop - 1, x[start], width / 2))
            else:
                largest = max(largest, size)
                found.append(stops.pop())
    return np.array(found), largest
