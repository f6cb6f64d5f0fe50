"""The best clustering so far that obeys the rules: Lloyd's iteration, with `Assigner` to assign."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bnp.problem import OUTLIER, Clustering, Problem, column_centres, evaluate
from bnp.runtime.run import Run
from bnp.solvers.heuristics.crossover import round_centres
from master.interface import Fractional
from pricing.items import Items
from pricing.kernels import Floats, Ints
from pricing.rules import Rules

if TYPE_CHECKING:
    from bnp.solvers.heuristics.assignment import Assigner

_MOST_ROUGH_STEPS, _MOST_STEPS = 40, 30
_STARTS_PER_EFFORT, _MOST_POINTS_FOR_EFFORT = 4, 3000
_ROUGH_PRICING_STEPS = 20
# After so many roundings in vain, only one in as many is followed by a descent.
_ROUNDINGS = 5
# A descent is given up if it is this share above the best, and not nearing it.
_NEAR_ENOUGH, _STEPS_TO_EXTRAPOLATE, _ROUGH_STEPS_TO_EXTRAPOLATE = 0.01, 5, 20


class RuledIncumbent:
    """Holds only clusterings that obey the rules. Until it has one, its best costs infinity."""

    tolerance = 0.0

    def __init__(self, problem: Problem, run: Run, cost_unit: float = 1.0) -> None:
        self.problem, self._run, self._cost_unit = problem, run, cost_unit
        self.best = Clustering(np.zeros(0, dtype=np.int64), problem.points[:0], math.inf, None)
        self._seen: set[str] = set()
        self._calls_since_improvement = self._roundings_in_vain = 0
        self._n_starts = _STARTS_PER_EFFORT if len(problem) <= _MOST_POINTS_FOR_EFFORT else 1

    def offer(self, labels: Ints, medoids: Ints | None = None) -> None:
        """Keep a labelling with at most K clusters if it is feasible and better."""
        problem, progress = self.problem, self._run.progress
        if labels.max() < 0 or problem.rules.broken_by(labels, problem.n_clusters):
            return
        found = evaluate(problem, labels, medoids)
        if found.cost < self.best.cost and problem.affords(labels == OUTLIER):
            self.best, self._calls_since_improvement, self._roundings_in_vain = found, 0, 0
            progress.incumbent = min(progress.incumbent, found.cost * self._cost_unit)

    def require_any(self) -> None:
        """Find some clustering that obeys the rules, or prove that there is none."""
        if self.best.cost < math.inf:
            return
        self._require_links_to_fit()
        if (labels := self._assigner.any_labels()) is not None:
            self.descend(self._assigner.to_points(labels))

    def seed(self) -> None:
        """Descend from random items."""
        self._descend_from(self._random_centres(self.problem.n_clusters))

    def descend(self, start: Ints | Floats) -> None:
        """Descend from a labelling, which may break the rules, or from centres."""
        problem = self.problem
        if start.ndim == 1:
            self.offer(start.astype(np.int64))
            start = column_centres(problem, evaluate(problem, start.astype(np.int64)))
        elif problem.metric:
            start = problem.sites.nearest(start.astype(np.float64))[:, None]
        self._descend_from(start.astype(np.float64))

    def search(self, effort: int) -> None:
        """Move one or all of the best centres at random, and descend from there."""
        is_wanted, rng = self._run.options.params.search.local_search, self._run.rng
        for number in range(self._n_starts * effort * is_wanted):
            if not 0 < self.best.cost < math.inf or self._run.deadline.expired():
                return
            centres = column_centres(self.problem, self.best)
            self._descend_from(rng.permutation(centres)[1:] if number % 2 else centres[:0])

    def round(self, items: Items, solution: Fractional) -> None:
        """Take the columns of greatest z that hardly overlap, and descend from their centres."""
        labels, chosen = np.full(len(items), OUTLIER), list[int]()
        for j in np.argsort(-solution.z, kind="stable"):
            members = solution.members[j]
            is_new = members & (labels == OUTLIER)
            if 2 * is_new.sum() > members.sum() and len(chosen) < self.problem.n_clusters:
                labels[is_new] = len(chosen)
                chosen.append(int(j))
        self.offer(by_point := np.append(labels, OUTLIER)[items.of_point])
        self._offer_with_sites(by_point, solution.centres[chosen])
        self._roundings_in_vain += 1
        is_due = self._roundings_in_vain < _ROUNDINGS or self._roundings_in_vain % _ROUNDINGS == 0
        if chosen and is_due and not self._run.deadline.expired():
            self._descend_from(solution.centres[chosen])

    def cross_over(self, solution: Fractional) -> None:
        """Descend from a random rounding of the solution."""
        k, z, rng = self.problem.n_clusters, solution.z, self._run.rng
        if len(z) and not self._run.deadline.expired():
            if self.problem.metric:
                self._descend_from(solution.centres[np.argsort(-z * rng.random(len(z)))[:k]])
            else:
                self._descend_from(
                    round_centres(solution.centres, z, k, int(rng.integers(1, 4)), rng)
                )

    def evolve(self, solution: Fractional, until: float) -> None:
        """Try several roundings. After an improvement, only calls 1, 2, 4 and so on do any work."""
        self._calls_since_improvement += 1
        for _ in range(self._n_starts * (self._calls_since_improvement.bit_count() == 1)):
            if self.best.cost > until:
                self.cross_over(solution)

    @cached_property
    def _assigner(self) -> "Assigner":
        from bnp.solvers.heuristics.assignment import Assigner  # SciPy's solver is slow to load

        return Assigner(self.problem, self._run.deadline)

    def _require_links_to_fit(self) -> None:
        """The linked rows alone make a small problem, and are the usual reason for having none."""
        problem, rules = self.problem, self.problem.rules
        rows = np.unique([*rules.must_link, *rules.cannot_link]).astype(np.int64)
        if 0 < len(rows) < len(problem):
            together, apart = (
                tuple((a, b) for a, b in np.searchsorted(rows, pairs).tolist())
                for pairs in (rules.must_link, rules.cannot_link)
            )
            arrays = problem.points[rows], problem.weights[rows], problem.outlier_costs[rows]
            own = Rules(None, rules.max_size, together, apart)
            linked = Problem(*arrays, problem.n_clusters, problem.budget, rules=own)
            if len(linked.links.dropped) < len(rows):
                RuledIncumbent(linked, self._run)._assigner.any_labels()

    def _offer_with_sites(self, labels: Ints, centres: Floats) -> None:
        """These medoids may be better than any that `evaluate` tries in a large cluster."""
        if self.problem.metric:
            medoids = self.problem.sites.rows[centres[:, 0].astype(np.int64)]
            if np.array_equal(labels[medoids], np.arange(len(medoids))):
                self.offer(labels, medoids)

    def _random_centres(self, count: int) -> Floats:
        items, rng = self._assigner.items, self._run.rng
        places = items.positions if items.sites is None else items.sites
        return places[rng.choice(len(places), count, replace=count > len(places))]

    def _completed(self, centres: Floats) -> Floats:
        n_missing = self.problem.n_clusters - len(centres)
        return np.concatenate([centres, self._random_centres(n_missing)])

    def _descend_from(self, centres: Floats) -> None:
        problem, assigner, deadline = self.problem, self._assigner, self._run.deadline
        centres = self._completed(centres)
        if self.best.cost == math.inf:  # a limit may come soon
            if (labels := assigner.assign(centres)) is None:
                return
            self.offer(assigner.to_points(labels))
        if (settled := self._roughly_settled(centres)) is None:
            return
        centres, known, before = settled, None, math.inf
        for _ in range(_MOST_STEPS):
            if (labels := assigner.assign(centres, known)) is None:
                return
            by_point = assigner.to_points(labels)
            found = evaluate(problem, by_point)
            self._offer_with_sites(by_point, centres)
            if found.cost < self.best.cost:
                self.offer(by_point, found.medoids if found.labels is by_point else None)
            reach = found.cost - _STEPS_TO_EXTRAPOLATE * (before - found.cost)
            if found.cost >= before or reach > self.best.cost or deadline.expired():
                return
            if not self._is_new(found.cost):
                return
            centres, before = self._completed(column_centres(problem, found)), found.cost
            known = found.labels[assigner.items.a_point]
            known[known == OUTLIER] = problem.n_clusters

    def _roughly_settled(self, centres: Floats) -> Floats | None:
        """Descend by prices alone, which is quick. None if that ends far above the best."""
        assigner, cost = self._assigner, math.inf
        if len(assigner.items.conflicts.edges) or self.problem.metric:
            return centres
        for _ in range(_MOST_ROUGH_STEPS):
            reduced = assigner.priced(assigner.costs_at(centres), _ROUGH_PRICING_STEPS)
            labels = assigner.to_points(reduced.argmin(axis=0))
            if labels.max() < 0 or self._run.deadline.expired():
                return centres
            before, found = cost, evaluate(self.problem, labels)
            centres, cost = self._completed(found.centres), found.cost
            gain = abs(before - cost)
            reach = cost - _ROUGH_STEPS_TO_EXTRAPOLATE * gain
            if gain <= 1e-5 * cost or reach > self.best.cost * (1 + 2 * _NEAR_ENOUGH):
                break
        is_near = cost <= self.best.cost * (1 + _NEAR_ENOUGH)
        return centres if is_near and self._is_new(-cost) else None

    def _is_new(self, cost: float) -> bool:
        """Whether no descent has passed through this cost. Rough ones come with a minus sign."""
        is_new = (key := f"{cost:.12g}") not in self._seen
        self._seen.add(key)
        return is_new
