"""Local search over Lloyd's local optima.

A trial descends only among the clusters around the centres that it moved, so its cost does not grow
with K. Trials start from the same clustering, which lets them run at once.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bnp.problem import Problem
from bnp.solvers.heuristics.initial import draw
from bnp.solvers.heuristics.lloyd import Assignment, Points, iterate, lloyd, points_of
from pricing.execution import Deadline, Workers
from pricing.kernels import (
    WORK_PER_CALL,
    Floats,
    kernel,
    nearest_row,
    squared_distance,
    squared_distances,
)

# A cluster takes part in a trial if a centre comes or goes within this many of its radii.
_RADII = 3.2
_CLUSTERS_IN_A_TRIAL = 30
_MOST_ITERATIONS = np.int64(60)  # for a plain int, Numba would compile another copy
_CALLS_AT_ONCE = 4
# Trials are rationed by size and not by the clock, so that runs can be repeated.
_POINTS_PER_UNIT_OF_EFFORT = 400_000

Moves = Callable[[Assignment, int], Floats]
_NUDGED = 5
_SIZES_TO_COMPARE = 4


@dataclass(frozen=True)
class LocalSearch:
    problem: Problem
    deadline: Deadline
    workers: Workers

    def run(self, best: Assignment, moves: Moves, effort: float) -> Assignment:
        """Try moves until they have failed often enough in a row."""
        problem = self.problem
        patience = effort * (10 + 3 * problem.n_clusters)
        size = len(problem) * min(_CLUSTERS_IN_A_TRIAL / problem.n_clusters, 1)
        # In many dimensions every point is compared with every centre.
        size *= max(1, (problem.dimension - 6) * problem.n_clusters / 40)
        left, failures = int(effort * _POINTS_PER_UNIT_OF_EFFORT / size), 0
        batch = int(np.clip(min(patience / 2, WORK_PER_CALL / size / 20), 2, 64))
        while left > 0 and failures < patience and best.cost > 0 and not self.deadline.expired():
            better = self._best_of(
                best, moves(best, min(batch, left)), is_large=size * batch > 20_000
            )
            failures = 0 if better.cost < best.cost * (1 - 1e-6) else failures + batch
            best, left = better, left - batch
        return best

    def _best_of(self, start: Assignment, trials: Floats, is_large: bool) -> Assignment:
        """Run the trials, and keep each success that still helps after those before it."""
        gains, n_calls = np.zeros(len(trials)), _CALLS_AT_ONCE if is_large else 1
        parts = zip(np.array_split(trials, n_calls), np.array_split(gains, n_calls), strict=True)
        self.workers.run(_try, [(points_of(self.problem), start, *part) for part in parts])
        best, last_gain = start, np.inf
        for trial in np.argsort(-gains)[: np.count_nonzero(gains > 1e-9 * start.cost)]:
            if gains[trial] < last_gain * (1 - 1e-6) and not self.deadline.expired():
                changed = (trials[trial] != start.centres).any(axis=1, keepdims=True)
                centres = np.where(changed, trials[trial], best.centres)
                found = lloyd(self.problem, centres, self.deadline, previous=best)
                best, last_gain = min(best, found, key=lambda one: one.cost), gains[trial]
        return best


@kernel
def _try(data: Points, start: Assignment, trials: Floats, gains: Floats) -> None:
    """Descend from each trial's centres in place, and note what its district saves."""
    points, weights, outlier_costs, budget, count, medoids = data
    centres, nearest, costs, dropped = start
    (n_points, dimension), n_centres = points.shape, len(centres)
    reach = np.zeros(n_centres)
    for n in range(n_points):
        if not dropped[n] and _RADII**2 * costs[n] > reach[nearest[n]] * weights[n]:
            reach[nearest[n]] = _RADII**2 * costs[n] / weights[n]

    # The district's clusters and points, packed at the front.
    slots, moved, own_centres = (
        np.empty(n_centres, np.int64),
        np.empty(n_centres, np.bool_),
        np.empty_like(centres),
    )
    own_points, own_weights, own_prices = (
        np.empty_like(points),
        np.empty(n_points),
        np.empty(n_points),
    )
    own_nearest, own_costs, own_dropped = (
        np.empty_like(nearest),
        np.empty(n_points),
        np.empty_like(dropped),
    )
    for number in range(len(trials)):
        trial = trials[number]
        for k in range(n_centres):
            slots[k] = -1
        for k in range(n_centres):
            if squared_distance(trial, k, centres, k) > 0:
                slots[k] = slots[nearest_row(centres, trial, k)] = 0
                for other in range(n_centres):
                    comes = squared_distance(trial, k, centres, other) <= reach[other]
                    if (
                        comes
                        or squared_distance(centres, k, centres, other)
                        <= reach[other] + reach[k] / 4
                    ):
                        slots[other] = 0
        n_own = 0
        for k in range(n_centres):
            if slots[k] == 0:
                slots[k], moved[n_own] = n_own, squared_distance(trial, k, centres, k) > 0
                for axis in range(dimension):
                    own_centres[n_own, axis] = trial[k, axis]
                n_own += 1

        size, before, own_budget, own_count = 0, 0.0, budget, count
        for n in range(n_points):
            if slots[nearest[n]] >= 0:
                for axis in range(dimension):
                    own_points[size, axis] = points[n, axis]
                own_weights[size], own_prices[size] = weights[n], outlier_costs[n]
                own_nearest[size], own_costs[size] = slots[nearest[n]], costs[n]
                own_dropped[size] = dropped[n]
                before += 0.0 if dropped[n] else costs[n]
                size += 1
            elif dropped[n]:
                own_budget, own_count = own_budget - outlier_costs[n], own_count - 1

        district = Points(
            own_points[:size], own_weights[:size], own_prices[:size], own_budget, own_count, medoids
        )
        state = Assignment(
            own_centres[:n_own], own_nearest[:size], own_costs[:size], own_dropped[:size]
        )
        gains[number] = (
            before - iterate(district, state, moved[:n_own], int(_MOST_ITERATIONS), before)[1]
        )
        for k in range(n_centres):
            for axis in range(dimension if slots[k] >= 0 else 0):
                trial[k, axis] = own_centres[slots[k], axis]


def swaps_and_nudges(
    problem: Problem, current: Assignment, n_trials: int, rng: np.random.Generator
) -> Floats:
    """Send one or two centres to dear points, or move a few neighbours towards their members."""
    centres, kept, points = current.centres, ~current.dropped, problem.points
    trials, moves = np.repeat(centres[None], n_trials, axis=0), rng.random(n_trials)
    appeal = np.minimum(current.costs, current.costs.max(where=kept, initial=0.0))
    sizes = np.bincount(current.nearest[kept], minlength=len(centres))
    if not sizes.all():
        idle = np.flatnonzero(sizes == 0)
        trials[:, idle] = points[draw(appeal, n_trials * len(idle), rng).reshape(n_trials, -1)]
        return trials

    swapping = np.concatenate([np.flatnonzero(moves < 0.7), np.flatnonzero(moves < 0.2)])
    targets = points[draw(appeal, len(swapping), rng)]
    trials[swapping, rng.integers(len(centres), size=len(swapping))] = targets

    nudging = np.flatnonzero(moves >= 0.7)
    around = centres[rng.integers(len(centres), size=len(nudging))]
    near = np.argsort(squared_distances(around, centres), axis=1)[:, :_NUDGED]
    a_member = np.zeros((4, len(centres)), dtype=np.int64)
    for row in a_member:
        sample = rng.integers(len(points), size=10 * len(centres))
        row[current.nearest[sample]] = sample
    members = points[a_member[rng.integers(len(a_member), size=near.shape), near]]
    if not problem.medoids:
        members += (centres[near] - members) * rng.uniform(0.4, 0.95, (len(nudging), 1, 1))
    trials[nudging[:, None], near] = members
    return trials


def grafts(centres: Floats, donor: Floats, n_trials: int, rng: np.random.Generator) -> Floats:
    """Replace the centres in a ball by the donor's, where the two sets differ."""
    trials = np.repeat(centres[None], n_trials, axis=0)
    novelty = squared_distances(donor, centres).min(axis=1)
    if len(centres) < 2 or not novelty.any():
        return trials[:0]
    middles = donor[draw(np.sqrt(novelty), n_trials, rng)]
    middles = (middles + centres[squared_distances(middles, centres).argmin(axis=1)]) / 2
    distances = np.sqrt([squared_distances(middles, centres), squared_distances(middles, donor)])
    (ours, theirs), distances = np.argsort(distances, axis=2), np.sort(distances, axis=2)

    # A seam is clean if both sets have as many centres inside it, and none near it.
    clearance = distances[:, :, 1:].min(axis=0) - distances[:, :, :-1].max(axis=0)
    least = np.exp(rng.uniform(0, np.log(0.6 * len(centres)), (n_trials, 1))) - 1
    excess = np.arange(len(centres) - 1) - np.floor(least)
    is_compared = (excess >= 0) & (excess < _SIZES_TO_COMPARE)
    sizes = 1 + np.where(is_compared, clearance, -np.inf).argmax(axis=1)
    trial, rank = np.nonzero(np.arange(len(centres)) < sizes[:, None])
    trials[trial, ours[trial, rank]] = donor[theirs[trial, rank]]
    return trials
