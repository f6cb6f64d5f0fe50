"""Solve a region exactly, by a dynamic programme whose states count their outliers.

This is a shortest path with one resource constraint. Each layer keeps the Pareto front of cost and
outliers, less the states that the Lagrangian bound rules out.

Some optimum has at most one boundary between equal points. So fronts grow from both ends of the
line without such boundaries, and meet at that one, whose place the budget then fixes.
"""

import math
from typing import NamedTuple

import numpy as np

from bnp.solvers.line.bellman import (
    WORK_PER_STEP,
    Minima,
    cluster_transition,
    empty_minima,
    outlier_transition,
)
from bnp.solvers.line.grid import CellGrid
from bnp.solvers.line.lagrangian import LagrangianRelaxation
from bnp.solvers.line.refusals import Expired
from bnp.solvers.line.segment_costs import COST_ERROR, Line, fit
from pricing.kernels import WORK_PER_CALL, Floats, Ints, kernel

_MAX_STATES = 6_000_000
_CHUNK = 100_000
# Ruling out this many pairs of states takes as long as one cluster cost on the grid, or one `fit`.
_PAIRS_PER_WORK = 6
_PAIRS_PER_FIT = 50


class Front(NamedTuple):
    """The partial clusterings that stop in one layer, each with its parent in the layer before.

    At any node, a state with more outliers has a lower value. Nodes are negated going leftwards.
    """

    nodes: Ints
    dropped: Ints
    values: Floats
    parents: Ints


class CountLimits(NamedTuple):
    """What rules out a state of the exact count, and the work that the count may take."""

    n_outliers: int
    multiplier: float
    cutoff: float
    work: int


class TooMuchWork(Exception):
    """The exact count would pass its limit on work or on states."""


def count_outliers(
    relaxation: LagrangianRelaxation, limits: CountLimits
) -> tuple[float, Ints | None]:
    """A bound on the region and the boundaries that meet it, unless all reach the cutoff.

    Each position in the region that lies between unequal points must be a cut of the grid.
    """
    cuts, x, nodes = relaxation.grid.cuts, relaxation.grid.line.x, relaxation.nodes
    is_group_edge = np.ones(len(cuts), np.bool_)
    is_group_edge[1:-1] = x[cuts[1:-1] - 1] < x[cuts[1:-1]]
    entries = np.flatnonzero(is_group_edge[nodes >> 1])
    layers = np.split(entries, entries.searchsorted(relaxation.offsets[1:-1]))

    least, best = limits.cutoff, None
    ahead = relaxation.backward_pass(limits.multiplier) - relaxation.budget_term(limits.multiplier)
    left = _grow_fronts(relaxation, [(nodes[e], ahead[e]) for e in layers], limits)
    if left[-1].values.min(initial=math.inf) < least:
        state = int(left[-1].values.argmin())
        least, best = float(left[-1].values[state]), cuts[np.array(_trace(left, state)) >> 1]

    tied_layers = np.flatnonzero(relaxation.region.sizes() > [len(e) for e in layers])
    if len(tied_layers):
        behind = relaxation.forward_pass(limits.multiplier) - relaxation.budget_term(
            limits.multiplier
        )
        mirrored = [(-nodes[e[::-1]], behind[e[::-1]]) for e in reversed(layers)]
        right = _grow_fronts(relaxation, mirrored, limits)
        for layer in tied_layers.tolist():
            meeting = _meet(relaxation, left[:layer], right[: -1 - layer], least, limits)
            least, best = meeting or (least, best)
    return (math.inf, None) if best is None else (least, best[1:-1])


def _grow_fronts(
    relaxation: LagrangianRelaxation, layers: list[tuple[Ints, Floats]], limits: CountLimits
) -> list[Front]:
    """The front of each layer in turn, given its nodes and their completion bounds."""
    zero = np.zeros(1, np.int64)
    fronts, states_left = [Front(layers[0][0], zero, np.zeros(1), zero)], _MAX_STATES
    for index, (nodes, completions) in enumerate(layers[1:]):
        front = _extend(
            relaxation, fronts[-1], nodes, completions, index % 2 == 0, limits, states_left
        )
        fronts.append(front)
        states_left -= len(front.nodes)
    return fronts


def _trace(fronts: list[Front], state: int) -> list[int]:
    """The nodes that lead to a state of the last front, ending with its own."""
    path = []
    for front in reversed(fronts):
        path.append(abs(int(front.nodes[state])))
        state = front.parents[state]
    return path[::-1]


def _count_work(relaxation: LagrangianRelaxation, work: int, limits: CountLimits) -> None:
    """Count work, and stop if there has been too much or the time is up."""
    relaxation.work += work
    if relaxation.work > limits.work:
        raise TooMuchWork
    if relaxation.deadline.expired():
        raise Expired


def _extend(
    relaxation: LagrangianRelaxation,
    front: Front,
    targets: Ints,
    completions: Floats,
    across_outliers: bool,
    limits: CountLimits,
    states_left: int,
) -> Front:
    """The next front, reached across outliers or across a cluster."""
    if not len(front.nodes):
        return front
    grid = relaxation.grid
    # Group the states by what the transition does not change: points kept, or outliers.
    keys = front.dropped
    if across_outliers:
        keys = keys - np.sign(front.nodes) * grid.cuts[np.abs(front.nodes) >> 1]
    order = np.argsort(keys * 2 * len(grid.positions) + front.nodes)
    keys = keys[order]
    groups = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1, append=keys[-1] + 1))
    sources = Front(front.nodes[order], keys, front.values[order], order)
    n_pairs = (len(groups) - 1) * len(targets)
    if relaxation.work + n_pairs // 4 > limits.work:
        raise TooMuchWork

    size, least = min(n_pairs, _CHUNK + len(targets)), np.full(len(targets), np.inf)
    chunks, minima, n_done = [], empty_minima(len(targets)), 0
    while len(groups) > 1:
        nodes, dropped, parents = np.empty((3, size), np.int64)
        out = Front(nodes, dropped, np.empty(size), parents)
        n_groups, n_done, n_states, work = _extend_groups(
            grid,
            sources,
            groups,
            targets,
            completions,
            least,
            across_outliers,
            limits,
            minima,
            n_done,
            out,
        )
        chunks.append([column[:n_states].copy() for column in out])
        groups, states_left = groups[n_groups:], states_left - n_states
        if states_left < 0:
            raise TooMuchWork
        _count_work(relaxation, work + 4 * n_states, limits)
    return Front(*map(np.concatenate, zip(*chunks, strict=True)))


@kernel
def _extend_groups(
    grid: CellGrid,
    sources: Front,
    groups: Ints,
    targets: Ints,
    completions: Floats,
    least: Floats,
    across_outliers: bool,
    limits: CountLimits,
    minima: Minima,
    n_done: int,
    out: Front,
) -> tuple[int, int, int, int]:
    """Extend the leading groups, of which the first has `n_done` targets in `minima` already.

    Returns the groups finished, the targets done of the next, the states written and the work.
    Groups reach a target in order of rising outliers, so each must beat the `least` before it.
    """
    reached, parents = minima.reached, minima.parents
    group = count = work = 0
    while group < len(groups) - 1 and count < _CHUNK and work < WORK_PER_STEP:
        a, b = groups[group], groups[group + 1]
        nodes, values = sources.nodes[a:b], sources.values[a:b]
        if across_outliers:
            outlier_transition(grid.positions, 0.0, nodes, values, targets, reached, parents)
            work += 1 + len(targets) // 4
        else:
            n_done, spent = cluster_transition(grid, nodes, values, targets, minima, n_done)
            work += spent
            if n_done < len(targets):
                break
        for t, target in enumerate(targets):
            value, dropped = reached[t], sources.dropped[a]
            if across_outliers:
                dropped += np.sign(target) * grid.cuts[abs(target) >> 1]
            if dropped > limits.n_outliers:
                break
            if (
                value < least[t]
                and value + limits.multiplier * dropped + completions[t] < limits.cutoff
            ):
                out.nodes[count], out.dropped[count] = target, dropped
                out.values[count], out.parents[count] = value, sources.parents[a + parents[t]]
                least[t] = value
                count += 1
        group, n_done = group + 1, 0
    return group, n_done, count, work


def _meet(
    relaxation: LagrangianRelaxation,
    left: list[Front],
    right: list[Front],
    least: float,
    limits: CountLimits,
) -> tuple[float, Ints] | None:
    """The cheapest join of two paths at the one layer between them, if it is under `least`."""
    layer, cuts, region = len(left), relaxation.grid.cuts, relaxation.region
    # The near side holds the other end of the cluster. Positions are signed to rise from there.
    near, far, sign = (left, right, 1) if layer % 2 == 0 else (right, left, -1)
    here = region.layers == layer
    spans = np.sort(sign * np.column_stack([region.lows[here], region.highs[here]]), axis=1)
    starts = sign * cuts[np.abs(near[-1].nodes) >> 1]
    reaches = sign * cuts[np.abs(far[-1].nodes) >> 1] + far[-1].dropped - limits.n_outliers
    order = reaches.argsort()
    ends = Front(reaches[order], far[-1].dropped[order], far[-1].values[order], order)

    found, state = np.full(3, -1), 0
    while state < len(starts):
        state, least, pairs = _join(
            relaxation.grid.line, starts, near[-1], ends, spans, limits, state, least, found
        )
        _count_work(relaxation, pairs // _PAIRS_PER_WORK, limits)
    if found[0] < 0:
        return None
    before, after = (
        cuts[np.array(_trace(*side)) >> 1] for side in ((near, found[0]), (far, found[1]))
    )
    return least, np.concatenate([before, [abs(found[2])], after[::-1]])[::sign].copy()


@kernel
def _join(
    line: Line,
    starts: Ints,
    near: Front,
    far: Front,
    spans: Ints,
    limits: CountLimits,
    state: int,
    least: float,
    found: Ints,
) -> tuple[int, float, int]:
    """Join near states from `state` on. Returns the next state, the least cost and the pairs.

    `found` receives the two states and the boundary. `far.nodes` holds, in rising order, where the
    boundary falls if the near side has no outliers.
    """
    pairs = 0
    while state < len(starts) and pairs < WORK_PER_CALL:
        start, dropped = starts[state], near.dropped[state]
        for span in range(len(spans)):
            low, high = max(spans[span, 0], start + 1), spans[span, 1]
            cost, costed_at = 0.0, start
            for i in range(np.searchsorted(far.nodes, low - dropped), len(far.nodes)):
                end, outside = far.nodes[i] + dropped, near.values[state] + far.values[i]
                if end > high:
                    break
                pairs += 1
                # Costs rise with the end, so the last one computed rules out most pairs.
                if dropped + far.dropped[i] > limits.n_outliers or outside + cost >= least:
                    continue
                if end > costed_at:
                    first, stop = (start, end) if end > 0 else (-end, -start)
                    cost, costed_at = fit(line, first, stop)[0] * (1 - 4 * COST_ERROR), end
                    pairs += _PAIRS_PER_FIT
                if outside + cost < least:
                    least, found[0], found[1], found[2] = outside + cost, state, far.parents[i], end
        state, pairs = state + 1, pairs + _PAIRS_PER_WORK * len(spans)
    return state, least, pairs
