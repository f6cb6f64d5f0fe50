"""Recheck a root's SDP bound from format version 1, which stored no multipliers.

It stored the size of the parts and a number of steps instead. This is the ADMM that wrote such
files, on Peng and Wei's relaxation without cuts. Any matrix that it ends with gives a true bound.
"""

import math

import numpy as np

from master.node import Duals, Level, Node, Prices
from pricing.execution import Deadline
from pricing.kernels import EPSILON, Floats, Ints, squared_distances
from pricing.subproblem import Subproblem

LARGEST_LEVEL = 1500
_OVERSHOOT = 1.6


def recheck(node: Node, prices: Prices, level: Level, deadline: Deadline) -> Duals:
    """What a root's prices prove with the matrices of this level."""
    least = 0.0
    for part in _parts(node, level):
        pi = prices.pi[part]
        solved = _solve(node, part, level.steps, deadline) if pi.any() else None
        least += -float(pi.sum()) if solved is None else _least_in_part(node, part, pi, solved[1])
    return _duals(node, prices, least)


def _parts(node: Node, level: Level) -> list[Ints]:
    """The items of each part: with n parts, every nth point."""
    n_parts = math.ceil(len(node.items) / level.part_size)
    return [node.items.of_point[first::n_parts] for first in range(n_parts)]


def _least_in_part(node: Node, part: Ints, pi: Floats, guess: Floats) -> float:
    return least_reduced_cost(node.items.positions[part], node.items.weights[part], pi, guess)


def _duals(node: Node, prices: Prices, least: float) -> Duals:
    subproblem = Subproblem(node.items, prices.pi, node.regions.duals(prices.nu))
    return node.lagrangian(prices, least * (1 + 1e-9) - subproblem.allowance)


def _solve(node: Node, part: Ints, steps: int, deadline: Deadline) -> tuple[Floats, Floats] | None:
    """π, and the multiplier of the split between the two cones; None if time runs out."""
    positions, weights = node.items.positions[part], node.items.weights[part]
    costs = np.where(node.droppable[part], node.outlier_costs[part], np.inf)
    budget = node.budget * len(part) / len(node.items)
    roots = np.sqrt(weights)[:, None] * np.sqrt(weights)
    halves = squared_distances(positions, positions) / 2
    rho = (0.3 if steps == 1 else 1.5) * len(part) / node.n_clusters
    z, x, multiplier = np.zeros((3, len(part), len(part)))
    for step in range(steps):
        if deadline.expired():
            return None
        if step:
            x = _OVERSHOOT * _nearest_semidefinite(z - multiplier / rho, node.n_clusters)
            x -= (_OVERSHOOT - 1) * z
        floors = halves - (rho * x + multiplier) / roots
        pi = _fill_rows(floors, weights, rho, costs, budget)
        z = np.maximum((pi / weights)[:, None] - floors, 0) * (roots / rho)
        multiplier += rho * (x - z)
    return pi, multiplier


def _nearest_semidefinite(matrix: Floats, trace: int) -> Floats:
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    shift = max(((np.cumsum(values[::-1]) - trace) / np.arange(1, len(values) + 1)).max(), 0)
    kept = vectors[:, values > shift]
    return (kept * (values[values > shift] - shift)) @ kept.T


def _fill_rows(
    floors: Floats, weights: Floats, volume: float, costs: Floats, budget: float
) -> Floats:
    """π / w is the level to which `volume` fills each row, unless the budget's price caps it."""
    order = np.argsort(floors, axis=1)
    widths, heights = weights[order], np.take_along_axis(floors, order, axis=1)
    heights = ((volume + np.cumsum(widths * heights, axis=1)) / np.cumsum(widths, axis=1)).min(
        axis=1
    )
    pi = np.maximum(heights * weights, 0) * (costs > 0)
    costly = np.flatnonzero((costs > 0) & (costs < np.inf))
    if budget > 0 and len(costly):
        ratios = pi[costly] / costs[costly]
        low, high = (
            np.sort(ratios)[::-1][min(int(4 * budget / costs[costly].mean()), len(costly) - 1)] / 2,
            ratios.max(),
        )
        for _ in range(14):
            lam = math.sqrt(low * high) if low > 0 else high / 2
            rows = costly[ratios > lam]
            depths = np.maximum((lam * costs[rows] / weights[rows])[:, None] - floors[rows], 0)
            spent = costs[rows] @ (1 - depths @ weights / volume)
            low, high = (lam, high) if spent > budget else (low, lam)
        pi[costly] = np.minimum(pi[costly], high * costs[costly])
    return pi


def least_reduced_cost(positions: Floats, weights: Floats, prizes: Floats, guess: Floats) -> float:
    """A bound on the reduced cost of every set of these items.

    With r = prize / w, that of a set p is tᵀVt, where t is √w on p, scaled to unit length, and

        V_ij = √(w_i w_j) (|x_i − x_j|² − r_i − r_j) / 2.

    Since t ≥ 0, the least eigenvalue of any symmetric matrix that is nowhere above V is a bound.
    The bound is good if `guess` is a good such matrix.
    """
    size, dimension = positions.shape
    radii, error = np.maximum(prizes, 0) / weights, 2 * (dimension + 8) * EPSILON
    distances = squared_distances(positions, positions)
    halves = np.sqrt(weights)[:, None] * np.sqrt(weights) / 2
    values = halves * (distances * (1 - error) - (radii[:, None] + radii) * (1 + error))
    matrix = np.minimum((guess + guess.T) / 2, np.minimum(values, values.T))
    if not np.isfinite(matrix).all():
        return -np.inf
    # LAPACK's eigenvalues are those of a matrix within a modest multiple of ε of this one.
    allowance = 8 * (size + 8) * EPSILON * float(np.linalg.norm(matrix))
    return min(float(np.linalg.eigvalsh(matrix)[0]) - allowance, 0.0)
