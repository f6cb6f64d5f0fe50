"""Fill a trade-off table: a few rows first, then their neighbours, and then the open ones again."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bnp.api.reporting import cost_and_bound, in_callers_rows, reason_for_gap
from bnp.inputs.data import Data
from bnp.inputs.rules import check_rules
from bnp.problem import OUTLIER, Clustering, Infeasible, NothingFound, Problem, Unsuitable
from bnp.result import Status, checked_bound, relative_gap
from bnp.runtime.clock import Clock, Share
from bnp.runtime.run import Run
from bnp.solvers import line
from bnp.solvers.methods import Hints, check_method, run_method
from pricing.kernels import EPSILON, Floats

# A row of the table, as the places of its K and its budget in their lists.
Place = tuple[int, int]
_MOST_LABELS_KEPT = 2**21


class TradeoffRows:
    """The best cost and bound so far for each K of `counts` and each of the ascending `budgets`.

    An infinite bound shows that the rules cannot be met.
    """

    def __init__(
        self, data: Data, largest: Problem, counts: list[int], budgets: list[float], clock: Clock
    ) -> None:
        self._data, self._largest, self._clock = data, largest, clock
        self._counts, self._budgets = counts, budgets
        self.objectives = np.full((len(counts), len(budgets)), math.inf)
        self.bounds = np.zeros_like(self.objectives)
        self.reasons: dict[Place, Status] = {}
        self._seconds: dict[Place, float] = {}
        self._hints: list[list[tuple[int, Hints]]] = [[] for _ in counts]
        self._infeasible, self._has_searched = "", False

    def fill(self, run: Run) -> None:
        """Solve until every row is settled or time is up, and raise if no row has a clustering."""
        self._has_searched = self._from_one_programme(run)
        if not self._has_searched:
            check_method(self._largest, run.options)
        places = [
            (i, j) for j in _by_bisection(len(self._budgets)) for i in range(len(self._counts))
        ]
        places = [place for place in places if place not in self.reasons]
        while places:
            for n_done, place in enumerate(places):
                if self._clock.expired() and self._has_searched:
                    places = []
                    break
                if not self.is_closed(place, run.options.gap):
                    self._solve(place, self._share(n_done, len(places)), run)
            places = [place for place in places if self.reasons.get(place) == Status.TIME_LIMIT]
            places = [place for place in places if not self.is_closed(place, run.options.gap)]

        # A clustering stays feasible as K grows, unless a least size fixes K.
        if not self._data.rules.min_size:
            self.objectives = np.minimum.accumulate(self.objectives)
        if np.isinf(self.bounds).all():
            raise Infeasible(self._infeasible)
        if np.isinf(self.objectives).all():
            raise NothingFound.because(was_interrupted=self._clock.interrupted)
        for place in zip(*np.nonzero(self.bounds > self.objectives), strict=True):
            self.bounds[place] = checked_bound(self.bounds[place], self.objectives[place])

    def is_closed(self, place: Place, gap: float) -> bool:
        objective, bound = self.objectives.item(place), self.bounds.item(place)
        return bound == math.inf or relative_gap(objective, bound) <= gap

    def _share(self, n_done: int, n_rows: int) -> float:
        """Of the time that is left. In a large table, equal shares would be too short for any row.

        So the two ends of each K may take most of it, and each later row a share of the rest.
        """
        n_ends = 2 * len(self._counts)
        return 1 / min(n_rows - n_done, max(n_ends + 2 - n_done, n_ends // 2, 3))

    def _from_one_programme(self, run: Run) -> bool:
        """The whole table at once if the data is on a line and the programme fits."""
        problem, budgets, rounding = self._largest, self._budgets, self._data.rounding
        has_unit_costs = (problem.outlier_costs == 1).all() and all(m % 1 == 0 for m in budgets)
        if not (problem.is_on_a_line and has_unit_costs and run.options.method in ("auto", "dp")):
            return False
        try:
            found = line.line_tradeoff(
                problem, sorted(set(self._counts)), list(map(int, budgets)), run.deadline
            )
        except Unsuitable:
            return False
        for i, j in np.ndindex(self.bounds.shape):
            cost, bound = found.get((self._counts[i], int(budgets[j])), (math.inf, 0.0))
            if cost < math.inf and (not rounding or rounding.is_negligible(cost)):
                self.objectives[i, j], self.reasons[i, j] = cost, Status.FEASIBLE
                self.bounds[i, j] = rounding.true_bound(bound, cost) if rounding else bound
        self.objectives = np.minimum.accumulate(self.objectives, axis=1)
        for axis in 0, 1:
            self.bounds = np.flip(np.maximum.accumulate(np.flip(self.bounds), axis))
        return bool(found)

    def _solve(self, place: Place, share: float, run: Run) -> None:
        (i, j), clock, began = place, self._clock, self._clock.seconds
        # A second attempt starts its search afresh, so it needs much more time than the first.
        wanted = 2 * self._seconds.get(place, 0.0) / max(clock.remaining(), EPSILON)
        own = replace(run, deadline=Share(clock, min(max(share, wanted), 1)))
        run.progress.nodes, run.progress.incumbent, run.progress.bound = 0, math.inf, 0.0
        problem = replace(self._largest, n_clusters=self._counts[i], budget=self._budgets[j])
        bound = 0.0
        try:
            check_rules(problem, self._data.rules)
            self._has_searched = True
            outcome = run_method(problem, self._nearest_hints(place), own)
        except Infeasible as fault:
            bound, self._infeasible = math.inf, str(fault)
        except NothingFound:
            pass
        else:
            cost, bound = cost_and_bound(self._data, outcome)
            costs = self._costs_by_trimming(outcome.clustering)
            costs[j] = cost if costs[j] > cost * (1 - 1e-12) else costs[j]
            self.objectives[i] = np.minimum.accumulate(np.minimum(self.objectives[i], costs))
            self._keep(place, Hints(outcome.clustering.labels, outcome.pi))
        self.reasons[place], self._seconds[place] = (
            reason_for_gap(own, clock),
            clock.seconds - began,
        )
        # A bound stays true as the budget shrinks; and as K does, unless a least size fixes K.
        smaller = self.bounds[i if self._data.rules.min_size else 0 : i + 1, : j + 1]
        np.maximum(smaller, bound, out=smaller)

    def _nearest_hints(self, place: Place) -> Hints:
        """From the nearest row whose clustering has no more clusters and outliers."""
        for kept in self._hints[place[0] :: -1]:
            if n_below := bisect.bisect(kept, place[1], key=lambda entry: entry[0]):
                return kept[n_below - 1][1]
        return Hints()

    def _keep(self, place: Place, hints: Hints) -> None:
        kept = self._hints[place[0]]
        if len(kept) < 2 + _MOST_LABELS_KEPT // (len(self._largest) * len(self._counts)):
            bisect.insort(kept, (place[1], hints), key=lambda entry: entry[0])

    def _costs_by_trimming(self, clustering: Clustering) -> Floats:
        """For each budget, the cost at this clustering's centres once the costliest rows are out.

        Without rules, its own outliers may return to their nearest centres. With rules they stay
        out, and no other row leaves if that could break one.
        """
        data, rules, labels = self._data, self._largest.rules, clustering.labels
        prices = self._largest.outlier_costs
        costs = (
            data.distances(*in_callers_rows(data, clustering))[data.rows] * self._largest.weights
        )
        is_out = (labels == OUTLIER) & bool(rules)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            order = np.argsort(-costs / prices)
        may_leave = (costs > 0) & ~is_out  # a medoid costs nothing, so it stays
        may_leave[np.ravel(rules.must_link).astype(np.int64)] = False
        order = order[may_leave[order]]
        for k, size in enumerate(np.bincount(labels + 1)[1:] if rules.min_size else ()):
            may_leave[order[labels[order] == k][size - rules.min_size :]] = False
        order = order[may_leave[order]]

        spent = np.cumsum(np.append(prices[is_out].sum(), prices[order]))
        if (prices % 1).any() or spent[-1] >= 2**53:
            spent *= 1 + len(prices) * EPSILON
        left = np.cumsum(np.append(costs[~may_leave & ~is_out].sum(), costs[order[::-1]]))[::-1]
        return np.append(math.inf, left)[np.searchsorted(spent, self._budgets, side="right")]


def _by_bisection(count: int) -> Iterator[int]:
    """0 to count − 1: the two ends, and then the middle of each stretch that is left."""
    yield from sorted({0, count - 1})
    stretches = [(0, count - 1)]
    for low, high in stretches:
        if high - low > 1:
            yield (middle := (low + high) // 2)
            stretches += [(low, middle), (middle, high)]
