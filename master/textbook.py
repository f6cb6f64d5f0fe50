"""The integer master as a SCIP model: binary y, and integer columns that arrive over time."""

import numpy as np
from pyscipopt import Model, Variable, quicksum

from bnp.problem import Problem
from master.interface import column_key
from master.node import Node
from pricing.decisions import Decisions
from pricing.kernels import Bools, Floats, Ints

# SCIP refuses a cost near its infinity. No bound is read from this model.
_DEAREST = 1e9


class ScipMaster:
    """The rows and columns of the model. Columns are sets of points, shared by all nodes."""

    def __init__(self, model: Model, problem: Problem) -> None:
        self._model = model
        self._y = [model.addVar(vtype="B") for _ in range(len(problem))]
        spent = quicksum(cost * y for cost, y in zip(problem.outlier_costs, self._y, strict=True))
        # A row that is not modifiable would be propagated as if no column could join it.
        self._covers = [model.addCons(y >= 1, modifiable=True) for y in self._y]
        self._count = model.addCons(quicksum([]) <= problem.n_clusters, modifiable=True)
        model.addCons(spent <= problem.spendable, modifiable=True)
        self._z: list[Variable] = []
        self._members = np.zeros((16, len(problem)), dtype=np.bool_)
        self._known: set[bytes] = set()

    def use_transformed(self) -> None:
        """Swap handles for SCIP's working copies; it ignores changes to the originals."""
        model = self._model
        self._covers = [model.getTransformedCons(row) for row in self._covers]
        self._count = model.getTransformedCons(self._count)
        self._y = [model.getTransformedVar(y) for y in self._y]

    def add(self, members: Bools, cost: float) -> bool:
        """Add a column unless it is there already."""
        key = column_key(members)
        if key in self._known:
            return False
        self._known.add(key)
        # Not binary: an upper bound would have a dual of its own.
        z = self._model.addVar(vtype="I", obj=min(cost, _DEAREST), pricedVar=True)
        for n in np.flatnonzero(members).tolist():
            self._model.addConsCoeff(self._covers[n], z, 1.0)
        self._model.addConsCoeff(self._count, z, 1.0)
        if len(self._z) == len(self._members):
            self._members = np.concatenate([self._members, self._members])
        self._members[len(self._z)] = members
        self._z.append(z)
        return True

    def restrict(self, decisions: Decisions, node: Node) -> None:
        """Fix the y and forbid the columns that the decisions rule out, at the current node."""
        model, members = self._model, self._members[: len(self._z)]
        forbidden = np.zeros(len(members), dtype=np.bool_)
        for a, b in decisions.together:
            forbidden |= members[:, a] != members[:, b]
        for a, b in decisions.apart:
            forbidden |= members[:, a] & members[:, b]
        kept = np.flatnonzero(node.items.to_points(~node.droppable))
        for variable in [
            *(self._z[j] for j in np.flatnonzero(forbidden)),
            *(self._y[n] for n in kept),
        ]:
            if variable.getUbLocal() > 0:
                model.chgVarUb(variable, 0.0)
        for n in np.flatnonzero(node.items.of_point < 0):
            model.chgVarLb(self._y[n], 1.0)

    def ray(self) -> tuple[Floats, float]:
        """The π and σ of the ray that shows the LP to be infeasible."""
        pi = np.array([self._model.getDualfarkasLinear(row) for row in self._covers])
        return pi, -self._model.getDualfarkasLinear(self._count)

    def integral_labels(self) -> Ints | None:
        """The clustering that the LP's solution stands for, if its z are whole."""
        z = np.array([variable.getLPSol() for variable in self._z])
        if not len(z) or np.abs(z - z.round()).max() > 1e-6 or z.max() < 0.5:
            return None
        members = self._members[np.flatnonzero(z > 0.5)]
        return np.where(members.any(axis=0), members.argmax(axis=0), -1)
