"""Branch and bound on boxes of the centre c, for f(c) = Σ min(0, q_i(c)).

Here q_i(c) = w_i |x_i − c|² − prize_i. Over a box, f lies above the quadratic of `pricing.chords`,
whose minimum is a clip.

In three or more dimensions, a box that stays open is cut down to where the best centre could be.
That is the centroid of its own members, which soon settles any axis along which the data is thin.
It is also in a ball around the quadratic's minimiser, which often gives q the narrower range. The
box is then split in half, or on an item: one of two in conflict is left out, or, if items are few
beside the axes, one is taken or left out.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.chords import (
    CONSTANT,
    PULL,
    WEIGHT,
    Balls,
    Stack,
    classify,
    greater,
    lesser,
    look_up,
    measure,
    new_table,
)
from pricing.kernels import EPSILON, Floats, Indices, inlined, kernel, subroutine

_HALVINGS_PER_AXIS = 64
# A box is split on an item once it has no more undecided ones than this.
_ITEMS_PER_AXIS = 2
_FEWEST_AXES_TO_CUT_DOWN = 3


def new_stack(balls: Balls, corners: Floats, live: Indices) -> Stack:
    """A stack that holds one box, with the items `live` undecided."""
    dimension = balls.positions.shape[1]
    on_items = int(balls.in_conflict.sum()) + min(_ITEMS_PER_AXIS * dimension, len(live))
    capacity = min(_HALVINGS_PER_AXIS * dimension, 2**21 // dimension) + on_items + 2
    lows, highs, middles = np.empty((3, capacity, dimension))
    radii, bounds = np.empty((2, capacity))
    barred, depths = np.empty((2, capacity), dtype=np.int64)
    inside, spans = np.empty((capacity, PULL + dimension)), np.empty((capacity, 2), np.int64)
    lows[0], highs[0], middles[0], radii[0], inside[0] = corners[0], corners[1], 0, np.inf, 0
    bounds[0], spans[0], barred[0], depths[0] = -balls.prizes[live].sum(), (0, len(live)), -1, 0
    return Stack(lows, highs, middles, radii, inside, bounds, spans, barred, depths)


class BoxLimits(NamedTuple):
    """Each box at `subtree_depth` roots a subtree, whose search starts afresh from `to_beat`."""

    to_beat: float
    tolerance: float
    subtree_depth: int
    work_limit: int


class Extremes(NamedTuple):
    """What `_keep_to_centroids` needs to know of the whole search."""

    corners: Floats  # of the first box
    greatest_ratio: float  # of a prize to its weight
    total_prize: float
    rounding: float  # the relative error of a sum


@kernel
def search_boxes(
    balls: Balls,
    stack: Stack,
    undecided: Indices,
    centres: Floats,
    size: int,
    best: float,
    limits: BoxLimits,
    extremes: Extremes,
) -> tuple[int, float, float, int]:
    """Go on depth first for a while. `centres` gets each subtree's best centre and value.

    Returns the number of open boxes, the subtree's best value, the least bound of what was closed,
    and the work done.
    """
    to_beat, tolerance, subtree_depth, work_limit = limits
    positions, weights, _, edges, _ = balls
    lows, highs, _, _, inside, bounds, spans, barred, depths = stack
    dimension = positions.shape[1]
    chords, step = np.empty(PULL + dimension), np.empty(dimension)
    table, moments = new_table(len(weights), dimension), np.empty((3, dimension))
    gains, uncertainty = np.empty(len(weights)), np.empty(len(weights))
    work, bound = 0, 0.0
    while size > 0 and work < work_limit:
        box = size - 1
        start, first = spans[box, 0], spans[box, 1]
        if 2 * first - start >= len(undecided):
            break
        work += (first - start + len(edges) + 8) * (dimension + 2)

        if depths[box] <= subtree_depth:
            best = to_beat

        last = classify(balls, stack, box, undecided, table, chords)

        # Minimise the quadratic over the box, and value the items that are in at that point.
        weight = inside[box, WEIGHT] + chords[WEIGHT]
        value = inside[box, CONSTANT]
        least = value + chords[CONSTANT]
        for axis in range(dimension):
            pull = inside[box, PULL + axis] + chords[PULL + axis]
            u = pull / weight if weight > 0 else 0.0
            step[axis] = u = lesser(greater(u, 0.0), highs[box, axis] - lows[box, axis])
            least += u * (weight * u - 2 * pull)
            value += u * (inside[box, WEIGHT] * u - 2 * inside[box, PULL + axis])
        box_bound = greater(least, bounds[box])

        worst_edge, branch_item, undecided_weight = -1, -1, 0.0
        if box_bound < best - tolerance:
            for edge in range(len(edges)):
                gains[edges[edge, 0]] = gains[edges[edge, 1]] = 0.0
            gain, undecided_weight = measure(table, first - start, step, moments)
            value -= gain
            if len(edges) or last - first <= _ITEMS_PER_AXIS * dimension:
                for j in range(first - start):
                    i = undecided[start + j]
                    gains[i], uncertainty[i] = look_up(table, j, dimension)
            # Branch on a conflict only where it costs more than the chords do.
            worst_overlap = greater(value - box_bound, 0.0)
            for edge in range(len(edges)):
                overlap = lesser(gains[edges[edge, 0]], gains[edges[edge, 1]])
                value += overlap
                if overlap > worst_overlap:
                    worst_edge, worst_overlap = edge, overlap
            if value < best:
                _note(centres, best, value, lows[box], step)
                best = value

        if box_bound >= best - tolerance or last == first or depths[box] + 2 >= len(depths):
            bound = _weaker(bound, box_bound)
            size -= 1
            continue
        bounds[box], spans[box, 0], spans[box, 1], barred[box] = box_bound, first, last, -1
        depths[box] += 1

        if dimension >= _FEWEST_AXES_TO_CUT_DOWN:
            # Only a centre with a value below this is still of interest.
            bound = _weaker(bound, best - tolerance)
            if not _keep_to_centroids(
                stack, box, step, moments, undecided_weight, tolerance - best, extremes
            ):
                size -= 1
                continue
            # The quadratic grows by at least weight·d² at a distance d from its minimiser.
            _confine(stack, box, step, math.sqrt((best - tolerance - least) / weight))
            if worst_edge < 0 and last - first <= _ITEMS_PER_AXIS * dimension:
                worst_edge, branch_item = _choose_item(
                    balls, undecided[first:last], uncertainty, gains
                )

        _duplicate(stack, box)
        size += 1
        if worst_edge >= 0:
            barred[box], barred[box + 1] = edges[worst_edge, 0], edges[worst_edge, 1]
        elif branch_item >= 0:
            barred[box] = barred[box + 1] = branch_item
            _take(balls, stack, box + 1, branch_item, step)
        elif not _halve(stack, box, step, moments[0]):
            bound = _weaker(bound, box_bound)
            size -= 2
    return size, best, bound, work


@subroutine
def _duplicate(stack: Stack, box: int) -> None:
    lows, highs, middles, radii, inside, bounds, spans, barred, depths = stack
    for axis in range(lows.shape[1]):
        lows[box + 1, axis], highs[box + 1, axis] = lows[box, axis], highs[box, axis]
        middles[box + 1, axis] = middles[box, axis]
    for term in range(inside.shape[1]):
        inside[box + 1, term] = inside[box, term]
    spans[box + 1, 0], spans[box + 1, 1], radii[box + 1] = spans[box, 0], spans[box, 1], radii[box]
    bounds[box + 1], barred[box + 1], depths[box + 1] = bounds[box], barred[box], depths[box]


@subroutine
def _raise_low(lows: Floats, inside: Floats, box: int, axis: int, low: float) -> None:
    """Move a lower face, and the corner that the quadratic is measured from."""
    shift, weight, pull = low - lows[box, axis], inside[box, WEIGHT], inside[box, PULL + axis]
    inside[box, CONSTANT] += shift * (weight * shift - 2 * pull)
    inside[box, PULL + axis] -= weight * shift
    lows[box, axis] = low


@subroutine
def _confine(stack: Stack, box: int, step: Floats, radius: float) -> None:
    """Keep to the part of a box within `radius` of its corner plus `step`, rounding outwards."""
    lows, highs, middles, radii, inside = stack[:5]
    for axis in range(len(step)):
        radius += 4 * EPSILON * (abs(lows[box, axis]) + abs(step[axis]) + radius)
    for axis in range(len(step)):
        middle = lows[box, axis] + step[axis]
        if radius < radii[box]:
            middles[box, axis] = middle
        if middle - radius > lows[box, axis]:
            _raise_low(lows, inside, box, axis, lesser(middle - radius, highs[box, axis]))
        highs[box, axis] = greater(lesser(highs[box, axis], middle + radius), lows[box, axis])
        step[axis] = middle - lows[box, axis]
    radii[box] = lesser(radius, radii[box])


@inlined
def _keep_to_centroids(
    stack: Stack,
    box: int,
    step: Floats,
    moments: Floats,
    undecided_weight: float,
    least_gain: float,
    extremes: Extremes,
) -> bool:
    """Keep to the part of a box that can hold its members' centroid. Returns whether any is left.

    The members are the items that are in, and some undecided ones. See docs/bounds.md.
    """
    lows, highs, inside = stack.lows, stack.highs, stack.inside
    corners, greatest_ratio, total_prize, rounding = extremes
    lightest = greater(inside[box, WEIGHT], least_gain / greatest_ratio)
    heaviest = inside[box, WEIGHT] + undecided_weight
    reach, margin = math.sqrt(heaviest * total_prize), math.sqrt(rounding * total_prize / lightest)
    for axis in range(len(step)):
        doubt = rounding * (reach + heaviest * (highs[box, axis] - lows[box, axis]))
        pull = inside[box, PULL + axis] - inside[box, WEIGHT] * step[axis]
        above, below = pull + moments[1, axis] + doubt, pull + moments[2, axis] - doubt
        middle = lows[box, axis] + step[axis]
        high = greater(corners[0, axis], middle + above / (lightest if above > 0 else heaviest))
        low = lesser(corners[1, axis], middle + below / (lightest if below < 0 else heaviest))
        spare = margin + 4 * EPSILON * (abs(middle) + abs(low) + abs(high))
        low, high = low - spare, high + spare
        if low > highs[box, axis] or high < lows[box, axis]:
            return False
        highs[box, axis] = lesser(high, highs[box, axis])
        if low > lows[box, axis]:
            _raise_low(lows, inside, box, axis, low)
            step[axis] = middle - low
    return True


@subroutine
def _take(balls: Balls, stack: Stack, box: int, i: int, step: Floats) -> None:
    """Put item i in. Outside its ball, leaving it out is no worse."""
    positions, weights, prizes = balls[:3]
    radius = math.sqrt(prizes[i] / weights[i])
    for axis in range(len(step)):
        # The corner moves first: a far one's rounding, times a heavy weight, would drown the prize.
        here = positions[i, axis]
        low = lesser(here - radius - 4 * EPSILON * (abs(here) + radius), stack.highs[box, axis])
        if low > stack.lows[box, axis]:
            _raise_low(stack.lows, stack.inside, box, axis, low)
        step[axis] = here - stack.lows[box, axis]
    _confine(stack, box, step, radius)
    inside = stack.inside
    inside[box, WEIGHT] += weights[i]
    inside[box, CONSTANT] -= prizes[i]
    for axis in range(len(step)):
        offset = positions[i, axis] - stack.lows[box, axis]
        inside[box, CONSTANT] += weights[i] * offset * offset
        inside[box, PULL + axis] += weights[i] * offset


@subroutine
def _halve(stack: Stack, box: int, step: Floats, variation: Floats) -> bool:
    """Make two copies of a box its halves, with `step` in the top one, if floats allow.

    The axis is the one along which the undecided items' q vary most.
    """
    lows, highs, total = stack.lows, stack.highs, 1e-300
    for axis in range(len(variation)):
        total += variation[axis]
    chosen, most = 0, -1.0
    for axis in range(len(variation)):
        score = (highs[box, axis] - lows[box, axis]) * (
            variation[axis] + 0.2 * total / len(variation)
        )
        if score > most:
            chosen, most = axis, score
    low, high = lows[box, chosen], highs[box, chosen]
    middle = 0.5 * (low + high)
    upper, lower = (box, box + 1) if step[chosen] < middle - low else (box + 1, box)
    highs[lower, chosen] = middle
    _raise_low(lows, stack.inside, upper, chosen, middle)
    return low < middle < high


@inlined
def _weaker(bound: float, other: float) -> float:
    """The lesser of two bounds, where a NaN proves nothing."""
    return bound if bound <= other else other if other < bound else -np.inf


@subroutine
def _note(centres: Floats, beaten: float, value: float, low: Floats, step: Floats) -> None:
    """Put a centre in the row of the one that it beats, or else of the worst."""
    row = 0
    for other in range(len(centres)):
        if centres[row, -1] != beaten and (
            centres[other, -1] == beaten or centres[other, -1] > centres[row, -1]
        ):
            row = other
    if value < centres[row, -1]:
        for axis in range(len(step)):
            centres[row, axis] = low[axis] + step[axis]
        centres[row, -1] = value


@subroutine
def _choose_item(
    balls: Balls, undecided: Indices, uncertainty: Floats, marks: Floats
) -> tuple[int, int]:
    """A conflict between two undecided items; or, if there is none, the most uncertain item."""
    prizes, edges, branch_item = balls.prizes, balls.edges, np.int64(undecided[0])
    for edge in range(len(edges)):
        marks[edges[edge, 0]] = marks[edges[edge, 1]] = 0.0
    for i in undecided:
        marks[i] = 1.0
        if uncertainty[i] * prizes[i] > uncertainty[branch_item] * prizes[branch_item]:
            branch_item = np.int64(i)
    for edge in range(len(edges)):
        if marks[edges[edge, 0]] and marks[edges[edge, 1]]:
            return edge, -1
    return -1, int(branch_item)
