"""The centres that the proximal master works with."""

import numpy as np
from scipy.spatial.distance import cdist

from pricing.conflicts import resolve_conflicts
from pricing.items import Items
from pricing.kernels import Bools, Floats, Ints, kernel, squared_distance
from pricing.protocol import Columns

_MOST_IDLE_ROUNDS = 8


class Pool:
    """Centres, each with its z and the conflict-free choice of items that it is `allowed`."""

    def __init__(self, items: Items, columns: Columns, z: Floats) -> None:
        self._items = items
        self._typical_weight = float(np.median(items.weights))
        self.centres, self.allowed, self.z = columns.centres.copy(), self._options_for(columns), z
        self._idle_rounds = np.zeros(len(z))

    def extend(self, columns: Columns) -> None:
        self.centres = np.concatenate([self.centres, columns.centres])
        self.allowed = np.concatenate([self.allowed, self._options_for(columns)])
        self.z = np.append(self.z, np.zeros(len(columns)))
        self._idle_rounds = np.append(self._idle_rounds, np.zeros(len(columns)))

    def thin(self, tolerance: float) -> None:
        """Drop centres that are long unused, and merge those within `tolerance` a point in cost."""
        idle_rounds = np.where(self.z > 0, 0, self._idle_rounds + 1)
        # An average of medoids is no medoid, so only their exact copies merge.
        radius = tolerance / self._typical_weight if self._items.sites is None else 0.0
        order = np.argsort(-self.z, kind="stable")
        stays = _merge(self.centres, self.allowed, self.z, order, radius)
        stays &= idle_rounds < _MOST_IDLE_ROUNDS
        self.centres, self.allowed = self.centres[stays], self.allowed[stays]
        self.z, self._idle_rounds = self.z[stays], idle_rounds[stays]

    def _options_for(self, columns: Columns) -> Bools:
        """For each column, its members among the items in conflict, and the nearest that fit."""
        items, involved = self._items, self._items.conflicts.items
        if not len(involved):
            return np.zeros((len(columns), 0), dtype=np.bool_)
        nearness = 1 / (1 + cdist(columns.centres, items.positions[involved], "sqeuclidean"))
        appeal = len(involved) * columns.members[:, involved] + nearness
        gains, allowed = np.zeros(len(items)), np.zeros(appeal.shape, dtype=np.bool_)
        for j, row in enumerate(appeal):
            gains[involved] = row
            resolve_conflicts(items.conflicts, gains)
            allowed[j] = gains[involved] > 0
        return allowed


@kernel
def _merge(centres: Floats, allowed: Bools, z: Floats, order: Ints, radius: float) -> Bools:
    """Fold each centre into an earlier like one within the squared `radius`; return those left."""
    stays = np.zeros(len(z), np.bool_)
    leaders, n_leaders = np.empty(len(z), np.int64), 0
    for j in order:
        stays[j] = True
        for leader in leaders[:n_leaders]:
            alike = squared_distance(centres, j, centres, leader) <= radius
            for slot in range(allowed.shape[1] if alike else 0):
                alike &= allowed[j, slot] == allowed[leader, slot]
            if alike:
                z[leader] += z[j]
                share = z[j] / z[leader] if z[j] > 0 else 0.0
                for axis in range(centres.shape[1]):
                    centres[leader, axis] += share * (centres[j, axis] - centres[leader, axis])
                stays[j] = False
                break
        leaders[n_leaders] = j
        n_leaders += stays[j]
    return stays
