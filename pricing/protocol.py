"""What a pricer is asked, and what it answers.

The pricing problem is P(π) = min(0, min_p c_p − Σ_{i∈p} π_i), over the sets p of items that
contain no conflict.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pricing.deadline import Deadline
from pricing.items import Items
from pricing.kernels import EPSILON, Bools, Floats


@dataclass(frozen=True)
class Columns:
    """J clusters, each with its centre."""

    centres: Floats  # (J, L)
    members: Bools  # (J, items)

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, index: "np.ndarray | slice") -> "Columns":
        return Columns(self.centres[index], self.members[index])

    def cover(self, z: Floats) -> Floats:
        """For each item, Σ z_p over the columns p that hold it."""
        return np.einsum("j,ji->i", z, self.members)

    def __add__(self, other: "Columns") -> "Columns":
        return Columns(
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.members, other.members]),
        )


def column_key(members: Bools) -> bytes:
    """What tells one column from another."""
    return np.packbits(members).tobytes()


@dataclass(frozen=True)
class Request:
    """One pricing problem.

    Attributes
    ----------
    pi
        A non-negative dual for each item.
    starts
        (S, L) centres near which good columns are likely. There may be none.
    tolerance
        How far an exact pricer's bound may fall short of its best column.
    """

    items: Items
    pi: Floats
    starts: Floats
    tolerance: float = 0.0

    @property
    def prizes(self) -> Floats:
        """What each item gains in a cluster centred on itself."""
        return self.pi - self.items.inner_costs

    @property
    def allowance(self) -> float:
        """How much rounding can add to a computed bound on P(π). See docs/bounds.md."""
        items = self.items
        moved = np.sqrt(items.weights) * items.position_errors
        n_operations = len(items.of_point) + 256 * items.positions.shape[1]
        in_sums = 8 * n_operations * EPSILON * self.pi.sum()
        in_positions = (moved * (2 * np.sqrt(self.pi) + moved)).sum()
        return float(in_sums + in_positions)


@dataclass(frozen=True)
class Priced:
    """A pricer's answer.

    Attributes
    ----------
    columns, values
        Non-empty columns that respect the decisions, and c_p − Σ π_i for each, best first.
    bound
        A proved lower bound on P(π), rounding allowed for; minus infinity from a heuristic.
    """

    columns: Columns
    values: Floats
    bound: float

    @property
    def best(self) -> float:
        """An upper bound on P(π)."""
        return float(self.values.min(initial=0.0))

    def __add__(self, other: "Priced") -> "Priced":
        """Two answers to the same request, as one."""
        values, distinct = np.unique(np.append(self.values, other.values), return_index=True)
        return Priced(
            (self.columns + other.columns)[distinct], values, max(self.bound, other.bound)
        )


class Pricer(Protocol):
    """Solves the pricing problem. Past the deadline it returns what it has found and proved."""

    def __call__(self, request: Request, deadline: Deadline, /) -> Priced: ...
