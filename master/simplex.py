"""The LP itself, in SCIP's LP solver, stabilised by the boxstep method.

Plain column generation is slow here, because large clusters make the duals very degenerate. So π is
held to a box around the best π so far, by a slack and a surplus column on each row, and so is ν.
The box widens whenever it is all that holds the bound back.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from master.interface import Fractional
from master.node import Node
from master.params import SimplexParams
from master.restricted import COSTLIEST, Columns, WarmStart, column_key
from pricing.execution import Deadline
from pricing.kernels import Floats
from pricing.subproblem import Priced

if TYPE_CHECKING:
    from pyscipopt import LP

_TOLERANCE = 1e-9


class SimplexMaster:
    """A `Master` that reaches tight tolerances, slowly if clusters are large."""

    def __init__(
        self, node: Node, start: WarmStart, params: SimplexParams, max_rounds: float = math.inf
    ) -> None:
        self._node, size = node, len(node.items)
        (pi, nu), (columns, _) = start.duals_for(node), start.columns_for(node, np.arange(size))
        self._centre = np.append(pi, nu)
        # A region's dual acts like a change of π on a whole cluster.
        self._scales = np.append(np.ones(size), np.full(len(nu), size / node.n_clusters))
        self._width = min(max(math.sqrt(max(start.gap, 0) / size), params.narrowest), params.widest)
        self._floors = np.zeros(len(self._centre))
        self._floors[: size * node.items.is_partition] = -np.inf
        self._best_estimate = -math.inf
        if node.items.empty_cost:
            columns += Columns(node.items.positions[:1], np.zeros((1, size), dtype=np.bool_))
        self._load(columns)
        self._duals, self._sigma, self._rounds_left = self._centre, 0.0, max_rounds
        self._slack, self._surplus = np.ones((2, len(self._centre)))
        self._z = np.zeros(0)

    def solve(self, deadline: Deadline) -> tuple[Floats, Floats]:
        size, n_boxed = len(self._node.items), len(self._centre)
        self._rounds_left -= 1
        for _ in range(2):
            if self._optimise(deadline):
                duals, primal = np.array(self._lp.getDual()), np.array(self._lp.getPrimal())
                self._duals, self._sigma = duals[:n_boxed], -duals[-1]
                self._slack, self._surplus, self._z = np.split(
                    primal[size:], [n_boxed, 2 * n_boxed]
                )
                break
            if deadline.expired():
                break
            self._load(self._columns)
        else:
            self._rounds_left = 0
        return self._duals[:size], self._duals[size:]

    def solution(self) -> Fractional:
        z = self._z
        used = np.flatnonzero(z > _TOLERANCE)
        columns, z = self._columns[used], z[used]
        y = np.clip(1 - columns.cover(z), 0, self._node.droppable)
        value = self.estimate()
        return Fractional(columns.centres, z, lambda: (y, value), lambda: columns.members)

    def estimate(self) -> float:
        # Under equality rows, a surplus is as infeasible as a slack.
        is_infeasible = self._uses_slack or (self._surplus[self._floors < 0] > _TOLERANCE).any()
        return math.inf if is_infeasible else float(self._z @ self._costs[: len(self._z)])

    def least_value(self, enough: float, deadline: Deadline) -> float:
        return self.estimate()

    def centres(self) -> tuple[Floats, Floats]:
        centres = self._columns.centres
        return centres[np.flatnonzero(self._z > _TOLERANCE)], centres[:0]

    def is_optimal(self, priced: Priced) -> bool:
        return not self._is_boxed_in and not len(self._improving(priced))

    def add(self, priced: Priced, estimated_bound: float) -> int:
        improving = self._improving(priced)
        if not len(improving):
            self._width *= 2
        if estimated_bound > self._best_estimate or not len(improving):
            self._centre, self._best_estimate = self._duals, estimated_bound
            self._move_box()
        self._append(improving)
        return len(improving)

    @property
    def is_stalled(self) -> bool:
        return self._rounds_left <= 0

    @property
    def _uses_slack(self) -> bool:
        return bool((self._slack > _TOLERANCE).any())

    @property
    def _is_boxed_in(self) -> bool:
        held_up = (self._surplus > _TOLERANCE) & (self._duals > self._floors + _TOLERANCE)
        return self._uses_slack or bool(held_up.any())

    def _optimise(self, deadline: Deadline) -> bool:
        """Pivot to the optimum, in batches so as to check the deadline. False if that fails."""
        while True:
            try:
                self._lp.solve(dual=False)
            except Exception as error:  # PySCIPOpt has no narrower class for numerical trouble
                if type(error) is not Exception or not str(error).startswith("SCIP"):
                    raise  # from the caller's signal handler
                return False
            if self._lp.isOptimal() or not self._lp.getNIterations() or deadline.expired():
                return bool(self._lp.isOptimal())

    def _improving(self, priced: Priced) -> Columns:
        """The new columns of negative reduced cost."""
        centres = priced.centres[priced.reduced_costs + self._sigma < -_TOLERANCE]
        return self._unseen(Columns(centres, priced.subproblem.members_at(centres)))[0]

    def _unseen(self, columns: Columns) -> tuple[Columns, list[bytes]]:
        """The columns not yet in the LP, with their keys. Each is centred as its regions allow."""
        items, regions = self._node.items, self._node.regions
        centres, new = columns.centres.copy(), {}
        for j, members in enumerate(columns.members):
            best = items.best_centre(members) if members.any() else centres[j]
            there, here = regions.rows(np.array([best, centres[j]]))
            is_free = (there == here).all()
            centres[j] = best if is_free else centres[j]
            key = column_key(members) + (here if is_free else centres[j]).tobytes()
            # A parent's column may no longer fit the sizes.
            fits = not items.rules or items.rules.admit(members)
            is_wanted = fits if members.any() else here.any() or items.empty_cost
            if key not in self._known and is_wanted:
                new[key] = j
        chosen = np.array(list(new.values()), dtype=np.int64)
        return Columns(centres, columns.members)[chosen], list(new)

    def _build(self) -> "LP":
        """Rows: cover, regions, budget, K. Columns: y, slack, surplus; the clusters follow."""
        from pyscipopt import LP, SCIP_LPPARAM  # slow to load, and most solves do without

        node, size, n_boxed = self._node, len(self._node.items), len(self._centre)
        lp = LP()
        lp.setRealParam(SCIP_LPPARAM.FEASTOL, _TOLERANCE)
        lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, _TOLERANCE)
        lp.setIntParam(SCIP_LPPARAM.LPITLIM, max(20, 200_000 // (size + 1)))
        lp.setIntParam(SCIP_LPPARAM.PRESOLVING, 0)
        most = 1.0 if node.items.is_partition else lp.infinity()
        fewest = node.n_clusters if node.items.empty_cost else -lp.infinity()
        lp.addRows(
            [[]] * (n_boxed + 2),
            [1.0] * size + (-node.regions.limits).tolist() + [-lp.infinity(), fewest],
            [most] * size + [lp.infinity()] * (n_boxed - size) + [node.budget, node.n_clusters],
        )
        costs, scales = node.outlier_costs, np.maximum(node.outlier_costs, 1)  # no entry above 1
        lp.addCols(
            [
                [
                    entry
                    for entry in ((i, 1 / scales[i]), (n_boxed, costs[i] / scales[i]))
                    if entry[1]
                ]
                for i in range(size)
            ],
            ubs=np.where(node.droppable, lp.infinity(), 0.0).tolist(),
        )
        lp.addCols([[(i, sign)] for sign in (1.0, -1.0) for i in range(n_boxed)])
        return lp

    def _load(self, columns: Columns) -> None:
        """Start a fresh LP."""
        self._columns, self._costs = columns[:0], np.zeros(0)
        self._known: set[bytes] = set()
        self._lp = self._build()
        self._append(columns)
        self._move_box()

    def _append(self, columns: Columns) -> None:
        node, (columns, keys) = self._node, self._unseen(columns)
        self._known.update(keys)
        costs = [min(c, COSTLIEST) for c in map(node.items.cost, columns.members, columns.centres)]
        entries = np.hstack([columns.members, -node.regions.rows(columns.centres)])
        for column, cost in zip(entries, costs, strict=True):
            rows = np.flatnonzero(column)
            pairs = zip(rows.tolist(), column[rows].tolist(), strict=True)
            self._lp.addCol([*pairs, (len(column) + 1, 1.0)], cost)
        self._columns, self._costs = self._columns + columns, np.append(self._costs, costs)

    def _move_box(self) -> None:
        widths = self._width * self._scales
        limits = [self._centre + widths, -np.maximum(self._centre - widths, self._floors)]
        for column, cost in enumerate(np.concatenate(limits).tolist(), len(self._node.items)):
            self._lp.chgObj(column, cost)
