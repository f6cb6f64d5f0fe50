"""Which bounders a search runs.

To add one, implement `master.interface.Bounder`, and return it from `make_bounders`.
"""

from collections.abc import Callable
from functools import cache, partial

from bnp.options import fastest_pricer
from bnp.solvers.tree.adapters import OwnPricer
from bnp.solvers.tree.changeover import Changeover, plan_changeover
from bnp.solvers.tree.first_start import may_coarsen, start_from_cells, start_from_incumbent
from bnp.solvers.tree.search import RootSearch, Search
from master.column_generation import ColumnGeneration
from master.interface import Bounder
from master.node import Node
from master.proximal.solver import ProximalMaster
from master.restricted import Master, WarmStart
from master.schedule import ProofWork
from master.simplex import SimplexMaster
from pricing.exact import PRICERS
from pricing.kernels import Floats
from pricing.subproblem import Pricer


def make_bounders(search: Search, pi: Floats | None) -> list[Bounder]:
    """The bounders of each node, in order. A later one runs only if the one before has stalled.

    `pi` holds the duals of a similar problem, if there are any.
    """
    options, context, incumbent = search.run.options, search.make_context(), search.incumbent
    params, pricer = options.params, make_pricer(search)

    def make_sdp() -> Bounder:
        from master.sdp.bounder import SemidefiniteBounder  # its kernels are slow to load

        return SemidefiniteBounder(
            context, params.sdp, lambda: (incumbent.best.centres, incumbent.best.labels)
        )

    # Elsewhere, column generation takes over a root at which ADMM has stalled.
    is_in_parts = len(search.problem) > params.sdp.most_items_without_parts
    if options.method == "sdp" and (is_in_parts or isinstance(search, RootSearch)):
        return [make_sdp()]
    proof_work = ProofWork(params.pricing.first_work_limit)
    first, *later = (
        ColumnGeneration(make_master, pricer, context, params.pricing, proof_work)
        for make_master in _masters(search)
    )
    problem = search.problem
    plan = plan_changeover(problem, incumbent.best, options)

    def first_start(_: Node) -> WarmStart:
        start = start_from_cells(search) if may_coarsen(problem, options) else None
        return start or start_from_incumbent(search, pi)

    changeover = Changeover(
        first,
        first_start,
        cache(make_sdp),
        plan,
        context.deadline,
    )
    return [changeover, *later]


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
