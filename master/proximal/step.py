"""One round of the proximal method, whatever the centres are.

It moves π on a smooth model (`smoothed`), takes the model's z and y as the new proximal point, and
narrows the smoothing as the bound closes. The constants assume costs of about 1 per point.
"""

import math
from collections.abc import Iterable

import numpy as np

from master.node import Node
from master.params import ProximalParams
from master.proximal.sizes import SizedCentres, total_gain
from master.proximal.smoothed import Maximisers, Neighbours, Smoothed, lagrangian_cost, minimise
from pricing.execution import Deadline
from pricing.kernels import WORK_PER_CALL, Floats, Ints


class ProximalStep:
    """The duals, the proximal point but for z, and the model's widths.

    `gap` is a guess at how far the duals are from optimal. `value` estimates the LP's.
    """

    def __init__(
        self, node: Node, pi: Floats, nu: Floats, y: Floats, gap: float, params: ProximalParams
    ) -> None:
        self._node, self._params = node, params
        self.pi, self.nu, self.y, self.slacks = pi, nu, y * node.droppable, np.zeros(len(nu))
        self.mu, self.boost, self.stiffness = self._width_for(gap), 1.0, 0.006
        self.sigma = self._lam = self._z_moved = self._pool_excess = 0.0
        self.estimated_bounds: list[float] = []
        self.value = math.inf

    @property
    def ceilings(self) -> Floats:
        """A round keeps π below these, so costs above them need not be listed."""
        return 1.25 * np.maximum(self.pi, 0) + 0.5 + self.mu

    @property
    def is_stalled(self) -> bool:
        window = self._params.stall_window
        if len(self.estimated_bounds) < 3 * window:
            return False
        before, now = np.median(np.reshape(self.estimated_bounds[-2 * window :], (2, -1)), axis=1)
        return not now - before > 0.1 * abs(self.value - now)

    def step(
        self,
        centres: Neighbours | SizedCentres,
        z_old: Floats,
        deadline: Deadline,
        n_opened: int = 0,
        *,
        rows: Floats | None = None,
        n_steps: int | None = None,
    ) -> Floats:
        """Minimise the model, and return its z. The first `n_opened` centres have a z of 1."""
        node, size = self._node, len(self.pi)
        if isinstance(centres, Neighbours):
            neighbours, sized = centres, None
        else:
            neighbours, sized = Neighbours.none(len(z_old)), centres
        model = Smoothed(
            neighbours,
            self.ceilings,
            pi_old=self.pi,
            stiffness=self.stiffness / self.mu,
            z_old=z_old,
            n_opened=n_opened,
            y_old=self.y,
            y_limits=node.droppable.astype(np.float64),
            outlier_costs=node.outlier_costs,
            budget=node.budget,
            n_clusters=float(node.n_clusters),
            is_exactly_k=node.items.empty_cost > 0,
            rows=np.zeros((len(z_old), 0)) if rows is None else rows,
            limits=node.regions.limits,
            slacks_old=self.slacks,
            nu_ceilings=1.4 * np.maximum(self.nu, 0) + size / node.n_clusters,
            nu_unit=math.sqrt(size / node.n_clusters),
            rho=10 * self.boost * node.n_clusters / len(node.items.of_point),
            mu=self.mu,
        )
        if n_steps is None:
            # Rounds that no longer raise the estimated bound are too short to solve their model.
            idle_rounds = np.argmax(self.estimated_bounds[::-1]) if self.estimated_bounds else 0
            n_steps = self._params.steps_per_round * int(min(1 + idle_rounds // 4, 4))

        z, y, slacks = z_old.copy(), self.y.copy(), self.slacks.copy()
        found = Maximisers(z, y, slacks, np.zeros(len(z)), np.array([self.sigma, self._lam]))
        duals = np.append(self.pi, self.nu / model.nu_unit)
        work_per_step = centres.costs.size // 2 + 10 * size
        batch = min(max(5 * WORK_PER_CALL // work_per_step, 3), n_steps)
        for _ in range(n_steps // batch):
            if deadline.expired():
                break
            minimise(model, duals, found, batch, sized)

        moves, (self.sigma, self._lam) = np.abs(z - z_old), found.prices
        self._z_moved = max(moves.max(initial=0), moves.sum() / node.n_clusters)
        self._pool_excess = (
            found.profits[n_opened:].max(initial=-node.items.empty_cost) - self.sigma
        )
        self.y, self.slacks = y, slacks
        self.pi, self.nu = duals[:size], duals[size:] * model.nu_unit
        overrun = z @ model.rows + slacks - model.limits
        self.value = lagrangian_cost(model, self.pi, found) + float(overrun @ self.nu)
        if sized is not None:
            self.value -= total_gain(sized, z, self.pi, self.mu)
        return z

    def adapt(self, excess: float, estimated_bound: float) -> None:
        """Set the next round's widths, from how much more than σ the best centre gains."""
        self.estimated_bounds.append(estimated_bound)
        needed = self._width_for(self._node.n_clusters * excess)
        self.mu = min(max(needed, 0.7 * self.mu), 1.3 * self.mu)
        # If the pool holds the better centres but z moves to them slowly, lengthen its step.
        is_slow = self._z_moved < 0.3 and self._pool_excess > 0.3 * excess
        self.boost = min(
            max(self.boost * (1.5 if is_slow else 0.8), 1), self._params.greatest_boost
        )

    def _width_for(self, gap: float) -> float:
        """Smoothing over a width μ costs the bound about μ²/4 a point."""
        width = 2 * math.sqrt(max(gap, 0) / len(self.pi))
        return min(max(width, self._params.narrowest), self._params.widest)


def duals_between(costs: Iterable[Floats], weights: Floats, labels: Ints) -> Floats:
    """A first π, between the costs at the two nearest centres. `costs` has a row for each.

    An item that is alone in its cluster has a π of σ, and one more centre would save about that
    much. If K is near N, the master would take very long to raise all those together.
    """
    nearest, second = np.full((2, len(weights)), np.inf)
    for row in costs:
        nearest, second = np.minimum(nearest, row), np.clip(row, nearest, second)
    pi = nearest + 0.3 * np.minimum(second - nearest, 2 * weights / weights.mean())
    sizes, totals = np.bincount(labels + 1), np.bincount(labels + 1, nearest)
    saving = (totals / np.maximum(sizes - 1, 1))[1:].max(initial=0)
    is_alone = (labels >= 0) & (sizes[labels + 1] == 1)
    return np.where(is_alone, np.maximum(pi, saving), pi)
