"""Settle a region exactly, by counting outliers in place of pricing them.

Some optimum has at most one boundary between equal points. So fronts grow from both ends of the
line without such boundaries, and meet at that one, whose place the budget then fixes.
"""

import math

import numpy as np

from bnp.solvers.line.fronts import Front, Limits, charge, grow_fronts, trace
from bnp.solvers.line.relaxation import Relaxation
from bnp.solvers.line.summary import COST_ERROR, Line, fit
from pricing.kernels import WORK_PER_CALL, Ints, kernel

# In the time of one cluster cost on the grid, and of one off it, this many pairs are ruled out.
_PAIRS_PER_WORK = 6
_PAIRS_PER_FIT = 50


def count_outliers(relaxation: Relaxation, limits: Limits) -> tuple[float, Ints | None]:
    """A bound on the region and the boundaries that meet it, unless all reach the cutoff.

    Each position in the region that lies between unequal points must be a cut of the grid.
    """
    cuts, x, nodes = relaxation.grid.cuts, relaxation.grid.line.x, relaxation.nodes
    clean = np.ones(len(cuts), np.bool_)
    clean[1:-1] = x[cuts[1:-1] - 1] < x[cuts[1:-1]]
    entries = np.flatnonzero(clean[nodes >> 1])
    layers = np.split(entries, entries.searchsorted(relaxation.offsets[1:-1]))

    least, best = limits.cutoff, None
    ahead = relaxation.backward(limits.price) - relaxation.refund(limits.price)
    left = grow_fronts(relaxation, [(nodes[e], ahead[e]) for e in layers], limits)
    if left[-1].values.min(initial=math.inf) < least:
        state = int(left[-1].values.argmin())
        least, best = float(left[-1].values[state]), cuts[np.array(trace(left, state)) >> 1]

    parting = np.flatnonzero(relaxation.region.sizes() > [len(e) for e in layers])
    if len(parting):
        behind = relaxation.forward(limits.price) - relaxation.refund(limits.price)
        mirrored = [(-nodes[e[::-1]], behind[e[::-1]]) for e in reversed(layers)]
        right = grow_fronts(relaxation, mirrored, limits)
        for layer in parting.tolist():
            meeting = _meet(relaxation, left[:layer], right[: -1 - layer], least, limits)
            least, best = meeting or (least, best)
    return (math.inf, None) if best is None else (least, best[1:-1])


def _meet(
    relaxation: Relaxation, left: list[Front], right: list[Front], least: float, limits: Limits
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
        charge(relaxation, pairs // _PAIRS_PER_WORK, limits)
    if found[0] < 0:
        return None
    before, after = (
        cuts[np.array(trace(*side)) >> 1] for side in ((near, found[0]), (far, found[1]))
    )
    return least, np.concatenate([before, [abs(found[2])], after[::-1]])[::sign].copy()


@kernel
def _join(
    line: Line,
    starts: Ints,
    near: Front,
    far: Front,
    spans: Ints,
    limits: Limits,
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
