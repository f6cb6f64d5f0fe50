"""Every order that the losses w (x − c)² take as the centre c moves along the line."""

import math
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from bnp.solvers.line.summary import Line
from pricing.kernels import Floats, Ints


class Order(NamedTuple):
    """The points' ranks by rising loss, and which ranges could gain from them.

    Those ranges start by `last_start`, end from `first_end` on, and would drop a point of rank
    `top_changed` or less. `site` is the medoid, or -1 if the centre is free.
    """

    ranks: Ints
    last_start: int
    first_end: int
    top_changed: int
    site: int


def medoid_orders(line: Line) -> Iterator[Order]:
    for site, centre in enumerate(line.x):
        ranks = (line.weights * (line.x - centre) ** 2).argsort().argsort()
        yield Order(ranks, site, site, len(ranks), site)


def mean_orders(line: Line) -> Iterator[Order]:
    """The order just past the first point, then after each crossing. `ranks` changes in place.

    Each weight is taken as the square of its rounded root. Crossings are then rational, and exact
    integer arithmetic sorts them.
    """
    x, roots = _as_integers(line.x), _as_integers(np.sqrt(line.weights))
    n_points = len(x)
    # Two fractions with denominators under 2^b differ by over 2^-2b, if at all.
    precision = 2 * (max(roots).bit_length() + 1)
    crossings = []
    for b in range(n_points):
        for a in range(b):
            if x[a] < x[b]:
                left, right = roots[a] * x[a] << precision, roots[b] * x[b] << precision
                crossings.append(((left + right) // (roots[a] + roots[b]), a, b))
                if roots[a] != roots[b]:
                    crossings.append(((left - right) // (roots[a] - roots[b]), b, a))
    crossings = [c for c in crossings if x[0] << precision < c[0] < x[-1] << precision]
    crossings.sort(key=itemgetter(0))

    ranks = np.empty(n_points, np.int64)
    first_order = sorted(range(n_points), key=lambda n: _just_past(x[0], x[n], roots[n]))
    ranks[first_order] = np.arange(n_points)
    yield Order(ranks, n_points - 1, 0, n_points, -1)
    for _, simultaneous in groupby(crossings, key=itemgetter(0)):
        last_start, first_end, top_changed = 0, n_points, 0
        for _, rising, falling in simultaneous:
            ranks[rising] += 1
            ranks[falling] -= 1
            last_start = max(last_start, min(rising, falling))
            first_end = min(first_end, max(rising, falling))
            top_changed = max(top_changed, int(ranks[rising]))
        yield Order(ranks, last_start, first_end, top_changed, -1)


def _just_past(centre: int, x: int, root: int) -> tuple[int, int]:
    """The root of a point's loss at the leftmost centre, and its slope from there."""
    return root * (x - centre), root if x == centre else -root


def _as_integers(values: Floats) -> list[int]:
    """The values, exactly, in a unit that divides them all."""
    ratios = [value.as_integer_ratio() for value in values.tolist()]
    common = max(denominator for _, denominator in ratios)
    integers = [numerator * (common // denominator) for numerator, denominator in ratios]
    unit = math.gcd(*integers) or 1
    return [integer // unit for integer in integers]
