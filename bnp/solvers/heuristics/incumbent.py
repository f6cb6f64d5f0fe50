"""The best clustering so far, and the attempts to improve it."""

import numpy as np

from bnp.problem import OUTLIER, Problem, evaluate, one_cluster_per_value
from bnp.runtime.run import Run
from bnp.solvers.heuristics.crossover import Population, round_centres
from bnp.solvers.heuristics.hartigan import hartigan
from bnp.solvers.heuristics.initial import draw_sample, seed_centres
from bnp.solvers.heuristics.lloyd import Assignment, lloyd
from bnp.solvers.heuristics.local_search import LocalSearch, swaps_and_nudges
from master.interface import Fractional
from pricing.items import Items
from pricing.kernels import Bools, Floats, Ints, nearest_row

_FEWEST_AXES_FOR_SINGLE_MOVES, _MOST_GAIN_FROM_SINGLE_MOVES = 4, 0.01
_MOST_POINTS_FOR_OUTLIER_HINTS = 1000


class Incumbent:
    """Holds only clusterings that fit the budget, at costs recomputed from their labels."""

    def __init__(self, problem: Problem, run: Run, cost_unit: float = 1.0) -> None:
        self.problem, self._rng, self._deadline = problem, run.rng, run.deadline
        self._run, self._cost_unit = run, cost_unit
        self._population = Population(LocalSearch(problem, run.deadline, run.workers), run.rng)
        self.tolerance = 1e-3 * min(run.options.gap, 1e-3)  # of descents on large data
        self._calls_since_improvement, self._has_evolved = 0, False
        self.best = evaluate(problem, np.zeros(len(problem), dtype=np.int64))
        self._publish(self.best.cost)

    def offer(self, labels: Ints, medoids: Ints | None = None) -> None:
        """Keep a labelling with at most K clusters if it is feasible and better."""
        if self.problem.affords(labels == OUTLIER) and labels.max() >= 0:
            clustering = evaluate(self.problem, labels, medoids)
            self.best = min(self.best, clustering, key=lambda candidate: candidate.cost)
            self._publish(self.best.cost)

    def seed(self) -> None:
        """Descend from fresh centres; on large data, from the best found on a sample."""
        problem = self.problem
        if (labels := one_cluster_per_value(problem)) is not None:
            self.offer(labels)
            return
        sample = draw_sample(problem, self._rng)
        centres = seed_centres(sample, self._rng, self._deadline)
        if sample is not problem and not self._deadline.expired():
            start = lloyd(sample, centres, self._deadline)
            centres = self._swap(sample, start, effort=1).centres
        self.descend(centres)

    def descend(self, start: Ints | Floats) -> None:
        """Descend from a feasible labelling, or from (at most K, L) centres."""
        if start.ndim == 1:
            self.offer(start.astype(np.int64))
        if start.ndim == 2 or not self._deadline.expired():
            self._consider(self._local_optimum(start))

    def search(self, effort: int) -> None:
        """Try swaps on the best clustering."""
        if self._may_improve():
            start = self._local_optimum(self.best.labels)
            self._consider(self._swap(self.problem, start, effort))

    def round(self, items: Items, solution: Fractional) -> None:
        """Try to make a clustering of a master's solution."""
        if len(solution.z) and not self._deadline.expired():
            problem, dropped = self.problem, None
            # Lloyd's greedy trimming can be far off only among few points of unequal costs.
            if problem.outlier_count is None and len(problem) < _MOST_POINTS_FOR_OUTLIER_HINTS:
                outliers = ~items.to_points(solution.y <= 0.5)
                dropped = outliers if problem.affords(outliers) else None
            for greed in (3, 1):
                centres = round_centres(
                    solution.centres, solution.z, problem.n_clusters, greed, self._rng
                )
                self._consider(self._lloyd(centres, dropped, self.best.cost))

    def cross_over(self, solution: Fractional) -> None:
        """Cross the best clustering with others, one neighbourhood at a time."""
        if len(solution.z) and self._may_improve():
            start = self._local_optimum(self.best.labels)
            self._consider(self._population.improve(start, solution, effort=0.3))

    def evolve(self, solution: Fractional, until: float) -> None:
        """Evolve the population while that improves the incumbent, or `until` some cost.

        After an improvement, only calls 1, 2, 4, 8 and so on do any work.
        """
        self._calls_since_improvement += 1
        if not len(solution.z) or self._calls_since_improvement.bit_count() > 1:
            return
        most_failures, failures = self._population.size * (1 if self._has_evolved else 2), 0
        self._has_evolved = True
        while failures < most_failures and self.best.cost > until and self._may_improve():
            before = self.best.cost
            found = self._population.evolve(solution, self._local_optimum(self.best.labels))
            self._consider(min(found, key=lambda assignment: assignment.cost))
            failures += len(found) - 1
            if self.best.cost < before * (1 - 3e-5):
                failures = self._calls_since_improvement = 0

    def _may_improve(self) -> bool:
        is_wanted = self._run.options.params.search.local_search
        return is_wanted and self.best.cost > 0 and not self._deadline.expired()

    def _swap(self, problem: Problem, start: Assignment, effort: float) -> Assignment:
        def moves(current: Assignment, n_trials: int) -> Floats:
            if problem is self.problem:
                self._publish(current.cost * (1 + 1e-9))  # it is not yet recomputed with care
            return swaps_and_nudges(problem, current, n_trials, self._rng)

        return LocalSearch(problem, self._deadline, self._run.workers).run(start, moves, effort)

    def _publish(self, cost: float) -> None:
        progress = self._run.progress
        progress.incumbent = min(progress.incumbent, cost * self._cost_unit)

    def _local_optimum(self, start: Ints | Floats) -> Assignment:
        problem, dropped = self.problem, None
        if start.ndim == 1:
            centres, dropped = evaluate(problem, start.astype(np.int64)).centres, start == OUTLIER
        else:
            centres = np.ascontiguousarray(start, dtype=np.float64)
            if problem.medoids:
                centres = problem.points[
                    [nearest_row(problem.points, centres, k) for k in range(len(centres))]
                ]
        # Copies fill the missing places; the swap search moves such idle centres first.
        centres = np.resize(centres, (problem.n_clusters, problem.dimension))
        return self._lloyd(centres, dropped)

    def _lloyd(self, centres: Floats, dropped: Bools | None, to_beat: float = np.inf) -> Assignment:
        return lloyd(
            self.problem,
            centres,
            self._deadline,
            dropped=dropped,
            tolerance=self.tolerance,
            to_beat=to_beat,
        )

    def _consider(self, found: Assignment) -> None:
        if found.cost < self.best.cost * (1 - 1e-12):
            self.offer(found.labels)
        problem = self.problem
        is_near = found.cost < self.best.cost * (1 + _MOST_GAIN_FROM_SINGLE_MOVES)
        is_wide = problem.dimension >= _FEWEST_AXES_FOR_SINGLE_MOVES and not problem.medoids
        if is_near and is_wide and self._may_improve():
            self.offer(hartigan(problem, found, self._deadline))
