"""The conflict graph of "apart" decisions, in which a column is an independent set."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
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


def build_conflicts(edges: Iterable[Pair], *, lists_options: bool = True) -> Conflicts:
    """List the options of the graph with these edges."""
    edges = sorted({(min(edge), max(edge)) for edge in edges})
    groups = components(edges) if lists_options else []
    items = [item for group in groups for item in group] or sorted(set().union(*edges))
    options = [_independent_sets(edges, group) for group in groups]
    allowed = [[item in option for item in items] for group in options for option in group]
    return Conflicts(
        edges=np.array(edges, dtype=np.int64).reshape(-1, 2),
        items=np.array(items, dtype=np.int64),
        item_starts=np.cumsum([0, *map(len, groups)], dtype=np.int64),
        options=np.array(allowed, dtype=np.bool_).reshape(len(allowed), len(items)),
        option_starts=np.cumsum([0, *map(len, options)], dtype=np.int64),
    )


def components(edges: Sequence[Pair]) -> list[list[int]]:
    """The vertices of each connected component, in order."""
    if not edges:
        return []
    import networkx as nx  # slow to load, and most solves end at the root

    return [sorted(group) for group in nx.connected_components(nx.Graph(list(edges)))]


def _independent_sets(edges: Sequence[Pair], group: list[int]) -> list[list[int]]:
    import networkx as nx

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
