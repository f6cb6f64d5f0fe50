"""Solve the LP of one node by the proximal method, over a pool of its sites."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import chain, takewhile
from typing import NamedTuple

import numpy as np

from master.interface import Context, Goal
from master.medoids.node import MedoidNode, Profits, greatest
from master.node import Prices
from master.params import MedoidParams, ProximalParams
from master.proximal.primal import spend_budget
from master.proximal.smoothed import Neighbours, list_neighbours
from master.proximal.step import ProximalStep, duals_between
from pricing.execution import ONE_THREAD, Deadline
from pricing.kernels import Floats, Ints
from pricing.metrics import Metric
from pricing.sites import BATCH, Sites


class MedoidStart(NamedTuple):
    """Where a node begins: the sites in the `pool`, their z, and how far the bound must rise."""

    pi: Floats
    y: Floats
    pool: Ints
    z: Floats
    gap: float


def first_start(
    root: MedoidNode, medoids: Ints, labels: Ints, pi: Floats | None, deadline: Deadline
) -> MedoidStart:
    """From a clustering, and perhaps the duals of a similar problem. Labels and π are by row."""
    sites, labels = root.sites, labels[root.sites.rows]
    if pi is None or pi.mean() > 1e3:  # duals on another scale would only mislead
        first, *later = sites.batches(medoids)
        in_time = chain([first], takewhile(lambda _: not deadline.expired(), later))
        costs = (row for batch in in_time for row in sites.costs(batch))
        pi = duals_between(costs, sites.weights, labels)
    else:
        pi = pi[sites.rows]
    pi, y = root.lp.cap(pi, np.zeros(0)).pi, (labels < 0).astype(np.float64)
    pool = np.unique(sites.first_copy[medoids])
    return MedoidStart(pi, y, pool, np.ones(len(pool)), math.inf)


class MedoidBounder:
    """The pool holds the sites that are in use, and the most profitable of the others."""

    def __init__(
        self,
        node: MedoidNode,
        start: MedoidStart,
        context: Context,
        params: MedoidParams,
        proximal: ProximalParams,
    ) -> None:
        self.node, self._context, self._params = node, context, params
        # Where costs tie, smoothing costs the bound a share of its width, and not of its square.
        narrowest = min(max(0.1 * context.gap, params.narrowest), proximal.narrowest)
        proximal = replace(proximal, narrowest=narrowest)
        self._master = ProximalStep(node.lp, start.pi, np.zeros(0), start.y, start.gap, proximal)
        self._z, self._idle_rounds = np.zeros((2, len(node.sites)))
        self._z[start.pool], self._pool = start.z, start.pool
        self._work_since_proof, self._costs_per_site = 0, 1
        self.restrict(node.free)

    @property
    def value(self) -> float:
        """An estimate of the LP's value."""
        return self._master.value

    @property
    def is_stalled(self) -> bool:
        return self._master.is_stalled

    def start(self, gap: float) -> MedoidStart:
        """Where the node's children begin."""
        return MedoidStart(self._master.pi, self._master.y, self._pool, self._z[self._pool], gap)

    def ranked_sites(self) -> tuple[Ints, Floats]:
        """Free sites with their z, the greatest first."""
        sites = self.node.free if self.node.is_decided else self._pool
        sites = sites[np.argsort(-self._z[sites], kind="stable")]
        return sites, self._z[sites]

    def restrict(self, free: Ints) -> None:
        """Go on with these free sites."""
        self.node = replace(self.node, free=free)
        self._pool = np.intersect1d(self._pool, free, assume_unique=True)
        self._pool = self._pool if len(self._pool) else free[: self.node.n_left]

    def rounds(self, goal: Goal) -> Iterator[Profits | None]:
        """After each round, the profits if every free site was priced."""
        context, master, statistics = self._context, self._master, self._context.statistics
        while not context.deadline.expired():
            node, used = self.node, np.append(self.node.opened, self._pool)
            with statistics.timing("master"):
                self._z[used] = master.step(
                    self._neighbours(used), self._z[used], context.deadline, len(node.opened)
                )
            if context.deadline.expired():
                return
            with statistics.timing("pricing"):
                priced, profits = self._price(node.lp.cap(master.pi, np.zeros(0)), goal)
            statistics.rounds += 1
            master.adapt(max(profits.of_free.max() - master.sigma, 0), node.duals(profits).bound)
            self._renew_pool(priced, profits.of_free)
            yield profits if len(priced) == len(node.free) else None

    def feasible_value(self) -> float:
        """The root's value at this z, with each point filled from its nearest sites."""
        (ranked, z), lp = self.ranked_sites(), self.node.lp
        ranked, z = ranked[z > 0], z[z > 0]
        if not len(z) or len(z) * len(lp.items) > self._params.most_costs_to_sort:
            return math.inf
        shares, parts, length = z * lp.n_clusters / z.sum(), [], BATCH // len(z) + 1
        for first in range(0, len(lp.items), length):
            if self._context.deadline.expired():
                return math.inf
            costs = self.node.sites.costs(ranked, slice(first, first + length)).T.copy()
            order = np.argsort(costs)
            amounts = np.diff(np.minimum(np.cumsum(shares[order], axis=1), 1), prepend=0)
            items, ranks = np.nonzero(amounts)
            parts.append((first + items, amounts[items, ranks], costs[items, order[items, ranks]]))
        items, amounts, costs = map(np.concatenate, zip(*parts, strict=True))
        return float((amounts - spend_budget(lp, items, amounts, costs)) @ costs)

    def _neighbours(self, used: Ints) -> Neighbours:
        sites, ceilings, context = self.node.sites, self._master.ceilings, self._context

        def listed(batch: Ints) -> Neighbours:
            if context.deadline.expired():
                return Neighbours.none(len(batch))
            return list_neighbours(sites.costs(batch), ceilings)

        # Two steps, since only large arrays go back to the system as soon as they are freed.
        parts = [
            Neighbours.joined(context.workers.run(listed, [(b,) for b in sites.batches(some)]))
            for some in sites.batches(used, 16 * BATCH * sites.work)
        ]
        found = Neighbours.joined(parts)
        self._costs_per_site = len(found.costs) // len(used) + 1
        return found

    def _price(self, prices: Prices, goal: Goal) -> tuple[Ints, Profits]:
        """Price all free sites if that is cheap or due, and otherwise some likely ones."""
        node, context = self.node, self._context

        def profits_of(some: Ints, floor: float = 0.0) -> Floats:
            return node.sites.profits(prices.pi, some, floor, context.deadline, context.workers)

        of_opened, floor = profits_of(node.opened), 0.0
        round_work = self._params.round_work * (len(self._pool) + 20)
        if len(node.free) > round_work:
            likely = self._likely_sites()
            known = Profits(prices, of_opened, profits_of(likely))
            estimate = node.duals(known).bound
            self._work_since_proof += round_work
            if not self._is_proof_due(estimate, goal):
                return likely, known
            last = greatest(known.of_free, node.n_left)[-1]
            # Sites below the floor can be fixed, unless the proof falls short by more than this.
            lacking = 1.2 * max(goal.cutoff - estimate, 0) + self._params.doubt * goal.cutoff
            floor = max(last - lacking, 0.0)
        context.statistics.exact_pricings += 1
        self._work_since_proof = 0
        return node.free, Profits(prices, of_opened, profits_of(node.free, floor))

    def _is_proof_due(self, estimate: float, goal: Goal) -> bool:
        if estimate >= goal.target or self._work_since_proof >= len(self.node.free):
            return True
        # A proof near the cutoff closes most sites, and makes all later ones cheap.
        return goal.cutoff - estimate < self._params.gain_for_a_proof * (goal.cutoff - goal.bound)

    def _likely_sites(self) -> Ints:
        """The pool, sites near those in use, and random ones."""
        node, rng, params = self.node, self._context.rng, self._params
        k, z = node.lp.n_clusters, self._z[self._pool]
        leaders = self._pool[np.argsort(-z * rng.random(len(z)))[: k + 3]]
        reach, deadline = len(node.sites) // k, self._context.deadline
        near = node.sites.near(leaders, params.sites_near, reach, rng, deadline)
        size = params.sites_anywhere * (k + 3) + int(params.share_anywhere * len(node.free))
        anywhere = rng.choice(node.free, size)
        return np.intersect1d(np.concatenate([self._pool, near, anywhere]), node.free)

    def _renew_pool(self, priced: Ints, profits: Floats) -> None:
        """Drop sites that are long unused, and take in the most profitable."""
        pool, params = self._pool, self._params
        room = max(params.most_costs_to_list // self._costs_per_site - len(pool), 0)
        n_new = min(params.new_per_cluster * self.node.n_left, room) + params.new_sites
        n_new = min(n_new, len(priced))
        new = priced[np.argsort(-profits, kind="stable")[:n_new]]
        if len(priced) > params.round_work * n_new:  # the best may all stand side by side
            parts = np.array_split(np.arange(len(priced)), n_new)
            new = np.append(new[: n_new // 2], priced[[p[profits[p].argmax()] for p in parts]])
        self._idle_rounds[pool] = np.where(self._z[pool] > 0, 0, self._idle_rounds[pool] + 1)
        self._idle_rounds[new] = 0
        stays = pool[self._idle_rounds[pool] < params.most_idle_rounds]
        self._pool = np.union1d(stays, new)
        self._context.statistics.columns += len(self._pool) - len(stays)


@cache
def load_kernels() -> None:
    """Call the kernels that threads will, in this one, where the clock can see a compilation."""
    sites, ones = Sites(Metric("euclidean"), np.eye(2), np.ones(2)), np.ones(2)
    sites.profits(ones, np.arange(2), 0.0, Deadline(), ONE_THREAD)
    list_neighbours(sites.costs(np.arange(2)), ones)
