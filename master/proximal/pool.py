"""The centres that the proximal master works with."""

import numpy as np

from master.node import Node
from master.restricted import Columns
from pricing.conflicts import best_options
from pricing.kernels import Bools, Floats, Ints, kernel, squared_distance
from pricing.ruled_search import best_columns
from pricing.rules import NO_RULES, column_rules

_NODES = 20


class Pool:
    """Centres, each with its z and the conflict-free choice of items that it is `allowed`."""

    def __init__(self, node: Node, columns: Columns, z: Floats) -> None:
        """The columns' members are given for the items in conflict alone."""
        self._items, self._regions = node.items, node.regions
        self.centres, self.z = columns.centres.copy(), z
        self.allowed = self._options_for(self.centres, columns.members)
        self._idle_rounds = np.zeros(len(z))

    def extend(self, centres: Floats, prizes: Floats) -> None:
        """Add centres, each allowed the items that gain most there."""
        conflicts = self._items.conflicts
        if self._items.rules and len(conflicts.items):
            members = self._items.best_columns(prizes, centres, _NODES)[0][:, conflicts.items]
        else:
            gains = prizes[conflicts.items] - self._costs_in_conflict(centres)
            members = best_options(conflicts, gains) & (gains > 0)
        self.centres = np.concatenate([self.centres, centres])
        self.allowed = np.concatenate([self.allowed, self._options_for(centres, members)])
        self.z = np.append(self.z, np.zeros(len(centres)))
        self._idle_rounds = np.append(self._idle_rounds, np.zeros(len(centres)))

    def thin(self, tolerance: float, most_idle_rounds: int) -> None:
        """Drop centres that are long unused, and merge those within `tolerance` a point in cost."""
        idle_rounds = np.where(self.z > 0, 0, self._idle_rounds + 1)
        # An average of medoids is no medoid, so only their exact copies merge.
        radius = tolerance / self._items.typical_weight if self._items.sites is None else 0.0
        order = np.argsort(-self.z, kind="stable")
        kinds = np.hstack([self.allowed, self._regions.rows(self.centres) != 0])
        stays = _merge(self.centres, kinds, self.z, order, radius)
        stays &= idle_rounds < most_idle_rounds
        self.centres, self.allowed = self.centres[stays], self.allowed[stays]
        self.z, self._idle_rounds = self.z[stays], idle_rounds[stays]

    def _options_for(self, centres: Floats, members: Bools) -> Bools:
        """Of the items in conflict, each centre's `members` and the nearest that fit with them."""
        conflicts = self._items.conflicts
        gains = len(conflicts.items) * members + 1 / (1 + self._costs_in_conflict(centres))
        if not self._items.rules or not len(conflicts.items):
            return best_options(conflicts, gains)
        edges = np.searchsorted(conflicts.items, conflicts.edges)
        rules = column_rules(NO_RULES, np.ones(len(conflicts.items), dtype=np.int64), edges)
        return best_columns(rules, gains, most_nodes=1)[0]

    def _costs_in_conflict(self, centres: Floats) -> Floats:
        return self._items.distance_costs(centres, self._items.conflicts.items)


@kernel
def _merge(centres: Floats, kinds: Bools, z: Floats, order: Ints, radius: float) -> Bools:
    """Fold each centre into an earlier like one within the squared `radius`; return those left."""
    stays = np.zeros(len(z), np.bool_)
    leaders, firsts, n_leaders = np.empty(len(z), np.int64), np.empty(len(z)), 0
    for j in order:
        stays[j], first = True, centres[j, 0]
        for number in range(n_leaders):
            if (firsts[number] - first) ** 2 > radius:  # one axis rules out nearly all
                continue
            leader = leaders[number]
            alike = squared_distance(centres, j, centres, leader) <= radius
            for slot in range(kinds.shape[1] if alike else 0):
                alike &= kinds[j, slot] == kinds[leader, slot]
            if alike:
                z[leader] += z[j]
                share = z[j] / z[leader] if z[j] > 0 else 0.0
                for axis in range(centres.shape[1]):
                    centres[leader, axis] += share * (centres[j, axis] - centres[leader, axis])
                stays[j] = False
                break
        leaders[n_leaders], firsts[n_leaders] = j, first
        n_leaders += stays[j]
    return stays
