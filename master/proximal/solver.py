"""The fast master: a proximal method over a pool of centres.

A centre stands for every cluster around it, so a few dozen of them describe the duals as well as
many thousand columns would. Each round moves π on a smooth model (`smoothed`), takes the
model's z and y as the new proximal point, and narrows the smoothing as the bound closes.

The constants assume costs of about 1 per point.
"""

import math
from copy import copy

import numpy as np

from master.interface import Fractional
from master.node import Node
from master.params import ProximalParams
from master.proximal.pool import Pool
from master.proximal.primal import assign_to_centres
from master.proximal.smoothed import (
    Maximisers,
    Smoothed,
    find_neighbours,
    lagrangian_cost,
    minimise,
)
from master.restricted import WarmStart
from pricing.blocks import block_maxima
from pricing.execution import Deadline
from pricing.kernels import WORK_PER_CALL, Floats
from pricing.subproblem import Priced


class ProximalMaster:
    """A `Master` whose rounds are cheap at any cluster size, down to a gap of about 1e-6."""

    def __init__(self, node: Node, start: WarmStart, params: ProximalParams) -> None:
        self._node, self._params = node, params
        self._pi, self._nu = start.duals_for(node)
        columns, z = start.columns_for(node, node.items.conflicts.items)
        self._pool = Pool(node, columns, z)
        if start.spares is not None:
            self._pool.extend(start.spares, self._pi - node.items.inner_costs)
        self._slacks = np.maximum(node.regions.limits - z @ node.regions.rows(columns.centres), 0)
        self._y = start.uncovered[node.items.a_point] * node.droppable
        self._sigma_lambda = np.zeros(2)
        self._mu, self._boost = self._width_for(start.gap), 1.0
        self._z_moved = self._pool_excess = 0.0
        self._estimated_bounds: list[float] = []
        self._value, self._tries_start = math.inf, start.y is not None

    def solve(self, deadline: Deadline) -> tuple[Floats, Floats]:
        if self._tries_start:  # duals from a coarser problem are often good enough as they are
            return self._pi, self._nu
        # Rounds that no longer raise the estimated bound are too short to solve their model.
        idle_rounds = np.argmax(self._estimated_bounds[::-1]) if self._estimated_bounds else 0
        n_steps = self._params.steps_per_round * int(min(1 + idle_rounds // 4, 4))
        self._step(self._model(), n_steps, deadline)
        return self._pi, self._nu

    def least_value(self, enough: float, deadline: Deadline) -> float:
        """A round leaves items slightly uncovered, which is costly. Long, loose ones mend that."""
        own, value, params = copy(self), math.inf, self._params
        own._pool, own._sigma_lambda = copy(self._pool), self._sigma_lambda.copy()
        own._mu, own._boost = max(self._mu, params.width_to_settle), 2.0
        for _ in range(params.rounds_to_settle):
            model = own._model()
            own._step(
                model._replace(stiffness=model.stiffness / 20), params.steps_to_settle, deadline
            )
            if deadline.expired() or (value := min(value, own.solution().value)) <= enough:
                break
        return value

    def _step(self, model: Smoothed, n_steps: int, deadline: Deadline) -> None:
        """Minimise the model, and make its maximisers the new proximal point."""
        pool = self._pool
        z, y, slacks = pool.z.copy(), self._y.copy(), self._slacks.copy()
        found = Maximisers(z, y, slacks, np.zeros(len(z)), self._sigma_lambda)
        duals = np.append(self._pi, self._nu / model.nu_unit)
        work_per_step = len(model.neighbours.costs) // 2 + 10 * len(self._pi)
        batch = min(max(5 * WORK_PER_CALL // work_per_step, 3), n_steps)
        for _ in range(n_steps // batch):
            if deadline.expired():
                break
            minimise(model, duals, found, batch)
        moves = np.abs(found.z - pool.z)
        self._z_moved = max(moves.max(initial=0), moves.sum() / self._node.n_clusters)
        self._pool_excess = found.profits.max(initial=0) - self._sigma
        pool.z, self._y, self._slacks = z, y, slacks
        self._pi, self._nu = duals[: len(y)], duals[len(y) :] * model.nu_unit
        overrun = z @ model.rows + slacks - model.limits
        self._value = lagrangian_cost(model, self._pi, found) + float(overrun @ self._nu)

    def solution(self) -> Fractional:
        pool, used = self._pool, self._pool.z > 0
        centres, allowed, z = pool.centres[used], pool.allowed[used], pool.z[used]
        return assign_to_centres(self._node, centres, allowed, z, self._pi, self._nu)

    def estimate(self) -> float:
        return self._value

    def centres(self) -> tuple[Floats, Floats]:
        return self._pool.centres[self._pool.z > 0], self._pool.centres[self._pool.z == 0]

    def is_optimal(self, priced: Priced) -> bool:
        return False

    def add(self, priced: Priced, estimated_bound: float) -> int:
        if self._tries_start:
            self._tries_start = False
            self._pool.extend(priced.centres[: 2 * self._node.n_clusters], priced.subproblem.prizes)
            return 0
        self._estimated_bounds.append(estimated_bound)
        excess = max(-priced.best - self._sigma, 0.0)  # of the best centre over those in use
        needed = self._width_for(self._node.n_clusters * excess)
        self._mu = min(max(needed, 0.7 * self._mu), 1.3 * self._mu)

        # If the pool holds the better centres but z moves to them slowly, lengthen its step.
        is_slow = self._z_moved < 0.3 and self._pool_excess > 0.3 * excess
        self._boost = min(
            max(self._boost * (1.5 if is_slow else 0.8), 1), self._params.greatest_boost
        )

        gap_per_item = max(self._value - max(self._estimated_bounds[-5:]), 0) / len(self._pi)
        self._pool.thin(0.1 * min(gap_per_item, self._mu), self._params.most_idle_rounds)
        promising = priced.centres[-priced.reduced_costs > self._sigma - 4 * excess]
        promising = promising[: 4 * self._node.n_clusters + 10]
        self._pool.extend(promising, priced.subproblem.prizes)
        return len(promising)

    @property
    def is_stalled(self) -> bool:
        window = self._params.stall_window
        if len(self._estimated_bounds) < 3 * window:
            return False
        before, now = np.median(np.reshape(self._estimated_bounds[-2 * window :], (2, -1)), axis=1)
        return not now - before > 0.1 * abs(self._value - now)

    @property
    def _sigma(self) -> float:
        return self._sigma_lambda[0]

    def _model(self) -> Smoothed:
        node, items, pool = self._node, self._node.items, self._pool
        ceilings = 1.25 * np.maximum(self._pi, 0) + 0.5 + self._mu
        neighbours = find_neighbours(
            items.blocks,
            block_maxima(ceilings / items.weights),
            items.weights,
            items.inner_costs,
            ceilings,
            pool.centres,
            items.conflicts.items,
            pool.allowed,
        )
        return Smoothed(
            neighbours,
            ceilings,
            pi_old=self._pi,
            stiffness=0.006 / self._mu,
            z_old=pool.z,
            y_old=self._y,
            y_limits=node.droppable.astype(np.float64),
            outlier_costs=node.outlier_costs,
            budget=node.budget,
            n_clusters=float(node.n_clusters),
            rows=node.regions.rows(pool.centres),
            limits=node.regions.limits,
            slacks_old=self._slacks,
            nu_ceilings=1.4 * np.maximum(self._nu, 0) + len(items) / node.n_clusters,
            nu_unit=math.sqrt(len(items) / node.n_clusters),
            rho=10 * self._boost * node.n_clusters / len(items.of_point),
            mu=self._mu,
        )

    def _width_for(self, gap: float) -> float:
        """Smoothing over a width μ costs the bound about μ²/4 a point."""
        return min(
            max(2 * math.sqrt(max(gap, 0) / len(self._pi)), self._params.narrowest),
            self._params.widest,
        )
