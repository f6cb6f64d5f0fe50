"""The leaves of the tree and what is proved of each. Reported bounds come from here alone."""

import math
from dataclasses import dataclass

from master.node import Duals
from master.protocol import Start
from pricing.decisions import Decisions


@dataclass(eq=False)
class Leaf:
    """The clusterings that obey `decisions`, none of which costs less than `bound`.

    `duals` prove it, over the items of this leaf or of the ancestor that it has them from. If the
    bound is infinite they are a Farkas ray.
    """

    decisions: Decisions
    start: Start | None
    depth: int = 0
    duals: Duals | None = None
    bound: float = 0.0


class Ledger:
    """Leaves that together hold every clustering.

    A leaf goes only when its children replace it, so whatever SCIP prunes or forgets, and wherever
    a run stops, the least of their bounds is true.
    """

    def __init__(self, start: Start) -> None:
        self.root = Leaf(Decisions(), start)
        self._open = {self.root}
        self._closed: list[Leaf] = []
        self._least_closed = math.inf

    @property
    def bound(self) -> float:
        return min([self._least_closed, *(leaf.bound for leaf in self._open)])

    def split(self, leaf: Leaf, branches: list[Decisions]) -> list[Leaf]:
        """Replace a leaf by one child for each of `branches`, which must cover it."""
        children = [
            Leaf(leaf.decisions + branch, leaf.start, leaf.depth + 1, leaf.duals, leaf.bound)
            for branch in branches
        ]
        self._open.update(children)
        self._open.remove(leaf)
        return children

    def close(self, leaf: Leaf) -> None:
        """Stop working on a leaf. Its bound still counts."""
        leaf.start = None
        self._closed.append(leaf)
        self._least_closed = min(self._least_closed, leaf.bound)
        self._open.remove(leaf)
