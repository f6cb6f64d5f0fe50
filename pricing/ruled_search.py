"""Branch and bound for the best column that obeys the rules, over a box of centres or at one.

At a centre this is a knapsack with conflicts. Multipliers move the rules into the prizes: τ for the
limit on the size, and an η for each conflict. For any of them, no column gains more than

    Σ max(0, prize_i + τ s_i − Σ_{e∋i} η_e − w_i |x_i − c|²) + Σ η_e − τ·limit,

which over a box lies below the chords of `pricing.chords`. The best multipliers leave no gap if the
items are single rows and the conflicts make no odd cycle. What gap there is, branching on items
closes. One centre alone is a box with no axes, whose prizes are the gains there.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.blocks import select
from pricing.chords import greater, lesser
from pricing.kernels import EPSILON, Bools, Floats, Ints, kernel, subroutine
from pricing.rules import ColumnRules

_FREE, _IN, _OUT = 0, 1, 2
_HALVINGS_PER_AXIS, _MOST_LEVELS_ON_ITEMS = 48, 400
_ITEMS_PER_AXIS, _HALVINGS_BEFORE_TIES = 2, 10
_SWEEPS, _TURNS = 25, 4

States = NDArray[np.int8]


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
    (lows[0], highs[0]), states[0], multipliers[0], bounds[0] = corners, _FREE, 0.0, bound
    return Stack(lows, highs, states, multipliers, bounds)


def best_columns(
    rules: ColumnRules, gains: Floats, own: Ints | None = None, most_nodes: int = 2000
) -> tuple[Bools, Floats, Floats]:
    """For each row of `gains`, the best column found, its reduced cost, and a bound on the least.

    Column j holds the item `own[j]`. Where there is no column, the reduced cost is infinite.
    """
    members, (values, bounds) = np.zeros(gains.shape, dtype=np.bool_), np.zeros((2, len(gains)))
    own = np.full(len(gains), -1) if own is None else own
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
            stack.states[0, i] = _FREE
        for e in range(len(rules.edges) + 1):
            stack.multipliers[0, e] = 0.0
        stack.bounds[0] = -np.inf
        if own[j] >= 0:
            _take(rules, stack.states[0], own[j])
        problem, best = (
            Prizes(no_axes, weights, gains[j]),
            Best(members[j], weights[:0], no_corners),
        )
        size, values[j], bounds[j], _ = search(
            problem, rules, stack, len(values[:1]), best, np.inf, 0.0, work_limit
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
    work_limit: int,
) -> tuple[int, float, float, int]:
    """Go on depth first for a while, and put any column that costs less than `to_beat` in `best`.

    Returns the number of open boxes, the new cost to beat, the least bound of what was closed, and
    the work done.
    """
    lows, highs, states, multipliers, bounds = stack
    dimension, n_items = problem.by_axis.shape
    costs, shifted, doubts = np.empty((3, n_items)), np.empty(n_items), np.empty(n_items)
    gains, step = np.empty(n_items), np.empty(dimension)
    members, n_rows = np.empty(n_items, np.bool_), np.int64(0)
    for i in range(n_items):
        n_rows += rules.sizes[i]
    keys, slots = np.empty(n_rows), np.empty(n_rows, np.int64)
    work, bound = 0, np.inf
    while size > 0 and work < work_limit:
        box = size - 1
        work += n_items * (3 * dimension + 1) + 8 * len(rules.edges) + 50
        state, low, high = states[box], lows[box], highs[box]
        _costs_over(problem, low, high, costs)
        for i in range(n_items):
            shifted[i] = gains[i] = problem.prizes[i] - costs[0, i]
        if not _relax(rules, state, multipliers[box], shifted, keys, slots):
            size -= 1
            continue
        least, at_middle, error = _bound(
            problem, rules, state, multipliers[box], low, high, costs, step, doubts
        )

        found, rule_gap = np.inf, 0.0
        if least < to_beat - tolerance - error:
            found = _round(rules, state, gains, shifted, members)
            rule_gap = found - at_middle
            if found < np.inf:
                to_beat = _keep_if_better(problem, members, best, to_beat)
        bounds[box] = greater(bounds[box], least - error)
        is_full = size + 1 >= len(bounds)
        if not (least < to_beat - tolerance - error) or is_full:
            bound, size = lesser(bound, bounds[box]), size - 1
            continue

        item, n_undecided = _most_doubtful(problem, doubts)
        if rule_gap > at_middle - least or item < 0:
            item, n_undecided = _most_critical(rules, state, shifted), 0
        _duplicate(stack, box)
        if n_undecided <= _few_items(low, high, best.corners) and item >= 0:
            taking = box + 1 if shifted[item] >= 0 else box
            _take(rules, states[taking], item)
            _leave_out(problem, rules, states[2 * box + 1 - taking], item)
        elif item < 0 or not _halve(lows, highs, box, step):
            bound, size = lesser(bound, bounds[box]), size - 2
        size += 1
    return size, to_beat, bound, work


@subroutine
def _costs_over(problem: Prizes, low: Floats, high: Floats, costs: Floats) -> None:
    """Each item's cost at the middle of a box, and its least and greatest over the box."""
    by_axis, weights, _ = problem
    middle, near, far = costs[0], costs[1], costs[2]
    for i in range(len(weights)):
        middle[i] = near[i] = far[i] = 0.0
    for axis in range(len(low)):
        least, most = low[axis], high[axis]
        centre = 0.5 * (least + most)
        for i in range(len(weights)):
            below, above = least - by_axis[axis, i], by_axis[axis, i] - most
            middle[i] += weights[i] * (by_axis[axis, i] - centre) ** 2
            near[i] += weights[i] * greater(greater(below, above), 0.0) ** 2
            far[i] += weights[i] * lesser(below, above) ** 2


@subroutine
def _relax(
    rules: ColumnRules, state: States, multipliers: Floats, gains: Floats, keys: Floats, slots: Ints
) -> bool:
    """Improve the multipliers one at a time, and shift the `gains` by them.

    Each goes to the middle of its best range, so that it serves a whole box. Returns False if the
    size cannot be met.
    """
    sizes, _, _, edges, _ = rules
    for e in range(len(edges)):
        a, b = edges[e, 0], edges[e, 1]
        multipliers[e] *= state[a] == _FREE and state[b] == _FREE
        gains[a], gains[b] = gains[a] - multipliers[e], gains[b] - multipliers[e]
    tau = 0.0
    for turn in range(_TURNS):
        change = _price_size(rules, state, gains, tau, multipliers[-1], keys, slots) - tau
        if not abs(change) < np.inf:
            return False
        multipliers[-1] = tau = tau + change
        for i in range(len(gains) if change else 0):
            gains[i] += change * sizes[i]
        was_settled = True
        for _ in range(_SWEEPS):
            is_settled = True
            for e in range(len(edges)):
                a, b, old = edges[e, 0], edges[e, 1], multipliers[e]
                if state[a] == _FREE and state[b] == _FREE:
                    n_taken = (gains[a] > 0) + (gains[b] > 0)
                    is_settled &= n_taken == 1 or (n_taken == 0 and old == 0)
                    multipliers[e] = new = greater(old + 0.5 * (gains[a] + gains[b]), 0.0)
                    gains[a], gains[b] = gains[a] + (old - new), gains[b] + (old - new)
            was_settled &= is_settled
            if is_settled:
                break
        if was_settled or (turn and not change):
            break
    return True


@subroutine
def _price_size(
    rules: ColumnRules,
    state: States,
    gains: Floats,
    tau: float,
    guess: float,
    keys: Floats,
    slots: Ints,
) -> float:
    """The best τ, for `gains` that hold the given one. It is infinite if no column fits."""
    sizes, least, most, _, _ = rules
    n_in = n_gaining = 0
    for i in range(len(gains)):
        n_in += sizes[i] * (state[i] == _IN)
        n_gaining += sizes[i] * ((state[i] == _FREE) & (gains[i] > tau * sizes[i]))
    if n_in > most:
        return np.inf
    if least <= n_in + n_gaining <= most:
        return 0.0
    # So many rows must change sides, and those that are nearest to doing so go first.
    is_short = n_in + n_gaining < least
    n_moved = least - n_in - n_gaining if is_short else n_in + n_gaining - most
    sign = 1.0 if is_short else -1.0
    for reach in (2 * abs(guess), np.inf):
        n_keys = 0
        for i in range(len(gains)):
            key = sign * (tau * sizes[i] - gains[i])
            if 0 <= key <= reach * sizes[i] and (is_short or key > 0) and state[i] == _FREE:
                for _ in range(sizes[i]):
                    keys[n_keys], n_keys = key / sizes[i], n_keys + 1
        if n_keys > n_moved:
            break
    if n_keys < n_moved:
        return np.inf
    select(keys, slots, 0, n_keys, n_moved)
    last, following = 0.0, np.inf
    for slot in range(n_moved):
        last = greater(last, keys[slot])
    for slot in range(n_moved, n_keys):
        following = lesser(following, keys[slot])
    # A far item must not make τ so large that its rounding matters.
    return sign * (last + lesser(0.5 * (following - last), 10 * last + 10))


@subroutine
def _bound(
    problem: Prizes,
    rules: ColumnRules,
    state: States,
    multipliers: Floats,
    low: Floats,
    high: Floats,
    costs: Floats,
    step: Floats,
    doubts: Floats,
) -> tuple[float, float, float]:
    """Bounds on the reduced cost over the box and at its middle, and the first one's error.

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
    at_middle = constant
    for axis in range(len(step)):
        step[axis] = 0.0
    for i in range(len(prizes)):
        prize, doubts[i] = shifted[i], 0.0
        gain = prize - costs[1, i]
        if state[i] == _IN or (state[i] == _FREE and gain > 0):
            loss = greater(costs[2, i] - prize, 0.0) if state[i] == _FREE else 0.0
            slope = gain / (gain + loss) if loss else 1.0
            constant += slope * (costs[0, i] - prize - loss)
            at_middle += (
                costs[0, i] - prize if state[i] == _IN else lesser(costs[0, i] - prize, 0.0)
            )
            magnitude += abs(prizes[i]) + abs(tau) * sizes[i] + 4 * slope * costs[2, i]
            curvature, doubts[i] = curvature + slope * weights[i], slope * loss
            for axis in range(len(step)):
                offset = by_axis[axis, i] - 0.5 * (low[axis] + high[axis])
                step[axis] += slope * weights[i] * offset
    for axis in range(len(step)):
        middle, pull = 0.5 * (low[axis] + high[axis]), step[axis]
        u = pull / curvature if curvature > 0 else 0.0
        step[axis] = u = lesser(greater(u, low[axis] - middle), high[axis] - middle)
        constant += u * (curvature * u - 2 * pull)
    # An item that rounding left out gains no more than a rounding error of these.
    for i in range(len(prizes)):
        magnitude += greater(prizes[i], 0.0) + abs(tau) * sizes[i]
    n_terms = len(prizes) + len(edges) + 4 * len(step) + 16
    return constant, at_middle, 4 * n_terms * EPSILON * magnitude


@subroutine
def _round(
    rules: ColumnRules, state: States, gains: Floats, shifted: Floats, members: Bools
) -> float:
    """Mend the items that the multipliers take into a column. Returns its reduced cost."""
    sizes, least, most, edges, in_conflict = rules
    size = 0
    for i in range(len(gains)):
        members[i] = (state[i] == _IN) | ((state[i] == _FREE) & (shifted[i] > 0))
    for e in range(len(edges)):
        a, b = edges[e, 0], edges[e, 1]
        if members[a] and members[b]:  # both are free, since taking an item bars its neighbours
            members[a if gains[a] < gains[b] else b] = False
    for i in range(len(gains)):
        size += sizes[i] * members[i]
    while size > most:
        worst = -1
        for i in range(len(gains)):
            if members[i] and state[i] == _FREE and (worst < 0 or shifted[i] < shifted[worst]):
                worst = i
        members[worst], size = False, size - sizes[worst]

    is_barred = np.zeros(len(gains) if len(edges) else 0, np.bool_)
    while size < most:
        for e in range(len(edges)):
            is_barred[edges[e, 0]] |= members[edges[e, 1]]
            is_barred[edges[e, 1]] |= members[edges[e, 0]]
        chosen, ratio = -1, 0.0 if size >= least else -np.inf
        for i in range(len(gains)):
            if gains[i] > ratio * sizes[i] and not members[i] and state[i] == _FREE:
                fits = size + sizes[i] <= most and not (in_conflict[i] and is_barred[i])
                chosen, ratio = (i, gains[i] / sizes[i]) if fits else (chosen, ratio)
        if chosen < 0:
            break
        members[chosen], size = True, size + sizes[chosen]
    value = 0.0
    for i in range(len(gains)):
        value -= gains[i] if members[i] else 0.0
    return value if size >= least else np.inf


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
def _most_critical(rules: ColumnRules, state: States, shifted: Floats) -> int:
    """The free item nearest to changing sides; if possible, one of those that can leave a gap."""
    item, least, can_leave_gap = -1, np.inf, False
    for i in range(len(state)):
        can = rules.sizes[i] > 1 or rules.in_conflict[i]
        is_nearer = can == can_leave_gap and abs(shifted[i]) < least
        if state[i] == _FREE and (can > can_leave_gap or is_nearer):
            item, least, can_leave_gap = i, abs(shifted[i]), can
    return item


@subroutine
def _take(rules: ColumnRules, state: States, item: int) -> None:
    state[item] = _IN
    for e in range(len(rules.edges)):
        for side in range(2):
            if rules.edges[e, side] == item:
                state[rules.edges[e, 1 - side]] = _OUT


@subroutine
def _leave_out(problem: Prizes, rules: ColumnRules, state: States, item: int) -> None:
    """Its copies with no greater prize go too, since the item could take the place of any."""
    (by_axis, weights, prizes), sizes = problem, rules.sizes
    for i in range(0 if rules.in_conflict[item] else len(state)):
        is_alike = weights[i] == weights[item] and sizes[i] == sizes[item]
        if (
            is_alike
            and state[i] == _FREE
            and prizes[i] <= prizes[item]
            and _is_at(by_axis, i, item)
        ):
            state[i] = _OUT
    state[item] = _OUT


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
