"""The search tree in SCIP: its plug-ins, and what they do at a node.

SCIP picks the next node, solves the LP over the columns so far and calls the pricer, which runs
column generation once for the node and hands SCIP the bound. A constraint handler then cuts the
node off or branches. It does so ahead of integrality, because SCIP's LP holds only a few of the
columns and may look integral when the relaxation is not.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT, Model
from pyscipopt import Pricer as ScipPricer

from bnp.problem import tree_node
from bnp.solvers.tree.leaves import Leaf
from bnp.solvers.tree.search import Relaxer
from master.node import Node
from master.textbook import ScipMaster
from pricing.exact import price_farkas
from pricing.kernels import Bools
from pricing.scip import Answer, Enforcer, quiet_model

_FIRST = 100_000_000
_SETTINGS = {
    "nodeselection/bfs/stdpriority": _FIRST,
    "nodeselection/bfs/maxplungedepth": 0,
}
# Past this SCIP's degenerate LP costs more than the node itself, and is deaf to Ctrl-C meanwhile.
_MOST_POINTS_FOR_LP = 1000


@dataclass
class _Visit:
    """The node in focus. `children` is None until it has been explored."""

    leaf: Leaf
    node: Node
    children: list[Leaf] | None = None


def search_tree(relaxer: Relaxer, children: list[Leaf], clusters: list[Bools]) -> None:
    """Explore everything below a root that was split into `children`, or stop at a limit."""
    with quiet_model(_SETTINGS) as model:
        _Tree(model, relaxer, children, clusters).search()


class _Tree:
    def __init__(
        self, model: Model, relaxer: Relaxer, children: list[Leaf], clusters: list[Bools]
    ) -> None:
        self._model, self._relaxer = model, relaxer
        self._master = ScipMaster(model, relaxer.problem)
        self._visit = _Visit(relaxer.ledger.root, relaxer.root_node, children)
        self._waiting: dict[int, Leaf] = {}
        self._new_columns = clusters
        self._error: BaseException | None = None
        self._is_stopping = False

    def search(self) -> None:
        model, guard = self._model, self._guarded
        model.disablePropagation()
        if len(self._relaxer.problem) > _MOST_POINTS_FOR_LP:
            model.setParam("lp/solvefreq", -1)

        # Once stopping, these claim more than was proved. Only the ledger's bounds are reported.
        priced, cut_off = {"result": SCIP_RESULT.SUCCESS}, {"result": SCIP_RESULT.CUTOFF}
        pricer = _Pricer(
            guard(self._master.use_transformed, None),
            guard(self._price, priced),
            guard(self._price_farkas, priced),
        )
        model.includePricer(pricer, "clusters", "column generation", delay=True)
        model.includeConshdlr(
            Enforcer(guard(self._enforce, cut_off)),
            "brancher",
            "closes or splits each node",
            enfopriority=_FIRST,
            chckpriority=_FIRST,
            needscons=False,
        )
        model.attachEventHandlerCallback(guard(self._focus, None), [SCIP_EVENTTYPE.NODEFOCUSED])
        model.optimizeNogil()
        if self._error is not None:
            raise self._error

    def _focus(self) -> None:
        current = self._model.getCurrentNode()
        if current is not None and (leaf := self._waiting.pop(current.getNumber(), None)):
            self._visit = _Visit(leaf, tree_node(self._relaxer.problem, leaf.decisions))
            self._master.restrict(leaf.decisions, self._visit.node)

    def _explore(self) -> list[Leaf]:
        """The children of the node in focus, which is explored on the first call."""
        visit, relaxer = self._visit, self._relaxer
        if visit.children is None:
            visit.children = []
            if visit.leaf.bound >= relaxer.cutoff:
                relaxer.ledger.close(visit.leaf)
            elif relaxer.run.is_out_of_nodes:
                self._stop()
            else:
                visit.children, self._new_columns = relaxer.explore(visit.leaf, visit.node)
        return visit.children

    def _price(self) -> Answer:
        is_open = bool(self._explore())
        for members in self._new_columns:
            self._add(members)
        self._new_columns = []
        bound = self._visit.leaf.bound if is_open else self._model.infinity()
        return {"result": SCIP_RESULT.SUCCESS, "lowerbound": bound, "stopearly": True}

    def _price_farkas(self) -> Answer:
        """Add a column that the ray says will help, or prove from the ray that none can."""
        visit, node = self._visit, self._visit.node
        ray, sigma = self._master.ray()
        ray = node.items.total(ray).clip(min=0)
        members = price_farkas(node.items, ray)
        if ray[members].sum() > sigma + 1e-9 and self._add(node.items.to_points(members)):
            return {"result": SCIP_RESULT.SUCCESS}

        proof = node.ray_bound(node.cap(ray, np.zeros(len(node.regions.limits))))
        if proof.bound > 0 and visit.children is None:
            visit.leaf.record(replace(proof, bound=math.inf))
        self._explore()
        return {"result": SCIP_RESULT.SUCCESS}

    def _enforce(self) -> Answer:
        children, relaxer = self._explore(), self._relaxer
        # Columns from different nodes may add up to a better clustering.
        labels = self._master.integral_labels()
        if labels is not None and labels.max() < relaxer.problem.n_clusters:
            relaxer.incumbent.offer(labels)
        for child in children:
            self._waiting[self._model.createChild(0, child.bound).getNumber()] = child
        return {"result": SCIP_RESULT.BRANCHED if children else SCIP_RESULT.CUTOFF}

    def _add(self, members: Bools) -> bool:
        if not members.any():
            return False
        items = self._relaxer.root_node.items
        taken = items.total(members.astype(np.float64)) > 0
        return self._master.add(members, items.cost(taken, items.best_centre(taken)))

    def _stop(self) -> None:
        self._is_stopping = True
        self._model.interruptSolve()

    def _guarded(self, callback: Callable[[], Any], when_stopping: Any) -> Callable[..., Any]:
        """Make a callback obey the deadline, and keep its exception, which SCIP would replace."""

        def guarded(*_: object) -> Any:
            try:
                if not self._is_stopping and not self._relaxer.run.deadline.expired():
                    return callback()
            except BaseException as error:
                self._error = error
            self._stop()
            return when_stopping

        return guarded


class _Pricer(ScipPricer):
    def __init__(self, *callbacks: Callable[[], Any]) -> None:
        self._begin, self._price, self._price_farkas = callbacks

    def pricerinit(self) -> None:
        self._begin()

    def pricerredcost(self) -> Answer:
        return self._price()

    def pricerfarkas(self) -> Answer:
        return self._price_farkas()
