"""A small population of clusterings, bred from a master's fractional solution.

With many clusters, the best clustering is good in every district at once. The master shows what is
good in each, and grafts bring it together. Keeping several clusterings lets them escape a pattern
that only a change over many districts would improve.
"""

from dataclasses import dataclass, field

import numpy as np

from bnp.heuristics.lloyd import Assignment, lloyd
from bnp.heuristics.moves import grafts
from bnp.heuristics.rounding import round_centres
from bnp.heuristics.search import LocalSearch
from master.protocol import Fractional
from pricing.kernels import Floats

_MOST_MEMBERS, _CLUSTERS_PER_MEMBER = 10, 7
_SHARE_OF_FRESH_DONORS = 0.4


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
