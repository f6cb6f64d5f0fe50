"""The branching decisions on the path from the root to a node."""

from dataclasses import dataclass
from typing import NamedTuple

Pair = tuple[int, int]


class Count(NamedTuple):
    """At most, or at least, `limit` centres c have `low` ≤ c < `high` on every axis."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    limit: int
    at_least: bool


@dataclass(frozen=True)
class Decisions:
    """Constraints on a clustering, in terms of point indices.

    Attributes
    ----------
    together
        Pairs that share a cluster, or are both outliers.
    apart
        Pairs that share no cluster.
    dropped, kept
        Points that are outliers (y_n = 1), and points that are not (y_n = 0).
    counts
        Limits on the number of centres in boxes.
    opened, closed
        Sets of points of which at least one is a medoid, and points that are no medoids.
    """

    together: tuple[Pair, ...] = ()
    apart: tuple[Pair, ...] = ()
    dropped: tuple[int, ...] = ()
    kept: tuple[int, ...] = ()
    counts: tuple[Count, ...] = ()
    opened: tuple[tuple[int, ...], ...] = ()
    closed: tuple[int, ...] = ()

    def __add__(self, other: "Decisions") -> "Decisions":
        return Decisions(
            self.together + other.together,
            self.apart + other.apart,
            self.dropped + other.dropped,
            self.kept + other.kept,
            self.counts + other.counts,
            self.opened + other.opened,
            self.closed + other.closed,
        )
