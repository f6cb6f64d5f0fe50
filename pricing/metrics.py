"""The distances by which a medoid can serve a point.

Where a metric is a function of the Euclidean distance between transformed points, the points are
transformed once. That is quick, and it keeps the digits that 1 − cos would lose.
"""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing.kernels import Floats, squared_distances

EARTH_RADIUS = 6371.0088  # the mean, in kilometres
_SQUARED = ("sqeuclidean", "cosine", "correlation")
_EUCLIDEAN = ("euclidean", "minkowski", "seuclidean", "mahalanobis")
_SCIPY_NAMES = {"manhattan": "cityblock", "matching": "hamming", "sokalmichener": "rogerstanimoto"}
# SciPy puts equal rows at distance 0 under these, whatever their values.
_ZERO_FOR_EQUAL_ROWS = ("cityblock", "chebyshev", "canberra", "hamming", "jensenshannon")
_WHOLE_FOR_WHOLE_POINTS = ("sqeuclidean", "manhattan", "cityblock", "chebyshev")


@dataclass(frozen=True, eq=False)
class Metric:
    """A distance between points that `embed` has transformed. Equal points are at distance 0.

    Attributes
    ----------
    table
        For "precomputed", the cost from each medoid (row) to each point (column). A point is then
        its own number.
    whitening, origin
        For "seuclidean" and "mahalanobis", the linear map that makes the distance Euclidean, and
        the point that it measures from.
    """

    name: str
    table: Floats | None = None
    whitening: Floats | None = None
    origin: Floats | float = 0.0

    @property
    def is_squared_euclidean(self) -> bool:
        return self.name in _SQUARED

    @property
    def sums_squares(self) -> bool:
        return self.name in (*_SQUARED, *_EUCLIDEAN, "haversine")

    def is_whole(self, points: Floats) -> bool:
        """Whether every distance is sure to be a whole number."""
        if self.table is not None:
            return all((row == np.rint(row)).all() for row in self.table)
        return self.name in _WHOLE_FOR_WHOLE_POINTS and bool((points == np.rint(points)).all())

    def embed(self, rows: Floats) -> Floats:
        if self.table is not None:
            return np.arange(len(rows), dtype=np.float64)[:, None]
        if self.whitening is not None:
            # Unlike a matrix product, this rounds equal rows alike.
            return np.einsum("na,ab->nb", rows - self.origin, self.whitening)
        if self.name == "haversine":
            # One place must have one position, also at a pole and on the date line.
            turns = np.floor(rows[:, 1] / 360 + 0.5)
            latitude, longitude = np.radians([rows[:, 0], rows[:, 1] - 360 * turns])
            across = np.cos(latitude) * (np.abs(rows[:, 0]) < 90)
            axes = across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)
            return np.column_stack(axes)
        if self.name == "jensenshannon":
            return rows / rows.sum(axis=1, keepdims=True)
        if self.name in ("cosine", "correlation"):
            if self.name == "correlation":
                rows = rows - rows[:, :1]  # far from 0, the mean is too coarse to subtract first
                rows -= rows.mean(axis=1, keepdims=True)
            rows = rows / np.abs(rows).max(axis=1, keepdims=True)  # or a square might underflow
            return rows / np.sqrt(2 * np.square(rows).sum(axis=1, keepdims=True))
        return rows

    def between(self, medoids: Floats, points: Floats) -> Floats:
        """The (medoids, points) distances, in a new array."""
        if self.table is not None:
            rows, columns = medoids[:, 0].astype(np.int64), points[:, 0].astype(np.int64)
            if 4 * len(columns) < len(self.table):  # otherwise whole rows are quicker to copy
                return self.table[np.ix_(rows, columns)]
            return self.table[rows].take(columns, axis=1)
        if not self.sums_squares:
            return _from_scipy(self.name, medoids, points)
        squares = squared_distances(medoids, points)
        if self.is_squared_euclidean:
            return squares
        lengths = np.sqrt(squares, out=squares)
        if self.name == "haversine":
            return 2 * EARTH_RADIUS * np.arcsin(np.minimum(lengths / 2, 1))
        return lengths


def _from_scipy(name: str, medoids: Floats, points: Floats) -> Floats:
    from scipy.spatial.distance import cdist  # slow to load

    known_as: Any = _SCIPY_NAMES.get(name, name)
    points = np.ascontiguousarray(points)
    if name == "jaccard":  # before version 1.15, SciPy also compared values that are not 0
        medoids, points = 1.0 * (medoids != 0), 1.0 * (points != 0)
    distances = cdist(medoids, points, known_as)
    if name == "jensenshannon":  # rounding can take the root of less than 0
        return np.nan_to_num(distances, copy=False)
    if known_as not in _ZERO_FOR_EQUAL_ROWS:
        distances[cdist(medoids, points, "chebyshev") == 0] = 0.0
    if not 0 <= distances.min(initial=0) <= distances.max(initial=0) < np.inf:
        j, i = np.argwhere(~((distances >= 0) & (distances < np.inf)))[0]
        first, second = (reprlib.repr(row.tolist()) for row in (medoids[j], points[i]))
        raise ValueError(
            f"metric={name!r} gives {distances[j, i]:g} between the rows {first} and {second} of "
            "X, but a distance must be finite and not negative; choose one that suits the data"
        )
    return distances
