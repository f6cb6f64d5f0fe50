"""A symmetric matrix in half the memory, and its leading eigenvectors as it slowly changes.

Small parts run on threads, and each return to Python makes those wait for one another. So a step
makes few calls, and the kernels call BLAS and LAPACK themselves.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing.execution import Workers
from pricing.kernels import Floats, Ints, inlined, vectorised, vectorised_subroutine

# Single precision, unless the gap or the weights need double. No bound is computed in it.
Reals = NDArray[Any]

_PANEL = 128
_FEWEST_ROWS_FOR_TWO_LANES = 500
_FEWEST_ROWS_TO_ITERATE = 50


class Triangle:
    """The layout of a lower triangle: entry (i, j) of a flat array is at `offsets[i] + j`.

    It is cut into rectangular *panels*, which BLAS can multiply. Each is given by its first row,
    the row after its last, and its offset. Threads share them in *lanes*, which are the same for
    any number of threads.
    """

    def __init__(self, size: int, workers: Workers) -> None:
        firsts = np.arange(0, size, _PANEL)
        stops = np.minimum(firsts + _PANEL, size)
        areas = stops * (stops - firsts)
        self.size, self.n_entries, self._workers = size, int(areas.sum()), workers
        self.panels: Ints = np.column_stack([firsts, stops, np.cumsum(areas) - areas])
        self.offsets = np.concatenate([at + b * np.arange(b - a) for a, b, at in self.panels])
        lanes: list[list[int]] = [[] for _ in range(1 + (size >= _FEWEST_ROWS_FOR_TWO_LANES))]
        for panel in np.argsort(-areas, kind="stable"):
            min(lanes, key=lambda lane: areas[lane].sum()).append(panel)
        self._lanes = [self.panels[lane] for lane in lanes]

    def total(self, kernel: Callable[..., Reals], *arguments: object) -> Reals:
        """The sum of a kernel's answers for the panels of each lane."""
        first, *others = self._workers.run(kernel, [(lane, *arguments) for lane in self._lanes])
        return sum(others, first)

    def dense(self, lower: Reals) -> Reals:
        """L + Lᵀ, for a triangle L with zeros above its diagonal."""
        matrix = np.zeros((self.size, self.size), lower.dtype)
        for first, stop, at in self.panels.tolist():
            matrix[first:stop, :stop] = lower[at : at + (stop - first) * stop].reshape(-1, stop)
        return matrix + matrix.T


@inlined
def panel_of(flat: Reals, panel: Ints) -> Reals:
    height = panel[1] - panel[0]
    return flat[panel[2] : panel[2] + height * panel[1]].reshape((height, panel[1]))


class Subspace:
    """Follows the leading eigenvectors of a matrix L + Lᵀ, by one step of subspace iteration."""

    def __init__(self, triangle: Triangle, start: Reals, rng: np.random.Generator) -> None:
        self._triangle, self._rng = triangle, rng
        self.basis, self._leading = start, start[:, :0]
        # The shift should suppress the eigenvalues between these.
        self._lowest = self._last = 0.0

    def update(self, lower: Reals, width: int) -> tuple[Floats, Reals]:
        """The leading `width` Ritz values and vectors, the greatest first."""
        triangle = self._triangle
        if triangle.size < _FEWEST_ROWS_TO_ITERATE or width > 0.8 * triangle.size:
            values, self.basis = _leading_eigenpairs(triangle.dense(lower), width)
        else:
            basis = self.basis
            if width > basis.shape[1]:
                basis = np.hstack([basis, self._random(width - basis.shape[1])])
            products = triangle.total(_multiply, lower, basis)
            basis = _shifted(products, basis, (self._lowest + self._last) / 2, self._random(2))
            values, self.basis = _ritz_pairs(basis, triangle.total(_multiply, lower, basis), width)
        self._lowest = min(self._lowest, 1.2 * values[-1])
        self._last = values[:width][-1]
        return values[:width], self.basis

    def refine(self, lower: Reals, count: int, depth: int) -> tuple[Floats, Reals]:
        """The leading eigenpairs of a like matrix, by block Lanczos from the subspace.

        Those that the subspace had missed join it.
        """
        triangle, basis, n_kept = self._triangle, self.basis, count + 4
        if triangle.size < 1.2 * (basis.shape[1] + depth * (2 * n_kept + 4)):
            values, leading = _leading_eigenpairs(triangle.dense(lower), n_kept)
        else:
            products = triangle.total(_multiply, lower, basis)
            block = np.hstack([products[:, :n_kept], self._leading, self._random(4)])
            for _ in range(depth):
                block = _orthogonalised(block, basis)
                basis, block = np.hstack([basis, block]), triangle.total(_multiply, lower, block)
                products = np.hstack([products, block])
            values, leading = _ritz_pairs(basis, products, n_kept)
        missed = leading - self.basis @ (self.basis.T @ leading)
        squares, mixes = np.linalg.eigh(missed.T @ missed)
        missed = missed @ (mixes[:, squares > 0.01] / np.sqrt(squares[squares > 0.01]))
        self.basis = np.hstack([self.basis, missed])
        self._leading, self._lowest = leading, min(1.2 * values[-1], 0.0) - 0.01
        return values[:count], leading[:, :count]

    def _random(self, count: int) -> Reals:
        size = self._triangle.size
        return self._rng.standard_normal((size, count), dtype=self.basis.dtype) * size**-0.5


@vectorised
def _multiply(panels: Ints, lower: Reals, vectors: Reals) -> Reals:
    """These panels' share of (L + Lᵀ) times the vectors."""
    products = np.zeros(vectors.shape, vectors.dtype)
    for panel in panels:
        block, first, stop = panel_of(lower, panel), panel[0], panel[1]
        _add(products[first:stop].ravel(), np.dot(block, vectors[:stop]).ravel())
        _add(products[:stop].ravel(), np.dot(block.T, vectors[first:stop]).ravel())
    return products


@vectorised_subroutine
def _add(total: Reals, terms: Reals) -> None:
    for place in range(len(total)):
        total[place] += terms[place]


@vectorised
def _shifted(products: Reals, basis: Reals, shift: float, noise: Reals) -> Reals:
    """The normalised columns of (L + Lᵀ − shift·I)·basis.

    The last get noise, or a block of the matrix that lost its spare vectors would never regain any.
    """
    real, n_noisy = basis.dtype.type, noise.shape[1]
    for row in range(len(basis)):
        for column in range(basis.shape[1]):
            products[row, column] -= real(shift) * basis[row, column]
    _normalise(products)
    for row in range(len(basis)):
        for column in range(n_noisy):
            products[row, column - n_noisy] += real(0.3) * noise[row, column]
    return products


@vectorised_subroutine
def _normalise(vectors: Reals) -> None:
    scales = np.zeros(vectors.shape[1], vectors.dtype)
    for row in range(len(vectors)):
        for column in range(len(scales)):
            scales[column] += vectors[row, column] * vectors[row, column]
    for column in range(len(scales)):
        scales[column] = (scales[column] + 1e-30) ** -0.5
    for row in range(len(vectors)):
        for column in range(len(scales)):
            vectors[row, column] *= scales[column]


@vectorised_subroutine
def _whitening(vectors: Reals) -> Reals:
    """W such that unit vectors times Wᵀ are orthonormal, or zero if they depend on earlier ones.

    LAPACK's Cholesky factorisation would give up at those.
    """
    gram = np.dot(vectors.T, vectors)
    inverse = np.zeros(gram.shape, gram.dtype)
    for i in range(len(gram)):
        inverse[i, i] += 1
        scale = gram.dtype.type(gram[i, i] ** -0.5 if gram[i, i] > 1e-3 else 0)
        pivots, solved = gram[i, i:], inverse[i, : i + 1]
        for k in range(len(pivots)):
            pivots[k] *= scale
        for k in range(len(solved)):
            solved[k] *= scale
        for j in range(i + 1, len(gram)):
            share, rest, above, row = gram[i, j], gram[j, j:], gram[i, j:], inverse[j]
            for k in range(len(rest)):
                rest[k] -= share * above[k]
            for k in range(len(solved)):
                row[k] -= share * solved[k]
    return inverse


@vectorised
def _orthogonalised(block: Reals, basis: Reals) -> Reals:
    for _ in range(2):
        _add(block.ravel(), np.dot(basis, -np.dot(basis.T, block)).ravel())
        _normalise(block)
    return np.dot(block, _whitening(block).T)


@vectorised
def _ritz_pairs(basis: Reals, products: Reals, count: int) -> tuple[Floats, Reals]:
    """All the Ritz values, the greatest first, and `count` of their vectors."""
    whitening = _whitening(basis)
    projected = np.dot(np.dot(whitening, np.dot(basis.T, products)), whitening.T)
    values, vectors = _leading_eigenpairs(projected, count)
    return values, np.dot(basis, np.dot(whitening.T, vectors))


@vectorised
def _leading_eigenpairs(matrix: Reals, count: int) -> tuple[Floats, Reals]:
    values, vectors = np.linalg.eigh(matrix)
    descending = np.empty(len(values))
    leading = np.empty((len(values), min(count, len(values))), matrix.dtype)
    for row in range(len(values)):
        descending[row] = values[-1 - row]
        for column in range(leading.shape[1]):
            leading[row, column] = vectors[row, -1 - column]
    return descending, leading
