"""The fast master: a proximal method over a pool of centres.

A centre stands for every cluster around it, so a few dozen of them describe the duals as well as
many thousand columns would. Each round moves π on a smooth model (`master.smoothed`), takes the
model's z and y as the new proximal point, and narrows the smoothing as the bound closes.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from master.node import Node
from master.primal import assign_to_centres
from master.protocol import Fractional, Start
from master.smoothed import Maximisers, Smoothed, find_neighbours, minimise
from pricing.conflicts import resolve_conflicts
from pricing.deadline import Deadline
from pricing.kernels import WORK_PER_CALL, Bools, Floats, Ints, kernel, squared_distance
from pricing.protocol import Columns, Priced

# Costs are normalised to about 1 per point, which gives these constants their meaning.
T = dict(steps=40, rho=3.0, idle=8, mu0=0.5, mumin=1e-3, shrink=0.9, muc=2.0, ceil=1.0, window=12, prom=0.2, merge=0.1, stall=0.1)


class ProximalMaster:
    """A `Master` whose rounds are cheap at any cluster size, to a gap of about 1e-5."""

    def __init__(self, node: Node, start: Start) -> None:
        self._node = node
        self._by_axis = np.ascontiguousarray(node.items.positions.T)
        self._pi, columns, self._z = start.restricted_to(node.items)
        self._centres, self._allowed = columns.centres, self._options_for(columns)
        self._idle = np.zeros(len(columns))
        self._y = np.clip(1 - self._z @ columns.members, 0, node.droppable)
        self._prices = np.zeros(2)
        self._mu = self._width_for(start.gap)
        self._hopes: list[float] = []
        self._excess, self._value = math.inf, math.inf

    def solve(self, deadline: Deadline) -> Floats:
        node, items = self._node, self._node.items
        ceilings = (1 + T["ceil"]) * np.maximum(self._pi, 0) + 2 * T["ceil"] + self._mu
        neighbours = find_neighbours(
            self._by_axis,
            items.weights,
            items.inner_costs,
            ceilings,
            self._centres,
            items.conflicts.items,
            self._allowed,
        )
        model = Smoothed(
            neighbours,
            ceilings,
            z_old=self._z,
            y_old=self._y,
            y_limits=1.0 * node.droppable,
            outlier_costs=node.outlier_costs,
            budget=node.budget,
            n_clusters=float(node.n_clusters),
            rho=T["rho"] * node.n_clusters / len(items.of_point),
            mu=self._mu,
        )
        self._z, self._y = self._z.copy(), self._y.copy()
        found = Maximisers(self._z, self._y, np.zeros(len(self._z)), self._prices)
        work_per_step = int(neighbours.starts[-1]) + 10 * len(items)
        batch = min(max(5 * WORK_PER_CALL // work_per_step, 4), T["steps"])
        for _ in range(T["steps"] // batch):
            minimise(model, self._pi, found, batch)
            if deadline.expired():
                break
        self._sizes = np.diff(neighbours.starts)
        return self._pi

    def solution(self) -> Fractional:
        used = self._z > 0
        centres, allowed = self._centres[used], self._allowed[used]
        solution = assign_to_centres(self._node, centres, allowed, self._z[used], self._pi)
        self._value = solution.value
        return solution

    def starts(self) -> Floats:
        return self._centres[self._z > 0]

    def is_optimal(self, priced: Priced) -> bool:
        return False

    def add(self, priced: Priced, hoped: float) -> None:
        sigma = self._prices[0]
        excess = max(-priced.best - sigma, 0.0)
        self._mu = max(min(self._mu, self._width_for(self._node.n_clusters * excess)), T["shrink"] * self._mu)
        self._hopes.append(hoped)

        self._idle = np.where(self._z > 0, 0, self._idle + 1)
        gap = max(self._value - max(self._hopes[-5:]), 0) if self._value < math.inf else 0
        stays = (self._idle < T["idle"]) & self._merge(T["merge"] * min(gap / len(self._pi), self._mu))
        new = priced.columns[-priced.values > sigma - T["prom"] * excess]
        zeros = np.zeros(len(new))
        self._centres = np.concatenate([self._centres[stays], new.centres])
        self._allowed = np.concatenate([self._allowed[stays], self._options_for(new)])
        self._z, self._idle = np.append(self._z[stays], zeros), np.append(self._idle[stays], zeros)

    @property
    def is_stalled(self) -> bool:
        window = T["window"]
        if len(self._hopes) < 3 * window:
            return False
        before, now = np.median(np.reshape(self._hopes[-2 * window :], (2, window)), axis=1)
        return bool(now - before <= T["stall"] * abs(self._value - now))

    def _merge(self, radius: float) -> Bools:
        average = self._node.items.sites is None
        radius = radius / np.median(self._node.items.weights) if average else 0.0
        order = np.argsort(-self._z, kind="stable")
        return merge_centres(self._centres, self._allowed, self._z, order, radius)

    def _width_for(self, gap: float) -> float:
        """Smoothing over a width μ costs the bound about μ² a point."""
        return min(max(T["muc"] * math.sqrt(max(gap, 0) / len(self._pi)), T["mumin"]), T["mu0"])

    def _options_for(self, columns: Columns) -> Bools:
        """For each column, the items in conflict that its centre may take: its own, and more."""
        items = self._node.items
        involved = items.conflicts.items
        if not len(involved):
            return np.zeros((len(columns), 0), dtype=np.bool_)
        nearness = 1 / (1 + cdist(columns.centres, items.positions[involved], "sqeuclidean"))
        appeal = columns.members * float(len(involved))
        appeal[:, involved] += nearness
        for row in appeal:
            resolve_conflicts(items.conflicts, row)
        return np.ascontiguousarray(appeal[:, involved] > 0)


@kernel
def merge_centres(centres: Floats, allowed: Bools, z: Floats, order: Ints, radius: float) -> Bools:
    """Fold each centre into an earlier like one within the squared `radius`; return those left."""
    stays = np.zeros(len(z), np.bool_)
    leaders, n_leaders = np.empty(len(z), np.int64), 0
    for j in order:
        stays[j] = True
        for leader in leaders[:n_leaders]:
            alike = squared_distance(centres, j, centres, leader) <= radius
            for slot in range(allowed.shape[1] if alike else 0):
                alike &= allowed[j, slot] == allowed[leader, slot]
            if alike:
                z[leader] += z[j]
                share = z[j] / z[leader] if z[j] > 0 else 0.0
                for axis in range(centres.shape[1]):
                    centres[leader, axis] += share * (centres[j, axis] - centres[leader, axis])
                stays[j] = False
                break
        leaders[n_leaders] = j
        n_leaders += stays[j]
    return stays
