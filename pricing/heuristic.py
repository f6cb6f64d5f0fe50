"""Heuristic pricing: from each start, alternate membership and centre. It proves nothing."""

import numpy as np

from pricing.blocks import Blocks, Runs, block_maxima, near_runs
from pricing.conflicts import Conflicts, resolve_conflicts
from pricing.execution import Deadline
from pricing.items import Items
from pricing.kernels import (
    WORK_PER_CALL,
    Floats,
    nearest_row,
    vectorised,
    vectorised_subroutine,
)
from pricing.regions import RegionDuals, improve_placement, placement_cost
from pricing.ruled import descend_under_rules
from pricing.subproblem import Priced, Subproblem

_MAX_STEPS = 30
_CALLS_AT_ONCE = 4
# Past this many members, one more or less hardly moves a centre.
_LARGEST_TO_FLIP = 300
# In units of a typical point's distance from its centre.
_LONGEST_PERTURBATION = 0.3


def descend(subproblem: Subproblem, starts: Floats, deadline: Deadline) -> Priced:
    """For each start, a column at least as good as any centred there."""
    items, prizes = subproblem.items, subproblem.prizes
    if items.rules:
        return descend_under_rules(subproblem, starts, deadline)
    assert isinstance(subproblem.region_duals, RegionDuals)
    sites = items.positions[:0] if items.sites is None else items.sites
    problem = items.blocks, block_maxima(prizes / items.weights), items.weights, prizes
    rules = items.conflicts, subproblem.region_duals, sites, 0.3 * subproblem.tolerance

    centres, values = np.array(starts, order="C"), np.zeros(len(starts))
    batch = max(1, WORK_PER_CALL // (_CALLS_AT_ONCE * max(items.positions.size, 1)))
    batch = min(batch, 256) if len(items) < 50_000 else max(batch // 8, 1)
    parts = [slice(first, first + batch) for first in range(0, len(centres), batch)]
    for first in range(0, len(parts), _CALLS_AT_ONCE):
        some = parts[first : first + _CALLS_AT_ONCE]
        subproblem.workers.run(_descend, [(*problem, *rules, centres[p], values[p]) for p in some])
        if deadline.expired():
            break
    _, distinct = np.unique(values, return_index=True)
    distinct = distinct[values[distinct] < 0]
    return Priced(subproblem, centres[distinct], values[distinct])


@vectorised
def _descend(
    blocks: Blocks,
    reach: Floats,
    weights: Floats,
    prizes: Floats,
    conflicts: Conflicts,
    region_duals: RegionDuals,
    sites: Floats,
    tolerance: float,
    centres: Floats,
    values: Floats,
) -> None:
    """Improve `centres` in place, and put their reduced costs in `values`."""
    by_axis = blocks.by_axis
    dimension, n_items = by_axis.shape
    gains, room, runs = np.empty(n_items), np.empty(len(reach)), np.empty(len(reach) + 1, np.uint64)
    trial = np.empty((2, dimension))
    centroid, place = trial[0], trial[1]
    for j in range(len(centres)):
        centre, values[j] = centres[j], np.inf
        for axis in range(dimension):
            place[axis] = centre[axis]
        for _ in range(_MAX_STEPS):
            n_runs = near_runs(blocks, reach, place, room, runs)
            for i in conflicts.items:
                gains[i] = 0.0
            for run in range(n_runs):
                for i in range(runs[2 * run], runs[2 * run + 1]):
                    gains[i] = prizes[i]
                for axis in range(dimension):
                    here = place[axis]
                    for i in range(runs[2 * run], runs[2 * run + 1]):
                        gains[i] -= weights[i] * (by_axis[axis, i] - here) ** 2
            resolve_conflicts(conflicts, gains)
            size, weight, gain = _gather(by_axis, weights, gains, runs, n_runs, place, centroid)

            # The members' reduced cost at their centroid, and then the best centre for them.
            value = -gain
            for axis in range(dimension):
                value -= weight * (place[axis] - centroid[axis]) ** 2
            before = placement_cost(region_duals, weight, centroid, place)
            placement = _place(region_duals, sites, weight, trial, before)
            if value + placement >= values[j]:
                break
            values[j] = value + placement
            for axis in range(dimension):
                centre[axis] = place[axis]
            if before - placement <= 1e-12 * gain + tolerance and not (
                0 < size < _LARGEST_TO_FLIP
                and len(sites) == 0
                and _flip(by_axis, weights, prizes, gains, runs, n_runs, weight, place)
            ):
                break


@vectorised_subroutine
def _gather(
    by_axis: Floats,
    weights: Floats,
    gains: Floats,
    runs: Runs,
    n_runs: int,
    place: Floats,
    centroid: Floats,
) -> tuple[int, float, float]:
    """The number, weight and gain of the items that gain. Their `centroid` is filled in."""
    size, weight, gain = 0, 0.0, 0.0
    for run in range(n_runs):
        for i in range(runs[2 * run], runs[2 * run + 1]):
            size += gains[i] > 0
            weight += weights[i] * (gains[i] > 0)
            gain += gains[i] if gains[i] > 0 else 0.0
    for axis in range(len(place)):
        here, pull = place[axis], 0.0
        for run in range(n_runs):
            for i in range(runs[2 * run], runs[2 * run + 1]):
                pull += weights[i] * (gains[i] > 0) * (by_axis[axis, i] - here)
        centroid[axis] = here + pull / weight if weight > 0 else here
    return size, weight, gain


@vectorised_subroutine
def _place(
    region_duals: RegionDuals, sites: Floats, weight: float, trial: Floats, placement: float
) -> float:
    """Move the centre `trial[1]` to suit the centroid `trial[0]`; return its placement cost."""
    centroid, place = trial[0], trial[1]
    wanted = sites[nearest_row(sites, trial, 0)] if len(sites) else centroid
    if placement_cost(region_duals, weight, centroid, wanted) < placement:
        for axis in range(len(place)):
            place[axis] = wanted[axis]
    if len(region_duals.amounts) and not len(sites):
        improve_placement(region_duals, weight, centroid, place)
    return placement_cost(region_duals, weight, centroid, place)


@vectorised_subroutine
def _flip(
    by_axis: Floats,
    weights: Floats,
    prizes: Floats,
    gains: Floats,
    runs: Runs,
    n_runs: int,
    weight: float,
    place: Floats,
) -> bool:
    """Move `place` as if one item joined or left, if that lowers the reduced cost."""
    best, most, share = runs[0], 0.0, 0.0
    for run in range(n_runs):
        for i in range(runs[2 * run], runs[2 * run + 1]):
            change = -weights[i] if gains[i] > 0 else weights[i]
            cost = (prizes[i] - gains[i]) * weight
            profit = np.sign(change) * (prizes[i] * (weight + change) - cost)
            if profit > most * (weight + change) and weight + change > 1e-9 * weight and gains[i]:
                best, most, share = i, profit / (weight + change), change / (weight + change)
    for axis in range(len(place) if most > 0 else 0):
        place[axis] += share * (by_axis[axis, best] - place[axis])
    return most > 0


def starts_near(items: Items, centres: Floats, most: int, rng: np.random.Generator) -> Floats:
    """Some of the centres, perturbed, since many local optima lie near a good one."""
    chosen = rng.permutation(centres)[:most]
    if items.sites is not None:
        return chosen
    spread = _LONGEST_PERTURBATION / np.sqrt(items.typical_weight * centres.shape[1])
    return chosen + spread * rng.random((len(chosen), 1)) * rng.normal(size=chosen.shape)


def starts_anywhere(items: Items, size: int, rng: np.random.Generator) -> Floats:
    """Items, and midpoints of items that are near one another; for medoids, sites."""
    if items.sites is not None:
        return items.sites[rng.integers(len(items.sites), size=size)]
    first = rng.integers(len(items), size=size)
    second = (first + rng.integers(-8, 9, size) * (np.arange(size) % 2)).clip(0, len(items) - 1)
    return (items.positions[first] + items.positions[second]) / 2
