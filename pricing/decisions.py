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


class MedoidCount(NamedTuple):
    """At most, or at least, `limit` of these points are medoids."""

    points: tuple[int, ...]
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
    medoids
        Limits on the number of medoids in sets of points.
    """

    together: tuple[Pair, ...] = ()
    apart: tuple[Pair, ...] = ()
    dropped: tuple[int, ...] = ()
    kept: tuple[int, ...] = ()
    counts: tuple[Count, ...] = ()
    medoids: tuple[MedoidCount, ...] = ()

    def __add__(self, other: "Decisions") -> "Decisions":
        return Decisions(
            self.together + other.together,
            self.apart + other.apart,
            self.dropped + other.dropped,
            self.kept + other.kept,
            self.counts + other.counts,
            self.medoids + other.medoids,
        )
