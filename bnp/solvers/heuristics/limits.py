"""The rules and the budget in terms of items, whose labels are 0 to K − 1, or K for an outlier."""

import math
from typing import NamedTuple

import numpy as np

from bnp.problem import Problem
from pricing.items import Items
from pricing.kernels import Bools, Floats, Ints
from pricing.rules import column_rules

UNPLACED = -1
_BUDGET_BITS = 61


class Limits(NamedTuple):
    """Each cluster has from `least` to `most` rows, and no edge among its items.

    Outlier costs are rounded up to whole `charges`, so that their sums are exact. Item i has edges
    to `neighbours[starts[i] : starts[i + 1]]`, whose `edge_numbers` stand at the same places.
    """

    n_clusters: int
    sizes: Ints
    least: int
    most: int
    charges: Ints
    budget: int
    edges: Ints
    starts: Ints
    neighbours: Ints
    edge_numbers: Ints

    @property
    def droppable(self) -> Bools:
        return self.charges <= self.budget

    @property
    def budget_shares(self) -> Floats:
        return self.charges / max(self.budget, 1)

    @property
    def degrees(self) -> Ints:
        return np.diff(self.starts)

    def loads(self, labels: Ints) -> Ints:
        """The number of rows in each cluster."""
        return np.bincount(labels + 1, self.sizes, self.n_clusters + 2)[1:-1].astype(np.int64)

    def excess(self, labels: Ints) -> int:
        """By how many rows in all the clusters are too large or too small."""
        loads = self.loads(labels)
        return int(np.maximum(loads - self.most, self.least - loads).clip(min=0).sum())

    def has_clash(self, labels: Ints) -> bool:
        """Whether an edge lies within a cluster."""
        first, second = labels[self.edges.T]
        return bool(((first == second) & (first < self.n_clusters)).any())


def limits_of(problem: Problem, items: Items) -> Limits:
    sizes, least, most, edges, _ = column_rules(problem.rules, items.sizes, items.conflicts.edges)
    left = max(math.fsum([problem.spendable, *-problem.outlier_costs[items.of_point < 0]]), 0.0)
    costs, shift = items.total(problem.outlier_costs), _BUDGET_BITS - math.frexp(left)[1]
    budget = int(math.ldexp(left, shift))
    charges = np.ceil(np.ldexp(costs.clip(max=left), shift)).astype(np.int64)
    charges[costs > left] = budget + 1
    order = np.argsort(edges.ravel(), kind="stable")
    starts = np.append(0, np.bincount(edges.ravel(), minlength=len(sizes)).cumsum())
    graph = edges, starts, edges.ravel()[order ^ 1], order // 2
    return Limits(problem.n_clusters, sizes, least, most, charges, budget, *graph)
