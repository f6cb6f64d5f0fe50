"""The passes over a box's items, on which `pricing.boxes` spends its time.

Over a box an item is in (q ≤ 0 throughout), out, or undecided. The concave min(0, q) of an
undecided item lies above its chord over the range of q, so f lies above an isotropic quadratic.

A quadratic is held as [weight, constant, pull...], meaning weight·|u|² − 2 pull·u + constant for
u = c − low. Measuring from the box's own corner keeps every term within a few prizes, so nothing
large cancels however far the data is from the origin.

The items are first copied into the columns of a *table*, so that the loops over them vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.kernels import EPSILON, Bools, Floats, Indices, Ints, inlined, vectorised_subroutine

WEIGHT, CONSTANT, PULL = 0, 1, 2

# A page of the table holds this many items, so that it stays in the processor's first cache. It is
# flat, with its rows at fixed places, or the compiler could not tell that they do not overlap.
_PAGE = np.uint64(144)
_ROWS = _PAGE * np.arange(15, dtype=np.uint64)
_IN_CONFLICT, _NEAR, _FAR, _CORNER, _TO_MIDDLE = _ROWS[:5]
# These are zero unless the item is in, or else undecided.
_INSIDE, _INSIDE_CONSTANT, _CHORD, _CHORD_CONSTANT, _UNDECIDED = _ROWS[5:10]
# Rows before `_UNDECIDED` are scratch, and the next page overlaps them. Each axis has a row last.
_WEIGHTS, _PRIZES, _UNCERTAINTY, _GAINS, _AXES = _ROWS[10:]


class Balls(NamedTuple):
    """Item i gains from any centre inside its ball."""

    positions: Floats
    weights: Floats
    prizes: Floats
    edges: Ints
    in_conflict: Bools


class Stack(NamedTuple):
    """The open boxes, one in each row."""

    lows: Floats
    highs: Floats
    middles: Floats  # of the ball
    radii: Floats
    inside: Floats  # the quadratic of the items known to be in
    bounds: Floats  # inherited from the parent box
    spans: Ints  # the box's other items are undecided[start:stop]
    barred: Ints  # an item to leave out of those, or -1
    depths: Ints


@inlined
def greater(left: float, right: float) -> float:
    return left if left > right else right


@inlined
def lesser(left: float, right: float) -> float:
    return left if left < right else right


@inlined
def new_table(n_items: int, dimension: int) -> Floats:
    stride = np.int64(_AXES - _UNDECIDED) + dimension * np.int64(_PAGE)
    return np.empty((n_items // np.int64(_PAGE) + 1) * stride + np.int64(_UNDECIDED))


@inlined
def _page(table: Floats, column: np.uint64, dimension: int) -> Floats:
    """The page that holds a column. Pages run down from the table's end."""
    stride = _AXES - _UNDECIDED + np.uint64(dimension) * _PAGE
    return table[np.uint64(len(table)) - _UNDECIDED - (column // _PAGE + np.uint64(1)) * stride :]


@inlined
def classify(
    balls: Balls, stack: Stack, box: int, undecided: Indices, table: Floats, chords: Floats
) -> np.int64:
    """Add the box's items that are in to its quadratic, and make `chords` that of the undecided.

    Those are listed after the box's own span. Returns where that list ends.
    """
    positions, weights, prizes, _, in_conflict = balls
    lows, highs, middles, radii, inside, _, spans, barred, _ = stack
    dimension, radius, left_out = positions.shape[1], radii[box], barred[box]
    start, stop = np.uint64(spans[box, 0]), np.uint64(spans[box, 1])
    last = stop
    for term in range(len(chords)):
        chords[term] = 0.0
    for first in range(start, stop, _PAGE):
        page, size = _page(table, first - start, dimension), min(stop - first, _PAGE)
        for j in range(size):
            i = np.uint64(undecided[first + j])
            page[_WEIGHTS + j], page[_IN_CONFLICT + j] = weights[i], in_conflict[i]
            page[_PRIZES + j] = 0.0 if undecided[first + j] == left_out else prizes[i]
        for j in range(size):
            page[_NEAR + j] = page[_FAR + j] = page[_CORNER + j] = page[_TO_MIDDLE + j] = 0.0

        for axis in range(dimension):
            low, high, middle = lows[box, axis], highs[box, axis], middles[box, axis]
            row = _AXES + _PAGE * np.uint64(axis)
            for j in range(size):
                page[row + j] = positions[np.uint64(undecided[first + j]), axis]
            for j in range(size):
                here = page[row + j]
                below, above = low - here, here - high
                page[_NEAR + j] += greater(greater(below, above), 0.0) ** 2
                page[_FAR + j] += lesser(below, above) ** 2
                page[_CORNER + j] += below * below
                page[_TO_MIDDLE + j] += (here - middle) ** 2
                page[row + j] = -below

        # Products stand for choices here, which would be compiled to slow, masked stores.
        for j in range(size):
            distance = math.sqrt(page[_TO_MIDDLE + j])
            reach = radius + (dimension + 4) * EPSILON * (distance + radius)
            weight, prize = page[_WEIGHTS + j], page[_PRIZES + j]
            near = weight * greater(page[_NEAR + j], greater(distance - reach, 0.0) ** 2) - prize
            far = weight * lesser(page[_FAR + j], (distance + reach) ** 2) - prize
            corner, may_gain = weight * page[_CORNER + j] - prize, 1.0 - (near >= 0)
            is_in = may_gain * (far <= 0) * (1 - page[_IN_CONFLICT + j])
            is_open, far = may_gain - is_in, greater(far, 0.0)
            slope = is_open * near / (is_open * (near - far) + (1 - is_open))
            page[_INSIDE + j], page[_INSIDE_CONSTANT + j] = is_in * weight, is_in * corner
            page[_CHORD + j], page[_CHORD_CONSTANT + j] = slope * weight, slope * (corner - far)
            page[_UNDECIDED + j] = is_open * weight
            page[_UNCERTAINTY + j] = slope * weight * (1 - slope)
        _add_quadratics(page, size, inside, box, chords)
        for j in range(size):
            undecided[last] = undecided[first + j]
            last += np.uint64(page[_UNDECIDED + j] > 0)
    return np.int64(last)


@vectorised_subroutine
def _add_quadratics(
    page: Floats, size: np.uint64, inside: Floats, box: int, chords: Floats
) -> None:
    """A bound may rest on these plain sums, since their allowance holds in any order."""
    weight = constant = chord_weight = chord_constant = 0.0
    for j in range(size):
        weight, constant = weight + page[_INSIDE + j], constant + page[_INSIDE_CONSTANT + j]
        chord_weight += page[_CHORD + j]
        chord_constant += page[_CHORD_CONSTANT + j]
    inside[box, WEIGHT] += weight
    inside[box, CONSTANT] += constant
    chords[WEIGHT] += chord_weight
    chords[CONSTANT] += chord_constant
    for axis in range(len(chords) - PULL):
        row, pull, chord_pull = _AXES + _PAGE * np.uint64(axis), 0.0, 0.0
        for j in range(size):
            pull += page[_INSIDE + j] * page[row + j]
            chord_pull += page[_CHORD + j] * page[row + j]
        inside[box, PULL + axis] += pull
        chords[PULL + axis] += chord_pull


@vectorised_subroutine
def measure(table: Floats, n_items: int, step: Floats, moments: Floats) -> tuple[float, float]:
    """What the undecided items gain at `step` from the corner, and their weight.

    On each axis, `moments` gets the sums of their offsets from there: the sizes times the
    uncertainty, and the positive and the negative ones times the weight.
    """
    gain = weight = 0.0
    for axis in range(len(step)):
        moments[0, axis] = moments[1, axis] = moments[2, axis] = 0.0
    for first in range(np.uint64(0), np.uint64(n_items), _PAGE):
        page, size = (
            _page(table, np.uint64(first), len(step)),
            min(np.uint64(n_items) - first, _PAGE),
        )
        for j in range(size):
            page[_GAINS + j] = 0.0
        for axis in range(len(step)):
            row, here = _AXES + _PAGE * np.uint64(axis), step[axis]
            variation = above = below = 0.0
            for j in range(size):
                offset = page[row + j] - here
                page[_GAINS + j] += offset * offset
                variation += page[_UNCERTAINTY + j] * abs(offset)
                above += page[_UNDECIDED + j] * greater(offset, 0.0)
                below += page[_UNDECIDED + j] * lesser(offset, 0.0)
            moments[0, axis] += variation
            moments[1, axis] += above
            moments[2, axis] += below
        for j in range(size):
            own = page[_PRIZES + j] - page[_WEIGHTS + j] * page[_GAINS + j]
            page[_GAINS + j] = own = own if (own > 0) & (page[_UNDECIDED + j] > 0) else 0.0
            gain, weight = gain + own, weight + page[_UNDECIDED + j]
    return gain, weight


@inlined
def look_up(table: Floats, column: int, dimension: int) -> tuple[float, float]:
    """An item's gain where it was measured, and its uncertainty."""
    page, j = _page(table, np.uint64(column), dimension), np.uint64(column) % _PAGE
    return page[_GAINS + j], page[_UNCERTAINTY + j]
