"""The best column at one centre under rules, which is a knapsack with conflicts.

Multipliers move the rules into the gains: τ for the limit on the size, and an η for each conflict.
For any of them, no column gains more than

    Σ max(0, gain_i + τ s_i − Σ_{e∋i} η_e) + Σ η_e − τ·limit.

The best ones leave no gap if the items are single rows and the conflicts make no odd cycle. These
steps only propose multipliers and columns. `pricing.ruled_search` proves the bounds.
"""

import numpy as np
from numpy.typing import NDArray

from pricing.blocks import select
from pricing.chords import greater, lesser
from pricing.kernels import Bools, Floats, Ints, subroutine
from pricing.rules import ColumnRules

# The state of an item in the search.
FREE, IN, OUT = 0, 1, 2
States = NDArray[np.int8]

_SWEEPS, _TURNS = 25, 4
# Steps that only improve a proposal stop after about so much work, since a node sees no clock.
_MOST_WORK = 250_000


@subroutine
def relax(
    rules: ColumnRules, state: States, multipliers: Floats, gains: Floats, keys: Floats, slots: Ints
) -> bool:
    """Improve the multipliers one at a time, and shift the `gains` by them.

    Each goes to the middle of its best range, so that it serves a whole box. Returns False if the
    size cannot be met.
    """
    sizes, _, _, edges, _ = rules
    for e in range(len(edges)):
        a, b = edges[e, 0], edges[e, 1]
        multipliers[e] *= state[a] == FREE and state[b] == FREE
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
        for _ in range(min(_SWEEPS, _MOST_WORK // (len(edges) + 1) + 1)):
            is_settled = True
            for e in range(len(edges)):
                a, b, old = edges[e, 0], edges[e, 1], multipliers[e]
                if state[a] == FREE and state[b] == FREE:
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
        n_in += sizes[i] * (state[i] == IN)
        n_gaining += sizes[i] * ((state[i] == FREE) & (gains[i] > tau * sizes[i]))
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
            if 0 <= key <= reach * sizes[i] and (is_short or key > 0) and state[i] == FREE:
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
def round_to_column(
    rules: ColumnRules, state: States, gains: Floats, shifted: Floats, members: Bools
) -> float:
    """Mend the items that the multipliers take into a column. Returns its reduced cost."""
    sizes, least, most, edges, in_conflict = rules
    size = 0
    for i in range(len(gains)):
        members[i] = (state[i] == IN) | ((state[i] == FREE) & (shifted[i] > 0))
    for e in range(len(edges)):
        a, b = edges[e, 0], edges[e, 1]
        if members[a] and members[b]:  # both are free, since taking an item bars its neighbours
            members[a if gains[a] < gains[b] else b] = False
    for i in range(len(gains)):
        size += sizes[i] * members[i]
    while size > most:
        worst = -1
        for i in range(len(gains)):
            if members[i] and state[i] == FREE and (worst < 0 or shifted[i] < shifted[worst]):
                worst = i
        members[worst], size = False, size - sizes[worst]

    is_barred = np.zeros(len(gains) if len(edges) else 0, np.bool_)
    n_left = 10 * _MOST_WORK // (len(gains) + len(edges) + 1) + 1
    while size < most and (size < least or n_left > 0):
        n_left -= 1
        for e in range(len(edges)):
            is_barred[edges[e, 0]] |= members[edges[e, 1]]
            is_barred[edges[e, 1]] |= members[edges[e, 0]]
        chosen, ratio = -1, 0.0 if size >= least else -np.inf
        for i in range(len(gains)):
            if gains[i] > ratio * sizes[i] and not members[i] and state[i] == FREE:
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
def most_critical(rules: ColumnRules, state: States, shifted: Floats) -> int:
    """The free item nearest to changing sides; if possible, one of those that can leave a gap."""
    item, least, can_leave_gap = -1, np.inf, False
    for i in range(len(state)):
        can = rules.sizes[i] > 1 or rules.in_conflict[i]
        is_nearer = can == can_leave_gap and abs(shifted[i]) < least
        if state[i] == FREE and (can > can_leave_gap or is_nearer):
            item, least, can_leave_gap = i, abs(shifted[i]), can
    return item


@subroutine
def take(rules: ColumnRules, state: States, item: int) -> None:
    state[item] = IN
    for e in range(len(rules.edges)):
        for side in range(2):
            if rules.edges[e, side] == item:
                state[rules.edges[e, 1 - side]] = OUT
