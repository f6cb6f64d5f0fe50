"""Branch and bound on boxes of the centre c, for f(c) = Σ min(0, q_i(c)).

Here q_i(c) = w_i |x_i − c|² − prize_i. Over a box an item is in (q ≤ 0 throughout), out, or
undecided. The concave min(0, q) of an undecided item lies above its chord over the range of q, so
the sum lies above an isotropic quadratic, whose minimum over the box is a clip.

That quadratic is below the cutoff only in a ball, which the children keep beside their box. In many
dimensions the ball gives q the narrower range. A box is split in half, or on an item: one of two in
conflict is left out, or, if items are few beside the axes, one is taken or left out.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.box_stack import (
    CONSTANT,
    ITEMS_PER_AXIS,
    PULL,
    WEIGHT,
    Balls,
    Stack,
    confine,
    duplicate,
    greater,
    halve,
    lesser,
    take,
)
from pricing.kernels import EPSILON, Floats, Ints, inlined, kernel, subroutine

_FEWEST_AXES_FOR_BALLS = 3


class Orders(NamedTuple):
    """Each box at `district_depth` is a district, whose search starts afresh from `to_beat`."""

    to_beat: float
    tolerance: float
    district_depth: int
    most_work: int


@kernel
def search_boxes(
    balls: Balls,
    stack: Stack,
    undecided: Ints,
    centres: Floats,
    size: int,
    best: float,
    orders: Orders,
) -> tuple[int, float, float, int]:
    """Go on depth first for a while. `centres` gets each district's best centre and value.

    Returns the number of open boxes, the district's best value, the least bound of what was closed,
    and the work done.
    """
    to_beat, tolerance, district_depth, most_work = orders
    positions, weights, prizes, edges, in_conflict = balls
    lows, highs, middles, radii, inside, bounds, spans, barred, depths = stack
    dimension = positions.shape[1]
    chords, step, sway = np.empty(PULL + dimension), np.empty(dimension), np.empty(dimension)
    gains, doubts = np.empty(len(weights)), np.empty(len(weights))
    work, bound = 0, 0.0
    while size > 0 and work < most_work:
        box = size - 1
        start, first = spans[box, 0], spans[box, 1]
        if 2 * first - start > len(undecided):
            break
        work += (first - start + len(edges) + 8) * (dimension + 2)

        if depths[box] <= district_depth:
            best = to_beat

        # Sort the items into in, out and undecided.
        for term in range(len(chords)):
            chords[term] = 0.0
        last, radius = first, radii[box]
        for slot in range(start, first):
            i = np.uint64(undecided[slot])
            near = far = corner = to_middle = 0.0
            for axis in range(dimension):
                here = positions[i, axis]
                below, above = lows[box, axis] - here, here - highs[box, axis]
                near += greater(greater(below, above), 0.0) ** 2
                far += lesser(below, above) ** 2
                corner += below * below
                to_middle += (here - middles[box, axis]) ** 2
            if radius < np.inf:
                distance = math.sqrt(to_middle)
                reach = radius + (dimension + 4) * EPSILON * (distance + radius)
                near = greater(near, greater(distance - reach, 0.0) ** 2)
                far = lesser(far, (distance + reach) ** 2)
            near = weights[i] * near - prizes[i]
            if near >= 0 or undecided[slot] == barred[box]:
                continue
            far, slope = weights[i] * far - prizes[i], 1.0
            corner = weights[i] * corner - prizes[i]
            if far <= 0 and not in_conflict[i]:
                inside[box, WEIGHT] += weights[i]
                inside[box, CONSTANT] += corner
                for axis in range(dimension):
                    inside[box, PULL + axis] += weights[i] * (positions[i, axis] - lows[box, axis])
            else:
                far = greater(far, 0.0)
                slope = near / (near - far)
                weight = slope * weights[i]
                chords[WEIGHT] += weight
                chords[CONSTANT] += slope * (corner - far)
                for axis in range(dimension):
                    chords[PULL + axis] += weight * (positions[i, axis] - lows[box, axis])
                undecided[last], doubts[i] = i, weight * (1 - slope)
                last += 1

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
            sway[axis] = 0.0
        box_bound = greater(least, bounds[box])

        worst_edge = keenest = -1
        if box_bound < best - tolerance:
            for edge in range(len(edges)):
                gains[edges[edge, 0]] = gains[edges[edge, 1]] = 0.0
            for slot in range(first, last):
                i, distance = np.uint64(undecided[slot]), 0.0
                for axis in range(dimension):
                    offset = positions[i, axis] - lows[box, axis] - step[axis]
                    distance += offset * offset
                    sway[axis] += doubts[i] * abs(offset)
                gains[i] = greater(prizes[i] - weights[i] * distance, 0.0)
                value -= gains[i]
            # Mend a conflict only where it costs more than the chords do.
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

        if dimension >= _FEWEST_AXES_FOR_BALLS:
            # The quadratic grows by at least weight·d² at a distance d from its minimiser.
            bound = _weaker(bound, best - tolerance)
            confine(stack, box, step, math.sqrt((best - tolerance - least) / weight))
            if worst_edge < 0 and last - first <= ITEMS_PER_AXIS * dimension:
                worst_edge, keenest = _choose_item(balls, undecided[first:last], doubts, gains)

        duplicate(stack, box)
        size += 1
        if worst_edge >= 0:
            barred[box], barred[box + 1] = edges[worst_edge, 0], edges[worst_edge, 1]
        elif keenest >= 0:
            barred[box] = barred[box + 1] = keenest
            take(balls, stack, box + 1, keenest, step)
        elif not halve(stack, box, step, sway):
            bound = _weaker(bound, box_bound)
            size -= 2
    return size, best, bound, work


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
def _choose_item(balls: Balls, undecided: Ints, doubts: Floats, marks: Floats) -> tuple[int, int]:
    """A conflict between two undecided items; or, only if there is none, the most doubtful item."""
    prizes, edges, keenest = balls.prizes, balls.edges, undecided[0]
    for edge in range(len(edges)):
        marks[edges[edge, 0]] = marks[edges[edge, 1]] = 0.0
    for i in undecided:
        marks[i] = 1.0
        if doubts[i] * prizes[i] > doubts[keenest] * prizes[keenest]:
            keenest = i
    for edge in range(len(edges)):
        if marks[edges[edge, 0]] and marks[edges[edge, 1]]:
            return edge, -1
    return -1, keenest
