"""Branch and bound for the best column that obeys the rules, over a box of centres or at one.

The multipliers of `pricing.knapsack` shift the prizes, and over a box the shifted gains lie below
the chords of `pricing.chords`. The search halves boxes, and branches on an item where the
multipliers leave a gap. One centre alone is a box with no axes, whose prizes are the gains there.
"""

from typing import NamedTuple

import numpy as np

from pricing.chords import greater, lesser
from pricing.kernels import EPSILON, WORK_PER_CALL, Bools, Floats, Ints, kernel, subroutine
from pricing.knapsack import FREE, IN, OUT, States, most_critical, relax, round_to_column, take
from pricing.rules import ColumnRules

_HALVINGS_PER_AXIS, _MOST_LEVELS_ON_ITEMS = 48, 400
_ITEMS_PER_AXIS, _HALVINGS_BEFORE_TIES = 2, 10


class Prizes(NamedTuple):
    by_axis: Floats
    weights: Floats
    prizes: Floats


class Stack(NamedTuple):
    """The open boxes, one in each row, with their parents' multipliers and bounds."""

    lows: Floats
    highs: Floats
    states: States  # whether each item is free, in or out
    multipliers: Floats  # each η, and then τ
    bounds: Floats


class Best(NamedTuple):
    """The best column so far. Its centre stays between the `corners`."""

    members: Bools
    centre: Floats
    corners: Floats


def new_stack(rules: ColumnRules, corners: Floats, bound: float) -> Stack:
    """A stack that holds one box."""
    dimension, n_items = corners.shape[1], len(rules.sizes)
    capacity = _HALVINGS_PER_AXIS * dimension + min(n_items, _MOST_LEVELS_ON_ITEMS) + 2
    lows, highs = np.empty((2, capacity, dimension))
    states, bounds = np.empty((capacity, n_items), dtype=np.int8), np.empty(capacity)
    multipliers = np.empty((capacity, len(rules.edges) + 1))
    (lows[0], highs[0]), states[0], multipliers[0], bounds[0] = corners, FREE, 0.0, bound
    return Stack(lows, highs, states, multipliers, bounds)


def best_columns(
    rules: ColumnRules, gains: Floats, own: Ints | None = None, most_nodes: int = 2000
) -> tuple[Bools, Floats, Floats]:
    """For each row of `gains`, the best column found, its reduced cost, and a bound on the least.

    Column j holds the item `own[j]`. Where there is no column, the reduced cost is infinite.
    """
    members, (values, bounds) = np.zeros(gains.shape, dtype=np.bool_), np.zeros((2, len(gains)))
    own = np.full(len(gains), -1) if own is None else own
    most_nodes = min(most_nodes, 10 * WORK_PER_CALL // (len(gains) * rules.node_work + 1) + 1)
    work_limit = most_nodes * (len(rules.sizes) + 8 * len(rules.edges) + 50)
    stack, gains = new_stack(rules, np.zeros((2, 0)), 0.0), np.ascontiguousarray(gains)
    _search_each(rules, gains, own, stack, work_limit, members, values, bounds)
    return members, values, bounds


@kernel
def _search_each(
    rules: ColumnRules,
    gains: Floats,
    own: Ints,
    stack: Stack,
    work_limit: int,
    members: Bools,
    values: Floats,
    bounds: Floats,
) -> None:
    n_items = gains.shape[1]
    no_axes, weights, no_corners = np.empty((0, n_items)), np.zeros(n_items), np.empty((2, 0))
    for j in range(len(gains)):
        for i in range(n_items):
            stack.states[0, i] = FREE
        for e in range(len(rules.edges) + 1):
            stack.multipliers[0, e] = 0.0
        stack.bounds[0] = -np.inf
        if own[j] >= 0:
            take(rules, stack.states[0], own[j])
        problem, best = (
            Prizes(no_axes, weights, gains[j]),
            Best(members[j], weights[:0], no_corners),
        )
        size, values[j], bounds[j], _ = search(
            problem, rules, stack, len(values[:1]), best, np.inf, 0.0, np.inf, work_limit
        )
        for box in range(size):
            bounds[j] = lesser(bounds[j], stack.bounds[box])


@kernel
def search(
    problem: Prizes,
    rules: ColumnRules,
    stack: Stack,
    size: int,
    best: Best,
    to_beat: float,
    tolerance: float,
    accepted_error: float,
    work_limit: int,
) -> tuple[int, float, float, int]:
    """Go on depth first for a while, and put any column that costs less than `to_beat` in `best`.

    A box closes once its bound is within the tolerance of that cost, and within twice its rounding
    error. No more than `accepted_error` counts for this, since splitting reduces a greater one.

    Returns the number of open boxes, the new cost to beat, the least bound of what was closed, and
    the work done.
    """
    lows, highs, states, multipliers, bounds = stack
    dimension, n_items = problem.by_axis.shape
    costs, shifted, doubts = np.empty((3, n_items)), np.empty(n_items), np.empty(n_items)
    gains, anchor, step = np.empty(n_items), np.empty(dimension), np.empty(dimension)
    members, n_rows = np.empty(n_items, np.bool_), np.int64(0)
    for i in range(n_items):
        n_rows += rules.sizes[i]
    keys, slots = np.empty(n_rows), np.empty(n_rows, np.int64)
    work, bound = 0, np.inf
    while size > 0 and work < work_limit:
        box = size - 1
        work += n_items * (3 * dimension + 1) + 8 * len(rules.edges) + 50
        state, low, high = states[box], lows[box], highs[box]
        _place_anchor(problem, state, low, high, anchor)
        _costs_over(problem, low, high, anchor, costs)
        for i in range(n_items):
            shifted[i] = gains[i] = problem.prizes[i] - costs[0, i]
        if not relax(rules, state, multipliers[box], shifted, keys, slots):
            size -= 1
            continue
        least, at_anchor, error = _bound(
            problem, rules, state, multipliers[box], low, high, anchor, costs, step, doubts
        )

        found, rule_gap = np.inf, 0.0
        slack = tolerance + 2 * lesser(error, accepted_error)
        if least - error < to_beat - slack:
            found = round_to_column(rules, state, gains, shifted, members)
            rule_gap = found - at_anchor
            if found < np.inf:
                to_beat = _keep_if_better(problem, members, best, to_beat)
        bounds[box] = greater(bounds[box], least - error)
        is_full = size + 1 >= len(bounds)
        if not (least - error < to_beat - slack) or is_full:
            bound, size = lesser(bound, bounds[box]), size - 1
            continue

        item, n_undecided = _most_doubtful(problem, doubts)
        if rule_gap > at_anchor - least or item < 0:
            item, n_undecided = most_critical(rules, state, shifted), 0
        _duplicate(stack, box)
        if n_undecided <= _few_items(low, high, best.corners) and item >= 0:
            taking = box + 1 if shifted[item] >= 0 else box
            take(rules, states[taking], item)
            _leave_out(problem, rules, states[2 * box + 1 - taking], item)
        elif item < 0 or not _halve(lows, highs, box, step):
            bound, size = lesser(bound, bounds[box]), size - 2
        size += 1
    return size, to_beat, bound, work


@subroutine
def _place_anchor(
    problem: Prizes, state: States, low: Floats, high: Floats, anchor: Floats
) -> None:
    """Choose the point from which a box's costs are measured: its middle, if no item is in.

    Otherwise it is where those items cost least. Elsewhere in a wide box their costs may be so
    large that rounding them would hide the bound.
    """
    by_axis, weights, _ = problem
    n_in = 0
    for i in range(len(state) if len(anchor) else 0):
        n_in += state[i] == IN
    for axis in range(len(anchor)):
        weight = moment = 0.0
        for i in range(len(state) if n_in else 0):
            if state[i] == IN:
                weight, moment = weight + weights[i], moment + weights[i] * by_axis[axis, i]
        place = moment / weight if n_in else 0.5 * (low[axis] + high[axis])
        anchor[axis] = lesser(greater(place, low[axis]), high[axis])


@subroutine
def _costs_over(problem: Prizes, low: Floats, high: Floats, anchor: Floats, costs: Floats) -> None:
    """Each item's cost at the anchor of a box, and its least and greatest over the box."""
    by_axis, weights, _ = problem
    at_anchor, near, far = costs[0], costs[1], costs[2]
    for i in range(len(weights)):
        at_anchor[i] = near[i] = far[i] = 0.0
    for axis in range(len(low)):
        least, most, centre = low[axis], high[axis], anchor[axis]
        for i in range(len(weights)):
            below, above = least - by_axis[axis, i], by_axis[axis, i] - most
            at_anchor[i] += weights[i] * (by_axis[axis, i] - centre) ** 2
            near[i] += weights[i] * greater(greater(below, above), 0.0) ** 2
            far[i] += weights[i] * lesser(below, above) ** 2


@subroutine
def _bound(
    problem: Prizes,
    rules: ColumnRules,
    state: States,
    multipliers: Floats,
    low: Floats,
    high: Floats,
    anchor: Floats,
    costs: Floats,
    step: Floats,
    doubts: Floats,
) -> tuple[float, float, float]:
    """Bounds on the reduced cost over the box and at its anchor, and the first one's error.

    `step` gets the way from the middle to where the chords are least, and `doubts` how far each
    item's chord may be off.
    """
    (by_axis, weights, prizes), (sizes, least, most, edges, _) = problem, rules
    tau, shifted = multipliers[-1], doubts
    constant = tau * (least if tau > 0 else most)
    magnitude, curvature = abs(constant), 0.0
    for i in range(len(prizes)):
        shifted[i] = prizes[i] + tau * sizes[i]
    for e in range(len(edges)):
        constant, magnitude = constant - multipliers[e], magnitude + 3 * multipliers[e]
        shifted[edges[e, 0]] -= multipliers[e]
        shifted[edges[e, 1]] -= multipliers[e]
    at_anchor = constant
    for axis in range(len(step)):
        step[axis] = 0.0
    for i in range(len(prizes)):
        prize, doubts[i] = shifted[i], 0.0
        gain = prize - costs[1, i]
        if state[i] == IN or (state[i] == FREE and gain > 0):
            loss = greater(costs[2, i] - prize, 0.0) if state[i] == FREE else 0.0
            slope = gain / (gain + loss) if loss else 1.0
            constant += slope * (costs[0, i] - prize - loss)
            at_anchor += costs[0, i] - prize if state[i] == IN else lesser(costs[0, i] - prize, 0.0)
            # An item that is in has no chord, so its greatest cost plays no part.
            largest = costs[0, i] if state[i] == IN else slope * costs[2, i]
            magnitude += abs(prizes[i]) + abs(tau) * sizes[i] + 4 * largest
            curvature, doubts[i] = curvature + slope * weights[i], slope * loss
            for axis in range(len(step)):
                step[axis] += slope * weights[i] * (by_axis[axis, i] - anchor[axis])
    for axis in range(len(step)):
        origin, pull = anchor[axis], step[axis]
        u = pull / curvature if curvature > 0 else 0.0
        u = lesser(greater(u, low[axis] - origin), high[axis] - origin)
        constant += u * (curvature * u - 2 * pull)
        step[axis] = u + (origin - 0.5 * (low[axis] + high[axis]))
    # An item that rounding left out gains no more than a rounding error of these.
    for i in range(len(prizes)):
        magnitude += greater(prizes[i], 0.0) + abs(tau) * sizes[i]
    return constant, at_anchor, rounding_error(rules, len(step), magnitude)


@kernel
def rounding_error(rules: ColumnRules, dimension: int, magnitude: float) -> float:
    """The most that rounding adds to the bound of a box, if its terms have this total size."""
    return 4 * (len(rules.sizes) + len(rules.edges) + 4 * dimension + 16) * EPSILON * magnitude


@subroutine
def _keep_if_better(problem: Prizes, members: Bools, best: Best, to_beat: float) -> float:
    """Value a column at its best centre, and return the new cost to beat."""
    by_axis, weights, prizes = problem
    rows, n_members, weight, value = np.empty(len(members), np.int64), 0, 0.0, 0.0
    for i in range(len(members)):
        rows[n_members] = i
        n_members += members[i]
    for i in rows[:n_members]:
        weight, value = weight + weights[i], value - prizes[i]
    centre = np.empty(len(by_axis))
    for axis in range(len(by_axis)):
        mean = 0.0
        for i in rows[:n_members]:
            mean += weights[i] / weight * by_axis[axis, i]
        centre[axis] = lesser(greater(mean, best.corners[0, axis]), best.corners[1, axis])
        for i in rows[:n_members]:
            value += weights[i] * (by_axis[axis, i] - centre[axis]) ** 2
    if not value < to_beat:
        return to_beat
    for i in range(len(members)):
        best.members[i] = members[i]
    for axis in range(len(by_axis)):
        best.centre[axis] = centre[axis]
    return value


@subroutine
def _most_doubtful(problem: Prizes, doubts: Floats) -> tuple[int, int]:
    """The item whose chord is farthest off, and how many are undecided, its copies aside."""
    item, most, count = -1, 0.0, 1
    for i in range(len(doubts)):
        if doubts[i] > most:
            item, most = i, doubts[i]
    for i in range(len(doubts)):
        if doubts[i] > 0:
            count += not _is_at(problem.by_axis, i, item)
    return item, count


@subroutine
def _few_items(low: Floats, high: Floats, corners: Floats) -> float:
    """A box is split on an item once it has no more undecided ones than this.

    Items that are still undecided in a tiny box are tied, and halving would never part them.
    """
    width = whole = 1e-300
    for axis in range(len(low)):
        width = greater(width, high[axis] - low[axis])
        whole = greater(whole, corners[1, axis] - corners[0, axis])
    return _ITEMS_PER_AXIS * (
        len(low) + greater(np.log2(whole / width) - _HALVINGS_BEFORE_TIES, 0.0)
    )


@subroutine
def _is_at(by_axis: Floats, i: int, j: int) -> bool:
    is_same = True
    for axis in range(len(by_axis)):
        is_same &= by_axis[axis, i] == by_axis[axis, j]
    return is_same


@subroutine
def _leave_out(problem: Prizes, rules: ColumnRules, state: States, item: int) -> None:
    """Its copies with no greater prize go too, since the item could take the place of any."""
    (by_axis, weights, prizes), sizes = problem, rules.sizes
    for i in range(0 if rules.in_conflict[item] else len(state)):
        is_alike = weights[i] == weights[item] and sizes[i] == sizes[item]
        if is_alike and state[i] == FREE and prizes[i] <= prizes[item] and _is_at(by_axis, i, item):
            state[i] = OUT
    state[item] = OUT


@subroutine
def _duplicate(stack: Stack, box: int) -> None:
    lows, highs, states, multipliers, bounds = stack
    for axis in range(lows.shape[1]):
        lows[box + 1, axis], highs[box + 1, axis] = lows[box, axis], highs[box, axis]
    for i in range(states.shape[1]):
        states[box + 1, i] = states[box, i]
    for e in range(multipliers.shape[1]):
        multipliers[box + 1, e] = multipliers[box, e]
    bounds[box + 1] = bounds[box]


@subroutine
def _halve(lows: Floats, highs: Floats, box: int, step: Floats) -> bool:
    """Make two copies of a box its halves, with `step` in the top one, if floats allow."""
    chosen = 0
    for axis in range(len(step)):
        if highs[box, axis] - lows[box, axis] > highs[box, chosen] - lows[box, chosen]:
            chosen = axis
    low, high = lows[box, chosen], highs[box, chosen]
    upper, lower = (box, box + 1) if step[chosen] < 0 else (box + 1, box)
    highs[lower, chosen] = lows[upper, chosen] = middle = 0.5 * (low + high)
    return low < middle < high
