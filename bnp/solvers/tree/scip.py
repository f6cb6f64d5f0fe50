"""The adapter through which SCIP drives the search: its plug-ins, and what they do at a node.

SCIP picks the next node, solves its LP over the columns so far, and calls the pricer. Under the
textbook master that LP is the restricted master, and the pricer does one iteration. Under the
others the pricer runs all of the node's column generation, and SCIP's LP only finds infeasible
nodes and integral solutions.

A constraint handler then cuts the node off or branches. It does so ahead of integrality, because
SCIP must never branch on a column, and its LP may look integral when the relaxation is not.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT, Model
from pyscipopt import Pricer as ScipPricer

from bnp.problem import tree_node
from bnp.solvers.tree.bounders import make_bounders, make_pricer
from bnp.solvers.tree.leaves import Leaf
from bnp.solvers.tree.search import Search, Visit
from master.interface import Bounder
from master.restricted import WarmStart
from master.textbook import TOLERANCE, RestrictedMaster, Textbook
from pricing.exact import price_farkas
from pricing.scip import Answer, Enforcer, Guard, quiet_model

_FIRST = 100_000_000
_BEST_FIRST = {"nodeselection/bfs/stdpriority": _FIRST, "nodeselection/bfs/maxplungedepth": 0}
_TIGHT = {"numerics/feastol": TOLERANCE, "numerics/dualfeastol": TOLERANCE}


def search_from_root(search: Search) -> None:
    """Explore the whole tree with the textbook master, from the incumbent's columns."""
    with quiet_model(_BEST_FIRST | _TIGHT) as model:
        rmp, best = RestrictedMaster(model, search.root.node), search.incumbent.best
        for cluster in range(len(best.centres)):
            rmp.add(best.labels == cluster, is_priced=False)
        params = search.run.options.params.pricing
        textbook = Textbook(rmp, make_pricer(search), search.make_context(), params)
        _Tree(model, rmp, search, [textbook], children=None).solve()


def search_below_root(search: Search, bounders: Sequence[Bounder], children: list[Leaf]) -> None:
    """Explore everything below a root that was split into `children`."""
    with quiet_model(_BEST_FIRST) as model:
        is_large = len(search.problem) > search.run.options.params.search.most_points_for_lp
        if is_large or search.root.node.items.rules:
            model.setParam("lp/solvefreq", -1)
        _Tree(model, RestrictedMaster(model, search.root.node), search, bounders, children).solve()


class _Tree:
    """`children` are those of the node in focus, or None until it has been explored."""

    def __init__(
        self,
        model: Model,
        rmp: RestrictedMaster,
        search: Search,
        bounders: Sequence[Bounder],
        children: list[Leaf] | None,
    ) -> None:
        self._model, self._rmp, self._search, self._bounders = model, rmp, search, bounders
        self._visit, self._children = search.root, children
        self._waiting: dict[int, Leaf] = {}
        self._ahead: dict[Leaf, Visit] = {}
        self._guard = Guard(model)
        self._is_stopping = False
        self._returned_at: float | None = None

    def solve(self) -> None:
        model, guard = self._model, self._guarded
        model.disablePropagation()
        # Once stopping, these claim more than was proved. Only the leaves' bounds are reported.
        priced, cut_off = {"result": SCIP_RESULT.SUCCESS}, {"result": SCIP_RESULT.CUTOFF}
        pricer = _Pricer(
            guard(self._rmp.use_transformed, None),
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
        self._guard.call(model.optimizeNogil)

    def _focus(self) -> None:
        if (current := self._model.getCurrentNode()) is None:
            return
        if leaf := self._waiting.pop(current.getNumber(), None):
            if leaf not in self._ahead:
                self._begin(leaf)
            self._visit = self._ahead.pop(leaf)
            self._children = None
        if self._children is None:
            self._rmp.restrict(self._visit.node)

    def _begin(self, leaf: Leaf) -> None:
        """Make the leaf's visit, and perhaps bound it along with those that will come next."""
        search, leaves = self._search, [leaf]
        if (room := self._room_beside(leaf)) > 0:
            waiting = (other for other in self._waiting.values() if other not in self._ahead)
            still_open = (other for other in waiting if other.bound < search.cutoff)
            leaves += sorted(still_open, key=lambda other: other.bound)[:room]
        visits = [Visit(one, tree_node(search.problem, one.decisions)) for one in leaves]
        self._ahead |= zip(leaves, visits, strict=True)
        if len(visits) > 1:
            search.bound_ahead(visits, lambda fork: make_bounders(fork, None)[0])

    def _room_beside(self, leaf: Leaf) -> int:
        """How many leaves may be bounded with this one. A caller's code sees one at a time."""
        search, options = self._search, self._search.run.options
        params, parts = options.params.search, (options.pricer, options.branching)
        is_built_in = all(isinstance(part, str) for part in parts) and options.callback is None
        is_proximal = options.master == "proximal" and isinstance(leaf.warm_start, WarmStart)
        is_worthwhile = (
            len(search.problem) > params.most_points_for_lp and leaf.bound < search.cutoff
        )
        nodes_left = (options.node_limit or math.inf) - search.run.progress.nodes
        most = int(min(params.leaves_at_once, nodes_left))
        return most - 1 if is_built_in and is_proximal and is_worthwhile else 0

    def _explore(self) -> None:
        visit, search = self._visit, self._search
        if self._children is not None:
            return
        if not visit.has_begun and visit.leaf.bound >= search.cutoff:
            search.leaves.close(visit.leaf)
            self._children = []
        elif not visit.has_begun and search.run.is_out_of_nodes:
            self._stop()
        else:
            self._children = search.explore(visit, self._bounders)

    def _price(self) -> Answer:
        self._explore()
        if self._children is None:  # the LP has new columns, or the search is stopping
            return {"result": SCIP_RESULT.SUCCESS}
        if self._children and isinstance(start := self._children[0].warm_start, WarmStart):
            most_used = np.argsort(-start.z, kind="stable")[: self._search.problem.n_clusters]
            for members in start.columns.members[most_used]:
                self._rmp.add(members)
        bound = self._visit.leaf.bound if self._children else self._model.infinity()
        return {"result": SCIP_RESULT.SUCCESS, "lowerbound": bound, "stopearly": True}

    def _price_farkas(self) -> Answer:
        """Add a column that the ray says will help, or prove from the ray that none can."""
        node, (ray, sigma) = self._visit.node, self._rmp.farkas_ray()
        ray = node.items.total(ray).clip(min=-np.inf if node.items.is_partition else 0)
        members, _ = price_farkas(node.items, ray)
        if ray[members].sum() > sigma + TOLERANCE and self._rmp.add(node.items.to_points(members)):
            return {"result": SCIP_RESULT.SUCCESS}

        proof = node.ray_bound(node.cap(ray, np.zeros(len(node.regions.limits))))
        if proof.bound > 0 and self._children is None:
            self._visit.leaf.record(replace(proof, bound=math.inf))
        self._explore()
        return {"result": SCIP_RESULT.SUCCESS}

    def _enforce(self) -> Answer:
        self._explore()
        # Columns from different nodes may add up to a better clustering.
        labels = self._rmp.integral_labels()
        if labels is not None and labels.max() < self._search.problem.n_clusters:
            self._search.incumbent.offer(labels)
        for child in self._children or []:
            self._waiting[self._model.createChild(0, child.bound).getNumber()] = child
        return {"result": SCIP_RESULT.BRANCHED if self._children else SCIP_RESULT.CUTOFF}

    def _stop(self) -> None:
        self._is_stopping = True
        self._model.interruptSolve()

    def _guarded(self, callback: Callable[[], Any], when_stopping: Any) -> Callable[..., Any]:
        """Make a callback obey the deadline, and keep its exception from SCIP."""

        def in_time() -> Any:
            if self._is_stopping or self._search.run.deadline.expired():
                self._stop()
                return when_stopping
            with self._outside_scip():
                return callback()

        return self._guard.callback(in_time, when_stopping)

    @contextmanager
    def _outside_scip(self) -> Iterator[None]:
        """Count SCIP's time between callbacks as the master's, and limit it by the deadline."""
        run, model = self._search.run, self._model
        if self._returned_at is not None:
            run.progress.seconds["master"] += time.perf_counter() - self._returned_at
        yield
        # SCIP's clock runs during compilation too. Ours must expire first, to name the status.
        limit = model.getSolvingTime() + run.deadline.remaining() + 0.05
        model.setParam("limits/time", min(limit, model.infinity()))
        self._returned_at = time.perf_counter()


class _Pricer(ScipPricer):
    def __init__(self, *callbacks: Callable[[], Any]) -> None:
        self._begin, self._price, self._price_farkas = callbacks

    def pricerinit(self) -> None:
        self._begin()

    def pricerredcost(self) -> Answer:
        return self._price()

    def pricerfarkas(self) -> Answer:
        return self._price_farkas()
