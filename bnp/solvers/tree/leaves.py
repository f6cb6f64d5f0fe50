"""The leaves of the tree and what is proved of each. Reported bounds come from here alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from bnp.plugins import OutlierSplit, PairSplit, RegionSplit, Split
from master.node import Duals
from pricing.decisions import Count, Decisions, MedoidCount

_FINEST_GAP = 1e-10


def working_gap(asked: float) -> float:
    """A little inside the gap, so that going back to the user's units cannot reopen it."""
    return max(0.995 * asked, _FINEST_GAP)


class MedoidSplit(NamedTuple):
    """No more than `most` of these points are medoids, or more are."""

    points: tuple[int, ...]
    most: int


AnySplit = Split | MedoidSplit


class Candidate(NamedTuple):
    """A split, and the product of what each child is expected to add to the bound."""

    score: float
    split: AnySplit


def children_of(split: AnySplit) -> list[Decisions]:
    """Two decisions, of which every clustering obeys one."""
    match split:
        case PairSplit(a, b):
            return [Decisions(together=((a, b),)), Decisions(apart=((a, b),))]
        case OutlierSplit(point):
            return [Decisions(kept=(point,)), Decisions(dropped=(point,))]
        case RegionSplit(low, high, count):
            box = tuple(map(float, low)), tuple(map(float, high))
            sides = Count(*box, count, at_least=False), Count(*box, count + 1, at_least=True)
            return [Decisions(counts=(side,)) for side in sides]
        case MedoidSplit(points, most):
            limits = (
                MedoidCount(points, most + 1, at_least=True),
                MedoidCount(points, most, at_least=False),
            )
            return [Decisions(medoids=(limit,)) for limit in limits]


@dataclass(eq=False)
class Leaf:
    """The clusterings that obey the decisions on `path`. None costs less than `bound`.

    `duals` prove it for the first `proved_at` decisions: a leaf starts with its parent's. If the
    bound is infinite they are a Farkas ray.
    """

    path: tuple[Decisions, ...]
    warm_start: Any = None
    duals: Duals | None = None
    proved_at: int = 0

    @property
    def decisions(self) -> Decisions:
        return sum(self.path, Decisions())

    @property
    def depth(self) -> int:
        return len(self.path)

    @property
    def bound(self) -> float:
        return 0.0 if self.duals is None else self.duals.bound

    def record(self, duals: Duals) -> None:
        """Keep feasible duals of this leaf's own node, if they raise the bound."""
        if duals.bound > self.bound:
            self.duals, self.proved_at = duals, self.depth


class Leaves:
    """Leaves that together hold every clustering.

    A leaf goes only when its children replace it, so whatever SCIP prunes or forgets, and wherever
    a run stops, the least of their bounds is true.
    """

    def __init__(self) -> None:
        self.root = Leaf(())
        self._open = {self.root: None}  # a set that keeps its order
        self._closed: list[Leaf] = []
        self._least_closed = math.inf

    @property
    def bound(self) -> float:
        return min([self._least_closed, *(leaf.bound for leaf in self._open)])

    def __iter__(self) -> Iterator[Leaf]:
        return iter([*self._closed, *self._open])

    def split(self, leaf: Leaf, branches: list[Decisions]) -> list[Leaf]:
        """Replace a leaf by one child for each of `branches`, which must cover it."""
        children = [
            Leaf((*leaf.path, branch), leaf.warm_start, leaf.duals, leaf.proved_at)
            for branch in branches
        ]
        self._open.update(dict.fromkeys(children))
        del self._open[leaf]
        return children

    def close(self, leaf: Leaf) -> None:
        """Stop working on a leaf. Its bound still counts."""
        leaf.warm_start = None
        self._closed.append(leaf)
        self._least_closed = min(self._least_closed, leaf.bound)
        del self._open[leaf]
