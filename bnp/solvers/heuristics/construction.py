"""Labels that obey the rules, without an outside solver: greedy placement, and then repair."""

import numpy as np

from bnp.solvers.heuristics.augmenting_paths import balance
from bnp.solvers.heuristics.candidates import Costs, cost_in
from bnp.solvers.heuristics.limits import UNPLACED, Limits
from bnp.solvers.heuristics.repair import Repair
from pricing.execution import Deadline
from pricing.kernels import WORK_PER_CALL, Bools, Floats, Ints, kernel, subroutine


def choose_outliers(limits: Limits, savings: Floats) -> Bools:
    """Drop the items that save most for their outlier cost, and as many as `max_size` needs."""
    n_rows, k = int(limits.sizes.sum()), limits.n_clusters
    fewest, most = n_rows - k * limits.most, n_rows - max(k * limits.least, 1)
    dropped, shares = np.zeros(len(savings), dtype=np.bool_), limits.budget_shares + 1e-30
    # A growing reward for each row leads to the rows that are cheapest to drop.
    for reward in (0.0, *(np.abs(savings).mean() or 1.0) * 10.0 ** np.array([-1, 0, 1, 2, 9])):
        gains = savings + reward * limits.sizes
        some = np.flatnonzero(limits.droppable & (gains > 0))
        ratios = gains[some] / (gains.max() or 1.0) / shares[some]
        if _drop_in_order(limits, some[np.argsort(-ratios)], most, dropped) >= fewest:
            break
    return dropped


def construct(
    limits: Limits, costs: Costs, dropped: Bools, repair: Repair, n_sweeps: int, deadline: Deadline
) -> Ints:
    """Label the items in conflict and part them, place the rest around them, and repair all that.

    Large items go first, and then those with the greatest regret, which would lose most in their
    second choice. The labels may still break a rule.
    """
    labels, priced = np.where(dropped, limits.n_clusters, UNPLACED), costs.priced[:, :-1]
    regrets = np.partition(priced, 1)[:, 1] - priced.min(1) if priced.shape[1] > 1 else priced[:, 0]
    order = np.argsort(-regrets)
    order = order[np.argsort(-limits.sizes[order], kind="stable")]
    if len(limits.edges):
        if repair.weighs_costs:
            unlinked = limits._replace(starts=np.zeros_like(limits.starts))
            _place(unlinked, costs, order[limits.degrees[order] > 0], labels, deadline)
        else:
            _place(limits, costs, _breadth_first(limits), labels, deadline)
        repair.run(limits._replace(least=0), costs, labels, n_sweeps, deadline)
    _place(limits, costs, order[limits.sizes[order] > 1], labels, deadline)
    if priced.shape[1] > 1:
        balance(limits, costs, np.flatnonzero(labels == UNPLACED), labels, deadline)
    _place(limits, costs, order, labels, deadline)
    repair.run(limits, costs, labels, n_sweeps, deadline)
    return labels


def _breadth_first(limits: Limits) -> Ints:
    """The items in conflict, in an order in which greedy colouring is exact for two clusters."""
    from scipy.sparse import csgraph, csr_array  # slow to load

    arrays = np.ones(len(limits.neighbours)), limits.neighbours, limits.starts
    graph = csr_array(arrays, shape=(len(limits.sizes),) * 2)
    order = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)[::-1].astype(np.int64)
    return order[limits.degrees[order] > 0]


def _place(limits: Limits, costs: Costs, order: Ints, labels: Ints, deadline: Deadline) -> None:
    """Once time has run out, an item that fits none of its candidates goes wherever it fits."""
    order, n_done = order[labels[order] == UNPLACED], 0
    while n_done < len(order):
        n_unplaced = int(limits.sizes[labels == UNPLACED].sum())
        is_hurried = n_done > 0 and deadline.expired()
        arguments = order[n_done:], labels, limits.loads(labels), n_unplaced, is_hurried
        n_done += _place_some(limits, costs, *arguments)


@kernel
def _drop_in_order(limits: Limits, order: Ints, most_rows: int, dropped: Bools) -> int:
    """Drop each item that still fits the budget, and return the number of their rows."""
    left, n_rows = limits.budget, 0
    for i in range(len(dropped)):
        dropped[i] = False
    for i in order:
        if limits.charges[i] <= left and n_rows + limits.sizes[i] <= most_rows:
            dropped[i], left, n_rows = True, left - limits.charges[i], n_rows + limits.sizes[i]
    return n_rows


@kernel
def _place_some(
    limits: Limits,
    costs: Costs,
    order: Ints,
    labels: Ints,
    loads: Ints,
    n_unplaced: int,
    is_hurried: bool,
) -> int:
    """Put each item in the cheapest cluster of those where it breaks least. Returns how many."""
    n_clusters, clusters = limits.n_clusters, costs.candidates.clusters
    spare, work, best = n_unplaced, 0, 0  # `spare` counts the rows that no small cluster needs
    for k in range(n_clusters):
        spare -= limits.least - loads[k] if loads[k] < limits.least else 0
    clashes, roomy = np.zeros(n_clusters + 2, np.int64), 0
    for number in range(len(order)):
        i = order[number]
        size, neighbours = (
            limits.sizes[i],
            limits.neighbours[limits.starts[i] : limits.starts[i + 1]],
        )
        for other in neighbours:
            clashes[labels[other]] += 1
        fewest, least = np.inf, np.inf
        for slot in range(clusters.shape[1]):
            k = clusters[i, slot]
            faults = clashes[k] + _misfit(limits.least, limits.most, loads[k], size, spare)
            if faults < fewest or (faults == fewest and costs.priced[i, slot] < least):
                best, fewest, least = k, faults, costs.priced[i, slot]
        for step in range(n_clusters if fewest else 0):
            k = roomy + step - (n_clusters if roomy + step >= n_clusters else 0)
            faults = clashes[k] + _misfit(limits.least, limits.most, loads[k], size, spare)
            work += 1
            if faults <= fewest:
                cost, work = cost_in(costs, i, k), work + 8 + costs.candidates.places.shape[1]
                if faults < fewest or cost < least:
                    best, fewest, least = k, faults, cost
                if is_hurried and not faults:
                    roomy = k
                    break
        for other in neighbours:
            clashes[labels[other]] = 0
        spare -= _unneeded(limits.least, loads[best], size)
        labels[i], loads[best] = best, loads[best] + size
        if work > 5 * WORK_PER_CALL:
            return number + 1
    return len(order)


@subroutine
def _unneeded(least: int, load: int, size: int) -> int:
    """How many of an item's rows a cluster does not need to reach the least size."""
    return size if load >= least else load + size - least if load + size > least else 0


@subroutine
def _misfit(least: int, most: int, load: int, size: int, spare: int) -> int:
    """The rows by which an item would overfill a cluster, or leave others short."""
    over, short = load + size - most, _unneeded(least, load, size) - (spare if spare > 0 else 0)
    return (over if over > 0 else 0) + (short if short > 0 else 0)
