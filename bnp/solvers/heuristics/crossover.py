"""A small population of clusterings, evolved by crossover with roundings of a master's solution.

With many clusters, the best clustering must be good in every neighbourhood at once. The master's
fractional solution shows what is good in each, and crossover combines those parts. Keeping several
clusterings lets the search escape a local optimum that only a change in many neighbourhoods would
improve.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from bnp.solvers.heuristics.initial import draw
from bnp.solvers.heuristics.lloyd import Assignment, lloyd
from bnp.solvers.heuristics.local_search import LocalSearch
from master.interface import Fractional
from pricing.execution import ONE_THREAD
from pricing.kernels import Floats, kernel, squared_distance, squared_distances

_MOST_MEMBERS, _CLUSTERS_PER_MEMBER = 10, 7
_SHARE_OF_ROUNDED_PARENTS = 0.4
_SIZES_TO_COMPARE = 4
_MEMBERS_AT_ONCE = 3
_WHOLE = 1 - 1e-9


@dataclass
class Population:
    search: LocalSearch
    rng: np.random.Generator
    _members: list[Assignment] = field(default_factory=list)

    @property
    def size(self) -> int:
        return min(1 + self.search.problem.n_clusters // _CLUSTERS_PER_MEMBER, _MOST_MEMBERS)

    def improve(self, start: Assignment, solution: Fractional, effort: float) -> Assignment:
        """Improve `start` by crossover with the members, and with roundings of `solution`."""

        def moves(current: Assignment, n_trials: int) -> Floats:
            if self._members and self.rng.random() > _SHARE_OF_ROUNDED_PARENTS:
                other_parent = self._members[self.rng.integers(len(self._members))].centres
            else:
                other_parent = self._round(solution)
            return crossovers(current.centres, other_parent, n_trials, self.rng)

        return self.search.run(start, moves, effort)

    def evolve(self, solution: Fractional, best: Assignment) -> list[Assignment]:
        """Improve the oldest members and the `best` clustering side by side, and return them.

        A new member comes in where there is room, or where an old one is a copy.
        """
        members, starts, parents = self._members, list[Assignment | None](), list(self._members)
        for _ in range(min(_MEMBERS_AT_ONCE, self.size)):
            oldest = members.pop(0) if len(members) + len(starts) == self.size else None
            is_distinct = oldest is not None and all(
                abs(other.cost - oldest.cost) >= 2e-5 * oldest.cost for other in members
            )
            starts.append(oldest if is_distinct and self.size > 1 else None)

        def work(start: Assignment | None, effort: float, rng: np.random.Generator) -> Assignment:
            others = [parent for parent in parents if parent is not start]
            own = Population(replace(self.search, workers=ONE_THREAD), rng, others)
            start = start or lloyd(own.search.problem, own._round(solution), own.search.deadline)
            return own.improve(start, solution, effort)

        jobs = [*((start, 0.5) for start in starts), (best, 0.3)]
        calls = [(*job, rng) for job, rng in zip(jobs, self.rng.spawn(len(jobs)), strict=True)]
        found = self.search.workers.run(work, calls)
        members += found[:-1]
        return found

    def _round(self, solution: Fractional) -> Floats:
        n_clusters, exponent = self.search.problem.n_clusters, self.rng.choice([1, 2, 4])
        return round_centres(solution.centres, solution.z, n_clusters, exponent, self.rng)


def crossovers(
    centres: Floats, other_parent: Floats, n_trials: int, rng: np.random.Generator
) -> Floats:
    """Replace the centres in a ball by the other parent's, at a place where the two differ."""
    trials = np.repeat(centres[None], n_trials, axis=0)
    differences = squared_distances(other_parent, centres).min(axis=1)
    if len(centres) < 2 or not differences.any():
        return trials[:0]
    middles = other_parent[draw(np.sqrt(differences), n_trials, rng)]
    middles = (middles + centres[squared_distances(middles, centres).argmin(axis=1)]) / 2
    distances = np.sqrt(
        [squared_distances(middles, centres), squared_distances(middles, other_parent)]
    )
    (ours, theirs), distances = np.argsort(distances, axis=2), np.sort(distances, axis=2)

    # Prefer a ball that holds equally many centres of each parent, with none near its surface.
    clearance = distances[:, :, 1:].min(axis=0) - distances[:, :, :-1].max(axis=0)
    least = np.exp(rng.uniform(0, np.log(0.6 * len(centres)), (n_trials, 1))) - 1
    excess = np.arange(len(centres) - 1) - np.floor(least)
    is_compared = (excess >= 0) & (excess < _SIZES_TO_COMPARE)
    sizes = 1 + np.where(is_compared, clearance, -np.inf).argmax(axis=1)
    trial, rank = np.nonzero(np.arange(len(centres)) < sizes[:, None])
    trials[trial, ours[trial, rank]] = other_parent[theirs[trial, rank]]
    return trials


def round_centres(
    centres: Floats, z: Floats, n_clusters: int, exponent: float, rng: np.random.Generator
) -> Floats:
    """Round z at random between nearby centres, so that each neighbourhood keeps its total.

    With an `exponent` of 1 a centre is kept in proportion to its z. A higher one favours large z.
    """
    z = np.minimum(z, 1.0)
    _merge_shares(np.array(centres, order="C"), z, z**exponent, rng.random(len(z)))
    return centres[np.resize(np.argsort(-z, kind="stable"), n_clusters)]


@kernel
def _merge_shares(centres: Floats, z: Floats, odds: Floats, draws: Floats) -> None:
    """Repeatedly find two mutual nearest neighbours, and let one take the other's z, up to 1."""
    chain, length, n_drawn = np.empty(len(z), np.int64), 0, 0
    for first in range(len(z)):
        while length or 0 < z[first] < _WHOLE:
            if length == 0:
                chain[0], length = first, 1
            here = chain[length - 1]
            neighbour = chain[length - 2] if length > 1 else -1
            least = squared_distance(centres, here, centres, neighbour) if length > 1 else np.inf
            for j in range(len(z)):
                if j != here and 0 < z[j] < _WHOLE:
                    distance = squared_distance(centres, here, centres, j)
                    if distance < least:
                        neighbour, least = j, distance
            if neighbour < 0:
                return
            if length == 1 or neighbour != chain[length - 2]:
                chain[length], length = neighbour, length + 1
                continue
            both = odds[here] + odds[neighbour]
            if draws[n_drawn] * both > odds[here]:
                here, neighbour = neighbour, here
            taken = z[neighbour] if z[neighbour] < 1 - z[here] else 1 - z[here]
            odds[here], odds[neighbour] = both, odds[neighbour] * (1 - taken / z[neighbour])
            z[here], z[neighbour] = z[here] + taken, z[neighbour] - taken
            length, n_drawn = length - 2, n_drawn + 1
