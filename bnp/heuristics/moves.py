"""Ways to disturb a clustering. Each gives (trials, K, L) centres to descend from."""

import numpy as np

from bnp.heuristics.lloyd import Assignment
from bnp.heuristics.seeding import draw
from bnp.problem import Problem
from pricing.kernels import Floats, squared_distances

_NUDGED = 5
_SIZES_TO_COMPARE = 4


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
