"""Bounds for a root at which exact pricing does not finish."""

from bnp.tree.ledger import Leaf
from master.node import Node
from master.semidefinite import grades, semidefinite_duals, work_for
from pricing.deadline import Deadline

# From here on even the first exact pricing may not end, so a cheap bound comes before it.
_MANY_AXES = 7
_TIMES_A_FAILED_PROOF = 4


class Fallback:
    """Climbs the semidefinite grades, spending on each a few times what a failed proof did.

    A medoid costs no less than a mean, so the bounds hold for medoids too.
    """

    def __init__(self, root: Leaf, deadline: Deadline) -> None:
        self._root, self._deadline = root, deadline
        self._n_done = 0

    def begin(self, node: Node) -> None:
        if node.items.positions.shape[1] >= _MANY_AXES:
            self.spend(node, work=0)

    def spend(self, node: Node, work: float) -> None:
        for grade in grades(node)[self._n_done :]:
            if self._n_done and work_for(node, grade) > _TIMES_A_FAILED_PROOF * work:
                break
            self._root.record(semidefinite_duals(node, grade, self._deadline))
            self._n_done += 1
