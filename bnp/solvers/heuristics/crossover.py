"""A small population of clusterings, bred from a master's fractional solution.

With many clusters, the best clustering is good in every district at once. The master shows what is
good in each, and grafts bring it together. Keeping several clusterings lets them escape a pattern
that only a change over many districts would improve.
"""

from dataclasses import dataclass, field

import numpy as np

from bnp.solvers.heuristics.lloyd import Assignment, lloyd
from bnp.solvers.heuristics.local_search import LocalSearch, grafts
from master.interface import Fractional
from pricing.kernels import Floats, kernel, squared_distance

_MOST_MEMBERS, _CLUSTERS_PER_MEMBER = 10, 7
_SHARE_OF_FRESH_DONORS = 0.4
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
        """Graft districts of the members, and of rounded solutions, on to `start`."""

        def moves(current: Assignment, n_trials: int) -> Floats:
            if self._members and self.rng.random() > _SHARE_OF_FRESH_DONORS:
                donor = self._members[self.rng.integers(len(self._members))].centres
            else:
                donor = self._rounded(solution)
            return grafts(current.centres, donor, n_trials, self.rng)

        return self.search.run(start, moves, effort)

    def breed(self, solution: Fractional) -> Assignment:
        """Improve the oldest member, or a new one if there is room or the oldest is a copy."""
        members, search = self._members, self.search
        oldest = members.pop(0) if len(members) == self.size else None
        is_stale = oldest is not None and (
            not members
            or any(abs(other.cost - oldest.cost) < 2e-5 * oldest.cost for other in members)
        )
        if oldest is None or is_stale:
            oldest = lloyd(search.problem, self._rounded(solution), search.deadline)
        members.append(self.improve(oldest, solution, effort=0.5))
        return members[-1]

    def _rounded(self, solution: Fractional) -> Floats:
        n_clusters, greed = self.search.problem.n_clusters, self.rng.choice([1, 2, 4])
        return round_centres(solution.centres, solution.z, n_clusters, greed, self.rng)


def round_centres(
    centres: Floats, z: Floats, n_clusters: int, greed: float, rng: np.random.Generator
) -> Floats:
    """Let near centres compete for each other's z, so that each district keeps its share.

    With a `greed` of 1 a centre wins in proportion to its z; more favours the larger.
    """
    z = np.minimum(z, 1.0)
    _compete(np.array(centres, order="C"), z, z**greed, rng.random(len(z)))
    return centres[np.resize(np.argsort(-z, kind="stable"), n_clusters)]


@kernel
def _compete(centres: Floats, z: Floats, appeal: Floats, draws: Floats) -> None:
    """Follow nearest neighbours to a mutual pair; one takes the other's z, up to 1; repeat."""
    chain, length, n_drawn = np.empty(len(z), np.int64), 0, 0
    for first in range(len(z)):
        while length or 0 < z[first] < _WHOLE:
            if length == 0:
                chain[0], length = first, 1
            here = chain[length - 1]
            rival = chain[length - 2] if length > 1 else -1
            least = squared_distance(centres, here, centres, rival) if length > 1 else np.inf
            for j in range(len(z)):
                if j != here and 0 < z[j] < _WHOLE:
                    distance = squared_distance(centres, here, centres, j)
                    if distance < least:
                        rival, least = j, distance
            if rival < 0:
                return
            if length == 1 or rival != chain[length - 2]:
                chain[length], length = rival, length + 1
                continue
            both = appeal[here] + appeal[rival]
            if draws[n_drawn] * both > appeal[here]:
                here, rival = rival, here
            taken = z[rival] if z[rival] < 1 - z[here] else 1 - z[here]
            appeal[here], appeal[rival] = both, appeal[rival] * (1 - taken / z[rival])
            z[here], z[rival] = z[here] + taken, z[rival] - taken
            length, n_drawn = length - 2, n_drawn + 1
