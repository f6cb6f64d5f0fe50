"""Exact pricing under tolls: one search for each cell in which the toll is constant."""

from dataclasses import replace

import numpy as np

from pricing.conflicts import resolve_conflicts
from pricing.execution import Deadline
from pricing.heuristic import descend
from pricing.items import Items
from pricing.kernels import Bools, Floats
from pricing.subproblem import Priced, Pricer, Search


def price_exactly(pricer: Pricer, known: Priced, deadline: Deadline) -> Priced:
    """Add a proved bound, and any better columns, to what is known of a request."""
    request, bound, work = known.request, 0.0, 0.0
    for number, cell in enumerate(request.tolls.cells()):
        if number and deadline.expired():  # no later cell has a lower toll
            bound = min(bound, cell.toll - request.prizes.clip(min=0).sum())
            break
        if cell.toll < known.best and request.items.sites is None:  # an empty column would do
            known += descend(request, cell.hold(np.zeros((1, len(cell.low)))), deadline)
        limits = request.most_work - work, request.good_enough - cell.toll
        proof = pricer(
            request,
            Search(cell.low, cell.high, min(known.best - cell.toll, 0.0), *limits),
            deadline,
        )
        bound = -np.inf if np.isnan(proof.bound) else min(bound, proof.bound + cell.toll)
        work += proof.work
        if len(proof.centres):
            known += descend(request, cell.hold(proof.centres), deadline)
    return replace(known, bound=max(known.bound, float(bound - request.allowance)), work=work)


def price_farkas(items: Items, ray: Floats) -> Bools:
    """A maximal conflict-free set of items whose sum of the non-negative `ray` is greatest."""
    # The smallest float tells an item that is allowed from one that is not, and changes no sum.
    gains = np.maximum(ray, np.finfo(np.float64).tiny)
    resolve_conflicts(items.conflicts, gains)
    return gains > 0
