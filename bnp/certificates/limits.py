"""Refuse a leaf whose decisions would take for ever to lay out, since that never sees the clock.

The solver lays out each node in the same way, so a tree of its own stays far below these.
"""

import math
from collections.abc import Iterable

from bnp.certificates.verdict import Unchecked
from pricing.conflicts import components
from pricing.deadline import Deadline
from pricing.decisions import Pair
from pricing.regions import Tolls

MOST_DECISIONS = 1000
_MOST_STEPS_FOR_CONFLICTS = 100_000_000
_MOST_STEPS_FOR_CELLS = 2_000_000


class OutOfTime(Exception):
    """The time limit passed, or Ctrl-C was pressed."""


def watch(deadline: Deadline) -> None:
    if deadline.expired():
        raise OutOfTime


def require_few_options(conflicts: Iterable[Pair], deadline: Deadline) -> None:
    """Pricing lists the maximal independent sets of each component of the conflict graph."""
    groups = components(edges := list(conflicts))
    if not groups:
        return
    import networkx as nx  # slow to load

    graph, steps = nx.Graph(edges), 0
    for group in groups:
        for option in nx.find_cliques(nx.complement(graph.subgraph(group))):
            watch(deadline)
            steps += len(graph) * (len(option) + 50)
            if steps > _MOST_STEPS_FOR_CONFLICTS:
                raise Unchecked("its pairs that are apart leave too many cases to list")


def require_few_cells(tolls: Tolls, deadline: Deadline) -> None:
    """Pricing cuts space into cells, and each region may cut a cell into 2L + 1."""
    n_regions, dimension = tolls.lows.shape
    most, n_cells, n_taken = _MOST_STEPS_FOR_CELLS / max(n_regions * dimension, 1), 1, 0
    while n_cells <= most:
        n_taken += max(int(math.log(most / n_cells, 2 * dimension + 1)), 1)
        if n_taken >= n_regions:
            return
        watch(deadline)
        n_cells = len(Tolls._make(part[:n_taken] for part in tolls).cells())
    raise Unchecked("its regions cut space into too many cells")
