"""What column generation asks of a restricted master, and the columns that one holds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from master.interface import Fractional
from master.node import Node
from pricing.execution import Deadline
from pricing.kernels import Bools, Floats, Ints
from pricing.subproblem import Priced

# SCIP refuses a cost near its infinity. A lower cost can only weaken the duals.
COSTLIEST = 1e9


@dataclass(frozen=True)
class Columns:
    """J clusters, each with its centre."""

    centres: Floats  # (J, L)
    members: Bools  # (J, items)

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, index: "np.ndarray | slice") -> "Columns":
        return Columns(self.centres[index], self.members[index])

    def __add__(self, other: "Columns") -> "Columns":
        return Columns(
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.members, other.members]),
        )

    def cover(self, z: Floats) -> Floats:
        """For each item, Σ z_p over the columns p that hold it."""
        return np.einsum("j,ji->i", z, self.members)


def column_key(members: Bools) -> bytes:
    """What tells one set of items from another."""
    return np.packbits(members).tobytes()


@dataclass(frozen=True)
class WarmStart:
    """Where a master begins. It is indexed by points, not items, so that it suits any node.

    `nu` may lack the latest regions. `gap` is a guess at how far the duals are from optimal.
    `spares` are centres that are not in use, but stabilise the duals. If there is a `y`, the duals
    were extended from a coarser problem, and the columns have only their centres.
    """

    pi: Floats
    nu: Floats
    columns: Columns
    z: Floats
    gap: float
    spares: Floats | None = None
    y: Floats | None = None

    @cached_property
    def uncovered(self) -> Floats:
        """How much of each point the columns leave."""
        return np.maximum(1 - self.columns.cover(self.z), 0) if self.y is None else self.y

    def duals_for(self, node: Node) -> tuple[Floats, Floats]:
        n_new = len(node.regions.limits) - len(self.nu)
        return node.items.total(self.pi), np.append(self.nu, np.zeros(n_new))

    def columns_for(self, node: Node, wanted: Ints) -> tuple[Columns, Floats]:
        """Columns and z, with each column that holds a conflict replaced by two halves.

        Membership is given for the `wanted` items, which must include those in conflict.
        """
        members = np.ascontiguousarray(self.columns.members[:, node.items.a_point[wanted]])
        columns, z = Columns(self.columns.centres, members), self.z.copy()
        slots = np.zeros(len(node.items), dtype=np.int64)
        slots[wanted] = np.arange(len(wanted))
        edges = slots[node.items.conflicts.edges]
        for a, b in edges[(members[:, edges[:, 0]] & members[:, edges[:, 1]]).any(axis=0)]:
            broken = columns.members[:, a] & columns.members[:, b]
            if broken.any():
                copies = columns[broken]
                columns.members[broken, a] = copies.members[:, b] = False
                z[broken] /= 2
                columns, z = columns + copies, np.append(z, z[broken])
        return columns, z


class Master(Protocol):
    """Solves a node's master problem over the columns it has been given."""

    def solve(self, deadline: Deadline) -> tuple[Floats, Floats]:
        """Move towards the optimum, and return the π and ν to price."""
        ...

    def solution(self) -> Fractional:
        """The primal side of the last `solve`."""
        ...

    def estimate(self) -> float:
        """A quick and steady guess at the solution's value."""
        ...

    def least_value(self, enough: float, deadline: Deadline) -> float:
        """The value of a solution that is found with more care, unless it is low `enough`."""
        ...

    def centres(self) -> tuple[Floats, Floats]:
        """The centres in use, and spare ones."""
        ...

    def is_optimal(self, priced: Priced) -> bool:
        """Whether the master would be solved if no better columns than these existed."""
        ...

    def add(self, priced: Priced, estimated_bound: float) -> int:
        """Take the columns that pricing found at the last duals, and count the new ones."""
        ...

    @property
    def is_stalled(self) -> bool:
        """Whether more rounds are unlikely to raise the bound."""
        ...
