"""The interface that both solvers of the restricted master share."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pricing.deadline import Deadline
from pricing.items import Items
from pricing.kernels import Floats
from pricing.protocol import Columns, Priced


@dataclass(frozen=True)
class Fractional:
    """A solution of the restricted master: the columns in use, their z, and each item's y.

    At the root `value` is never below the LP optimum. Under "apart" decisions it is an estimate.
    """

    columns: Columns
    z: Floats
    y: Floats
    value: float


@dataclass(frozen=True)
class Start:
    """Where a master begins. It speaks of points, not items, so that it suits any node.

    `gap` is a guess at how far the bound of `pi` is from the LP optimum.
    """

    pi: Floats
    columns: Columns
    z: Floats
    gap: float

    def restricted_to(self, items: Items) -> tuple[Floats, Columns, Floats]:
        """π, columns and z over `items`, with each column that breaks a decision mended."""
        kept = np.flatnonzero(items.of_point >= 0)
        members = np.zeros((len(self.z), len(items)), dtype=np.bool_)
        members[:, items.of_point[kept]] = self.columns.members[:, kept]
        columns, z = Columns(self.columns.centres, members), self.z.copy()
        for a, b in items.conflicts.edges:
            broken = columns.members[:, a] & columns.members[:, b]
            copies = columns[broken]
            columns.members[broken, a] = copies.members[:, b] = False
            z[broken] /= 2
            columns, z = columns + copies, np.append(z, z[broken])
        return items.total(self.pi), columns, z


class Master(Protocol):
    """Solves a node's master problem over the columns it has been given."""

    def solve(self, deadline: Deadline) -> Floats:
        """Move towards the optimum, and return the π to price."""
        ...

    def solution(self) -> Fractional:
        """The primal side of the last `solve`."""
        ...

    def starts(self) -> Floats:
        """Centres near which pricing should look."""
        ...

    def is_optimal(self, priced: Priced) -> bool:
        """Whether the master would be solved if no better columns than these existed."""
        ...

    def add(self, priced: Priced, hoped: float) -> None:
        """Take the columns priced at the last π, whose bound is at most `hoped`."""
        ...

    @property
    def is_stalled(self) -> bool:
        """Whether more rounds are unlikely to raise the bound."""
        ...
