"""Mend labels that break the rules, by local search with constraint weighting.

Items move, or change places, if that lowers their cost plus the penalties of what is broken. At
each sweep, every rule that is still broken gets a greater penalty, and the costs count for less.
The outliers count as a last cluster, whose load is what they spend of the budget.
"""

from typing import NamedTuple

import numpy as np

from bnp.solvers.heuristics.candidates import Costs, cost_in
from bnp.solvers.heuristics.limits import UNPLACED, Limits
from pricing.execution import Deadline
from pricing.kernels import WORK_PER_CALL, Bools, Floats, Ints, kernel, subroutine

# At first a penalty of 1 is this share of a typical cost, and it grows by this factor a sweep.
_FIRST_PENALTY, _GROWTH = 0.02, 1.04
_SWEEPS_TO_HALVE_PENALTIES = 256
# Beyond its candidates, an item in conflict tries so many clusters in a sweep, and another fewer.
_TRIED_IN_CONFLICT, _TRIED_OTHERWISE = 32, 2
_PARTNERS = 6


class _State(NamedTuple):
    labels: Ints
    loads: Ints
    edge_penalties: Floats
    load_penalties: Floats
    is_due: Bools  # whether an item tries to move even if all the loads are right


class Repair:
    """Keeps its penalties from run to run. Unless it `weighs_costs`, those only break ties."""

    def __init__(self, limits: Limits, rng: np.random.Generator, *, weighs_costs: bool) -> None:
        self.weighs_costs, self._rng = weighs_costs, rng
        self.edge_penalties = np.ones(len(limits.edges))
        self._load_penalties = np.ones(limits.n_clusters + 1)

    def run(
        self, limits: Limits, costs: Costs, labels: Ints, n_sweeps: int, deadline: Deadline
    ) -> None:
        """Sweep until the items that are placed obey the rules. The labels change in place."""
        scale = 1 / (_FIRST_PENALTY * costs.unit * (1 if self.weighs_costs else 1e6))
        batch = max(WORK_PER_CALL // (20 * costs.priced.size + 100 * len(limits.edges)), 1)
        state = self._state(limits, labels)
        for first in range(0, n_sweeps, batch):
            stop = min(first + batch, n_sweeps)
            if _sweep(limits, costs, state, scale, first, stop, self._seed()) or deadline.expired():
                return

    def polish(self, limits: Limits, costs: Costs, labels: Ints) -> None:
        """Make the single moves that lower the cost of labels and keep them obeying the rules."""
        state = self._state(limits, labels)
        state.is_due[:] = True
        _move(limits, costs, state, 1.0, self._seed())

    def _state(self, limits: Limits, labels: Ints) -> _State:
        loads = np.append(limits.loads(labels), limits.charges[labels == limits.n_clusters].sum())
        penalties = self.edge_penalties, self._load_penalties
        return _State(labels, loads, *penalties, np.zeros(len(labels), dtype=np.bool_))

    def _seed(self) -> int:
        return int(self._rng.integers(1, 2**31 - 1))


@kernel
def _sweep(
    limits: Limits, costs: Costs, state: _State, scale: float, first: int, stop: int, seed: int
) -> bool:
    """Make some sweeps, with the costs times `scale` at sweep 0. True if the labels obey."""
    labels, loads, edge_penalties, load_penalties, is_due = state
    n_clusters, edges, has_groups = limits.n_clusters, limits.edges, False
    for size in limits.sizes:
        has_groups |= size > 1
    for sweep in range(first, stop):
        is_halving, n_clashes, n_off = (sweep + 1) % _SWEEPS_TO_HALVE_PENALTIES == 0, 0, 0
        for e in range(len(edges)):
            a, b = edges[e, 0], edges[e, 1]
            if labels[a] == labels[b] and 0 <= labels[a] < n_clusters:
                is_due[a] = is_due[b] = True
                edge_penalties[e], n_clashes = edge_penalties[e] + 1, n_clashes + 1
            if is_halving:
                edge_penalties[e] = (edge_penalties[e] + 1) // 2
        for k in range(n_clusters + 1):
            least, most = (limits.least, limits.most) if k < n_clusters else (0, limits.budget)
            if _distance(loads[k], least, most):
                load_penalties[k], n_off = load_penalties[k] + 1, n_off + 1
            if is_halving:
                load_penalties[k] = (load_penalties[k] + 1) // 2
        if not n_clashes + n_off:
            return True
        own_scale, seed = scale / _GROWTH ** (sweep if sweep < 1000 else 1000), _next(seed)
        _move(limits, costs, state, own_scale, seed)
        if n_off and has_groups:
            _exchange(limits, costs, state, own_scale, seed)
    return False


@kernel
def _move(limits: Limits, costs: Costs, state: _State, scale: float, seed: int) -> None:
    """Make the best move of each item that is due, or that could mend a load."""
    n_clusters, sizes, least, most, charges, budget, _, starts, neighbours, numbers = limits
    labels, loads, edge_penalties, load_penalties, is_due = state
    clusters, priced = costs.candidates.clusters, costs.priced
    (n_items, width), n_roomy, n_dropped = clusters.shape, 0, 0
    clashes, roomy = np.zeros(n_clusters + 2), np.zeros(n_clusters, np.int64)
    for k in range(n_clusters):
        if loads[k] < least:
            roomy[n_roomy], n_roomy = k, n_roomy + 1
    visits_all = n_roomy > 0
    for k in range(0 if n_roomy else n_clusters):
        if loads[k] < most:
            roomy[n_roomy], n_roomy = k, n_roomy + 1
    for i in range(n_items):
        n_dropped += labels[i] == n_clusters
    per_charge, offset = (n_dropped + 1) / (budget + 1.0), seed % n_items

    for turn in range(n_items):
        i = turn + offset - (n_items if turn + offset >= n_items else 0)
        own = labels[i]
        is_over = loads[own] > (most if own < n_clusters else budget)
        if own == UNPLACED or not (visits_all or is_due[i] or is_over):
            continue
        for place in range(starts[i], starts[i + 1]):
            clashes[labels[neighbours[place]]] += edge_penalties[numbers[place]]
        if own < n_clusters:
            leaving = _growth(loads[own], -sizes[i], least, most) * load_penalties[own]
            leaving -= clashes[own]
        else:
            leaving = _overspend(loads[own], -charges[i], budget, per_charge) * load_penalties[own]

        best, lowest, own_cost, seed = own, 0.0, np.nan, _next(seed)
        n_others = _TRIED_IN_CONFLICT if starts[i] < starts[i + 1] else _TRIED_OTHERWISE
        n_others = n_others if n_others < n_clusters else n_clusters
        for slot in range(width + 1 + (n_others + 1 if width < n_clusters and leaving <= 0 else 0)):
            if slot == width:
                # The budget is passed by one item at most, so that its sum cannot overflow.
                k = n_clusters if charges[i] <= budget and loads[-1] <= budget else own
                change = _overspend(loads[k], charges[i], budget, per_charge) * load_penalties[k]
            else:
                if slot < width:
                    k = clusters[i, slot]
                else:
                    is_aimed = slot == width + 1 and n_roomy > 0
                    k = roomy[seed % n_roomy] if is_aimed else (seed + slot) % n_clusters
                change = _growth(loads[k], sizes[i], least, most) * load_penalties[k] + clashes[k]
            change += leaving
            if k != own and change <= 0 and (change < 0 or slot <= width):
                own_cost = cost_in(costs, i, own) if np.isnan(own_cost) else own_cost
                cost = priced[i, slot] if slot <= width else cost_in(costs, i, k)
                if change + scale * (cost - own_cost) < lowest:
                    best, lowest = k, change + scale * (cost - own_cost)
        for place in range(starts[i], starts[i + 1]):
            clashes[labels[neighbours[place]]] = 0.0
        loads[own] -= charges[i] if own == n_clusters else sizes[i]
        loads[best] += charges[i] if best == n_clusters else sizes[i]
        labels[i], is_due[i] = best, False


@subroutine
def _exchange(limits: Limits, costs: Costs, state: _State, scale: float, seed: int) -> None:
    """Let each cluster of a wrong size trade an item for one of another size from a partner."""
    n_clusters, sizes, least, most, _, _, _, starts, neighbours, _ = limits
    labels, loads, _, penalties, _ = state
    clusters, largest = costs.candidates.clusters, 0
    # Each cluster's members as a linked list. Those that have left it since are skipped.
    heads, following = np.full(n_clusters + 2, -1), np.empty(len(labels), np.int64)
    off, n_off = np.empty(n_clusters, np.int64), 0
    for i in range(len(labels)):
        following[i], heads[labels[i]] = heads[labels[i]], i
        largest = sizes[i] if sizes[i] > largest else largest
    for k in range(n_clusters):
        if _distance(loads[k], least, most):
            off[n_off], n_off = k, n_off + 1
    # For each side: the sizes on offer, and by size the cheapest item and its extra cost.
    offers, movers = np.zeros((2, largest + 1), np.int64), np.full((2, largest + 1), -1)
    extras, n_offers = np.zeros((2, largest + 1)), np.zeros(2, np.int64)

    for trade in range(n_off * _PARTNERS):
        a, seed = off[trade // _PARTNERS], _next(seed)
        if trade % 3 == 0 and heads[a] >= 0 and clusters.shape[1] > 1:
            b = clusters[heads[a], seed % clusters.shape[1]]
        else:
            b = off[seed % n_off] if trade % 3 == 1 else seed % n_clusters
        if a == b or not _distance(loads[a], least, most):
            continue
        for side in range(2):
            source, target = (b, a) if side else (a, b)
            i, n_offers[side] = heads[source], 0
            while i >= 0:
                may_move = labels[i] == source
                for place in range(starts[i], starts[i + 1]):
                    may_move &= labels[neighbours[place]] != target
                if may_move:
                    extra, size = cost_in(costs, i, target) - cost_in(costs, i, source), sizes[i]
                    if movers[side, size] < 0:
                        offers[side, n_offers[side]], n_offers[side] = size, n_offers[side] + 1
                    if movers[side, size] < 0 or extra < extras[side, size]:
                        movers[side, size], extras[side, size] = i, extra
                i = following[i]
        lowest, out, back = 0.0, -1, -1
        for given in offers[0, : n_offers[0]]:
            for taken in offers[1, : n_offers[1]]:
                change = _growth(loads[a], taken - given, least, most) * penalties[a]
                change += _growth(loads[b], given - taken, least, most) * penalties[b]
                change += scale * (extras[0, given] + extras[1, taken])
                if change < lowest:
                    lowest, out, back = change, movers[0, given], movers[1, taken]
        if out >= 0:
            labels[out], labels[back], moved = b, a, sizes[out] - sizes[back]
            loads[a], loads[b] = loads[a] - moved, loads[b] + moved
        for side in range(2):
            for size in offers[side, : n_offers[side]]:
                movers[side, size] = -1


@subroutine
def _distance(load: int, least: int, most: int) -> int:
    """How far a load is outside its limits."""
    return load - most if load > most else least - load if load < least else 0


@subroutine
def _growth(load: int, amount: int, least: int, most: int) -> float:
    """How much further outside its limits a load is with `amount` more."""
    return float(_distance(load + amount, least, most) - _distance(load, least, most))


@subroutine
def _overspend(spent: int, amount: int, budget: int, per_charge: float) -> float:
    """Like `_growth`, for the budget. Even a tiny excess counts as half an outlier."""
    before, after = spent - budget, spent + amount - budget
    growth = (after if after > 0 else 0) - (before if before > 0 else 0)
    return growth * per_charge + 0.5 * (int(after > 0) - int(before > 0))


@subroutine
def _next(seed: int) -> int:
    """The next number of a linear congruential generator."""
    return seed * 48271 % 2147483647
