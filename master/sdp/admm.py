"""ADMM for the SDP of one part, between the spectraplex and the polyhedron.

In its Douglas–Rachford form, a step is

    Z ← the projection of T − C/ρ on the polyhedron: Z ≥ 0, the rows and the cuts
    X ← the projection of 2Z − T on the spectraplex: X ⪰ 0 and trace X ≤ K
    T ← T + α(X − Z).

Z is the positive part of P = T − (C − the terms of π and μ)/ρ. The dual slack is S = ρ(T − Z), and
the bound is about Σπ − Mλ plus the K least eigenvalues of S. Nothing here proves anything.
"""

from typing import NamedTuple

import numpy as np

from master.node import Multipliers
from master.params import SdpParams
from master.sdp.cuts import Cuts, cut_rows, separate, size_cuts, subtract_cuts
from master.sdp.polyhedron import Rows, add_to_prizes, project, sum_rows
from master.sdp.proof import Part
from master.sdp.symmetric import Reals, Subspace, Triangle, panel_of
from pricing.execution import Workers
from pricing.kernels import Floats, Ints, vectorised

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
        typical = 0.1 * np.minimum(part.weights, np.median(part.weights))
        typical *= len(start.pi) / n_clusters
        roots: Reals = np.sqrt(part.weights).astype(real)
        amount = -1.0 if budget.amount is None else max(budget.amount, 0.0)
        heavy = np.flatnonzero(part.weights > 10 * max(typical.max(), np.median(part.weights)))
        # With a least size the rows and the trace are equalities, so π and σ are free.
        self._floor = -np.inf if part.least else 0.0
        self._rows = Rows(
            roots,
            part.outlier_costs,
            amount,
            typical,
            heavy,
            self._rho,
            params.row_step,
            self._floor,
        )
        self.factor: Reals = np.ascontiguousarray(start.factor, dtype=real)
        self.pi, self._lam, self._cuts = start.pi.copy(), budget.lam, start.cuts
        self._mu: Reals = (start.mu / self._rho).astype(real)
        self._subspace = Subspace(self._triangle, np.linalg.qr(self.factor).Q.copy(), rng)
        self._width, self.n_steps = self.factor.shape[1] + params.spare_vectors, 0

        matrices: Reals = np.zeros((4, self._triangle.n_entries), real)
        self._costs, self._t, self._p, self._b = matrices
        for panel in self._triangle.panels:
            self._begin(panel, start.slack)
        first, second = np.sort(part.conflicts, axis=1).T
        self._costs[self._triangle.offsets[second] + first] = _FORBIDDING
        self._rebuild()
        self.estimate()

    @property
    def work_per_step(self) -> float:
        """In the units of exact pricing's work, which are about nanoseconds."""
        size, width = self._subspace.basis.shape
        return 3e5 + size**2 * (2 + width / 12) + 0.5 * width**3 + 8 * len(self._cut_rows.places)

    def step(self) -> None:
        triangle, params, p, rows = self._triangle, self.params, self._p, self._rows
        _combine(triangle.panels, p, self._t, 2, self._b)
        self._project_on_spectraplex()
        sums = triangle.total(_move, p, self._t, self.factor, params.relaxation, rows.roots)
        cuts = self._cut_rows, self._mu, params.cut_relaxation
        self._lam = project(
            triangle.panels, triangle.offsets, p, sums, self.factor, rows, self.pi, self._lam, *cuts
        )
        self.n_steps += 1

    def add_cuts(self, threshold: float, effort: float) -> None:
        """Drop the cuts that are slack, and add some that X violates."""
        factor = self.factor / self._rows.roots[:, None]
        found = separate(factor, threshold, effort, self.params, self._rng, self._workers)
        found = np.concatenate([found, size_cuts(factor, self.part, self._cuts[self._mu > 0])])
        cuts = np.concatenate([self._cuts[self._mu > 0], found])
        mu = np.append(self._mu[self._mu > 0], np.zeros(len(found), self._mu.dtype))
        # Cuts of one size are swept together, so that the processor predicts their loops.
        sizes = (cuts >= 0).sum(axis=1, dtype=np.uint16)
        order = np.argsort(sizes * len(self.pi) + cuts[:, 0].view(np.uint16), kind="stable")
        self._cuts, self._mu = cuts[order], mu[order]
        self._rebuild()

    def estimate(self) -> tuple[Floats, float]:
        """A π and a σ that are probably feasible, which `multipliers` goes with.

        The K least eigenvalues of S seldom agree before the end. Since Z ⪯ I follows from Z ≥ 0 and
        the rows, adding E ⪰ 0 to S costs only its diagonal from π. So they are all raised to the
        greatest of them, and the bound has their sum in place of K times the least.
        """
        _combine(self._triangle.panels, self._p, self._t, 1, self._b)
        values, vectors = self._subspace.refine(self._b, self.n_clusters, self.params.lanczos_depth)
        values = np.maximum(values, self._floor) * self._rho
        self._lift = vectors * np.sqrt(values - values[-1]).astype(vectors.dtype)
        return np.maximum(self.pi - np.square(self._lift).sum(axis=1), self._floor), float(
            values[-1]
        )

    def multipliers(self) -> Multipliers:
        """Those of the last `estimate`, whose σ is still to be filled in."""
        rows = []
        for panel in self._triangle.panels:
            first, stop, _ = panel
            block = panel_of(self._b, panel) * -self._rho
            block[:, first:][np.diag_indices(len(block))] *= 2
            block += self._lift[first:stop] @ self._lift[:stop].T
            rows.append(block[np.arange(stop) <= np.arange(first, stop)[:, None]])
        used = self._mu > 0
        cuts, mu = self._cuts[used], self._mu[used] * self._rho
        return Multipliers(self.part.points, 0.0, np.concatenate(rows), cuts, mu)

    def _begin(self, panel: Ints, slack: Floats | None) -> None:
        """Fill in C/ρ and T. Without a known S, take one that is complementary to Z."""
        rows, part = slice(*panel[:2]), self.part
        roots, radii = np.sqrt(part.weights), (self.pi - part.inner_costs) / part.weights
        halves = roots[rows, None] * roots[: rows.stop] / (2 * self._rho)
        costs = np.minimum(halves * part.squared_distances(rows), _FORBIDDING)
        z = self.factor[rows] @ self.factor[: rows.stop].T
        if slack is None:
            reduced = costs - halves * (radii[rows, None] + radii[: rows.stop])
            panel_of(self._t, panel)[:] = z + np.where(z > 0, reduced, np.minimum(reduced, 0))
        else:
            panel_of(self._t, panel)[:] = z + slack[rows, : rows.stop] / self._rho
        panel_of(self._costs, panel)[:] = costs

    def _rebuild(self) -> None:
        """Compute P afresh, since rounding errors build up in it."""
        self._cut_rows = cut_rows(self._cuts, self._triangle.offsets, self._rows.roots, self.part)
        np.subtract(self._t, self._costs, out=self._p)
        subtract_cuts(self._p, self._cut_rows, self._mu)
        add_to_prizes(self._triangle.panels, self._p, self._rows, self.pi - self.part.inner_costs)

    def _project_on_spectraplex(self) -> None:
        params = self.params
        values, vectors = self._subspace.update(self._b, self._width)
        self.factor, level = _shrink(values, vectors, self.n_clusters, self._floor)
        # The rank may dip for a few steps, and vectors that are dropped take long to find again.
        n_near = max(int((values > level - params.nearness * abs(level)).sum()), self.n_clusters)
        wanted = int(n_near * (1 + params.spare_share)) + params.spare_vectors
        self._width = max(wanted, self._width - self.n_steps % 2)


@vectorised
def _shrink(values: Floats, vectors: Reals, trace: int, floor: float) -> tuple[Reals, float]:
    """Lower the eigenvalues by a level to fit the trace. Returns X's factor, and the level."""
    level, total = floor, 0.0
    for count in range(len(values)):
        total += values[count]
        level = max(level, (total - trace) / (count + 1))
    rank = 1
    while rank < len(values) and values[rank] > level:
        rank += 1
    factor, scales = np.empty((len(vectors), rank), vectors.dtype), np.empty(rank, vectors.dtype)
    for column in range(rank):
        scales[column] = max(values[column] - level, 0.0) ** 0.5
    for row in range(len(vectors)):
        for column in range(rank):
            factor[row, column] = vectors[row, column] * scales[column]
    return factor, level


@vectorised
def _combine(panels: Ints, p: Reals, t: Reals, times: int, lower: Reals) -> None:
    """Make L such that L + Lᵀ is `times` Z less T."""
    zero, factor = p.dtype.type(0), p.dtype.type(times)
    for panel in panels:
        p_rows, t_rows, out_rows = panel_of(p, panel), panel_of(t, panel), panel_of(lower, panel)
        for row in range(len(p_rows)):
            i, p_row, t_row, out = panel[0] + row, p_rows[row], t_rows[row], out_rows[row]
            for j in range(i + 1):
                out[j] = factor * (p_row[j] if p_row[j] > zero else zero) - t_row[j]
            out[i] /= 2
            for j in range(i + 1, len(out)):
                out[j] = zero


@vectorised
def _move(
    panels: Ints, p: Reals, t: Reals, factor: Reals, relaxation: float, roots: Reals
) -> Reals:
    """Add α(X − Z) to T, and so to P. Returns the panels' share of `sum_rows`."""
    zero, alpha = p.dtype.type(0), p.dtype.type(relaxation)
    sums = np.zeros((2, len(roots)), p.dtype)
    for panel in panels:
        x = np.dot(factor[panel[0] : panel[1]], factor[: panel[1]].T)
        p_rows, t_rows = panel_of(p, panel), panel_of(t, panel)
        for row in range(len(x)):
            p_row, t_row, x_row = p_rows[row], t_rows[row], x[row]
            for j in range(panel[0] + row + 1):
                change = alpha * (x_row[j] - (p_row[j] if p_row[j] > zero else zero))
                t_row[j] += change
                p_row[j] += change
        sum_rows(p_rows, roots, sums)
    return sums
