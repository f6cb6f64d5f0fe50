"""Prices that nearly make the items obey the sizes and the budget, by each taking its cheapest.

They are the Lagrange multipliers of the transportation problem: one for a row in each cluster, and
a last one for the whole budget.
"""

import math
from typing import Any

import numpy as np

from bnp.solvers.heuristics.candidates import Candidates, Costs
from bnp.solvers.heuristics.limits import Limits
from pricing.chords import lesser
from pricing.execution import Deadline
from pricing.kernels import Floats, Ints, kernel

_SMOOTHING = 0.3


def priced_costs(limits: Limits, candidates: Candidates, prices: Floats) -> Costs:
    priced = np.empty((len(limits.sizes), candidates.costs.shape[1] + 1))
    np.multiply(prices[candidates.clusters], limits.sizes[:, None], out=priced[:, :-1])
    priced[:, :-1] += candidates.costs
    priced[:, -1] = np.where(limits.droppable, prices[-1] * limits.budget_shares, np.inf)
    return Costs(candidates, priced, candidates.typical_cost)


def improve_prices(
    limits: Limits, candidates: Candidates, prices: Floats, n_steps: int, deadline: Deadline
) -> Floats:
    """Take some steps of L-BFGS on a smoothed dual."""
    from scipy.optimize import Bounds, minimize  # slow to load

    n_items, k, unit = len(limits.sizes), limits.n_clusters, candidates.typical_cost
    shares = np.where(limits.droppable, limits.budget_shares, np.nan)
    least = np.append(np.full(k, limits.least), 0.0)
    most = np.append(np.full(k, limits.most), 1.0)
    # Each price is in units that move an item's cost by about `unit`.
    typical_share = max(float(np.median(limits.budget_shares)), 1 / n_items)
    scales = unit / np.append(np.full(k, np.median(limits.sizes)), typical_share)
    width, taken = unit * _SMOOTHING * ((k + 1) / n_items) ** 0.5, np.zeros(k + 1)
    arrays = candidates.clusters, candidates.costs, limits.sizes, shares

    def dual(parts: Floats) -> tuple[float, Floats]:
        charges, rewards = parts.reshape(2, -1) * scales
        value = _soft_assignment(*arrays, charges - rewards, width, taken)
        value += rewards @ least - charges @ most
        slopes = np.concatenate([(taken - most) * scales, (least - taken) * scales])
        return -value / (unit * n_items), -slopes / (unit * n_items)

    def stop_if_expired(intermediate_result: object) -> None:
        if deadline.expired():
            raise StopIteration

    start = np.concatenate([prices / scales, -prices / scales]).clip(min=0)
    options: Any = {"maxfun": n_steps, "maxiter": n_steps, "gtol": 0.2 / n_items, "ftol": 0}
    parts = minimize(
        dual,
        start,
        method="L-BFGS-B",
        jac=True,
        bounds=Bounds(0, 1e6),
        options=options,
        callback=stop_if_expired,
    ).x
    return (parts[: k + 1] - parts[k + 1 :]) * scales


@kernel
def _soft_assignment(
    clusters: Ints,
    costs: Floats,
    sizes: Ints,
    shares: Floats,
    prices: Floats,
    width: float,
    taken: Floats,
) -> float:
    """Sum each item's soft minimum of its priced costs. `taken` gets what each price is paid on.

    An item's share of the budget is NaN if it cannot be dropped.
    """
    n_slots, value = costs.shape[1], 0.0
    terms = np.empty(n_slots + 1)
    for k in range(len(taken)):
        taken[k] = 0.0
    for i in range(len(sizes)):
        least = terms[n_slots] = prices[-1] * shares[i] if shares[i] >= 0 else np.inf
        for slot in range(n_slots):
            terms[slot] = costs[i, slot] + prices[clusters[i, slot]] * sizes[i]
            least = lesser(least, terms[slot])
        total = 0.0
        for slot in range(n_slots + 1):
            excess = terms[slot] - least
            terms[slot] = (
                (math.exp(-excess / width) if excess else 1.0) if excess < 20 * width else 0.0
            )
            total += terms[slot]
        for slot in range(n_slots):
            if terms[slot]:
                taken[clusters[i, slot]] += terms[slot] / total * sizes[i]
        if terms[n_slots]:
            taken[-1] += terms[n_slots] / total * shares[i]
        value += least - (width * math.log(total) if total > 1 else 0.0)
    return value
