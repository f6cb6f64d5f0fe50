"""The conflict graph of "apart" decisions, in which a column is an independent set."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from pricing.decisions import Pair
from pricing.kernels import Bools, Floats, Ints, kernel


class Conflicts(NamedTuple):
    """The graph as flat arrays, for kernels.

    A column takes one *option*, a maximal independent set, from each connected component. Under
    rules there could be too many to list, and then there are no components either.
    """

    edges: Ints  # (E, 2) items
    items: Ints  # (C,) the items with an edge, one component after another
    item_starts: Ints  # component g owns items[item_starts[g] : item_starts[g + 1]]
    options: Bools  # (O, C), which of `items` each option allows
    option_starts: Ints  # component g owns options[option_starts[g] : option_starts[g + 1]]


def build_conflicts(pairs: Ints, *, lists_options: bool = True) -> Conflicts:
    """List the options of the graph whose edges are these (E, 2) pairs, which may repeat."""
    shape = (pairs.max(initial=0) + 1,) * 2
    keys = np.unique(np.ravel_multi_index(tuple(np.sort(pairs, axis=1).T), shape))
    edges = np.column_stack(np.unravel_index(keys, shape)).astype(np.int64)
    listed = edges.tolist() if lists_options else []
    groups = components(listed)
    items = [item for group in groups for item in group] or np.unique(edges).tolist()
    options = [_independent_sets(listed, group) for group in groups]
    allowed = [[item in option for item in items] for group in options for option in group]
    return Conflicts(
        edges=edges,
        items=np.array(items, dtype=np.int64),
        item_starts=np.cumsum([0, *map(len, groups)], dtype=np.int64),
        options=np.array(allowed, dtype=np.bool_).reshape(len(allowed), len(items)),
        option_starts=np.cumsum([0, *map(len, options)], dtype=np.int64),
    )


def pair_array(pairs: Sequence[Pair]) -> Ints:
    """The pairs as the rows of an array."""
    return np.fromiter(chain.from_iterable(pairs), np.int64, 2 * len(pairs)).reshape(-1, 2)


def components(edges: Sequence[Pair]) -> list[list[int]]:
    """The vertices of each connected component, in order."""
    if not edges:
        return []
    from scipy.sparse import coo_array, csgraph  # slow to load, and most solves end at the root

    vertices, ends = np.unique(pair_array(edges).ravel(), return_inverse=True)
    graph = coo_array((np.ones(len(edges)), (ends[::2], ends[1::2])), shape=(len(vertices),) * 2)
    numbers = csgraph.connected_components(graph, directed=False)[1]
    ordered = vertices[np.argsort(numbers, kind="stable")].tolist()
    return [ordered[a:b] for a, b in pairwise([0, *np.bincount(numbers).cumsum().tolist()])]


def _independent_sets(edges: Sequence[Pair], group: list[int]) -> list[list[int]]:
    import networkx as nx  # slow to load

    complement = nx.complement(nx.Graph(list(edges)).subgraph(group))
    return sorted(map(sorted, nx.find_cliques(complement)))


def best_options(conflicts: Conflicts, gains: Floats) -> Bools:
    """For each row of (J, C) `gains`, the items that the options which gain most allow."""
    allowed, gains = np.zeros(gains.shape, dtype=np.bool_), np.maximum(gains, 0.0)
    for first, stop in pairwise(conflicts.option_starts):
        options = conflicts.options[first:stop]
        allowed |= options[(gains @ options.T).argmax(axis=1)]
    return allowed


@kernel
def resolve_conflicts(conflicts: Conflicts, gains: Floats) -> None:
    """Zero the `gains` of the items outside the independent set that gains most."""
    items, options = conflicts.items, conflicts.options
    for group in range(len(conflicts.item_starts) - 1):
        first, last = conflicts.item_starts[group], conflicts.item_starts[group + 1]
        best, most = 0, -1.0
        for option in range(conflicts.option_starts[group], conflicts.option_starts[group + 1]):
            total = 0.0
            for slot in range(first, last):
                if options[option, slot]:
                    total += max(gains[items[slot]], 0.0)
            if total > most:
                best, most = option, total
        for slot in range(first, last):
            if not options[best, slot]:
                gains[items[slot]] = 0.0
