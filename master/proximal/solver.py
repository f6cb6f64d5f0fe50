"""The fast master: a proximal method over a pool of centres.

A centre stands for every cluster around it, so a few dozen of them describe the duals as well as
many thousand columns would.
"""

import math
from copy import copy

import numpy as np

from master.interface import Fractional
from master.node import Node
from master.params import ProximalParams
from master.proximal.pool import Pool
from master.proximal.primal import assign_to_centres
from master.proximal.sizes import SizedCentres, shares, sized_centres
from master.proximal.smoothed import Neighbours, find_neighbours
from master.proximal.step import ProximalStep
from master.restricted import WarmStart
from pricing.blocks import block_maxima
from pricing.execution import Deadline
from pricing.kernels import WORK_PER_CALL, Bools, Floats
from pricing.subproblem import Priced


class ProximalMaster:
    """A `Master` whose rounds are cheap at any cluster size, down to a gap of about 1e-6."""

    def __init__(self, node: Node, start: WarmStart, params: ProximalParams) -> None:
        self._node, self._params = node, params
        pi, nu = start.duals_for(node)
        columns, z = start.columns_for(node, node.items.conflicts.items)
        self._pool = Pool(node, columns, z)
        if start.spares is not None:
            self._pool.extend(start.spares, pi - node.items.inner_costs)
        y = start.uncovered[node.items.a_point]
        self._state = ProximalStep(node, pi, nu, y, start.gap, params)
        counts = z @ node.regions.rows(columns.centres)
        self._state.slacks = np.maximum(node.regions.limits - counts, 0)
        self._tries_start, rules = start.y is not None, node.items.rules
        has_sizes = rules is not None and (rules.least > 0 or rules.most < rules.sizes.sum())
        self._is_sized = has_sizes or node.items.metric is not None

    def solve(self, deadline: Deadline) -> tuple[Floats, Floats]:
        if not self._tries_start:  # duals from a coarser problem are often good enough as they are
            self._step(deadline)
        return self._state.pi, self._state.nu

    def least_value(self, enough: float, deadline: Deadline) -> float:
        """A round leaves items slightly uncovered, which is costly. Long, loose ones mend that."""
        own, value, params = copy(self), math.inf, self._params
        own._pool, own._state = copy(self._pool), (state := copy(self._state))
        state.mu, state.boost = max(state.mu, params.width_to_settle), 2.0
        state.stiffness /= 20
        for _ in range(params.rounds_to_settle):
            own._step(deadline, params.steps_to_settle)
            if deadline.expired() or (value := min(value, own.solution().value)) <= enough:
                break
        return value

    def _step(self, deadline: Deadline, n_steps: int | None = None) -> None:
        pool, rows = self._pool, self._node.regions.rows(self._pool.centres)
        pool.z = self._state.step(self._costs(), pool.z, deadline, rows=rows, n_steps=n_steps)

    def _costs(self) -> Neighbours | SizedCentres:
        items, pool, ceilings = self._node.items, self._pool, self._state.ceilings
        if self._is_sized:
            return sized_centres(items, pool.centres, pool.allowed)
        return find_neighbours(
            items.blocks,
            block_maxima(ceilings / items.weights),
            items.weights,
            items.inner_costs,
            ceilings,
            pool.centres,
            items.conflicts.items,
            pool.allowed,
        )

    def solution(self) -> Fractional:
        pool, used = self._pool, self._pool.z > 0
        centres, allowed, z = pool.centres[used], pool.allowed[used], pool.z[used]
        node, pi, y, mu = self._node, self._state.pi, self._state.y, self._state.mu
        if not self._is_sized:
            return assign_to_centres(node, centres, allowed, z, pi, self._state.nu)

        def find_members() -> Bools:
            sized = sized_centres(node.items, centres, allowed)
            return shares(sized, np.arange(len(z)), pi, mu) > 0.5

        return Fractional(centres, z, lambda: (y, math.inf), find_members)

    def estimate(self) -> float:
        return self._state.value

    def centres(self) -> tuple[Floats, Floats]:
        return self._pool.centres[self._pool.z > 0], self._pool.centres[self._pool.z == 0]

    def is_optimal(self, priced: Priced) -> bool:
        return False

    def add(self, priced: Priced, estimated_bound: float) -> int:
        state, n_clusters = self._state, self._node.n_clusters
        if self._tries_start:
            self._tries_start = False
            self._pool.extend(priced.centres[: 2 * n_clusters], priced.subproblem.prizes)
            return 0
        excess = max(-priced.best - state.sigma, 0.0)  # of the best centre over those in use
        state.adapt(excess, estimated_bound)

        gap_per_item = max(state.value - max(state.estimated_bounds[-5:]), 0) / len(state.pi)
        self._pool.thin(0.1 * min(gap_per_item, state.mu), self._params.most_idle_rounds)
        promising = priced.centres[-priced.reduced_costs > state.sigma - 4 * excess]
        promising = promising[: 4 * n_clusters + 10]
        if rules := self._node.items.rules:  # adding a centre takes a search, which sees no clock
            promising = promising[: WORK_PER_CALL // 2 // rules.node_work + 10]
        self._pool.extend(promising, priced.subproblem.prizes)
        return len(promising)

    @property
    def is_stalled(self) -> bool:
        return self._state.is_stalled
