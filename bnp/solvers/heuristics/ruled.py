"""The best clustering so far that obeys the rules: Lloyd's iteration, with `Assigner` to assign."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from bnp.problem import OUTLIER, Clustering, Problem, column_centres, evaluate
from bnp.runtime.run import Run
from bnp.solvers.heuristics.assignment import Assigner
from bnp.solvers.heuristics.crossover import round_centres
from master.interface import Fractional
from pricing.items import Items
from pricing.kernels import Floats, Ints

_MOST_ROUGH_STEPS, _MOST_STEPS = 40, 30
_STARTS_PER_EFFORT, _MOST_POINTS_FOR_EFFORT = 4, 3000
_ROUGH_PRICING_STEPS, _MOST_WORK_FOR_MEDOIDS = 20, 2e8
# After so many roundings in vain, only one in as many is followed by a descent.
_ROUNDINGS = 5
# A descent is given up if it is this share above the best, and not nearing it.
_NEAR_ENOUGH, _STEPS_TO_EXTRAPOLATE, _ROUGH_STEPS_TO_EXTRAPOLATE = 0.01, 5, 20
_NEAR_ENOUGH_TO_BRANCH = 0.003


class RuledIncumbent:
    """Holds only clusterings that obey the rules. Until it has one, its best costs infinity."""

    tolerance = 0.0

    def __init__(self, problem: Problem, run: Run, cost_unit: float = 1.0) -> None:
        self.problem, self._run, self._cost_unit = problem, run, cost_unit
        self.deadline = run.deadline
        self.best = Clustering(np.zeros(0, dtype=np.int64), problem.points[:0], math.inf, None)
        self._seen: set[str] = set()
        self._calls_since_improvement = self._roundings_in_vain = 0
        self._n_starts = _STARTS_PER_EFFORT if len(problem) <= _MOST_POINTS_FOR_EFFORT else 1

    @property
    def has_any(self) -> bool:
        return self.best.cost < math.inf

    def offer(self, labels: Ints, medoids: Ints | None = None) -> None:
        """Keep a labelling with at most K clusters if it is feasible and better."""
        if self._obeys(labels):
            self._keep(self._evaluate(labels, medoids))

    def construct(self) -> None:
        """Make a first clustering quickly. That fails only if the rules are hard to meet."""
        self._offer_items(self._assigner.quick_labels(self.deadline))

    def require_any(self) -> None:
        """Find some clustering that obeys the rules, or prove that there is none."""
        if self.has_any or self.deadline.expired():
            return
        if (labels := self._assigner.any_labels(self.deadline)) is not None:
            self._offer_items(labels)
            self.descend_from_best()

    def descend_from_best(self) -> None:
        if self.has_any:
            self._descend_from(column_centres(self.problem, self.best), self._by_item(self.best))

    def seed(self) -> None:
        """Descend from random items."""
        self._descend_from(column_centres(self.problem, self.best)[:0])

    def descend(self, start: Ints | Floats) -> None:
        """Descend from a labelling, which may break the rules, or from centres."""
        problem = self.problem
        if start.ndim == 1:
            given = self._evaluate(start.astype(np.int64))
            if self._obeys(given.labels):
                self._keep(given)
            self._descend_from(column_centres(problem, given))
        elif problem.metric:
            rows = takewhile(lambda _: not self.deadline.expired(), start.astype(np.float64))
            self._descend_from(np.array([problem.sites.nearest(row[None]) for row in rows], float))
        else:
            self._descend_from(start.astype(np.float64))

    def search(self, effort: int) -> None:
        """Move one or all of the best centres at random, and descend from there."""
        is_wanted, rng = self._run.options.params.search.local_search, self._run.rng
        for number in range(self._n_starts * effort * is_wanted):
            if not 0 < self.best.cost < math.inf or self.deadline.expired():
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
        if chosen and is_due and not self.deadline.expired():
            self._descend_from(solution.centres[chosen])

    def cross_over(self, solution: Fractional) -> None:
        """Descend from a random rounding of the solution."""
        k, z, rng = self.problem.n_clusters, solution.z, self._run.rng
        if len(z) and not self.deadline.expired():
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
    def _assigner(self) -> Assigner:
        return Assigner(self.problem, self._run.rng)

    def _offer_items(self, labels: Ints) -> Clustering | None:
        """Offer the assigner's labels. Returns their clustering if they obey the rules."""
        assigner = self._assigner
        if not assigner.obeys(labels):
            return None
        if (labels == self.problem.n_clusters).all():  # a clustering has at least one cluster
            labels[0] = 0
        self._keep(found := self._evaluate(assigner.to_points(labels)))
        return found

    def _obeys(self, labels: Ints) -> bool:
        problem = self.problem
        return labels.max() >= 0 and not problem.rules.broken_by(labels, problem.n_clusters)

    def _keep(self, found: Clustering) -> None:
        if found.cost < self.best.cost and self.problem.affords(found.labels == OUTLIER):
            self.best, self._calls_since_improvement, self._roundings_in_vain = found, 0, 0
            progress = self._run.progress
            progress.incumbent = min(progress.incumbent, found.cost * self._cost_unit)

    def _evaluate(self, labels: Ints, medoids: Ints | None = None) -> Clustering:
        """Where a search for medoids would take long, each is the member nearest to the mean."""
        problem, metric = self.problem, self.problem.metric
        if medoids is None and metric and metric.table is None and not metric.is_squared_euclidean:
            work = problem.points.size * min(len(problem) // problem.n_clusters, 2000)
            if work > _MOST_WORK_FOR_MEDOIDS / (10 if self.deadline.expired() else 1):
                guess = evaluate(replace(problem, metric=None), labels)
                labels, medoids = guess.labels, guess.medoids
        return evaluate(problem, labels, medoids)

    def _by_item(self, clustering: Clustering) -> Ints:
        labels = clustering.labels[self._assigner.items.a_point]
        return np.where(labels == OUTLIER, self.problem.n_clusters, labels)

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

    def _descend_from(self, centres: Floats, known: Ints | None = None) -> None:
        """`known` labels obey the rules, and suit the centres."""
        problem, assigner, deadline = self.problem, self._assigner, self.deadline
        if deadline.expired():
            return
        centres, before = self._completed(centres), math.inf
        if not problem.metric and not len(assigner.limits.edges) and assigner.uses_prices:
            if (settled := self._roughly_settled(centres)) is None:
                return
            centres, known = settled, None
        may_branch = False
        for _ in range(_MOST_STEPS):
            if deadline.expired():
                return
            if (labels := assigner.assign(centres, known, deadline, may_branch=may_branch)) is None:
                return
            self._offer_with_sites(assigner.to_points(labels), centres)
            if (found := self._offer_items(labels)) is None:
                return
            reach = found.cost - _STEPS_TO_EXTRAPOLATE * (before - found.cost)
            if found.cost >= before or reach > self.best.cost or not self._is_new(found.cost):
                # An integer programme is slow, so it only finishes a descent that ends well.
                is_near = found.cost <= self.best.cost * (1 + _NEAR_ENOUGH_TO_BRANCH)
                if may_branch or assigner.was_exact or not is_near:
                    return
                if not (may_branch := self._is_new(found.cost, "branch")):
                    return
            centres, before = self._completed(column_centres(problem, found)), found.cost
            known = self._by_item(found)

    def _roughly_settled(self, centres: Floats) -> Floats | None:
        """Descend by prices alone, which is quick. None if that ends far above the best."""
        assigner, deadline, cost, latest = self._assigner, self.deadline, math.inf, None
        for step in range(1, 1 + _MOST_ROUGH_STEPS):
            latest = assigner.costs_at(centres, _ROUGH_PRICING_STEPS, deadline) or latest
            if latest is None:
                return None
            if deadline.expired():  # or all the steps so far would be lost
                self._offer_items(assigner.constructed(latest, deadline))
                return None
            if (labels := assigner.to_points(latest.cheapest())).max() < 0:
                return centres
            before, found = cost, evaluate(self.problem, labels)
            centres, cost = self._completed(found.centres), found.cost
            is_large = len(self.problem) > _MOST_POINTS_FOR_EFFORT
            if is_large and step.bit_count() == 1 and cost < self.best.cost * (1 - _NEAR_ENOUGH):
                self._offer_items(assigner.constructed(latest, deadline))  # with time to do it well
            gain = abs(before - cost)
            reach = cost - _ROUGH_STEPS_TO_EXTRAPOLATE * gain
            if gain <= 1e-5 * cost or reach > self.best.cost * (1 + 2 * _NEAR_ENOUGH):
                break
        is_near = cost <= self.best.cost * (1 + _NEAR_ENOUGH)
        return centres if is_near and self._is_new(cost, "rough") else None

    def _is_new(self, cost: float, stage: str = "") -> bool:
        """Whether no descent has passed through this cost at this stage."""
        is_new = (key := f"{stage}{cost:.12g}") not in self._seen
        self._seen.add(key)
        return is_new
