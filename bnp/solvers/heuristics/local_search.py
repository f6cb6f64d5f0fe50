"""Local search over Lloyd's local optima.

A trial moves a few centres, and then descends only in their neighbourhood, that is, among the
clusters around them. So its time does not grow with K. Trials start from the same clustering, which
lets them run in parallel.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bnp.problem import Problem
from bnp.solvers.heuristics.initial import draw
from bnp.solvers.heuristics.lloyd import Assignment, ProblemArrays, arrays_of, iterate, lloyd
from pricing.execution import Deadline, Workers
from pricing.kernels import (
    WORK_PER_CALL,
    Floats,
    kernel,
    nearest_row,
    squared_distance,
    squared_distances,
)

# A cluster takes part in a trial if a centre arrives or leaves within this many of its radii.
_RADII = 3.2
_CLUSTERS_IN_A_TRIAL = 30
_MOST_ITERATIONS = np.int64(60)  # for a plain int, Numba would compile another copy
_CALLS_AT_ONCE = 4
# The number of trials is limited by size and not by the clock, so that runs can be repeated.
_POINTS_PER_UNIT_OF_EFFORT = 400_000
_CENTRES_PER_NUDGE = 5
_SUCCESSES_FOLLOWED = 4

Moves = Callable[[Assignment, int], Floats]


@dataclass(frozen=True)
class LocalSearch:
    problem: Problem
    deadline: Deadline
    workers: Workers

    def run(self, best: Assignment, moves: Moves, effort: float) -> Assignment:
        """Try moves until they have failed often enough in a row."""
        problem = self.problem
        failure_limit = effort * (10 + 3 * problem.n_clusters)
        size = len(problem) * min(_CLUSTERS_IN_A_TRIAL / problem.n_clusters, 1)
        # In many dimensions every point is compared with every centre.
        size *= max(1, (problem.dimension - 6) * problem.n_clusters / 40)
        trials_left, failures = int(effort * _POINTS_PER_UNIT_OF_EFFORT / size), 0
        batch = int(np.clip(min(failure_limit / 2, WORK_PER_CALL / size / 20), 2, 64))
        while (
            trials_left > 0
            and failures < failure_limit
            and best.cost > 0
            and not self.deadline.expired()
        ):
            better = self._best_of(
                best, moves(best, min(batch, trials_left)), is_large=size * batch > 20_000
            )
            failures = 0 if better.cost < best.cost * (1 - 1e-6) else failures + batch
            best, trials_left = better, trials_left - batch
        return best

    def _best_of(self, start: Assignment, trials: Floats, is_large: bool) -> Assignment:
        """Run the trials, and keep each of the best that still helps after those before it."""
        gains, n_calls = np.zeros(len(trials)), _CALLS_AT_ONCE if is_large else 1
        parts = zip(np.array_split(trials, n_calls), np.array_split(gains, n_calls), strict=True)
        self.workers.run(_run_trials, [(arrays_of(self.problem), start, *part) for part in parts])
        best, last_gain, n_left = start, np.inf, _SUCCESSES_FOLLOWED
        for trial in np.argsort(-gains)[: np.count_nonzero(gains > 1e-9 * start.cost)]:
            if n_left and gains[trial] < last_gain * (1 - 1e-6) and not self.deadline.expired():
                n_left -= 1
                changed = (trials[trial] != start.centres).any(axis=1, keepdims=True)
                centres = np.where(changed, trials[trial], best.centres)
                found = lloyd(self.problem, centres, self.deadline, previous=best)
                best, last_gain = min(best, found, key=lambda one: one.cost), gains[trial]
        return best


@kernel
def _run_trials(data: ProblemArrays, start: Assignment, trials: Floats, gains: Floats) -> None:
    """Descend from each trial's centres in place, and note what its neighbourhood saves."""
    points, weights, outlier_costs, budget, count, medoids = data
    centres, nearest, costs, dropped = start
    (n_points, dimension), n_centres = points.shape, len(centres)
    reach = np.zeros(n_centres)
    for n in range(n_points):
        if not dropped[n] and _RADII**2 * costs[n] > reach[nearest[n]] * weights[n]:
            reach[nearest[n]] = _RADII**2 * costs[n] / weights[n]

    # The neighbourhood's clusters and points, packed at the front.
    slots, moved, own_centres = (
        np.empty(n_centres, np.int64),
        np.empty(n_centres, np.bool_),
        np.empty_like(centres),
    )
    own_points, own_weights, own_outlier_costs = (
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
                own_weights[size], own_outlier_costs[size] = weights[n], outlier_costs[n]
                own_nearest[size], own_costs[size] = slots[nearest[n]], costs[n]
                own_dropped[size] = dropped[n]
                before += 0.0 if dropped[n] else costs[n]
                size += 1
            elif dropped[n]:
                own_budget, own_count = own_budget - outlier_costs[n], own_count - 1

        neighbourhood = ProblemArrays(
            own_points[:size],
            own_weights[:size],
            own_outlier_costs[:size],
            own_budget,
            own_count,
            medoids,
        )
        state = Assignment(
            own_centres[:n_own], own_nearest[:size], own_costs[:size], own_dropped[:size]
        )
        gains[number] = (
            before - iterate(neighbourhood, state, moved[:n_own], int(_MOST_ITERATIONS), before)[1]
        )
        for k in range(n_centres):
            for axis in range(dimension if slots[k] >= 0 else 0):
                trial[k, axis] = own_centres[slots[k], axis]


def swaps_and_nudges(
    problem: Problem, current: Assignment, n_trials: int, rng: np.random.Generator
) -> Floats:
    """Move one or two centres to costly points, or a few nearby ones towards their own points."""
    centres, kept, points = current.centres, ~current.dropped, problem.points
    trials, moves = np.repeat(centres[None], n_trials, axis=0), rng.random(n_trials)
    draw_weights = np.minimum(current.costs, current.costs.max(where=kept, initial=0.0))
    sizes = np.bincount(current.nearest[kept], minlength=len(centres))
    if not sizes.all():
        empty = np.flatnonzero(sizes == 0)
        trials[:, empty] = points[
            draw(draw_weights, n_trials * len(empty), rng).reshape(n_trials, -1)
        ]
        return trials

    swapping = np.concatenate([np.flatnonzero(moves < 0.7), np.flatnonzero(moves < 0.2)])
    targets = points[draw(draw_weights, len(swapping), rng)]
    trials[swapping, rng.integers(len(centres), size=len(swapping))] = targets

    nudging = np.flatnonzero(moves >= 0.7)
    around = centres[rng.integers(len(centres), size=len(nudging))]
    near = np.argsort(squared_distances(around, centres), axis=1)[:, :_CENTRES_PER_NUDGE]
    a_member = np.zeros((4, len(centres)), dtype=np.int64)
    for row in a_member:
        sample = rng.integers(len(points), size=10 * len(centres))
        row[current.nearest[sample]] = sample
    members = points[a_member[rng.integers(len(a_member), size=near.shape), near]]
    if not problem.medoids:
        members += (centres[near] - members) * rng.uniform(0.4, 0.95, (len(nudging), 1, 1))
    trials[nudging[:, None], near] = members
    return trials
