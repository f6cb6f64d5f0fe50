"""Exact pricing in any dimension, by branch and bound on boxes of the centre c.

P(π) = min_c Σ min(0, q_i(c)), with q_i(c) = w_i |x_i − c|² − prize_i. Over a box an item is in
(q ≤ 0 throughout), out, or undecided. The concave min(0, q) of an undecided item lies above its
chord over the box's range of q, so the sum lies above an isotropic quadratic, whose minimum over
the box is a clip.

A quadratic is held as [weight, constant, pull...], meaning weight·|u|² − 2 pull·u + constant for
u = c − low. Measuring from the box's own corner keeps every term within a few prizes, so nothing
large cancels however far the data is from the origin.
"""

from typing import NamedTuple

import numpy as np

from pricing.kernels import Bools, Floats, Ints, inlined, kernel

_WEIGHT, _CONSTANT, _PULL = 0, 1, 2
_HALVINGS_PER_AXIS = 64
_CENTRES_KEPT = 8


class Balls(NamedTuple):
    """Item i gains from any centre inside its ball."""

    positions: Floats
    weights: Floats
    prizes: Floats
    edges: Ints
    in_conflict: Bools


class Stack(NamedTuple):
    """The open boxes, one a row."""

    lows: Floats
    highs: Floats
    inside: Floats  # the quadratic of the items known to be in
    bounds: Floats  # inherited from the parent box
    spans: Ints  # the box's other items are undecided[start:stop]
    barred: Ints  # an item to leave out, or -1
    depths: Ints


def new_stack(balls: Balls, low: Floats, high: Floats, live: Ints) -> Stack:
    """A stack that holds the items' bounding box, where every centroid lies."""
    dimension = balls.positions.shape[1]
    capacity = _HALVINGS_PER_AXIS * dimension + int(balls.in_conflict.sum()) + 2
    stack = Stack(
        lows=np.zeros((capacity, dimension)),
        highs=np.zeros((capacity, dimension)),
        inside=np.zeros((capacity, _PULL + dimension)),
        bounds=np.zeros(capacity),
        spans=np.zeros((capacity, 2), dtype=np.int64),
        barred=np.full(capacity, -1, dtype=np.int64),
        depths=np.zeros(capacity, dtype=np.int64),
    )
    stack.lows[0], stack.highs[0] = low, high
    stack.bounds[0], stack.spans[0, 1] = -balls.prizes[live].sum(), len(live)
    return stack


@kernel
def search_boxes(
    balls: Balls,
    stack: Stack,
    undecided: Ints,
    centres: Floats,
    size: int,
    tolerance: float,
    most_work: int,
    best: float,
) -> tuple[int, float, float]:
    """Go on depth first for a while, putting each new best centre first in `centres`.

    Returns the number of open boxes, the best value and the least bound of a closed box.
    """
    positions, weights, prizes, edges, in_conflict = balls
    lows, highs, inside, bounds, spans, barred, depths = stack
    dimension = positions.shape[1]
    chords, step = np.empty(_PULL + dimension), np.empty(dimension)
    gains = np.zeros(len(weights))
    work, bound = 0, 0.0
    while size > 0 and work < most_work:
        box = size - 1
        start, first = spans[box, 0], spans[box, 1]
        if 2 * first - start > len(undecided):
            break
        work += (first - start + len(edges) + 8) * (dimension + 2)

        # Sort the items into in, out and undecided.
        chords[:] = 0.0
        last = first
        for slot in range(start, first):
            i = undecided[slot]
            near = far = corner = 0.0
            for axis in range(dimension):
                below = lows[box, axis] - positions[i, axis]
                above = positions[i, axis] - highs[box, axis]
                near += max(max(below, above), 0.0) ** 2
                far += min(below, above) ** 2
                corner += below * below
            near = weights[i] * near - prizes[i]
            if near >= 0 or i == barred[box]:
                continue
            far = weights[i] * far - prizes[i]
            corner = weights[i] * corner - prizes[i]
            if far <= 0 and not in_conflict[i]:
                inside[box, _WEIGHT] += weights[i]
                inside[box, _CONSTANT] += corner
                for axis in range(dimension):
                    inside[box, _PULL + axis] += weights[i] * (positions[i, axis] - lows[box, axis])
            else:
                far = max(far, 0.0)
                slope = near / (near - far)
                weight = slope * weights[i]
                chords[_WEIGHT] += weight
                chords[_CONSTANT] += slope * (corner - far)
                for axis in range(dimension):
                    chords[_PULL + axis] += weight * (positions[i, axis] - lows[box, axis])
                undecided[last] = i
                last += 1

        # Minimise the quadratic over the box, and value the items that are in at that point.
        weight = inside[box, _WEIGHT] + chords[_WEIGHT]
        value = inside[box, _CONSTANT]
        box_bound = value + chords[_CONSTANT]
        for axis in range(dimension):
            pull = inside[box, _PULL + axis] + chords[_PULL + axis]
            u = pull / weight if weight > 0 else 0.0
            step[axis] = u = min(max(u, 0.0), highs[box, axis] - lows[box, axis])
            box_bound += u * (weight * u - 2 * pull)
            value += u * (inside[box, _WEIGHT] * u - 2 * inside[box, _PULL + axis])
        box_bound = max(box_bound, bounds[box])

        worst_edge, worst_overlap = -1, 0.0
        if box_bound < best - tolerance:
            for edge in range(len(edges)):
                gains[edges[edge, 0]] = gains[edges[edge, 1]] = 0.0
            for slot in range(first, last):
                i = undecided[slot]
                distance = 0.0
                for axis in range(dimension):
                    distance += (positions[i, axis] - lows[box, axis] - step[axis]) ** 2
                gains[i] = max(prizes[i] - weights[i] * distance, 0.0)
                value -= gains[i]
            # Mend a conflict only where it costs more than the chords do.
            worst_overlap = max(value - box_bound, 0.0)
            for edge in range(len(edges)):
                overlap = min(gains[edges[edge, 0]], gains[edges[edge, 1]])
                value += overlap
                if overlap > worst_overlap:
                    worst_edge, worst_overlap = edge, overlap
            if value < best:
                best = value
                for axis in range(dimension):
                    for row in range(len(centres) - 1, 0, -1):
                        centres[row, axis] = centres[row - 1, axis]
                    centres[0, axis] = lows[box, axis] + step[axis]

        if box_bound >= best - tolerance or last == first or depths[box] + 2 >= len(depths):
            bound = min(bound, box_bound)
            size -= 1
            continue

        bounds[box], spans[box, 0], spans[box, 1], barred[box] = box_bound, first, last, -1
        depths[box] += 1
        _duplicate(stack, box)
        size += 1
        if worst_edge >= 0:
            barred[box], barred[box + 1] = edges[worst_edge, 0], edges[worst_edge, 1]
        elif not _halve(lows, highs, inside, box, step):
            bound = min(bound, box_bound)
            size -= 2
    return size, best, bound


@inlined
def _duplicate(stack: Stack, box: int) -> None:
    lows, highs, inside, bounds, spans, barred, depths = stack
    for axis in range(lows.shape[1]):
        lows[box + 1, axis], highs[box + 1, axis] = lows[box, axis], highs[box, axis]
    for term in range(inside.shape[1]):
        inside[box + 1, term] = inside[box, term]
    spans[box + 1, 0], spans[box + 1, 1] = spans[box, 0], spans[box, 1]
    bounds[box + 1], barred[box + 1], depths[box + 1] = bounds[box], barred[box], depths[box]


@inlined
def _halve(lows: Floats, highs: Floats, inside: Floats, box: int, step: Floats) -> bool:
    """Make two copies of a box its halves, with `step` in the top one, if floats allow."""
    longest = 0
    for axis in range(lows.shape[1]):
        if highs[box, axis] - lows[box, axis] > highs[box, longest] - lows[box, longest]:
            longest = axis
    low, high = lows[box, longest], highs[box, longest]
    middle = 0.5 * (low + high)
    shift = middle - low
    upper, lower = (box, box + 1) if step[longest] < shift else (box + 1, box)
    highs[lower, longest] = lows[upper, longest] = middle
    weight, pull = inside[upper, _WEIGHT], inside[upper, _PULL + longest]
    inside[upper, _CONSTANT] += shift * (weight * shift - 2 * pull)
    inside[upper, _PULL + longest] -= weight * shift
    return low < middle < high
