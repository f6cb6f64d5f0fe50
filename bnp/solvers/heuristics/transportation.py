"""Assigning the items over a few arcs to clusters, as a linear or an integer programme."""

import math
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from bnp.solvers.heuristics.limits import UNPLACED, Limits
from pricing.execution import Deadline
from pricing.kernels import Floats, Ints

if TYPE_CHECKING:
    from scipy.optimize import LinearConstraint
    from scipy.sparse import csr_array

# SciPy's solver cannot be interrupted, so it gets only what takes it a fraction of a second.
MOST_ARCS, _MOST_CONFLICTS = 10_000, 3000
_MOST_ARCS_TO_BRANCH = 2500
_SETTINGS = {"limits/nodes": 200, "limits/gap": 1e-6, "branching/pscost/priority": 100_000}


def solve_transportation(
    limits: Limits, items: Ints, clusters: Ints, costs: Floats, may_branch: bool, deadline: Deadline
) -> tuple[Ints | None, bool]:
    """The labels that round a solution, and whether it was integral. A failure proves nothing.

    Arc j takes `items[j]` to `clusters[j]`. The arcs are distinct, and each item has one or more.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to load
    from scipy.sparse import csr_array

    n_items, k = len(limits.sizes), limits.n_clusters
    is_free = ((np.bincount(items) > 1) | (limits.degrees > 0))[items]
    if not 0 < is_free.sum() <= MOST_ARCS or len(limits.edges) > _MOST_CONFLICTS:
        return None, False
    labels = np.full(n_items, UNPLACED)
    labels[items[~is_free]] = clusters[~is_free]
    items, clusters, costs = items[is_free], clusters[is_free], costs[is_free]
    arcs, (free, numbers) = np.arange(len(items)), np.unique(items, return_inverse=True)

    once = csr_array((np.ones(len(arcs)), (numbers, arcs)))
    shares = limits.budget_shares
    amounts = np.where(clusters == k, shares[items], limits.sizes[items])
    loads = csr_array((amounts, (clusters, arcs)), shape=(k + 1, len(arcs)))
    taken = np.append(limits.loads(labels), shares[labels == k].sum())
    least, most = np.append(np.full(k, limits.least), 0), np.append(np.full(k, limits.most), 1)
    constraints = [
        LinearConstraint(once, 1, 1),
        LinearConstraint(loads, least - taken, most - taken),
    ]
    if len(limits.edges):
        # Entry (i, k) is 1 + the number of the arc, so an edge's two rows show what they share.
        arc_of = csr_array((arcs + 1, (items, clusters)), shape=(n_items, k + 1))[:, :k]
        first, second = arc_of[limits.edges[:, 0]], arc_of[limits.edges[:, 1]]
        ends = [first.multiply(second > 0).tocsr(), second.multiply(first > 0).tocsr()]
        pairs = np.column_stack([end.sorted_indices().data - 1 for end in ends])
        if len(pairs) > _MOST_CONFLICTS:
            return None, False
        places = np.repeat(np.arange(len(pairs)), 2), pairs.ravel()
        apart = csr_array((np.ones(pairs.size), places), shape=(len(pairs), len(arcs)))
        constraints.append(LinearConstraint(apart, 0, 1))

    cheapest = np.full(len(free), np.inf)
    np.minimum.at(cheapest, numbers, costs)
    objective = costs - cheapest[numbers]
    objective /= np.median(objective[objective > 0]) if objective.any() else 1.0
    objective = objective.clip(max=1e9)
    options: Any = {"presolve": False}
    if math.isfinite(seconds := deadline.remaining()):
        options["time_limit"] = seconds
    x = milp(objective, bounds=Bounds(0, 1), constraints=constraints, options=options).x
    if x is None:
        return None, False
    is_integral = bool(np.abs(x - x.round()).max() <= 1e-9)
    if may_branch and not is_integral and len(arcs) <= _MOST_ARCS_TO_BRANCH:
        whole = _solve_in_integers(objective, constraints, deadline)
        x, is_integral = (x, False) if whole is None else (whole, True)
    order = np.argsort(x, kind="stable")  # so that each item's greatest share is written last
    labels[items[order]] = clusters[order]
    return labels, is_integral


def _solve_in_integers(
    objective: Floats, constraints: list["LinearConstraint"], deadline: Deadline
) -> Floats | None:
    """By SCIP, which unlike SciPy's solver can be interrupted."""
    from pyscipopt import SCIP_PARAMSETTING, quicksum  # slow to load

    from pricing.scip import Guard, optimise, quiet_model

    with quiet_model(_SETTINGS) as model:
        x = [model.addVar(vtype="B", obj=cost) for cost in objective.tolist()]
        for constraint in constraints:
            rows = cast("csr_array[np.float64]", constraint.A).tolil()
            for columns, values, least, most in zip(
                rows.rows, rows.data, constraint.lb.tolist(), constraint.ub.tolist(), strict=True
            ):
                total = quicksum(value * x[j] for j, value in zip(columns, values, strict=True))
                model.addCons(least <= (total <= most))
        model.setHeuristics(SCIP_PARAMSETTING.FAST)
        optimise(Guard(model), model, deadline)
        return np.array([model.getVal(arc) for arc in x]) if model.getNSols() else None
