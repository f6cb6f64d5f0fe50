"""The smoothed profit of a centre whose cluster has limits on its size, or holds its own medoid.

Each centre has a multiplier τ of its own, which shifts every gain until the smoothed cluster fits.
Which items are near enough to count then depends on τ, so each centre holds the costs of all.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.chords import greater, lesser
from pricing.items import Items
from pricing.kernels import Bools, Floats, Ints, vectorised, vectorised_subroutine
from pricing.sites import BATCH

FAR = 1e30  # a cost that no item would pay, and that single precision holds
_GREATEST_TAU, _COSTLIEST_OWN = 1e3, 1e6


class SizedCentres(NamedTuple):
    """Centre j takes the item `own[j]`, unless it is -1, and `least[j]` to `most[j]` more rows."""

    costs: NDArray[np.float32]
    sizes: Floats
    least: Floats
    most: Floats
    own: Ints
    own_costs: Floats
    taus: Floats


def sized_centres(items: Items, centres: Floats, allowed: Bools) -> SizedCentres:
    """`allowed` says which of the items in conflict each centre may take."""
    assert items.rules is not None
    sizes, own = (
        items.rules.sizes,
        items.of_site(centres) if items.metric else np.full(len(centres), -1),
    )
    capped = np.empty((len(centres), len(items)), dtype=np.float32)
    own_costs, taken, taus = np.zeros((3, len(centres)))
    step = BATCH // 8 // len(items) + 1  # or the temporary arrays would take most of the memory
    for some in (slice(first, first + step) for first in range(0, len(centres), step)):
        costs = items.distance_costs(centres[some]) + items.inner_costs
        costs[:, items.conflicts.items] += np.where(allowed[some], 0, FAR)
        if items.metric:
            places = np.arange(len(costs)), own[some]
            own_costs[some], costs[places] = np.minimum(costs[places], _COSTLIEST_OWN), FAR
        capped[some] = np.minimum(costs, FAR, out=costs)
    if items.metric:
        own_costs[own < 0], taken = _COSTLIEST_OWN, np.where(own < 0, 0.0, sizes[own])
    limits = items.rules.least - taken, items.rules.most - taken
    return SizedCentres(capped, sizes.astype(np.float64), *limits, own, own_costs, taus)


@vectorised_subroutine
def sized_profit(centres: SizedCentres, j: int, pi: Floats, mu: float) -> float:
    """Find the centre's τ, by Newton steps in a bracket, and return its profit."""
    costs, sizes, inverse = centres.costs[j], centres.sizes, 1 / mu
    least, most, tau = centres.least[j], centres.most[j], centres.taus[j]
    low, high, stride, profit = -_GREATEST_TAU, _GREATEST_TAU, 0.25 * mu, 0.0
    for _ in range(60):
        profit = size = slope = 0.0
        for i in range(len(sizes)):
            gain = pi[i] - costs[i] + tau * sizes[i] + 0.5 * mu
            share = lesser(greater(gain * inverse, 0.0), 1.0)
            profit, size = profit + share * (gain - 0.5 * share * mu), size + share * sizes[i]
            slope += sizes[i] * sizes[i] if (share > 0) & (share < 1) else 0.0
        wanted = least if tau > 0 else most if tau < 0 else lesser(greater(size, least), most)
        profit -= tau * wanted
        if abs(size - wanted) < 1e-6 or high - low < 1e-9:
            break
        low, high = (tau, high) if size < wanted else (low, tau)
        stride *= 4
        moved = tau + (wanted - size) * (mu / slope if slope > 0 else stride / abs(wanted - size))
        moved = moved if low < moved < high else 0.5 * (low + high)
        tau = 0.0 if moved * tau < 0 else moved  # the limit that counts changes there
    centres.taus[j] = tau
    return profit + (pi[centres.own[j]] if centres.own[j] >= 0 else 0.0) - centres.own_costs[j]


@vectorised_subroutine
def add_cover(
    centres: SizedCentres, j: int, pi: Floats, mu: float, z: float, cover: Floats
) -> None:
    costs, sizes, tau, inverse = centres.costs[j], centres.sizes, centres.taus[j], 1 / mu
    for i in range(len(sizes)):
        gain = pi[i] - costs[i] + tau * sizes[i]
        cover[i] += z * lesser(greater(gain * inverse + 0.5, 0.0), 1.0)
    if centres.own[j] >= 0:
        cover[centres.own[j]] += z


@vectorised
def shares(centres: SizedCentres, chosen: Ints, pi: Floats, mu: float) -> Floats:
    """(chosen, items): how much of each item the centres take."""
    taken = np.zeros((len(chosen), len(pi)))
    for row in range(len(chosen)):
        sized_profit(centres, chosen[row], pi, mu)
        add_cover(centres, chosen[row], pi, mu, 1.0, taken[row])
    return taken


def total_gain(centres: SizedCentres, z: Floats, pi: Floats, mu: float) -> float:
    """Σ z_j Σ share_ij·(π_i − cost_ij)."""
    used, total = np.flatnonzero(z > 0), 0.0
    for some in np.array_split(used, len(used) * len(pi) // BATCH + 1):
        taken, costs = shares(centres, some, pi, mu), centres.costs[some]
        spent = np.einsum("ji,ji->j", taken, np.where(costs < FAR, costs, 0))
        total += float(z[some] @ (taken @ pi - (spent + centres.own_costs[some])))
    return total
