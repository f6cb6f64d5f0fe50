"""ADMM for the SDP of one part, between the spectraplex and the polyhedron.

In its Douglas–Rachford form, a step is

    Z ← the projection of T − C/ρ on the polyhedron: Z ≥ 0, the rows and the cuts
    X ← the projection of 2Z − T on the spectraplex: X ⪰ 0 and trace X ≤ K
    T ← T + α(X − Z).

The first is inexact: a few steps on π and sweeps over the cuts' μ, from their last values. Z is
never stored. It is the positive part of P = T − (C − the terms of π and μ)/ρ. The dual slack is
S = ρ(T − Z), and the bound is about Σπ − Mλ plus the K least eigenvalues of S. Nothing here proves
anything.
"""

from typing import NamedTuple

import numpy as np

from master.node import Multipliers
from master.params import SdpParams
from master.sdp.cuts import Cuts, cut_rows, separate, subtract_cuts, sweep
from master.sdp.proof import Part
from master.sdp.symmetric import Panel, Reals, Subspace, Triangle
from pricing.execution import Workers
from pricing.kernels import Floats, kernel, vectorised

# In units of ρ. An entry that costs this much is zero in any solution.
_FORBIDDING = 1e12


class Budget(NamedTuple):
    """M, and a first λ. If M is None, λ stays as it is, so that the parts' bounds add."""

    amount: float | None
    lam: float


class Iterate(NamedTuple):
    """Where ADMM begins: Z = factor·factorᵀ, and duals. `slack` is a dense S, if one is known."""

    factor: Floats
    pi: Floats
    cuts: Cuts
    mu: Floats
    slack: Floats | None = None


class Admm:
    """`cost` is about what a good clustering of the part costs."""

    def __init__(
        self,
        part: Part,
        n_clusters: int,
        budget: Budget,
        start: Iterate,
        cost: float,
        real: type,
        params: SdpParams,
        rng: np.random.Generator,
        workers: Workers,
    ) -> None:
        self.part, self.n_clusters, self.params, self._rng = part, n_clusters, params, rng
        self._workers, self._triangle = workers, Triangle(len(part.weights), workers)
        self.cost, self._rho = cost, params.rho * cost / n_clusters
        self._budget, self.lam = budget
        self._roots: Reals = np.sqrt(part.weights).astype(real)
        self.factor: Reals = np.ascontiguousarray(start.factor, dtype=real)
        self.pi = start.pi
        self._cuts, self._mu = start.cuts, (start.mu / self._rho).astype(real)
        self._subspace = Subspace(self._triangle, self.factor, rng)
        self._width, self.n_steps = self.factor.shape[1] + params.spare_vectors, 0
        self._costs, self._t, self._p, self._b = np.zeros((4, self._triangle.n_entries), real)
        least_weights = np.minimum(part.weights, np.median(part.weights))
        self._least_active = np.maximum(
            0.1 * len(self.pi) / n_clusters * least_weights, 2 * part.weights
        )
        self._triangle.for_each(lambda panel: self._begin(panel, start.slack))
        first, second = np.sort(part.conflicts, axis=1).T
        self._costs[self._triangle.offsets[second] + first] = _FORBIDDING
        self._rebuild()
        self.estimate()

    @property
    def work_per_step(self) -> float:
        """In the units of exact pricing's work, which are about nanoseconds."""
        size, width = self._subspace.basis.shape
        return 3e5 + size**2 * (2 + width / 12) + 0.5 * width**3 + 8 * len(self._rows.places)

    def step(self) -> None:
        triangle, params, roots = self._triangle, self.params, self._roots
        triangle.for_each(lambda panel: self._combine(panel, 2))
        self._project_on_spectraplex()

        def move(panel: Panel, sums: Reals) -> None:
            x, p, t = panel.of(self._b), panel.of(self._p), panel.of(self._t)
            np.matmul(self.factor[panel.first : panel.stop], self.factor[: panel.stop].T, out=x)
            _move(p, t, x, params.relaxation)
            _sum_rows(p, roots, sums[0], sums[1])

        def measure(panel: Panel, sums: Reals) -> None:
            _sum_rows(panel.of(self._p), roots, sums[0], sums[1])

        like = np.array([roots, roots])
        self._project_on_rows(*triangle.accumulate(move, like))
        sweep(self._p, self._rows, self._mu, params.cut_relaxation)
        self._project_on_rows(*triangle.accumulate(measure, like))
        sweep(self._p, self._rows, self._mu, params.cut_relaxation)
        self.n_steps += 1

    def add_cuts(self, threshold: float) -> None:
        """Drop the cuts that are slack, and add some that X violates."""
        found = separate(
            self.factor / self._roots[:, None], threshold, self.params, self._rng, self._workers
        )
        cuts = np.concatenate([self._cuts[self._mu > 0], found])
        mu = np.append(self._mu[self._mu > 0], np.zeros(len(found), self._mu.dtype))
        # Cuts of one size are swept together, so that the processor predicts their loops.
        keys = (cuts >= 0).sum(axis=1, dtype=np.uint16) * np.uint16(len(self.pi)) + cuts[:, 0].view(
            np.uint16
        )
        order = np.argsort(keys, kind="stable")
        self._cuts, self._mu = cuts[order], mu[order]
        self._rebuild()

    def estimate(self) -> tuple[Floats, float]:
        """A π and a σ that are probably feasible, which `multipliers` goes with.

        The K least eigenvalues of S seldom agree before the end. Since Z ⪯ I follows from Z ≥ 0 and
        the rows, adding E ⪰ 0 to S costs only its diagonal from π. So they are all raised to the
        greatest of them, and the bound has their sum in place of K times the least.
        """
        self._triangle.for_each(lambda panel: self._combine(panel, 1))
        values, vectors = self._subspace.refine(self._b, self.n_clusters, self.params.lanczos_depth)
        values = np.maximum(values, 0) * self._rho
        self._lift = vectors * np.sqrt(values - values[-1]).astype(vectors.dtype)
        return np.maximum(self.pi - np.square(self._lift).sum(axis=1), 0), float(values[-1])

    def multipliers(self) -> Multipliers:
        """Those of the last `estimate`, whose σ is still to be filled in."""
        rows = []
        for panel in self._triangle.panels:
            block = panel.of(self._b) * -self._rho
            block[:, panel.first :][np.diag_indices(len(block))] *= 2
            block += self._lift[panel.first : panel.stop] @ self._lift[: panel.stop].T
            rows.append(block[np.tri(*block.shape, panel.first, dtype=np.bool_)])
        used = self._mu > 0
        return Multipliers(
            self.part.points,
            0.0,
            np.concatenate(rows),
            self._cuts[used],
            self._mu[used] * self._rho,
        )

    def _begin(self, panel: Panel, slack: Floats | None) -> None:
        """Fill in C/ρ and T. Without a known S, take one that is complementary to Z."""
        rows, part = slice(panel.first, panel.stop), self.part
        roots, radii = np.sqrt(part.weights), (self.pi - part.inner_costs) / part.weights
        halves = roots[rows, None] * roots[: panel.stop] / (2 * self._rho)
        costs = np.minimum(halves * part.squared_distances(rows), _FORBIDDING)
        z = self.factor[rows] @ self.factor[: panel.stop].T
        if slack is None:
            reduced = costs - halves * (radii[rows, None] + radii[: panel.stop])
            panel.of(self._t)[:] = z + np.where(z > 0, reduced, np.minimum(reduced, 0))
        else:
            panel.of(self._t)[:] = z + slack[rows, : panel.stop] / self._rho
        panel.of(self._costs)[:] = costs

    def _rebuild(self) -> None:
        """Compute P afresh, since rounding errors build up in it."""
        self._rows = cut_rows(self._cuts, self._triangle.offsets, self._roots)
        np.subtract(self._t, self._costs, out=self._p)
        subtract_cuts(self._p, self._rows, self._mu)
        self._add_to_prizes(self.pi - self.part.inner_costs)

    def _combine(self, panel: Panel, times: int) -> None:
        _combine(panel.of(self._p), panel.of(self._t), times, panel.of(self._b))

    def _project_on_spectraplex(self) -> None:
        params = self.params
        values, vectors = self._subspace.update(self._b, self._width)
        level = max(
            ((np.cumsum(values) - self.n_clusters) / np.arange(1, len(values) + 1)).max(), 0
        )
        rank = int((values > level).sum())
        self.factor = vectors[:, :rank] * np.sqrt(values[:rank] - level).astype(vectors.dtype)
        # The rank may dip for a few steps, and vectors that are dropped take long to find again.
        n_near = max(int((values > (1 - params.nearness) * level).sum()), self.n_clusters)
        wanted = int(n_near * (1 + params.spare_share)) + params.spare_vectors
        self._width = max(wanted, self._width - (self.n_steps % 2))

    def _project_on_rows(self, sums: Reals, active_weights: Reals) -> None:
        """A damped Newton step on π, in which X stands in for the pattern of Z's positive entries."""
        weights, costs, roots = self.part.weights, self.part.outlier_costs, self._roots
        slopes = np.maximum(active_weights, self._least_active) / (2 * self._rho * weights)
        slopes /= self.params.row_step
        wanted = self.pi + (1 - sums / roots) / slopes
        moves = ((self._capped(wanted) - self.pi) / roots).astype(roots.dtype)
        wanted -= self.params.row_step / 2 * roots * (self.factor @ (self.factor.T @ moves))
        if self._budget is not None:
            self.lam = _price_budget(wanted, slopes, costs, self._budget, self.lam)
        before, self.pi = self.pi, self._capped(wanted)
        self._add_to_prizes(self.pi - before)

    def _capped(self, pi: Floats) -> Floats:
        costs = self.part.outlier_costs
        return np.where(costs < 0, pi, np.minimum(pi, self.lam * costs)).clip(min=0)

    def _add_to_prizes(self, changes: Floats) -> None:
        shifts = (changes / (2 * self._rho * self._roots)).astype(self._roots.dtype)
        self._triangle.for_each(lambda panel: _shift(panel.of(self._p), shifts, self._roots))


# Each of these takes a panel, whose last row ends on the diagonal.


@vectorised
def _combine(p: Reals, t: Reals, times: int, lower: Reals) -> None:
    """Make L such that L + Lᵀ is `times` Z less T."""
    zero, factor = p.dtype.type(0), p.dtype.type(times)
    for row in range(len(p)):
        i = p.shape[1] - len(p) + row
        p_row, t_row, out = p[row], t[row], lower[row]
        for j in range(i + 1):
            out[j] = factor * (p_row[j] if p_row[j] > zero else zero) - t_row[j]
        out[i] /= 2
        for j in range(i + 1, len(out)):
            out[j] = zero


@vectorised
def _move(p: Reals, t: Reals, x: Reals, relaxation: float) -> None:
    zero, alpha = p.dtype.type(0), p.dtype.type(relaxation)
    for row in range(len(p)):
        p_row, t_row, x_row = p[row], t[row], x[row]
        for j in range(p.shape[1] - len(p) + row + 1):
            change = alpha * (x_row[j] - (p_row[j] if p_row[j] > zero else zero))
            t_row[j] += change
            p_row[j] += change


@vectorised
def _shift(p: Reals, shifts: Reals, roots: Reals) -> None:
    for row in range(len(p)):
        i = p.shape[1] - len(p) + row
        p_row, shift, root = p[row], shifts[i], roots[i]
        for j in range(i + 1):
            p_row[j] += shift * roots[j] + root * shifts[j]


@vectorised
def _sum_rows(p: Reals, roots: Reals, sums: Reals, active_weights: Reals) -> None:
    """Add to Z√w, and to the weight of the items at which each row of Z is positive."""
    zero = p.dtype.type(0)
    for row in range(len(p)):
        i = p.shape[1] - len(p) + row
        p_row, root, total, active = p[row], roots[i], zero, zero
        weight = root * root
        for j in range(i):
            is_active = p_row[j] > zero
            z = p_row[j] if is_active else zero
            total += z * roots[j]
            sums[j] += z * root
            active += roots[j] * roots[j] if is_active else zero
            active_weights[j] += weight if is_active else zero
        sums[i] += total + max(p_row[i], zero) * root
        active_weights[i] += active + 2 * weight


@kernel
def _price_budget(
    wanted: Floats, slopes: Floats, costs: Floats, budget: float, lam: float
) -> float:
    """The λ at which the y = slope·(wanted − λm)⁺ spend the budget, by Newton's method."""
    for attempt in range(50):
        excess, slope = -budget, 0.0
        for i in range(len(wanted)):
            y = (wanted[i] - lam * costs[i]) * slopes[i]
            if y > 0 and costs[i] > 0:
                excess, slope = excess + costs[i] * y, slope + costs[i] ** 2 * slopes[i]
        if (abs(excess) <= 1e-9 * budget + 1e-12 and (slope > 0 or attempt > 0)) or (
            lam == 0 and excess <= 0
        ):
            break
        lam = max(lam + excess / slope, 0.0) if slope > 0 else 0.0
    return lam
