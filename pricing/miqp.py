"""Exact pricing by the paper's convex big-M model, in SCIP. It is the reference for small N.

    min Σ w_i s_i − Σ prize_i z_i    with    s_i ≥ |x_i − c|² − D_i (1 − z_i),  s_i ≥ 0.

Item i gains only while c is in its *ball*, of radius √(prize_i / w_i). Some best column has its
centre in the ball of every member, and all the tightening here rests on that.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pyscipopt import Expr, Model, Variable, quicksum
from scipy.sparse.csgraph import connected_components

from pricing.execution import Deadline
from pricing.kernels import Bools, Floats, Ints, squared_distances
from pricing.scip import MAX_STEEPNESS, Centre, CheckedSearch, search_model
from pricing.subproblem import PricerResult, SearchBox, Subproblem

# The most items × (dimension + 3), which counts the entries of the big-M rows. A larger LP would
# keep SCIP from the deadline for over a second.
MAX_SIZE = 10_000

# The smallest ball that a model may hold, relative to the box of its centre.
_LEAST_RADIUS = MAX_STEEPNESS**-0.5
# A row for each pair of balls that do not meet pays off only in small models.
_MAX_ITEMS_FOR_PAIRS = 100
# Prizes that come to this share of the total are taken off the bound, and not modelled.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class _Part:
    """The columns over some `items` whose centre lies in a box, from `low` to `high`."""

    items: Ints
    offsets: Floats  # positions and box are relative to one item, to be accurate far from 0
    low: Floats
    high: Floats


def price_miqp(subproblem: Subproblem, search: SearchBox, deadline: Deadline) -> PricerResult:
    """Solve the pricing problem for means, to within the subproblem's tolerance."""
    if subproblem.items.sites is not None:
        raise ValueError('pricer="miqp" cannot price medoids; use pricer="auto"')
    check_miqp_size(*subproblem.items.positions.shape)
    return _Pricing(subproblem, search, deadline).solve()


def check_miqp_size(n_points: int, dimension: int) -> None:
    """Raise a `ValueError` if the model would be too large."""
    size = n_points * (dimension + 3)
    if size > MAX_SIZE:
        raise ValueError(
            f'pricer="miqp" needs points × (dimension + 3) to be at most {MAX_SIZE:,}, '
            f'and here it is {size:,}; use pricer="spatial"'
        )


class _Pricing:
    """One pricing problem, split into parts that SCIP can handle."""

    def __init__(self, subproblem: Subproblem, search: SearchBox, deadline: Deadline) -> None:
        self.subproblem, self.items, self.deadline = subproblem, subproblem.items, deadline
        self.prizes = np.maximum(subproblem.prizes, 0.0)
        self.radii = np.sqrt(self.prizes / self.items.weights) * (1 + 1e-9)  # rounded outwards
        distances = np.sqrt(squared_distances(self.items.positions, self.items.positions))
        self.compatible = distances <= self.radii[:, None] + self.radii
        first, second = self.items.conflicts.edges.T
        self.compatible[first, second] = self.compatible[second, first] = False

        self.low, self.high, self.best = search[:3]
        self.centres: list[Floats] = []

    def solve(self) -> PricerResult:
        modelled = self.prizes * len(self.prizes) > _NEGLIGIBLE * self.prizes.sum()
        bound = min(map(self._bound, self._parts(np.flatnonzero(modelled))), default=0.0)
        bound = min(bound, self.best) - self.prizes[~modelled].sum()
        centres = np.reshape(self.centres, (-1, self.items.positions.shape[1]))
        return PricerResult(centres, float(bound))

    def _parts(self, items: Ints) -> Iterator[_Part]:
        """Parts that between them hold a best column, each with balls of a workable size."""
        _, groups = connected_components(self.compatible[np.ix_(items, items)], directed=False)
        for group in np.unique(groups):
            rest = items[groups == group]
            rest = rest[np.argsort(self.radii[rest], kind="stable")]
            while len(rest):
                whole, radius = self._enclose(rest), self.radii[rest[0]]
                widest = (whole.high - whole.low).max() / 2
                if radius >= _LEAST_RADIUS * widest or self.deadline.expired():
                    yield whole
                    break
                # Either the smallest ball holds the centre, or its item can be left out.
                yield self._enclose(rest[self.compatible[rest[0], rest]], radius)
                rest = rest[1:]

    def _enclose(self, items: Ints, reach: float = math.inf) -> _Part:
        """The part whose centre is among `items` if it may be, within `reach` of the first."""
        first = self.items.positions[items[0]]
        offsets = self.items.positions[items] - first
        corners = np.array([offsets.min(axis=0), offsets.max(axis=0)])
        low, high = corners.clip(self.low - first, self.high - first).clip(-reach, reach)
        return _Part(items, offsets, low, high)

    def _bound(self, part: _Part) -> float:
        """A lower bound on the reduced costs of the part's columns."""
        total = float(self.prizes[part.items].sum())
        if -total >= self.best:
            return -total
        if len(part.items) == 1:
            return self._value(part.items)
        if self.deadline.expired():
            return -total
        with search_model() as model:
            chosen = [model.addVar(vtype="B") for _ in part.items]
            objective = self._formulate(model, part, chosen)
            if objective is None:
                return -total

            def value_of(taken: Bools) -> float:
                return self._value(part.items[taken])

            tolerance = self.subproblem.tolerance / 2
            search = CheckedSearch(
                model, chosen, objective, total, value_of, self.best, lambda _: tolerance
            )
            search.run(self.deadline)
            return max(search.bound, -total)

    def _formulate(self, model: Model, part: _Part, chosen: list[Variable]) -> Expr | None:
        """Add the rows, and return the objective over the total prize; None if time runs out."""
        radii, prizes = self.radii[part.items], self.prizes[part.items]
        half_widths = (part.high - part.low) / 2
        unit = max(half_widths.max(), _LEAST_RADIUS * radii.min())
        centre = Centre(model, half_widths / unit)
        points = (part.offsets - (part.low + part.high) / 2) / unit

        terms = []
        for point, radius, prize, z in zip(points, radii / unit, prizes, chosen, strict=True):
            if self.deadline.expired():
                return None
            lost = model.addVar(ub=1)  # w_i s_i, as a share of the prize
            excess = centre.squared_distance(point) - centre.big_m(point) * (1 - z)
            model.addCons(excess * float(radius**-2) <= lost)
            terms.append(float(prize / prizes.sum()) * (lost - z))

        if len(part.items) <= _MAX_ITEMS_FOR_PAIRS:
            pairs = np.argwhere(np.triu(~self.compatible[np.ix_(part.items, part.items)]))
        else:
            slots = np.full(len(self.items), -1)
            slots[part.items] = np.arange(len(part.items))
            pairs = slots[self.items.conflicts.edges]
        for first, second in pairs[pairs.min(axis=1) >= 0]:
            model.addCons(chosen[first] + chosen[second] <= 1)
        return quicksum(terms)

    def _value(self, taken: Ints) -> float:
        """The reduced cost of a column, whose centre is kept if it is the best so far."""
        members = np.isin(np.arange(len(self.items)), taken)
        if members[self.items.conflicts.edges].all(axis=1).any():
            return math.inf
        if not len(taken):
            return 0.0
        centre = self.items.best_centre(members).clip(self.low, self.high)
        value = self.items.cost(members, centre) - self.subproblem.pi[members].sum()
        if value < self.best:
            self.best = float(value)
            self.centres.append(centre)
        return float(value)
