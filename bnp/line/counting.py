"""The exact Bellman equations, outlier count and all, on the states that the bound leaves open."""

import math
from typing import NamedTuple

import numpy as np

from bnp.line.grid import Grid
from bnp.line.relaxation import Relaxation
from bnp.line.solution import Expired
from bnp.line.steps import cross_cluster, cross_outliers
from pricing.kernels import WORK_PER_CALL, Bools, Floats, Ints, kernel

MAX_STATES = 8_000_000
_CHUNK = 100_000


class _States(NamedTuple):
    """Partial clusterings that stop at a node.

    A tally is twice the number of outliers, plus one once a boundary has parted equal points.
    Some optimum does that at most once.
    """

    nodes: Ints
    tallies: Ints
    values: Floats
    parents: Ints


class _Layer(NamedTuple):
    nodes: Ints
    remainders: Floats
    parts_ties: Bools


class TooMuchWork(Exception):
    """The programme would pass its allowance of work or of states."""


def count_outliers(
    relaxation: Relaxation, price: float, cutoff: float, max_work: int
) -> tuple[float, Ints | None]:
    """A bound on the region and the boundaries that meet it, unless all cost `cutoff` or more.

    Every position in the region must be a cut of the relaxation's grid.
    """
    grid, offsets, x = relaxation.grid, relaxation.offsets, relaxation.grid.line.x
    remainders = relaxation.remainders(price)
    parts_ties = np.zeros(len(grid.cuts), np.bool_)
    parts_ties[1:-1] = x[grid.cuts[1:-1] - 1] == x[grid.cuts[1:-1]]

    zero = np.zeros(1, np.int64)
    states, trail, room = _States(zero, zero, np.zeros(1), zero), [], MAX_STATES
    for index in range(1, len(offsets) - 1):
        here = slice(offsets[index], offsets[index + 1])
        nodes = relaxation.nodes[here]
        layer = _Layer(nodes, remainders[here], parts_ties[nodes >> 1])
        states = _extend(relaxation, states, layer, index % 2 == 1, price, cutoff, max_work, room)
        if not len(states.nodes):
            return math.inf, None
        trail.append((states.nodes, states.parents))
        room -= len(states.nodes)

    state, path = int(states.values.argmin()), []
    for nodes, parents in reversed(trail):
        path.append(nodes[state])
        state = parents[state]
    return float(states.values.min()), grid.cuts[np.array(path[:0:-1]) >> 1]


def _extend(
    relaxation: Relaxation,
    states: _States,
    layer: _Layer,
    skipping: bool,
    price: float,
    cutoff: float,
    max_work: int,
    room: int,
) -> _States:
    """The states of the next layer, reached across outliers if `skipping`, else a cluster."""
    grid, n_outliers = relaxation.grid, int(relaxation.budget)
    # States compete if they agree on what the move leaves alone: points kept, or outliers.
    keys = states.tallies - 2 * grid.cuts[states.nodes >> 1] if skipping else states.tallies
    order = np.argsort(keys * len(grid.positions) + states.nodes)
    keys = keys[order]
    groups = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1, append=keys[-1] + 1))
    sources = _States(states.nodes[order], keys, states.values[order], order)

    unparted = _Layer(*(column[~layer.parts_ties] for column in layer))
    n_parted = int((keys[groups[:-1]] & 1).sum())
    n_pairs = n_parted * len(unparted.nodes) + (len(groups) - 1 - n_parted) * len(layer.nodes)
    if relaxation.work + n_pairs > max_work:
        raise TooMuchWork

    size = min(n_pairs, _CHUNK + len(layer.nodes))
    chunks, group = [], 0
    while group < len(groups) - 1:
        if relaxation.deadline.expired():
            raise Expired
        nodes, tallies, parents = np.empty((3, size), np.int64)
        out = _States(nodes, tallies, np.empty(size), parents)
        group, count, work = _extend_groups(
            grid, sources, groups, group, layer, unparted, skipping, n_outliers, price, cutoff, out
        )
        chunks.append([column[:count].copy() for column in out])
        relaxation.work += work
        room -= count
        if room < 0 or relaxation.work > max_work:
            raise TooMuchWork
    return _States(*map(np.concatenate, zip(*chunks, strict=True)))


@kernel
def _extend_groups(
    grid: Grid,
    sources: _States,
    groups: Ints,
    group: int,
    layer: _Layer,
    unparted: _Layer,
    skipping: bool,
    n_outliers: int,
    price: float,
    cutoff: float,
    out: _States,
) -> tuple[int, int, int]:
    """Extend groups from `group` on. Returns the next group, the states written and the work."""
    reached, parents = np.empty(len(layer.nodes)), np.empty(len(layer.nodes), np.int64)
    count = work = 0
    while group < len(groups) - 1 and count < _CHUNK and work < WORK_PER_CALL // 2:
        a, b = groups[group], groups[group + 1]
        key, nodes, values = sources.tallies[a], sources.nodes[a:b], sources.values[a:b]
        targets, remainders, parts_ties = unparted if key & 1 else layer
        if skipping:
            cross_outliers(grid.positions, 0.0, nodes, values, targets, reached, parents)
            work += len(targets)
        else:
            work += cross_cluster(grid, nodes, values, targets, reached, parents)
        for t, target in enumerate(targets):
            tally = key + parts_ties[t] + (2 * grid.cuts[target >> 1] if skipping else 0)
            dropped = tally >> 1
            if dropped <= n_outliers and reached[t] + price * dropped + remainders[t] < cutoff:
                out.nodes[count], out.tallies[count], out.values[count] = target, tally, reached[t]
                out.parents[count] = sources.parents[a + parents[t]]
                count += 1
        group += 1
    return group, count, work
