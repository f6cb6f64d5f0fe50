"""The exact Bellman equations, outlier count and all, on the states that the bound leaves open."""

from typing import NamedTuple

import numpy as np

from bnp.solvers.line.grid import Grid
from bnp.solvers.line.relaxation import Relaxation
from bnp.solvers.line.solution import Expired
from bnp.solvers.line.steps import (
    WORK_PER_STEP,
    Crossing,
    blank_crossing,
    cross_cluster,
    cross_outliers,
)
from pricing.kernels import Floats, Ints, kernel

_MAX_STATES = 6_000_000
_CHUNK = 100_000


class Front(NamedTuple):
    """The partial clusterings that stop in one layer, each with its parent in the layer before.

    At any node, a state with more outliers has a lower value. Nodes are negated going leftwards.
    """

    nodes: Ints
    dropped: Ints
    values: Floats
    parents: Ints


class Limits(NamedTuple):
    n_outliers: int
    price: float
    cutoff: float
    work: int


class TooMuchWork(Exception):
    """The equations would pass their allowance of work or of states."""


def grow_fronts(
    relaxation: Relaxation, layers: list[tuple[Ints, Floats]], limits: Limits
) -> list[Front]:
    """The front of each layer in turn, given its nodes and their remainders."""
    zero = np.zeros(1, np.int64)
    fronts, room = [Front(layers[0][0], zero, np.zeros(1), zero)], _MAX_STATES
    for index, (nodes, remainders) in enumerate(layers[1:]):
        front = _extend(relaxation, fronts[-1], nodes, remainders, index % 2 == 0, limits, room)
        fronts.append(front)
        room -= len(front.nodes)
    return fronts


def trace(fronts: list[Front], state: int) -> list[int]:
    """The nodes that lead to a state of the last front, ending with its own."""
    path = []
    for front in reversed(fronts):
        path.append(abs(int(front.nodes[state])))
        state = front.parents[state]
    return path[::-1]


def charge(relaxation: Relaxation, work: int, limits: Limits) -> None:
    """Count work, and stop if there has been too much or the time is up."""
    relaxation.work += work
    if relaxation.work > limits.work:
        raise TooMuchWork
    if relaxation.deadline.expired():
        raise Expired


def _extend(
    relaxation: Relaxation,
    front: Front,
    targets: Ints,
    remainders: Floats,
    skipping: bool,
    limits: Limits,
    room: int,
) -> Front:
    """The next front, reached across outliers if `skipping`, and else across a cluster."""
    if not len(front.nodes):
        return front
    grid = relaxation.grid
    # States compete if they agree on what the move leaves alone: points kept, or outliers.
    keys = front.dropped
    if skipping:
        keys = keys - np.sign(front.nodes) * grid.cuts[np.abs(front.nodes) >> 1]
    order = np.argsort(keys * 2 * len(grid.positions) + front.nodes)
    keys = keys[order]
    groups = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1, append=keys[-1] + 1))
    sources = Front(front.nodes[order], keys, front.values[order], order)
    n_pairs = (len(groups) - 1) * len(targets)
    if relaxation.work + n_pairs // 4 > limits.work:
        raise TooMuchWork

    size, least = min(n_pairs, _CHUNK + len(targets)), np.full(len(targets), np.inf)
    chunks, crossing, n_done = [], blank_crossing(len(targets)), 0
    while len(groups) > 1:
        nodes, dropped, parents = np.empty((3, size), np.int64)
        out = Front(nodes, dropped, np.empty(size), parents)
        n_groups, n_done, n_states, work = _extend_groups(
            grid,
            sources,
            groups,
            targets,
            remainders,
            least,
            skipping,
            limits,
            crossing,
            n_done,
            out,
        )
        chunks.append([column[:n_states].copy() for column in out])
        groups, room = groups[n_groups:], room - n_states
        if room < 0:
            raise TooMuchWork
        charge(relaxation, work + 4 * n_states, limits)
    return Front(*map(np.concatenate, zip(*chunks, strict=True)))


@kernel
def _extend_groups(
    grid: Grid,
    sources: Front,
    groups: Ints,
    targets: Ints,
    remainders: Floats,
    least: Floats,
    skipping: bool,
    limits: Limits,
    crossing: Crossing,
    n_done: int,
    out: Front,
) -> tuple[int, int, int, int]:
    """Extend the leading groups, of which the first has `n_done` targets in `crossing` already.

    Returns the groups finished, the targets done of the next, the states written and the work.
    Groups reach a target in order of rising outliers, so each must beat the `least` before it.
    """
    reached, parents = crossing.reached, crossing.parents
    group = count = work = 0
    while group < len(groups) - 1 and count < _CHUNK and work < WORK_PER_STEP:
        a, b = groups[group], groups[group + 1]
        nodes, values = sources.nodes[a:b], sources.values[a:b]
        if skipping:
            cross_outliers(grid.positions, 0.0, nodes, values, targets, reached, parents)
            work += 1 + len(targets) // 4
        else:
            n_done, spent = cross_cluster(grid, nodes, values, targets, crossing, n_done)
            work += spent
            if n_done < len(targets):
                break
        for t, target in enumerate(targets):
            value, dropped = reached[t], sources.dropped[a]
            if skipping:
                dropped += np.sign(target) * grid.cuts[abs(target) >> 1]
            if dropped > limits.n_outliers:
                break
            if value < least[t] and value + limits.price * dropped + remainders[t] < limits.cutoff:
                out.nodes[count], out.dropped[count] = target, dropped
                out.values[count], out.parents[count] = value, sources.parents[a + parents[t]]
                least[t] = value
                count += 1
        group, n_done = group + 1, 0
    return group, n_done, count, work
