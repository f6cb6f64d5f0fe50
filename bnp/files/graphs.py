"""OR-Library's p-median graphs, whose distances are the lengths of shortest paths."""

import math
import re
import reprlib
from dataclasses import replace
from itertools import islice

import numpy as np

from bnp.files.cells import Numbers
from bnp.files.npy import table_of_nodes
from bnp.files.source import Text, check_size
from bnp.files.table import Table
from bnp.wording import counted

_SIZES = re.compile(r"\s*(\d{1,9})[ \t]+(\d{1,9})[ \t]+(\d{1,9})[ \t]*\n")
_EDGE = re.compile(r"\s*(\d{1,9})\s+(\d{1,9})\s+(\S+)\s*")
# What follows the names of three columns, if those are numbers.
_SMALL_MATRIX = re.compile(r"\s*(\d++\s+)?0[.,]?0*(\s+\S+){8,10}\s*")


def is_graph(text: Text, *, wants_matrix: bool) -> bool:
    """Whether it has the numbers of nodes, edges and medians, and then just those edges.

    If a matrix is wanted, either the count or the nodes of the edges may be wrong, so that a
    faulty graph gets its own message. If both are, it may be a long table or a triangle.
    """
    if not (sizes := _SIZES.match(text.opening)):
        return False
    n_nodes, n_edges, n_medians = map(int, sizes.groups())
    if not 1 <= n_medians <= n_nodes or not n_edges:
        return False
    n_lines = n_triples = n_fitting = n_whole = 0
    for edge in map(_EDGE.fullmatch, islice(filter(str.strip, text), 1, None)):
        n_lines += 1
        n_triples += bool(edge)
        n_fitting += bool(edge and 1 <= int(edge[1]) <= n_nodes and 1 <= int(edge[2]) <= n_nodes)
        n_whole += bool(edge and edge[3].isdecimal())
        if n_lines > n_edges and n_fitting < n_lines:
            return False
    if wants_matrix:
        is_matrix = _SMALL_MATRIX.fullmatch(text.opening, sizes.end())
        return not is_matrix and n_triples > 0 and n_lines in (n_edges, n_fitting)
    return max(n_nodes - 1, 3) <= n_edges == n_fitting == n_whole


def parse_graph(source: str, text: Text) -> Table:
    """Edges run both ways. Of a repeated edge the last counts, as the published optima assume."""
    lines = ((line, row) for line, row in enumerate(text, 1) if row.strip())
    top, sizes = next(lines)
    n_nodes, n_edges, n_medians = map(int, sizes.split())
    check_size(source, nodes=n_nodes)
    edges = [_read_edge(f"{source}, line {line}", row, n_nodes) for line, row in lines]
    if len(edges) != n_edges:
        counts = f"{counted(n_edges, 'edge')}, but the file has {len(edges):,}"
        raise ValueError(f"{source}, line {top}: this promises {counts}")
    table = table_of_nodes(source, _shortest_paths(source, dict(edges), n_nodes))
    return replace(table, n_medians=n_medians)


def _read_edge(where: str, row: str, n_nodes: int) -> tuple[tuple[int, int], float]:
    try:
        one, other, length = row.split()
        low, high, cost = *sorted((int(one), int(other))), float(length)
    except ValueError:
        found = reprlib.repr(row.strip())
        raise ValueError(f"{where}: expected two nodes and a cost, but found {found}") from None
    if low < 1 or high > n_nodes:
        node = reprlib.repr(low if low < 1 else high)
        raise ValueError(f"{where}: there is no node {node}; the nodes are 1 to {n_nodes}")
    if not 0 <= cost < math.inf:
        raise ValueError(f"{where}: a cost must be finite and not negative, but it is {cost:g}")
    return (low - 1, high - 1), cost


def _shortest_paths(source: str, edges: dict[tuple[int, int], float], n_nodes: int) -> Numbers:
    from scipy.sparse import csgraph, csr_array  # slow to load

    ends = np.array(list(edges), dtype=np.int32)
    graph = csr_array((list(edges.values()), (ends[:, 0], ends[:, 1])), shape=(n_nodes, n_nodes))
    n_parts, part = csgraph.connected_components(graph, directed=False)
    if n_parts > 1:
        fault = f"no path joins nodes 1 and {np.argmax(part != part[0]) + 1}"
        raise ValueError(f"{source}: the graph is not connected; {fault}")
    return csgraph.shortest_path(graph, directed=False)
