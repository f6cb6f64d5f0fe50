"""The paper's compact convex big-M model, in SCIP.

    min Σ w_n s_nk    with    s_nk ≥ |x_n − c_k|² − D_n (1 − z_nk),  s_nk ≥ 0,
                              y_n + Σ_k z_nk = 1,  Σ m_n y_n ≤ M.

Its relaxation is weak, so it proves optima for a few dozen points at most.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyscipopt import Expr, Model, quicksum
from scipy.spatial.distance import cdist

from bnp.problem import OUTLIER, Clustering, Problem, evaluate
from pricing.execution import Deadline
from pricing.kernels import Bools, Floats, Ints
from pricing.scip import MAX_STEEPNESS, Centre, CheckedSearch, search_model

# Larger LPs would keep SCIP from the deadline for over a second. The size is points × clusters ×
# (dimension + 3), which counts the entries of the big-M rows.
MAX_POINTS = 500
MAX_SIZE = 12_000

# The model is scaled to the incumbent, so it is built again when that falls to this share.
_RESCALE_AT = 0.25
# Rows that grow with the square of the points are written for this many of them.
_N_LEADING = 40
# The relative error of a computed cost.
_ROUNDING = 1e-12

Report = Callable[[int, float, float], None]


@dataclass(frozen=True)
class CompactSolution:
    """The best labels found, which the budget affords, and a proved bound on the optimum."""

    labels: Ints
    lower_bound: float
    nodes: int
    hit_node_limit: bool


def solve_compact(
    problem: Problem,
    start: Clustering,
    *,
    gap: float,
    node_limit: int | None,
    deadline: Deadline,
    report: Report,
) -> CompactSolution:
    """Improve on `start` until the bound is within the relative `gap`, or a limit is reached.

    `report` is told the nodes, the incumbent's cost and the bound whenever one of them changes.
    """
    check_compact(problem)
    return _CompactRun(problem, start, gap, node_limit, deadline, report).solve()


def check_compact(problem: Problem) -> None:
    """Raise a `ValueError` unless the model can take this problem."""
    if problem.medoids:
        raise ValueError('method="compact" cannot place medoids; use method="bnp"')
    size = len(problem) * problem.n_clusters * (problem.dimension + 3)
    if len(problem) > MAX_POINTS or size > MAX_SIZE:
        raise ValueError(
            f'method="compact" takes at most {MAX_POINTS:,} points, and {MAX_SIZE:,} for points × '
            f"clusters × (dimension + 3); here they are {len(problem):,} and {size:,}, "
            'so use method="bnp"'
        )


@dataclass
class _CompactRun:
    """The incumbent, the bound and the node count, over one model or several."""

    problem: Problem
    best: Clustering
    gap: float
    node_limit: int | None
    deadline: Deadline
    report: Report
    bound: float = 0.0
    nodes: int = 0

    def solve(self) -> CompactSolution:
        scale = math.inf
        while 0 < self.best.cost < _RESCALE_AT * scale and not self._out_of_nodes():
            scale = self.best.cost
            with search_model() as model:
                self._search(model, scale)
        is_open = self.bound < (1 - self.gap) * self.best.cost
        return CompactSolution(
            self.best.labels, self.bound, self.nodes, is_open and self._out_of_nodes()
        )

    def _out_of_nodes(self) -> bool:
        return self.node_limit is not None and self.nodes >= self.node_limit

    def _search(self, model: Model, scale: float) -> None:
        formulation = _Formulation(model, self.problem, scale)
        objective = formulation.build(self.deadline)
        if objective is None:
            return
        if self.node_limit is not None:
            model.setParam("limits/totalnodes", min(self.node_limit - self.nodes, 2**62))
        search = CheckedSearch(
            model,
            formulation.binaries,
            objective,
            scale,
            value_of=lambda chosen: self._offer(formulation.labels(chosen)),
            best=scale,
            tolerance=lambda best: self.gap * best / 2,
        )
        earlier_nodes, reported = self.nodes, None

        def record_progress() -> bool:
            """Record the search's progress, and return whether the model's scale is outdated."""
            nonlocal reported
            self.nodes = earlier_nodes + model.getNTotalNodes()
            self.bound = max(self.bound, search.bound * (1 - _ROUNDING))
            if reported != (progress := (self.nodes, self.best.cost, self.bound)):
                reported = progress
                self.report(*progress)
            return self.best.cost < _RESCALE_AT * scale

        search.run(self.deadline, should_stop=record_progress)
        record_progress()

    def _offer(self, labels: Ints) -> float:
        """Keep a labelling if it is the best so far. Returns its true cost."""
        if not self.problem.affords(labels == OUTLIER):
            return math.inf
        clustering = evaluate(self.problem, labels)
        if clustering.cost < self.best.cost:
            self.best = clustering
        return clustering.cost


class _Formulation:
    """A model that holds each clustering cheaper than `scale`, and overstates the cost of none."""

    def __init__(self, model: Model, problem: Problem, scale: float) -> None:
        self.model, self.problem, self.scale = model, problem, scale
        self.order = _costliest_first(problem)
        # Clusters are numbered by their first points, so the point of rank r is in one of r + 1.
        self.z = [
            [model.addVar(vtype="B") for _ in range(min(rank + 1, problem.n_clusters))]
            for rank in range(len(problem))
        ]
        self.binaries = [z for row in self.z for z in row]

    def labels(self, chosen: Bools) -> Ints:
        """The labelling that a setting of the binaries stands for."""
        lengths = [len(row) for row in self.z]
        points = np.repeat(self.order, lengths)
        clusters = np.concatenate([np.arange(length) for length in lengths])
        labels = np.full(len(self.problem), OUTLIER, dtype=np.int64)
        labels[points[chosen]] = clusters[chosen]
        return labels

    def build(self, deadline: Deadline) -> Expr | None:
        """Add the rows, and return the objective divided by `scale`, or None if time runs out."""
        self._add_budget()
        self._break_symmetry()
        self._add_conflicts()
        return self._add_distances(deadline)

    def _add_budget(self) -> None:
        model, budget, spent = self.model, self.problem.spendable, []
        for rank, (n, row) in enumerate(zip(self.order, self.z, strict=True)):
            cost = float(self.problem.outlier_costs[n])
            y = model.addVar(vtype="B", ub=int(cost <= budget))
            model.addCons(y + quicksum(row) == 1)
            if 0 < cost <= budget:
                spent.append(cost / budget * y)
            for variable in y, *row:
                model.chgVarBranchPriority(variable, -rank)
        if spent:
            model.addCons(quicksum(spent) <= 1 + 1e-5)

    def _break_symmetry(self) -> None:
        """A point joins cluster k only if an earlier one is in cluster k − 1."""
        for rank, row in enumerate(self.z[:_N_LEADING]):
            for k in range(1, len(row)):
                self.model.addCons(row[k] <= quicksum(z[k - 1] for z in self.z[k - 1 : rank]))

    def _add_conflicts(self) -> None:
        """Two points share no cluster if they alone would cost more than the incumbent."""
        leading = self.order[:_N_LEADING]
        costs = _pair_costs(self.problem, leading, leading)
        for first, second in np.argwhere(np.triu(costs > self.scale * (1 + _ROUNDING))):
            for z, other in zip(self.z[first], self.z[second], strict=False):
                self.model.addCons(z + other <= 1)

    def _add_distances(self, deadline: Deadline) -> Expr | None:
        points = self.problem.points
        low, high = points.min(axis=0), points.max(axis=0)
        unit = (high - low).max() / 2
        points = (points - low - (high - low) / 2) / unit
        # Capping a weight only lowers costs, so the model stays a relaxation.
        weights = np.minimum(self.problem.weights * unit**2 / self.scale, MAX_STEEPNESS)
        centres = [Centre(self.model, (high - low) / 2 / unit) for _ in self.z[-1]]
        terms = []
        for n, row in zip(self.order, self.z, strict=True):
            if deadline.expired():
                return None
            for centre, z in zip(centres, row, strict=False):
                big_m = centre.big_m(points[n])
                s = self.model.addVar(ub=big_m)
                self.model.addCons(centre.squared_distance(points[n]) - big_m * (1 - z) <= s)
                terms.append(float(weights[n]) * s)
        return quicksum(terms)


def _pair_costs(problem: Problem, rows: Ints, columns: Ints) -> Floats:
    """The cost of each cluster of two points."""
    distances = cdist(problem.points[rows], problem.points[columns], "sqeuclidean")
    return distances / (1 / problem.weights[rows, None] + 1 / problem.weights[columns])


def _costliest_first(problem: Problem) -> Ints:
    """Farthest-first order by the cost of pairs, so that early branching raises the bound."""
    all_points, heaviest = np.arange(len(problem)), problem.weights.argmax(axis=0, keepdims=True)
    order = [int(_pair_costs(problem, heaviest, all_points).argmax())]
    cheapest = np.full(len(problem), np.inf)
    while len(order) < len(problem):
        cheapest = np.minimum(cheapest, _pair_costs(problem, np.array(order[-1:]), all_points)[0])
        cheapest[order[-1]] = -1
        order.append(int(cheapest.argmax()))
    return np.array(order, dtype=np.int64)
