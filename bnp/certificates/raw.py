"""The caller's raw rows and the distances between them, in plain NumPy and SciPy.

This repeats on purpose what `bnp.inputs` and `pricing.metrics` do, and imports nothing from the
project, so that no bug can mislead both the solver and `verify`.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
_EPSILON = 2.0**-52
_EARTH_RADIUS = 6371.0088
_SYNONYMS = {
    "manhattan": "cityblock",
    "minkowski": "euclidean",
    "matching": "hamming",
    "sokalmichener": "rogerstanimoto",
}


def scipy_name(metric: str) -> str:
    """The same for all the names of one metric."""
    return _SYNONYMS.get(metric, metric)


def per_row(given: Any, n_rows: int) -> Floats:
    if given is None:
        return np.ones(n_rows)
    return np.asarray(_dense(given)).astype(np.float64).ravel()


def pairs_of(given: Any) -> Ints:
    pairs = given if hasattr(given, "shape") else [tuple(pair) for pair in given]
    return np.asarray(pairs).astype(np.int64).reshape(-1, 2)


def _dense(given: Any) -> Any:
    return given.toarray() if hasattr(given, "toarray") else given


@dataclass(frozen=True, eq=False)
class RawPoints:
    """The rows as floats. A column that those would round is also kept `exact`, as objects."""

    metric: str
    values: Floats
    exact: dict[int, NDArray[Any]]

    @classmethod
    def read(cls, X: Any, metric: str, chosen: list[int]) -> "RawPoints":
        """`chosen` names the columns to read, in order."""
        if hasattr(X, "iloc") and X.ndim == 2:
            columns = [np.asarray(X.iloc[:, n]) for n in chosen]
        elif hasattr(X, "schema"):  # polars or Arrow
            names = X.column_names if hasattr(X, "column_names") else X.columns
            columns = [np.asarray(X[names[n]]) for n in chosen]
        else:
            X = _dense(X)
            cells = np.asarray(X, dtype=None if hasattr(X, "__array__") else object)
            columns = [cells.reshape(len(cells), -1)[:, n] for n in chosen]
        columns = [c.astype(np.int64) if c.dtype.kind in "mM" else c for c in columns]
        values = np.column_stack([column.astype(np.float64) for column in columns])
        exact = {
            n: np.array(list(map(_exactly, column)), dtype=object)
            if column.dtype.kind not in "iu"
            else column.astype(object)
            for n, column in enumerate(columns)
            if not (column.dtype.kind == "f" and column.itemsize <= 8)
            and np.abs(values[:, n]).max() >= 2**53
        }
        return cls(scipy_name(metric), values, exact)

    def __len__(self) -> int:
        return len(self.values)

    def offsets(self, rows: Ints, origin: int) -> Floats:
        """These rows less the row `origin`. Integers are subtracted before they are rounded."""
        offsets = self.values[rows] - self.values[origin]
        for n, column in self.exact.items():
            offsets[:, n] = column[rows] - column[origin]
        return offsets

    def distances(self, rows: Ints, medoid: int) -> Floats:
        from scipy.spatial.distance import cdist  # slow to load

        name: Any = self.metric
        offsets = self.offsets(rows, medoid)
        if name == "sqeuclidean":
            return np.square(offsets).sum(axis=1)
        if name == "seuclidean":
            return np.linalg.norm(offsets / self._factors[0], axis=1)
        if name == "mahalanobis":
            return np.linalg.norm(offsets @ self._whitening, axis=1)
        if name in ("euclidean", "cityblock", "chebyshev", "hamming"):
            return cdist(offsets, np.zeros((1, offsets.shape[1])), name)[:, 0]
        if name in ("cosine", "correlation"):  # 1 − cos would lose small angles
            return np.square(self._directions[rows] - self._directions[medoid]).sum(axis=1) / 2
        if name == "haversine":
            north, east = np.square(np.sin(np.radians(offsets.T) / 2))
            across = np.cos(np.radians(self.values[np.append(rows, medoid), 0]))
            haversines = np.minimum(north + across[:-1] * across[-1] * east, 1)
            return 2 * _EARTH_RADIUS * np.arcsin(np.sqrt(haversines))
        points, centre = self.values[rows], self.values[[medoid]]
        if name == "jaccard":
            points, centre = 1.0 * (points != 0), 1.0 * (centre != 0)
        found = cdist(centre, points, name)[0]
        found = np.nan_to_num(found) if name == "jensenshannon" else found  # the root of −1e-17
        return np.where((points == centre).all(axis=1), 0.0, found)

    def nearest_to_mean(self, rows: Ints, weights: Floats) -> int:
        """Of these rows, or of their directions under cosine and correlation."""
        heaviest = int(rows[weights.argmax()])
        if self.metric == "sqeuclidean":
            offsets = self.offsets(rows, heaviest)
        else:
            offsets = self._directions[rows] - self._directions[heaviest]
        offsets -= np.average(offsets, axis=0, weights=weights)
        return int(rows[np.square(offsets).sum(axis=1).argmin()])

    def leeway(self, distances: Floats) -> Floats:
        """How far another sound formula may be from each, apart from its last digits."""
        noise = 8 * _EPSILON * (self.values.shape[1] + 8)
        if self.metric in ("cosine", "correlation"):
            return noise * (np.sqrt(distances) + noise)
        if self.metric == "jensenshannon":  # the root of a sum with terms that cancel
            return noise / np.maximum(distances, math.sqrt(noise))
        if self.metric == "haversine":  # arcsin is steep near the antipode
            slopes = np.cos(distances / (2 * _EARTH_RADIUS))
            return noise * _EARTH_RADIUS / np.maximum(slopes, math.sqrt(noise))
        if self.metric in ("seuclidean", "mahalanobis"):  # a solver may scale before it subtracts
            return (1e-8 + noise * self._condition) * distances
        return np.zeros(len(distances))

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """The columns' standard deviations, and a triangular root of their correlations.

        `cdist(X, X)` takes both from its two arguments stacked.
        """
        centred = self.offsets(np.arange(len(self)), 0)
        centred -= centred.mean(axis=0)
        deviations = np.linalg.norm(centred, axis=0) * math.sqrt(2 / (2 * len(self) - 1))
        if self.metric == "seuclidean":
            return deviations, np.eye(1)
        return deviations, np.asarray(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), "r"))

    @cached_property
    def _whitening(self) -> Floats:
        deviations, root = self._factors
        return np.linalg.inv(root) / deviations[:, None]

    @cached_property
    def _condition(self) -> float:
        return float(np.linalg.cond(self._factors[1]))

    @cached_property
    def _directions(self) -> Floats:
        rows = self.values
        if self.metric == "correlation":
            if self.exact:
                cells = np.vectorize(Fraction, otypes=[object])(rows)
                cells[:, list(self.exact)] = np.column_stack(list(self.exact.values()))
                rows = (cells - cells[:, -1:]).astype(np.float64)
            rows = rows - rows[:, -1:]
            rows -= rows.mean(axis=1, keepdims=True)
        rows = rows / np.abs(rows).max(axis=1, keepdims=True)
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _exactly(cell: Any) -> int | Fraction:
    if isinstance(cell, int | np.integer | np.bool_):
        return int(cell)
    if isinstance(cell, str | bytes):
        cell = Decimal(cell if isinstance(cell, str) else cell.decode())
    if abs(cell) < 2**53:  # a decimal fraction stands for its nearest float
        return Fraction(float(cell))
    return Fraction(*cell.as_integer_ratio())


@dataclass(frozen=True, eq=False)
class RawMatrix:
    """Costs from each row to each column, with 0 on the diagonal. A triangle is mirrored."""

    values: Floats
    metric: str = "precomputed"

    @classmethod
    def read(cls, X: Any) -> "RawMatrix":
        from scipy.spatial.distance import squareform  # slow to load

        costs = np.asarray(X).astype(np.float64)
        if np.ma.is_masked(X):
            costs[X.mask] = np.nan
        has_blanks = costs.ndim == 2 and np.isnan(costs).sum() > np.isnan(costs.diagonal()).sum()
        np.nan_to_num(costs, copy=False)
        if costs.ndim == 1:
            costs = squareform(costs) if len(costs) > 1 or costs[0] else costs[None]
        if hasattr(X, "iloc") and X.ndim == 2:
            with suppress(KeyError, ValueError):
                place_of = {str(name): n for n, name in enumerate(X.columns)}
                by_name = costs[:, [place_of.pop(str(name)) for name in X.index]]
                costs = min(by_name, costs, key=lambda matrix: np.abs(matrix.diagonal()).max())
        np.fill_diagonal(costs, 0.0)
        costs.clip(min=0.0, out=costs)
        rows = range(len(costs))
        is_triangle = not all(any(half[n, :n].any() for n in rows) for half in (costs, costs.T))
        is_filled = np.count_nonzero(costs > 0) > max(len(costs) * (len(costs) - 1) / 4, 2)
        if is_triangle and (has_blanks or is_filled):
            costs = costs + costs.T
        return cls(costs)

    def __len__(self) -> int:
        return len(self.values)

    def distances(self, rows: Ints, medoid: int) -> Floats:
        return self.values[rows, medoid]

    def leeway(self, distances: Floats) -> Floats:
        return np.zeros(len(distances))
