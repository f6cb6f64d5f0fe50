"""The three ways to split a node. Each makes two children that hold all its clusterings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pricing.decisions import Count, Decisions


@dataclass(frozen=True)
class PairSplit:
    """Points `a` and `b` share a cluster (or are both outliers), or they share none."""

    a: int
    b: int


@dataclass(frozen=True)
class OutlierSplit:
    """The point is kept, or it is an outlier."""

    point: int


@dataclass(frozen=True)
class RegionSplit:
    """At most `count` centres c have `low` ≤ c < `high` on every axis, or more do.

    Infinite ends make a half-space.
    """

    low: Sequence[float]
    high: Sequence[float]
    count: int


Split = PairSplit | OutlierSplit | RegionSplit


class Candidate(NamedTuple):
    """A split, and the product of what each child is expected to add to the bound."""

    score: float
    split: Split


def children_of(split: Split) -> list[Decisions]:
    match split:
        case PairSplit(a, b):
            return [Decisions(together=((a, b),)), Decisions(apart=((a, b),))]
        case OutlierSplit(point):
            return [Decisions(kept=(point,)), Decisions(dropped=(point,))]
        case RegionSplit(low, high, count):
            box = tuple(map(float, low)), tuple(map(float, high))
            sides = Count(*box, count, at_least=False), Count(*box, count + 1, at_least=True)
            return [Decisions(counts=(side,)) for side in sides]
