"""The open boxes of a search, and the ways to narrow or split one.

A quadratic is held as [weight, constant, pull...], meaning weight·|u|² − 2 pull·u + constant for
u = c − low. Measuring from the box's own corner keeps every term within a few prizes, so nothing
large cancels however far the data is from the origin.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.kernels import EPSILON, Bools, Floats, Ints, inlined, subroutine

WEIGHT, CONSTANT, PULL = 0, 1, 2
_HALVINGS_PER_AXIS = 64
# A box is split on an item once it has no more undecided ones than this.
ITEMS_PER_AXIS = 2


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
    middles: Floats  # of the ball
    radii: Floats
    inside: Floats  # the quadratic of the items known to be in
    bounds: Floats  # inherited from the parent box
    spans: Ints  # the box's other items are undecided[start:stop]
    barred: Ints  # an item to leave out of those, or -1
    depths: Ints


def new_stack(balls: Balls, corners: Floats, live: Ints) -> Stack:
    """A stack that holds one box, with the items `live` undecided."""
    dimension = balls.positions.shape[1]
    on_items = int(balls.in_conflict.sum()) + min(ITEMS_PER_AXIS * dimension, len(live))
    capacity = min(_HALVINGS_PER_AXIS * dimension, 2**21 // dimension) + on_items + 2
    lows, highs, middles = np.empty((3, capacity, dimension))
    radii, bounds = np.empty((2, capacity))
    barred, depths = np.empty((2, capacity), dtype=np.int64)
    inside, spans = np.empty((capacity, PULL + dimension)), np.empty((capacity, 2), np.int64)
    lows[0], highs[0], middles[0], radii[0], inside[0] = corners[0], corners[1], 0, np.inf, 0
    bounds[0], spans[0], barred[0], depths[0] = -balls.prizes[live].sum(), (0, len(live)), -1, 0
    return Stack(lows, highs, middles, radii, inside, bounds, spans, barred, depths)


@subroutine
def duplicate(stack: Stack, box: int) -> None:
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
def confine(stack: Stack, box: int, step: Floats, radius: float) -> None:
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


@subroutine
def take(balls: Balls, stack: Stack, box: int, i: int, step: Floats) -> None:
    """Put item i in. Outside its ball, leaving it out is no worse."""
    positions, weights, prizes = balls[:3]
    for axis in range(len(step)):
        step[axis] = positions[i, axis] - stack.lows[box, axis]
    confine(stack, box, step, math.sqrt(prizes[i] / weights[i]))
    inside = stack.inside
    inside[box, WEIGHT] += weights[i]
    inside[box, CONSTANT] -= prizes[i]
    for axis in range(len(step)):
        offset = positions[i, axis] - stack.lows[box, axis]
        inside[box, CONSTANT] += weights[i] * offset * offset
        inside[box, PULL + axis] += weights[i] * offset


@subroutine
def halve(stack: Stack, box: int, step: Floats, sway: Floats) -> bool:
    """Make two copies of a box its halves, with `step` in the top one, if floats allow.

    The axis is the one along which the undecided items' q vary most.
    """
    lows, highs, total = stack.lows, stack.highs, 1e-300
    for axis in range(len(sway)):
        total += sway[axis]
    chosen, most = 0, -1.0
    for axis in range(len(sway)):
        score = (highs[box, axis] - lows[box, axis]) * (sway[axis] + 0.2 * total / len(sway))
        if score > most:
            chosen, most = axis, score
    low, high = lows[box, chosen], highs[box, chosen]
    middle = 0.5 * (low + high)
    upper, lower = (box, box + 1) if step[chosen] < middle - low else (box + 1, box)
    highs[lower, chosen] = middle
    _raise_low(lows, stack.inside, upper, chosen, middle)
    return low < middle < high


@inlined
def greater(left: float, right: float) -> float:
    return left if left > right else right


@inlined
def lesser(left: float, right: float) -> float:
    return left if left < right else right
