"""The bound on P(π) that multipliers prove, by one Cholesky factorisation for each part.

With r = prize / w, the reduced cost of a column is tᵀVt, for its unit vector t ≥ 0 and

    V_ij = √(w_i w_j) (|x_i − x_j|² − r_i − r_j) / 2.

Each cut has tᵀAt ≤ 0, and t_i t_j = 0 for items in conflict. So for any μ ≥ 0, the reduced cost is
at least tᵀSt for every S that is nowhere above V + Σ μ A, conflicts aside. If S + σI has a
Cholesky factor, then no reduced cost is below −σ. ADMM only proposes π, μ, S and σ.

A cluster costs at least the sum of its pieces, so the σ of disjoint parts add.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from master.node import Duals, Multipliers, Node, Prices
from pricing.execution import ONE_THREAD
from pricing.kernels import EPSILON, TINY, Floats, Ints, inlined, kernel, squared_distances

# Separation keeps an index in 13 bits, and a factorisation of this size takes about a second.
LARGEST_PART = 4096
_ROWS_AT_ONCE = 128
# In place of its set, these mark a cut on the size of the cluster that holds its apex.
AT_LEAST, AT_MOST = -2, -3


class Part(NamedTuple):
    """Some items of a node, each named by one of its `points`.

    An outlier cost of −1 marks an item that must be kept. `conflicts` count within the part. A
    cluster has from `least` to `most` of the rows that `sizes` counts, if there are such limits.
    """

    points: Ints
    positions: Floats
    weights: Floats
    inner_costs: Floats
    outlier_costs: Floats
    conflicts: Ints
    sizes: Floats
    least: float = 0.0
    most: float = math.inf

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest size, both finite."""
        return float(self.least), float(min(self.most, self.sizes.sum()))

    def squared_distances(self, rows: slice) -> Floats:
        """From these rows to every item up to the last of them."""
        return squared_distances(self.positions[rows], self.positions[: rows.stop])


def part_of(node: Node, chosen: Ints) -> Part:
    """The part of these distinct items."""
    items, conflicts = node.items, node.items.conflicts.edges
    if len(conflicts):
        slots = np.full(len(items), -1)
        slots[chosen] = np.arange(len(chosen))
        conflicts = slots[conflicts][(slots[conflicts] >= 0).all(axis=1)]
    least, most, sizes = 0.0, math.inf, np.ones(len(chosen))
    if items.rules:
        sizes = items.rules.sizes[chosen].astype(np.float64)
        # The piece of a cluster that lies in a part may be of any size below the greatest.
        least = items.rules.least if len(chosen) == len(items) else least
        most = items.rules.most if items.rules.most < sizes.sum() else most
    return Part(
        items.a_point[chosen],
        np.asfortranarray(items.positions[chosen]),
        items.weights[chosen],
        items.inner_costs[chosen],
        np.where(node.droppable[chosen], node.outlier_costs[chosen], -1.0),
        conflicts,
        sizes,
        least,
        most,
    )


def dual_matrix(part: Part, pi: Floats, multipliers: Multipliers) -> Floats:
    """The lower triangle of the multipliers' S, lowered wherever it is above V + Σ μ A."""
    size, dimension = part.positions.shape
    roots, radii = np.sqrt(part.weights), (pi - part.inner_costs) / part.weights
    matrix = np.zeros((size, size))
    for first in range(0, size, _ROWS_AT_ONCE):
        rows = slice(first, min(first + _ROWS_AT_ONCE, size))
        error = (dimension + 16) * EPSILON
        _fill(matrix[rows], part.squared_distances(rows), roots, radii, error)
    cuts, mu = multipliers.cuts, multipliers.mu.astype(np.float64)
    _add_cuts(matrix, cuts, mu, roots, part.sizes, np.array(part.limits))
    matrix[part.conflicts.max(axis=1), part.conflicts.min(axis=1)] = np.inf
    _lower_to(matrix, multipliers.slack)
    return matrix


def proved_sigma(matrix: Floats, sigma: float) -> float:
    """σ and an allowance for rounding, if S + σI has a Cholesky factor; otherwise infinity.

    A factorisation that succeeds is exact for a matrix within (n + 1)·ε·trace of the given one, in
    the spectral norm (Higham 2002, theorem 10.3).
    """
    diagonal = matrix.diagonal().copy()
    np.fill_diagonal(matrix, diagonal + sigma)
    try:
        is_definite = np.isfinite(np.linalg.cholesky(matrix).diagonal()).all()
    except np.linalg.LinAlgError:
        is_definite = False
    np.fill_diagonal(matrix, diagonal)
    return sigma + allowance(matrix, sigma) if is_definite else math.inf


def allowance(matrix: Floats, sigma: float) -> float:
    return 2 * (len(matrix) + 4) * EPSILON * float(np.abs(matrix.diagonal() + sigma).sum()) + TINY


def duals_of_parts(
    node: Node, prices: Prices, parts: Sequence[Multipliers], sigmas: Sequence[float]
) -> Duals:
    """The duals of disjoint parts, given a proved σ for each. The node must have no regions."""
    outside = prices.pi.clip(min=0)
    if len(parts) != 1 or len(parts[0].points) < len(outside):  # a cluster may miss a part
        sigmas = [max(sigma, 0.0) for sigma in sigmas]
    for part in parts:
        outside[node.items.of_point[part.points]] = 0
    sigma = math.fsum([*sigmas, outside.sum()])
    sigma += 4 * EPSILON * abs(sigma) + node.subproblem(prices, 0.0, ONE_THREAD).allowance
    return replace(node.lagrangian(prices, -sigma), parts=tuple(parts))


@kernel
def _fill(rows: Floats, squares: Floats, roots: Floats, radii: Floats, error: float) -> None:
    """Rows of V, rounded down."""
    for row in range(len(rows)):
        i = squares.shape[1] - len(rows) + row
        for j in range(i + 1):
            doubt = error * (squares[row, j] + abs(radii[i]) + abs(radii[j]))
            rows[row, j] = roots[i] * roots[j] * (squares[row, j] - radii[i] - radii[j] - doubt) / 2


@kernel
def _add_cuts(
    matrix: Floats,
    cuts: NDArray[np.int16],
    mu: Floats,
    roots: Floats,
    sizes: Floats,
    limits: Floats,
) -> None:
    """Add Σ μ A, rounded down. A cut is valid even if it names an item twice."""
    for c in range(len(cuts)):
        if cuts[c, 1] in (AT_LEAST, AT_MOST):
            j, sign, limit = cuts[c, 0], 1.0, limits[1]
            if cuts[c, 1] == AT_LEAST:
                sign, limit = -1.0, limits[0]
            for k in range(len(roots)):
                rows = sizes[k] - limit if j == k else 0.5 * sizes[k]
                _add_below(matrix, j, k, sign * mu[c] * rows / (roots[j] * roots[k]))
            continue
        for a in range(cuts.shape[1]):
            j = cuts[c, a]
            for b in range(max(a, 1) if j >= 0 else 0):
                k = cuts[c, b]
                if k >= 0:
                    term = mu[c] / (roots[j] * roots[k]) * (1 if j == k else 0.5)
                    _add_below(matrix, j, k, term if b == 0 and a > 0 else -term)


@inlined
def _add_below(matrix: Floats, j: int, k: int, term: float) -> None:
    total = matrix[max(j, k), min(j, k)] + term
    matrix[max(j, k), min(j, k)] = total - 4 * EPSILON * (abs(total) + abs(term))


@kernel
def _lower_to(matrix: Floats, packed: NDArray[Any]) -> None:
    """Take the lesser of each entry. One that is not a number makes the factorisation fail."""
    place = 0
    for i in range(len(matrix)):
        for j in range(i + 1):
            matrix[i, j] = packed[place] if packed[place] < matrix[i, j] else matrix[i, j]
            place += 1


@kernel
def pack(matrix: Floats, packed: NDArray[Any]) -> None:
    """Round the lower triangle down to what `packed` can hold, and copy it there.

    An S that is nowhere above V + Σ μ A stays so if π is lowered, as capping by λ may do.
    """
    place = 0
    for i in range(len(matrix)):
        for j in range(i + 1):
            packed[place] = matrix[i, j]
            if packed[place] > matrix[i, j]:
                packed[place] = matrix[i, j] - 2e-7 * abs(matrix[i, j]) - 1e-37
            matrix[i, j] = min(packed[place], matrix[i, j])
            place += 1
