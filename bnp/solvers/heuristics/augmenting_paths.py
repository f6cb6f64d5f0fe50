"""Bring each cluster within its sizes by successive shortest paths, as in minimum-cost flow.

Along a path, each cluster hands one item to the next. So no item has to go far, even if the nearest
cluster with room is far away.
"""

from heapq import heappop, heappush

import numpy as np

from bnp.solvers.heuristics.candidates import Costs
from bnp.solvers.heuristics.limits import UNPLACED, Limits
from pricing.execution import Deadline
from pricing.kernels import WORK_PER_CALL, Floats, Ints, kernel

# It gives up as soon as its pace shows that so many calls of the kernel would not do.
_MOST_CALLS = 30


def balance(limits: Limits, costs: Costs, free: Ints, labels: Ints, deadline: Deadline) -> None:
    """Place the `free` items, which are single rows without conflicts.

    If the paths cannot meet the sizes, enough items to meet them are left unplaced.
    """
    clusters, priced = costs.candidates.clusters[free], np.array(costs.priced[free, :-1])
    slots, rows = priced.argmin(axis=1), np.arange(len(free))
    labels[free] = clusters[rows, slots]
    loads, potentials = limits.loads(labels), np.zeros(limits.n_clusters)
    excess, n_calls_left = limits.excess(labels), _MOST_CALLS
    while excess:
        _augment(clusters, priced, limits.least, limits.most, slots, loads, potentials)
        labels[free], n_calls_left = clusters[rows, slots], n_calls_left - 1
        before, excess = excess, limits.excess(labels)
        if excess > (before - excess) * n_calls_left or (excess and deadline.expired()):
            labels[free[_surplus(limits, labels[free], priced, loads)]] = UNPLACED
            return


def _surplus(limits: Limits, labels: Ints, priced: Floats, loads: Ints) -> Ints:
    """The items of least regret that overfill their clusters, or that small clusters need."""
    regrets = np.ptp(np.partition(priced, 1)[:, :2], axis=1)
    order = np.lexsort((regrets, labels))
    own = labels[order]
    places = loads[own] - (np.arange(len(own)) - np.searchsorted(own, own))
    is_over, is_spare = places > limits.most, places > limits.least
    n_needed = max(int((limits.least - loads).clip(min=0).sum() - is_over.sum()), 0)
    spare = order[is_spare & ~is_over]
    return np.append(order[is_over], spare[np.argsort(regrets[spare])[:n_needed]])


@kernel
def _augment(
    clusters: Ints,
    costs: Floats,
    least: int,
    most: int,
    slots: Ints,
    loads: Ints,
    potentials: Floats,
) -> None:
    """Move items along some paths. Item i is in `clusters[i, slots[i]]`.

    The potentials act as prices, and keep the cost of each move from being negative.
    """
    n_clusters, width, work = len(loads), clusters.shape[1], 0
    # The items that have cluster k as a candidate, and in which slot, begin at `starts[k]`.
    starts, arcs = np.zeros(n_clusters + 1, np.int64), np.empty((clusters.size, 2), np.int32)
    for cluster in clusters.flat:
        starts[cluster] += 1
    for k in range(n_clusters):
        starts[k + 1] += starts[k]
    for i in range(len(slots)):
        for slot in range(width):
            starts[clusters[i, slot]] = arc = starts[clusters[i, slot]] - 1
            arcs[arc, 0], arcs[arc, 1] = i, slot

    distances, via = np.full(n_clusters, np.inf), np.empty(n_clusters, np.int64)
    is_settled, previous = np.zeros(n_clusters, np.bool_), np.empty(n_clusters, np.int64)
    for source in range(n_clusters):
        while not least <= loads[source] <= most:
            if work > 2 * WORK_PER_CALL:
                return
            # Dijkstra's search follows the items out of a large cluster, or back from a small one.
            sign, heap, reached, end = (
                1 if loads[source] > most else -1,
                [(0.0, source)],
                [source],
                -1,
            )
            distances[source] = 0.0
            while len(heap):
                distance, k = heappop(heap)
                if is_settled[k]:
                    continue
                if loads[k] < most if sign > 0 else loads[k] > least:
                    end = k
                    break
                is_settled[k], work = True, work + 2 * (starts[k + 1] - starts[k]) + 50
                for arc in range(starts[k], starts[k + 1]):
                    i, place = arcs[arc, 0], arcs[arc, 1]
                    if (place == slots[i]) != (sign > 0):
                        continue
                    for slot in range(width) if sign > 0 else range(place, place + 1):
                        own, new = clusters[i, slots[i]], clusters[i, slot]
                        other = new if sign > 0 else own
                        step = (
                            costs[i, slot] - costs[i, slots[i]] + potentials[new] - potentials[own]
                        )
                        if distance + step < distances[other] and not is_settled[other]:
                            reached.append(other)
                            distances[other], previous[other] = distance + step, k
                            via[other] = i * width + slot
                            heappush(heap, (distance + step, other))
            if end < 0:
                return
            length = distances[end]
            for k in reached:
                potentials[k] += sign * (length - distances[k]) if is_settled[k] else 0.0
                distances[k], is_settled[k] = np.inf, False
            loads[source], loads[end] = loads[source] - sign, loads[end] + sign
            while end != source:
                slots[via[end] // width], end = via[end] % width, previous[end]
