"""An inexact projection on the SDP's polyhedron: Z ≥ 0, the rows, the budget and the cuts.

It improves the multipliers π and μ from their last values. Z is never stored: it is the positive
part of a matrix P, which holds their terms.
"""

from typing import NamedTuple

import numpy as np

from master.sdp.cuts import CutRows, sweep
from master.sdp.symmetric import Reals, panel_of
from pricing.kernels import Floats, Ints, vectorised, vectorised_subroutine

_GREATEST_EIGENVALUE = 1.25


class Rows(NamedTuple):
    """The rows' data. An outlier cost of −1 marks an item that must be kept.

    A `budget` below 0 leaves λ as it is. A step on π assumes that a row of Z is positive at items
    of at least the `least_active` weight. The `heavy` items are much heavier than that.
    """

    roots: Reals
    outlier_costs: Floats
    budget: float
    least_active: Floats
    heavy: Ints
    rho: float
    step_size: float
    least_pi: float


@vectorised
def project(
    panels: Ints,
    offsets: Ints,
    p: Reals,
    sums: Reals,
    factor: Reals,
    rows: Rows,
    pi: Floats,
    lam: float,
    cuts: CutRows,
    mu: Reals,
    relaxation: float,
) -> float:
    """Update P, π and μ in place, and return λ. `sums` are those of `sum_rows` for the old P."""
    for turn in range(2):
        if turn:
            sums = np.zeros(sums.shape, sums.dtype)
            for panel in panels:
                sum_rows(panel_of(p, panel), rows.roots, sums)
        changes, lam = _newton_step(sums, factor, rows, pi, lam, _longest_steps(p, offsets, rows))
        add_to_prizes(panels, p, rows, changes)
        sweep(p, cuts, mu, relaxation)
    return lam


@vectorised_subroutine
def sum_rows(p: Reals, roots: Reals, sums: Reals) -> None:
    """Add a panel's share of Z√w, and of the weight of the items at which each row is positive."""
    zero, (covers, active_weights) = p.dtype.type(0), (sums[0], sums[1])
    for row in range(len(p)):
        i = p.shape[1] - len(p) + row
        p_row, root, cover, active = p[row], roots[i], zero, zero
        weight = root * root
        for j in range(i):
            is_active = p_row[j] > zero
            z = p_row[j] if is_active else zero
            cover += z * roots[j]
            covers[j] += z * root
            active += roots[j] * roots[j] if is_active else zero
            active_weights[j] += weight if is_active else zero
        covers[i] += cover + max(p_row[i], zero) * root
        active_weights[i] += active + 2 * weight


@vectorised
def add_to_prizes(panels: Ints, p: Reals, rows: Rows, changes: Floats) -> None:
    roots, shifts = rows.roots, np.empty(len(changes), p.dtype)
    for i in range(len(changes)):
        shifts[i] = changes[i] / (2 * rows.rho * roots[i])
    for panel in panels:
        block = panel_of(p, panel)
        for i in range(panel[0], panel[1]):
            p_row, shift, root = block[i - panel[0]], shifts[i], roots[i]
            for j in range(i + 1):
                p_row[j] += shift * roots[j] + root * shifts[j]


@vectorised_subroutine
def _longest_steps(p: Reals, offsets: Ints, rows: Rows) -> Floats:
    """How far each π may rise before one entry, which is not yet positive, would fill its row."""
    roots, longest = rows.roots, np.full(len(offsets), 1e30)
    for j in rows.heavy:
        for i in range(len(roots)):
            ratio, entry = roots[i] / roots[j], p[offsets[max(i, j)] + min(i, j)]
            if entry <= 0:
                longest[i] = min(longest[i], 2 * rows.rho * ratio * (ratio - entry))
    return longest


@vectorised_subroutine
def _newton_step(
    sums: Reals, factor: Reals, rows: Rows, pi: Floats, lam: float, longest: Floats
) -> tuple[Floats, float]:
    """Move π, and return its changes and λ. X stands in for the pattern of Z's positive entries."""
    roots, costs, budget, least_active, _, rho, step_size, least_pi = rows
    wanted, slopes, moves = np.empty(len(pi)), np.empty(len(pi)), np.empty(len(pi), roots.dtype)
    for i in range(len(pi)):
        slopes[i] = max(sums[1, i], least_active[i]) / (2 * rho * step_size * roots[i] ** 2)
        shortfall = 1 - sums[0, i] / roots[i]
        slopes[i] = max(slopes[i], shortfall / longest[i])
        wanted[i] = pi[i] + shortfall / slopes[i]
        moves[i] = (_capped(wanted[i], lam, costs[i], least_pi) - pi[i]) / roots[i]
    shared = np.dot(factor, np.dot(moves, factor))
    # No eigenvalue of a solution is above 1. A much greater one of X would reverse the step, and
    # π would then grow without limit. The factor's first column has the greatest.
    greatest = 0.0
    for i in range(len(pi)):
        greatest += factor[i, 0] * factor[i, 0]
    share = step_size / 2 / max(greatest / _GREATEST_EIGENVALUE, 1.0)
    for i in range(len(pi)):
        wanted[i] -= share * roots[i] * shared[i]
    if budget >= 0:
        lam = _price_budget(wanted, slopes, costs, budget, lam)
    for i in range(len(pi)):
        moved = _capped(wanted[i], lam, costs[i], least_pi)
        wanted[i], pi[i] = moved - pi[i], moved
    return wanted, lam


@vectorised_subroutine
def _capped(pi: float, lam: float, outlier_cost: float, least: float) -> float:
    return max(pi if outlier_cost < 0 else min(pi, lam * outlier_cost), least)


@vectorised_subroutine
def _price_budget(
    wanted: Floats, slopes: Floats, costs: Floats, budget: float, lam: float
) -> float:
    """The least λ at which the y = slope·(wanted − λm)⁺ fit the budget, by Newton's method.

    What they spend is convex in λ, so after the first step it climbs to the root.
    """
    for attempt in range(50):
        excess, slope = -budget, 0.0
        for i in range(len(wanted)):
            y = (wanted[i] - lam * costs[i]) * slopes[i]
            if y > 0 and costs[i] > 0:
                excess, slope = excess + costs[i] * y, slope + costs[i] ** 2 * slopes[i]
        if attempt > 0 and excess <= 1e-9 * budget + 1e-12:
            break
        lam = max(lam + excess / slope, 0.0) if slope > 0 else 0.0
    return lam
