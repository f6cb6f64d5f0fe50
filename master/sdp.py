"""A bounder for roots at which exact pricing cannot finish, from a semidefinite relaxation (SDP).

It is Peng and Wei's relaxation of K-means, with outliers: minimise ½ Σ √(w_i w_j) d_ij² Z_ij over
Z ⪰ 0 and Z ≥ 0, with trace at most K and Z√w = √w(1 − y). ADMM proposes π and a matrix, and
`least_reduced_cost` proves a bound from whatever they are.

Large data is partitioned. A cluster costs at least the sum of its pieces, so the parts' σ add.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from master.interface import Goal, Report
from master.node import Duals, Level, Node, Prices
from pricing.execution import Deadline
from pricing.kernels import EPSILON, Floats, Ints, squared_distances
from pricing.subproblem import Subproblem

LARGEST_PART = 1500
_OVERSHOOT = 1.6
# Lets another machine, whose ADMM rounds differently, prove the same bound again.
_MARGIN = 1e-7


class SemidefiniteBounder:
    """A `Bounder` for the root alone. A medoid costs no less than a mean, so it bounds both."""

    def __init__(self, deadline: Deadline) -> None:
        self._deadline, self._n_done = deadline, 0

    def bound(self, node: Node, warm_start: None, goal: Goal) -> Iterator[Report]:
        """Run the levels not yet run: the first always, and others within the work limit."""
        for level in levels(node)[self._n_done :]:
            if self._n_done and work_for(node, level) > goal.work_limit:
                return
            self._n_done += 1
            yield semidefinite_duals(node, level, self._deadline)


def levels(node: Node) -> list[Level]:
    """SDP settings, from the cheapest to the strongest."""
    plans = (100, 1), (100, 10), (250, 30), (600, 30), (600, 100), (LARGEST_PART, 60)
    sizes = [
        min(max(size, 4 * node.n_clusters), LARGEST_PART, len(node.items)) for size, _ in plans
    ]
    listed = [Level(size, steps) for size, (_, steps) in zip(sizes, plans, strict=True)]
    return listed[:-1] if sizes[-1] == sizes[-2] else listed


def work_for(node: Node, level: Level) -> float:
    """About how long a level takes, in the units of `Subproblem.work_limit`."""
    return len(node.items) * (level.steps + 1) * level.part_size * (60 + level.part_size / 20)


def semidefinite_duals(node: Node, level: Level, deadline: Deadline) -> Duals:
    """Feasible duals for a root. Parts that the deadline cuts off get a π of zero."""
    pi, least = np.zeros(len(node.items)), 0.0
    for part in _parts(node, level):
        if (solved := _solve(node, part, level.steps, deadline)) is None:
            break
        found = _least_in_part(node, part, *solved) * (1 + _MARGIN)
        if solved[0].sum() + node.n_clusters * found > 0:
            pi[part], least = solved[0], least + found
    prices = node.cap(pi, np.zeros(0))
    return replace(_duals(node, prices, least), level=level)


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
