"""A symmetric matrix in half the memory, and its leading eigenvectors as it slowly changes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.execution import Workers
from pricing.kernels import Floats

# Single precision, unless the gap or the weights need double. No bound is computed in it.
Reals = NDArray[Any]

_PANEL = 128
_ROWS_PER_LANE, _MOST_LANES = 350, 2
_FEWEST_ROWS_TO_ITERATE = 60


class Panel(NamedTuple):
    """Rows `first` to `stop`, and the columns before `stop`, at `place` in the flat array."""

    first: int
    stop: int
    place: int

    def of(self, flat: Reals) -> Reals:
        size = (self.stop - self.first) * self.stop
        return flat[self.place : self.place + size].reshape(-1, self.stop)


class Triangle:
    """The layout of a lower triangle: entry (i, j) of a flat array is at `offsets[i] + j`.

    It is cut into rectangular panels, which BLAS can multiply. Threads share them in lanes, which
    are the same for any number of threads.
    """

    def __init__(self, size: int, workers: Workers) -> None:
        self.size, self.n_entries, self._workers = size, 0, workers
        self.panels: list[Panel] = []
        self.offsets = np.empty(size, dtype=np.int64)
        for first in range(0, size, _PANEL):
            stop = min(first + _PANEL, size)
            self.panels.append(Panel(first, stop, self.n_entries))
            self.offsets[first:stop] = self.n_entries + stop * np.arange(stop - first)
            self.n_entries += stop * (stop - first)
        n_lanes = min(max(size // _ROWS_PER_LANE, 1), _MOST_LANES)
        self._lanes: list[list[Panel]] = [[] for _ in range(n_lanes)]
        for panel in sorted(self.panels, key=_area, reverse=True):
            min(self._lanes, key=lambda lane: sum(map(_area, lane))).append(panel)

    def accumulate(self, add: Callable[[Panel, Reals], object], like: Reals) -> Reals:
        """The sum of what `add` adds, for each panel, to an array of zeros."""

        def run(lane: list[Panel]) -> Reals:
            total = np.zeros_like(like)
            for panel in lane:
                add(panel, total)
            return total

        first, *others = self._workers.run(run, [[lane] for lane in self._lanes])
        return sum(others, first)

    def for_each(self, act: Callable[[Panel], object]) -> None:
        self.accumulate(lambda panel, _: act(panel), np.zeros(0))

    def multiply(self, lower: Reals, vectors: Reals) -> Reals:
        """(L + Lᵀ) times the vectors, for a triangle L with zeros above its diagonal."""

        def add(panel: Panel, product: Reals) -> None:
            rows, block = slice(panel.first, panel.stop), panel.of(lower)
            product[rows] += block @ vectors[: panel.stop]
            product[: panel.stop] += block.T @ vectors[rows]

        return self.accumulate(add, vectors)

    def dense(self, lower: Reals) -> Floats:
        """L + Lᵀ."""
        matrix = np.zeros((self.size, self.size))
        for panel in self.panels:
            matrix[panel.first : panel.stop, : panel.stop] = panel.of(lower)
        return matrix + matrix.T


def _area(panel: Panel) -> int:
    return panel.stop * (panel.stop - panel.first)


class Subspace:
    """Follows the leading eigenvectors of a matrix L + Lᵀ, by one step of subspace iteration."""

    def __init__(self, triangle: Triangle, start: Reals, rng: np.random.Generator) -> None:
        self._triangle, self._rng = triangle, rng
        self.basis, self._leading = start, start[:, :0]
        # The eigenvalues between these are the ones that the shift should suppress.
        self._lowest = self._last = 0.0

    def update(self, lower: Reals, width: int) -> tuple[Floats, Reals]:
        """The leading `width` Ritz values and vectors, the greatest first."""
        size = self._triangle.size
        if size < _FEWEST_ROWS_TO_ITERATE or width > 0.8 * size:
            values, vectors = np.linalg.eigh(self._triangle.dense(lower))
            values, self.basis = values[::-1], vectors[:, ::-1][:, :width].astype(lower.dtype)
        else:
            basis = self._with_random(self.basis, width - self.basis.shape[1])
            # Without noise, a block of the matrix that has lost its spare vectors never regains any.
            basis[:, -2:] += 0.3 * self._with_random(basis[:, :0], 2)
            shift = (self._lowest + self._last) / 2
            basis = _normalised(self._triangle.multiply(lower, basis) - shift * basis)
            values, rotation = _rayleigh_ritz(basis, self._triangle.multiply(lower, basis))
            self.basis = basis @ np.ascontiguousarray(rotation[:, :width])
        self._lowest = min(self._lowest, 1.2 * float(values[-1]))
        self._last = float(values[: self.basis.shape[1]][-1])
        return values[:width], self.basis

    def refine(self, lower: Reals, count: int, depth: int) -> tuple[Floats, Reals]:
        """The leading eigenpairs of a like matrix, by block Lanczos from the subspace.

        Those that the subspace had missed join it.
        """
        triangle, n_kept = self._triangle, count + 4
        if triangle.size < max(self.basis.shape[1] + depth * (2 * n_kept + 4), 100):
            values, vectors = np.linalg.eigh(triangle.dense(lower))
            values, leading = values[::-1], vectors[:, ::-1][:, :n_kept].astype(lower.dtype)
        else:
            basis = _orthonormal(self.basis)
            products = triangle.multiply(lower, basis)
            rotation = _rayleigh_ritz(basis, products)[1][:, :n_kept]
            block = self._with_random(np.hstack([products @ rotation, self._leading]), 4)
            for _ in range(depth):
                for _ in range(2):
                    block = _orthonormal(block - basis @ (basis.T @ block))
                basis, block = np.hstack([basis, block]), triangle.multiply(lower, block)
                products = np.hstack([products, block])
            values, rotation = _rayleigh_ritz(basis, products)
            leading = basis @ np.ascontiguousarray(rotation[:, :n_kept])
        missed = leading - self.basis @ (self.basis.T @ leading)
        squares, mixes = np.linalg.eigh(missed.T @ missed)
        self.basis = np.hstack([self.basis, _normalised(missed @ mixes[:, squares > 0.01])])
        self._leading, self._lowest = leading, min(1.2 * float(values[-1]), 0.0) - 0.01
        return values[:count], leading[:, :count]

    def _with_random(self, vectors: Reals, count: int) -> Reals:
        shape = len(vectors), max(count, 0)
        random = self._rng.standard_normal(shape, dtype=vectors.dtype) * len(vectors) ** -0.5
        return np.hstack([vectors, random])


def _normalised(vectors: Reals) -> Reals:
    return vectors / np.sqrt(np.einsum("ij,ij->j", vectors, vectors) + 1e-30)


def _whitening(vectors: Reals) -> Floats:
    """What makes unit vectors orthonormal. It shrinks a direction in which they are dependent."""
    gram = (vectors.T @ vectors).astype(np.float64)
    try:
        factor = np.linalg.cholesky(gram)
        if factor.diagonal().min() > 0.03:
            return np.linalg.inv(factor).T
    except np.linalg.LinAlgError:
        pass
    squares, mixes = np.linalg.eigh(gram)
    return mixes / np.sqrt(np.maximum(squares, 1e-3))


def _orthonormal(vectors: Reals) -> Reals:
    vectors = _normalised(vectors)
    return vectors @ _whitening(vectors).astype(vectors.dtype)


def _rayleigh_ritz(basis: Reals, products: Reals) -> tuple[Floats, Reals]:
    """The Ritz values, the greatest first, and the mixes of the basis that are their vectors."""
    whitening = _whitening(basis).astype(basis.dtype)
    values, vectors = np.linalg.eigh(whitening.T @ (basis.T @ products) @ whitening)
    return values[::-1].astype(np.float64), whitening @ np.ascontiguousarray(vectors[:, ::-1])
