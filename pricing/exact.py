"""Exact pricing: the built-in pricers, the bound that they prove, and Farkas pricing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pricing.conflicts import resolve_conflicts
from pricing.execution import Deadline
from pricing.heuristic import descend
from pricing.interval import price_interval
from pricing.items import Items
from pricing.kernels import EPSILON, Bools, Floats
from pricing.medoid import price_medoid
from pricing.ruled_search import best_columns
from pricing.spatial import price_spatial
from pricing.subproblem import Priced, Pricer, PricerResult, SearchBox, Subproblem


def _price_miqp(subproblem: Subproblem, search: SearchBox, deadline: Deadline) -> PricerResult:
    from pricing.miqp import price_miqp  # SCIP and SciPy are slow to load

    return price_miqp(subproblem, search, deadline)


PRICERS: dict[str, Pricer] = {
    "spatial": price_spatial,
    "interval": price_interval,
    "medoid": price_medoid,
    "miqp": _price_miqp,
}


def price_exactly(
    pricer: Pricer,
    known: Priced,
    deadline: Deadline,
    columns_at: Callable[[Subproblem, Floats, Deadline], Priced] = descend,
) -> Priced:
    """Add a proved bound, and any better columns, to what is known of a subproblem.

    The pricer runs once for each cell in which the sum of the region duals is constant.
    `columns_at` makes columns of the centres that it finds.
    """
    subproblem, work = known.subproblem, 0.0
    bound = empty_cost = subproblem.items.empty_cost
    for number, cell in enumerate(subproblem.region_duals.cells()):
        if number and deadline.expired():  # no later cell has a lower dual
            bound = min(bound, cell.dual - subproblem.prizes.clip(min=0).sum())
            break
        # An empty column would do.
        if cell.dual + empty_cost < known.best and subproblem.items.sites is None:
            known += columns_at(subproblem, cell.hold(np.zeros((1, len(cell.low)))), deadline)
        limits = subproblem.work_limit - work, subproblem.good_enough - cell.dual
        search = SearchBox(cell.low, cell.high, min(known.best - cell.dual, empty_cost), *limits)
        found = pricer(subproblem, search, deadline)
        bound = -np.inf if np.isnan(found.bound) else min(bound, found.bound + cell.dual)
        work += found.work
        if len(found.centres):
            known += columns_at(subproblem, cell.hold(found.centres), deadline)
    bound = float(bound - subproblem.allowance_at(bound))
    return replace(known, bound=max(known.bound, bound), work=work)


def best_columns_at(subproblem: Subproblem, centres: Floats, _: Deadline) -> Priced:
    """The best column at each centre. Unlike `descend`, it does not move them."""
    reduced_costs = np.array([subproblem.reduced_cost_at(centre) for centre in centres])
    reduced_costs += subproblem.region_duals.at(centres)
    order = np.argsort(reduced_costs, kind="stable")
    return Priced(subproblem, centres[order], reduced_costs[order])


def price_farkas(items: Items, ray: Floats) -> tuple[Bools, float]:
    """Pricing for an infeasible master, in which every cost is zero.

    Returns a column whose sum of the `ray` is greatest, and an upper bound on that sum.
    """
    if items.rules:
        members, _, bounds = best_columns(items.rules, ray[None], most_nodes=100_000)
        return members[0], -float(bounds[0])
    # The smallest float tells an item that is allowed from one that is not, and changes no sum.
    gains = np.maximum(ray, np.finfo(np.float64).tiny)
    resolve_conflicts(items.conflicts, gains)
    return gains > 0, float(ray[gains > 0].sum() * (1 + len(ray) * EPSILON))
