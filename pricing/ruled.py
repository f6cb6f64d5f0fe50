"""Heuristic and exact pricing under rules, and for medoids under any metric."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pricing.execution import Deadline
from pricing.kernels import TINY, WORK_PER_CALL, Bools, Floats, Ints, kernel
from pricing.regions import RegionDuals, SiteDuals, improve_placement, placement_cost
from pricing.ruled_search import Best, Prizes, Stack, new_stack, rounding_error, search
from pricing.sites import BATCH
from pricing.subproblem import Priced, PricerResult, SearchBox, Subproblem

_MAX_STEPS, _NODES_IN_A_DESCENT, _NODES_AT_A_SITE = 12, 20, 100_000
_CENTRES_AT_ONCE, _SUBTREES_AT_ONCE = 64, 8
_SITES_KEPT = 64
# Around a good column, the terms of a bound sum to less than this many times Σ|π|.
_USUAL_MAGNITUDE = 16


def descend_under_rules(subproblem: Subproblem, starts: Floats, deadline: Deadline) -> Priced:
    """From each start, alternate the best column and its best centre. Medoids stay in place."""
    items = subproblem.items
    centres, values = np.unique(starts, axis=0), np.full(len(starts), np.inf)
    # A few starts come from an exact pricer, whose columns must be found again.
    most_nodes = max(_NODES_IN_A_DESCENT, 2000 // max(len(centres), 1))

    def descend(rows: Ints) -> None:
        places = centres[rows]
        for _ in range(_MAX_STEPS):
            members, found, _ = items.best_columns(subproblem.prizes, places, most_nodes)
            found += subproblem.region_duals.at(places)
            is_better = found < values[rows]
            centres[rows[is_better]], values[rows[is_better]] = places[is_better], found[is_better]
            if isinstance(subproblem.region_duals, SiteDuals):
                return
            gains = _move(items.positions, items.weights, subproblem.region_duals, members, places)
            is_moving = is_better & (gains > 0.3 * subproblem.tolerance + 1e-12)
            rows, places = rows[is_moving], places[is_moving]
            if not len(rows) or deadline.expired():
                return

    _in_batches(descend, len(centres), subproblem, deadline)
    _, distinct = np.unique(values, return_index=True)
    distinct = distinct[values[distinct] < items.empty_cost]
    return Priced(subproblem, centres[distinct], values[distinct])


def price_sites(subproblem: Subproblem, _: SearchBox, deadline: Deadline) -> PricerResult:
    """Try each site, with its own item in the column."""
    items, sites = subproblem.items, subproblem.items.sites
    assert sites is not None
    bounds = np.full(len(sites), -subproblem.prizes.clip(min=0).sum())  # true of any column

    def price(rows: Ints) -> None:
        most_nodes = min(_NODES_AT_A_SITE, 10 * WORK_PER_CALL // (len(rows) * len(items)))
        bounds[rows] = items.best_columns(subproblem.prizes, sites[rows], most_nodes)[2]

    _in_batches(price, len(sites), subproblem, deadline)
    bounds += subproblem.region_duals.at(sites)
    best = np.argsort(bounds, kind="stable")[: max(_SITES_KEPT, subproblem.n_subtrees)]
    bound = float(bounds.min(initial=items.empty_cost))
    return PricerResult(sites[best], bound, 10.0 * len(sites) * len(items))


def _in_batches(
    work: Callable[[Ints], None], count: int, subproblem: Subproblem, deadline: Deadline
) -> None:
    """The first batch runs in this thread, where the clock can see a compilation."""
    assert subproblem.items.rules is not None
    step = min(max(BATCH // 8 // subproblem.items.rules.node_work, 1), _CENTRES_AT_ONCE)
    calls = [(np.arange(first, min(first + step, count)),) for first in range(0, count, step)]

    def work_in_time(rows: Ints) -> None:
        if not deadline.expired():
            work(rows)

    subproblem.workers.run(work, calls[:1])
    subproblem.workers.run_until(deadline, work_in_time, calls[1:])


@kernel
def _move(
    positions: Floats, weights: Floats, region_duals: RegionDuals, members: Bools, places: Floats
) -> Floats:
    """Move each of the `places` to suit its members, and return what that gains."""
    gains, centroid, dimension = np.zeros(len(places)), np.empty(places.shape[1]), places.shape[1]
    for j in range(len(places)):
        weight, place = 0.0, places[j]
        for axis in range(dimension):
            centroid[axis] = 0.0
        for i in range(len(weights)):
            if members[j, i]:
                weight += weights[i]
                for axis in range(dimension):
                    centroid[axis] += weights[i] * (positions[i, axis] - place[axis])
        for axis in range(dimension):
            centroid[axis] = place[axis] + (centroid[axis] / weight if weight > 0 else 0.0)
        before = placement_cost(region_duals, weight, centroid, place)
        if placement_cost(region_duals, weight, centroid, centroid) < before:
            for axis in range(dimension):
                place[axis] = centroid[axis]
        improve_placement(region_duals, weight, centroid, place)
        gains[j] = before - placement_cost(region_duals, weight, centroid, place)
    return gains


@dataclass
class _Subtree:
    stack: Stack
    best: Best
    value: float
    size: int = 1


def price_boxes(subproblem: Subproblem, box: SearchBox, deadline: Deadline) -> PricerResult:
    """Bound f over the search's box. Each of its first parts gives a column of its own."""
    items, rules = subproblem.items, subproblem.items.rules
    assert rules is not None
    problem = Prizes(items.blocks.by_axis, items.weights, subproblem.prizes)
    corners, weakest = items.extent.clip(box.low, box.high), -subproblem.prizes.clip(min=0).sum()
    share = np.prod((np.ptp(corners, axis=0) + TINY) / (np.ptp(items.extent, axis=0) + TINY))
    # Among few items the search splits on them, and would do so again in every part.
    waiting = _parts(corners, share * subproblem.n_subtrees * (len(items) > 8 * len(box.low)))
    tolerance, batch = subproblem.usable_tolerance, WORK_PER_CALL // 8
    # Rounding takes up to `loss` from a bound, and how much depends on the boxes. A check meets
    # other boxes than the solver did, so the solver gives up all of it and the check aims above it.
    magnitude = _USUAL_MAGNITUDE * (np.abs(subproblem.pi).sum() + max(box.best, 0.0))
    loss = 2 * (error := rounding_error(rules, len(box.low), float(magnitude)))
    to_beat, given_up = (box.best + loss, 0.0) if subproblem.is_check else (box.best, loss)

    searching: list[_Subtree] = []
    subtrees, bound, work = [], items.empty_cost, 0
    while (waiting or searching) and work < box.work_limit and not deadline.expired():
        while waiting and len(searching) < _SUBTREES_AT_ONCE:
            best = Best(np.zeros(len(items), dtype=np.bool_), np.zeros(len(box.low)), corners)
            searching.append(_Subtree(new_stack(rules, waiting.pop(), weakest), best, to_beat))
        calls = [
            (problem, rules, s.stack, s.size, s.best, s.value, tolerance, error, batch)
            for s in searching
        ]
        for one, answer in zip(searching, subproblem.workers.run(search, calls), strict=True):
            one.size, one.value, own_bound, own_work = answer
            bound, work = min(bound, own_bound), work + own_work
        subtrees += [(one.value, one.best.centre) for one in searching if not one.size]
        searching = [one for one in searching if one.size]

    subtrees += [(one.value, one.best.centre) for one in searching]
    centres = [centre for value, centre in subtrees if value < box.best]
    left_open = [weakest] * bool(waiting) + [s.stack.bounds[: s.size].min() for s in searching]
    bound = min([bound, *left_open]) - given_up
    return PricerResult(np.reshape(centres, (-1, len(box.low))), bound, work)


def _parts(corners: Floats, count: float) -> list[Floats]:
    """A box, halved along its widest axis until there are about `count` parts."""
    parts = corners[None]
    while 2 * len(parts) <= count:
        axis, lower, upper = np.ptp(parts[0], axis=0).argmax(), parts.copy(), parts.copy()
        lower[:, 1, axis] = upper[:, 0, axis] = parts[:, :, axis].mean(axis=1)
        parts = np.concatenate([lower, upper])
    return list(parts)
