"""Which bounders a search runs.

To add one, implement `master.interface.Bounder`, and return it from `make_bounders`.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from bnp.options import fastest_pricer
from bnp.problem import Clustering
from bnp.solvers.tree.adapters import OwnPricer
from bnp.solvers.tree.changeover import Changeover, plan_changeover
from bnp.solvers.tree.search import RootSearch, Search
from master.column_generation import ColumnGeneration
from master.interface import Bounder, Context
from master.node import Node
from master.proximal.solver import ProximalMaster
from master.restricted import Columns, Master, WarmStart
from master.schedule import ProofWork
from master.simplex import SimplexMaster
from pricing.exact import PRICERS
from pricing.kernels import Floats
from pricing.subproblem import Pricer


def make_bounders(search: Search, pi: Floats | None) -> list[Bounder]:
    """The bounders of each node, in order. A later one runs only if the one before has stalled.

    `pi` holds the duals of a similar problem, if there are any.
    """
    options, context, incumbent = search.run.options, make_context(search), search.incumbent
    params, pricer = options.params, make_pricer(search)

    def make_sdp() -> Bounder:
        from master.sdp.bounder import SemidefiniteBounder  # its kernels are slow to load

        return SemidefiniteBounder(
            context, params.sdp, lambda: (incumbent.best.centres, incumbent.best.labels)
        )

    if options.method == "sdp":
        return [make_sdp()]
    proof_work = ProofWork(params.pricing.first_work_limit)
    first, *later = (
        ColumnGeneration(make_master, pricer, context, params.pricing, proof_work)
        for make_master in _masters(search)
    )
    changeover = Changeover(
        first,
        partial(_first_start, best=incumbent.best, pi=pi),
        cache(make_sdp),
        plan_changeover(search.problem, incumbent.best, options),
        context.deadline,
    )
    return [changeover, *later]


def make_context(search: Search) -> Context:
    run = search.run
    return Context(search.gap, run.rng, run.deadline, run.workers, run.progress)


def make_pricer(search: Search) -> Pricer:
    if isinstance(pricer := search.run.options.pricer, str):
        return PRICERS[pricer]
    return OwnPricer(pricer, PRICERS[fastest_pricer(search.problem)])


def _masters(search: Search) -> list[Callable[[Node, WarmStart], Master]]:
    """The simplex master finishes what the proximal one leaves, if that is too little to split."""
    params = search.run.options.params
    simplex = partial(SimplexMaster, params=params.simplex)
    proximal = partial(ProximalMaster, params=params.proximal)
    if search.run.options.master == "simplex":
        return [simplex]
    is_large = len(search.problem) > params.bounders.most_points_to_finish_by_simplex
    if is_large and isinstance(search, RootSearch):
        return [proximal] * 3
    return [proximal, partial(simplex, max_rounds=params.bounders.rounds_to_finish_by_simplex)]


def _first_start(root: Node, best: Clustering, pi: Floats | None) -> WarmStart:
    """Start from the incumbent, with each π between the costs at its two nearest centres."""
    if pi is None or pi.mean() > 1e3:  # duals on another scale would only mislead
        nearest, second = np.full((2, len(root.items)), np.inf)
        for centre in best.centres:
            costs = root.items.distance_costs(centre[None])[0]
            nearest, second = np.minimum(nearest, costs), np.clip(costs, nearest, second)
        pi = nearest + 0.3 * np.minimum(second - nearest, 2)
    else:
        pi = root.items.total(pi)
    pi, _, nu = root.cap(pi, np.zeros(0))
    columns = Columns(best.centres, best.labels == np.arange(len(best.centres))[:, None])
    return WarmStart(root.items.spread(pi), nu, columns, np.ones(len(columns)), math.inf)
