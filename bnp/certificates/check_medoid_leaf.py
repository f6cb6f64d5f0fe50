"""Recheck a leaf of the tree that opens and closes sites, with each site priced afresh."""

from dataclasses import dataclass

import numpy as np

from bnp.certificates.check_leaf import LARGEST_DUAL, check_deadline, require_points
from bnp.certificates.schema import StoredLeaf
from bnp.certificates.verdict import Failed, require
from master.medoids.node import MedoidNode, Profits
from pricing.decisions import Decisions
from pricing.execution import Deadline, Workers


@dataclass(frozen=True)
class MedoidLeafChecker:
    """Shows that no clustering of a leaf costs less than `needed`, in units of `cost_unit`.

    The bound leaves out the decisions that this tree never makes, which can only weaken it.
    """

    root: MedoidNode
    cost_unit: float
    needed: float
    deadline: Deadline
    workers: Workers

    def check(self, leaf: StoredLeaf) -> None:
        if (duals := leaf.duals) is None:
            raise Failed("it has no duals, so it proves only 0")
        decisions, sites = sum(leaf.path[: duals.depth], Decisions()), self.root.sites
        require_points(decisions, len(sites))
        require(len(duals.pi) == len(sites), "its duals need a pi for each point")

        node = self.root.under(decisions)
        prices = node.lp.cap(np.clip(duals.pi, 0, LARGEST_DUAL)[sites.rows], np.zeros(0))
        free = node.free if node.n_left else node.free[:0]
        floor = min(max(duals.sigma or 0.0, 0.0), LARGEST_DUAL)
        of_opened = sites.profits(prices.pi, node.opened, 0.0, self.deadline, self.workers)
        of_free = sites.profits(prices.pi, free, floor, self.deadline, self.workers)
        check_deadline(self.deadline)

        of_one = np.inf
        for group in (
            sites.of_row[list(rows)] for rows, limit, least in decisions.medoids if least and limit
        ):
            if not np.isin(group, node.opened).any():
                of_one = min(of_one, of_free[np.isin(free, group)].max(initial=0.0))
        proved = node.duals(Profits(prices, of_opened, of_free), of_one).bound
        require(
            proved >= self.needed, f"its duals prove only {max(proved, 0) * self.cost_unit:.10g}"
        )
