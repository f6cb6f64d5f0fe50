"""The reference master: the LP itself, in SCIP's LP solver, with a box around the duals.

Plain column generation crawls here, because large clusters make the duals very degenerate. So π is
held to a box around the best π so far, by a slack and a surplus column on each row. The box widens
whenever it is all that holds the bound back.
"""

import math

import numpy as np
from pyscipopt import LP, SCIP_LPPARAM

from master.node import Node
from master.protocol import Fractional, Start
from pricing.deadline import Deadline
from pricing.kernels import Floats
from pricing.protocol import Columns, Priced, column_key

_TOLERANCE = 1e-9
_NARROWEST, _WIDEST = 1e-4, 0.02


class SimplexMaster:
    """A `Master` that reaches tight tolerances, slowly if clusters are large."""

    def __init__(self, node: Node, start: Start, max_rounds: float = math.inf) -> None:
        self._node, size = node, len(node.items)
        self._centre, columns, _ = start.restricted_to(node.items)
        self._width = min(max(math.sqrt(max(start.gap, 0) / size), _NARROWEST), _WIDEST)
        self._best_hope = -math.inf
        self._load(columns)
        self._pi, self._sigma, self._rounds_left = self._centre, 0.0, max_rounds
        self._primal = np.concatenate([np.zeros(size), np.ones(size), np.zeros(size)])

    def solve(self, deadline: Deadline) -> Floats:
        self._rounds_left -= 1
        for _ in range(2):
            if self._optimise(deadline):
                duals, self._primal = np.array(self._lp.getDual()), np.array(self._lp.getPrimal())
                self._pi, self._sigma = duals[:-2], -duals[-1]
                return self._pi
            if deadline.expired():
                return self._pi
            self._load(self._columns)
        self._rounds_left = 0
        return self._pi

    def solution(self) -> Fractional:
        z = self._z
        used = np.flatnonzero(z > _TOLERANCE)
        columns, z = self._columns[used], z[used]
        y = np.clip(1 - columns.cover(z), 0, self._node.droppable)
        value = math.inf if self._uses_slack else float(z @ self._costs[used])
        return Fractional(columns, z, y, value)

    def starts(self) -> Floats:
        return self._columns.centres[np.flatnonzero(self._z > _TOLERANCE)]

    def is_optimal(self, priced: Priced) -> bool:
        return not self._is_boxed_in and not len(self._improving(priced))

    def add(self, priced: Priced, hoped: float) -> None:
        improving = self._improving(priced)
        if not len(improving):
            self._width *= 2
        if hoped > self._best_hope or not len(improving):
            self._centre, self._best_hope = self._pi, hoped
            self._move_box()
        self._append(improving)

    @property
    def is_stalled(self) -> bool:
        return self._rounds_left <= 0

    @property
    def _z(self) -> Floats:
        return self._primal[3 * len(self._pi) :]

    @property
    def _uses_slack(self) -> bool:
        size = len(self._pi)
        return bool((self._primal[size : 2 * size] > _TOLERANCE).any())

    @property
    def _is_boxed_in(self) -> bool:
        size = len(self._pi)
        held_up = (self._primal[2 * size : 3 * size] > _TOLERANCE) & (self._pi > _TOLERANCE)
        return self._uses_slack or bool(held_up.any())

    def _optimise(self, deadline: Deadline) -> bool:
        """Pivot to the optimum, in bursts so as to hear the deadline. False if that fails."""
        while True:
            try:
                self._lp.solve(dual=False)
            except Exception:  # PySCIPOpt has no narrower class for numerical trouble
                return False
            if self._lp.isOptimal() or not self._lp.getNIterations() or deadline.expired():
                return bool(self._lp.isOptimal())

    def _improving(self, priced: Priced) -> Columns:
        columns = priced.columns[priced.values + self._sigma < -_TOLERANCE]
        return columns[
            np.array([column_key(row) not in self._known for row in columns.members], bool)
        ]

    def _build(self) -> LP:
        """Rows: cover, budget, K. Columns: y, slack, surplus; the clusters follow."""
        node, size = self._node, len(self._node.items)
        lp = LP()
        lp.setRealParam(SCIP_LPPARAM.FEASTOL, _TOLERANCE)
        lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, _TOLERANCE)
        lp.setIntParam(SCIP_LPPARAM.LPITLIM, max(20, 200_000 // (size + 1)))
        lp.setIntParam(SCIP_LPPARAM.PRESOLVING, 0)
        lp.addRows(
            [[]] * (size + 2),
            [1.0] * size + [-lp.infinity()] * 2,
            [lp.infinity()] * size + [node.budget, node.n_clusters],
        )
        costs, scales = node.outlier_costs, np.maximum(node.outlier_costs, 1)  # no entry above 1
        lp.addCols(
            [
                [entry for entry in ((i, 1 / scales[i]), (size, costs[i] / scales[i])) if entry[1]]
                for i in range(size)
            ],
            ubs=np.where(node.droppable, lp.infinity(), 0.0).tolist(),
        )
        lp.addCols([[(i, sign)] for sign in (1.0, -1.0) for i in range(size)])
        return lp

    def _load(self, columns: Columns) -> None:
        """Start a fresh LP."""
        self._columns, self._costs = columns[:0], np.zeros(0)
        self._known: set[bytes] = set()
        self._lp = self._build()
        self._append(columns)
        self._move_box()

    def _append(self, columns: Columns) -> None:
        items, new = self._node.items, []
        for j, members in enumerate(columns.members):
            if members.any() and column_key(members) not in self._known:
                self._known.add(column_key(members))
                new.append(j)
        columns = columns[np.array(new, dtype=np.int64)]
        for centre, members in zip(columns.centres, columns.members, strict=True):
            centre[:] = items.best_centre(members)  # a decision may have changed the members
        costs = [items.cost(members) for members in columns.members]
        for members, cost in zip(columns.members, costs, strict=True):
            rows = [*np.flatnonzero(members).tolist(), len(items) + 1]
            self._lp.addCol([(row, 1.0) for row in rows], cost)
        self._columns, self._costs = self._columns + columns, np.append(self._costs, costs)

    def _move_box(self) -> None:
        size = len(self._centre)
        limits = [self._centre + self._width, -np.maximum(self._centre - self._width, 0)]
        for column, cost in enumerate(np.concatenate(limits).tolist(), start=size):
            self._lp.chgObj(column, cost)
