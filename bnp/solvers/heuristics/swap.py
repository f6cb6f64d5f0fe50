"""The best medoids so far, and a swap search in the manner of FasterPAM.

One pass over a candidate's costs finds the medoid that it had best replace, and the first swap that
gains is made (Schubert and Rousseeuw 2021). With outliers, costs are capped at what the budget
would pay to drop them. That overstates a swap's gain, so each is checked by trimming anew.
"""

from typing import NamedTuple

import numpy as np

from bnp.problem import OUTLIER, Clustering, Problem, evaluate, one_cluster_per_value
from bnp.runtime.run import Run
from bnp.solvers.heuristics.initial import draw, draw_sample
from bnp.solvers.heuristics.lloyd import trim
from pricing.chords import greater, lesser
from pricing.execution import Deadline
from pricing.kernels import Bools, Floats, Ints, kernel, subroutine

# Up to here every point is a candidate. Larger data starts from samples.
_MOST_POINTS_TO_TRY_ALL, _SAMPLE_SIZE, _SAMPLE_PER_CLUSTER = 1500, 1000, 5
_CANDIDATES_NEAR, _CANDIDATES_ANYWHERE = 24, 4
_LEAST_GAIN = 1e-5
_STARTS_ON_A_SAMPLE = 4


class _Budget(NamedTuple):
    """By site. `n_outliers` is negative if outlier costs differ."""

    outlier_costs: Floats
    amount: float
    n_outliers: int


class _State(NamedTuple):
    """The medoids and their (K, N) costs; and each point's two nearest, and its costs there."""

    medoids: Ints
    held: Floats
    nearest: Ints
    costs: Floats
    dropped: Bools


class SwapSearch:
    """K medoids, as sites of the problem, which swaps improve."""

    def __init__(self, problem: Problem, medoids: Ints, dropped: Bools | None = None) -> None:
        sites, count = problem.sites, problem.outlier_count
        self._problem, self._sites = problem, sites
        self._budget = _Budget(
            problem.outlier_costs[sites.rows], problem.spendable, -1 if count is None else count
        )
        # Copies fill the missing places, and are the first to be swapped out.
        medoids = np.resize(medoids, problem.n_clusters)
        held = np.concatenate([sites.costs(batch) for batch in sites.batches(medoids)])
        dropped = np.zeros(len(sites), dtype=np.bool_) if dropped is None else dropped.copy()
        nearest, costs = np.zeros((2, len(sites)), dtype=np.int64), np.zeros((2, len(sites)))
        self._state = _State(medoids, held, nearest, costs, dropped)
        self.cost = _swap(self._state, self._budget, held[:0], medoids[:0], True)

    @property
    def medoids(self) -> Ints:
        return self._state.medoids

    def run(
        self, candidates: Ints, deadline: Deadline, most_passes: int = 20, to_beat: float = np.inf
    ) -> None:
        """Try the candidates until none gains, or the cost plainly will not get `to_beat`."""
        for _ in range(most_passes):
            before = self.cost
            for batch in self._sites.batches(candidates):
                if deadline.expired() or self.cost == 0:
                    return
                self.cost = _swap(self._state, self._budget, self._sites.costs(batch), batch, False)
            if self.cost - 2 * (before - self.cost) >= min(before, to_beat):
                return

    def descend(self, rng: np.random.Generator, deadline: Deadline) -> None:
        """Try every site. On large data, try some near the medoids and some anywhere."""
        sites, k = self._sites, len(self.medoids)
        if len(sites) <= _MOST_POINTS_TO_TRY_ALL:
            self.run(rng.permutation(len(sites)), deadline)
            return
        before = np.inf
        while self.cost < before * (1 - _LEAST_GAIN) and not deadline.expired():
            before, kept_costs = self.cost, self._state.costs[0] * ~self._state.dropped
            near = sites.near(self.medoids, _CANDIDATES_NEAR, len(sites) // k, rng)
            anywhere = draw(kept_costs, _CANDIDATES_ANYWHERE * k, rng)
            self.run(rng.permutation(np.append(near, anywhere)), deadline, most_passes=1)

    def clustering(self) -> Clustering:
        of_row, (medoids, _, nearest, _, dropped) = self._sites.of_row, self._state
        labels = np.where(dropped, OUTLIER, nearest[0])
        distinct, firsts = np.unique(medoids, return_index=True)
        labels[distinct] = firsts  # another medoid may serve one for nothing too
        return evaluate(self._problem, labels[of_row], self._sites.rows[medoids])


class MedoidIncumbent:
    """Holds only clusterings that fit the budget, at costs recomputed from their labels."""

    tolerance = 0.0

    def __init__(self, problem: Problem, run: Run, cost_unit: float = 1.0) -> None:
        self.problem, self._run, self._cost_unit = problem, run, cost_unit
        one_cluster, first_row = np.zeros(len(problem), dtype=np.int64), np.zeros(1, dtype=np.int64)
        self.best = evaluate(problem, one_cluster, first_row)
        self._keep(self.best)

    @property
    def medoids(self) -> Ints:
        """The best medoids, as sites."""
        return self.problem.sites.of_row[self.best.medoids]

    def offer(self, labels: Ints, medoids: Ints | None = None) -> None:
        """Keep a labelling with at most K clusters if it is feasible and better."""
        if labels.max() >= 0:
            self._keep(evaluate(self.problem, labels, medoids))

    def seed(self) -> None:
        """Swap from random medoids; on large data, from the best found on samples."""
        problem, rng, deadline = self.problem, self._run.rng, self._run.deadline
        if (labels := one_cluster_per_value(problem)) is not None:
            self.offer(labels, np.unique(labels, return_index=True)[1])
            return
        starts: list[tuple[float, Ints]] = []
        while not starts or (len(starts) < _STARTS_ON_A_SAMPLE and not deadline.expired()):
            sample = draw_sample(problem, rng, _SAMPLE_SIZE, _SAMPLE_PER_CLUSTER)
            search = SwapSearch(sample, rng.choice(len(sample), problem.n_clusters, replace=False))
            search.descend(rng, deadline)
            if sample is problem:
                self._consider(search)
                return
            medoids = self.problem.sites.nearest(sample.sites.points[search.medoids])
            starts.append((SwapSearch(problem, medoids).cost, medoids))
        self._descend_from(min(starts, key=lambda start: start[0])[1])

    def descend(self, start: Ints | Floats) -> None:
        """Swap from a feasible labelling, or from the sites nearest to some centres."""
        if start.ndim == 2:
            self._descend_from(self.problem.sites.nearest(start.astype(np.float64)))
            return
        sites, given = self.problem.sites, evaluate(self.problem, start.astype(np.int64))
        self._keep(given)
        self._descend_from(sites.of_row[given.medoids], (start == OUTLIER)[sites.rows])

    def search(self, effort: int) -> None:
        """Move a few of the best medoids at random, and swap from there."""
        rng, n_sites = self._run.rng, len(self.problem)
        is_wanted = self._run.options.params.search.local_search
        for _ in range(effort if n_sites <= _MOST_POINTS_TO_TRY_ALL else effort // 4):
            if is_wanted and self.best.cost > 0 and not self._run.deadline.expired():
                medoids, n_moved = rng.permutation(self.medoids), 2 + len(self.medoids) // 8
                medoids[:n_moved] = rng.integers(n_sites, size=len(medoids[:n_moved]))
                self._descend_from(medoids)

    def try_medoids(self, medoids: Ints, candidates: Ints, dropped: Bools | None = None) -> None:
        """Swap among some candidates. The `dropped` sites stay outliers unless better are found."""
        search = SwapSearch(self.problem, medoids, dropped)
        if self._run.options.params.search.local_search:
            search.run(candidates, self._run.deadline, to_beat=self.best.cost)
        self._consider(search)

    def _descend_from(self, medoids: Ints, dropped: Bools | None = None) -> None:
        search = SwapSearch(self.problem, medoids, dropped)
        search.descend(self._run.rng, self._run.deadline)
        self._consider(search)

    def _consider(self, search: SwapSearch) -> None:
        if search.cost < self.best.cost * (1 - 1e-12):
            self._keep(search.clustering())

    def _keep(self, found: Clustering) -> None:
        if found.cost <= self.best.cost and self.problem.affords(found.labels == OUTLIER):
            self.best, progress = found, self._run.progress
            progress.incumbent = min(progress.incumbent, found.cost * self._cost_unit)


@kernel
def _swap(state: _State, budget: _Budget, rows: Floats, candidates: Ints, is_new: bool) -> float:
    """Make each swap that gains, and return the cost. `rows` holds the candidates' costs."""
    medoids, held, nearest, costs, dropped = state
    n_points = len(dropped)
    for i in range(n_points if is_new else 0):
        _find_two_nearest(state, i)
    first, second, trial = np.empty(n_points), np.empty(n_points), np.empty(n_points)
    losses, removals = np.empty(len(medoids)), np.empty(len(medoids))
    trial_dropped = np.empty_like(dropped)
    cost = _trimmed_cost(costs[0], budget, dropped)
    _cap(state, budget, cost, first, second, removals)
    for number in range(len(candidates)):
        row, gain, k = rows[number], 0.0, 0
        for other in range(len(medoids)):
            losses[other] = removals[other]
        for i in range(n_points):
            if row[i] < second[i]:
                gain += greater(first[i] - row[i], 0.0)
                losses[nearest[0, i]] -= second[i] - greater(row[i], first[i])
        for other in range(len(medoids)):
            k = other if losses[other] < losses[k] else k
        if gain - losses[k] <= 1e-12 * cost:
            continue
        for i in range(n_points):
            trial[i] = lesser(row[i], costs[1, i] if nearest[0, i] == k else costs[0, i])
            trial_dropped[i] = dropped[i]
        new_cost = _trimmed_cost(trial, budget, trial_dropped)
        if new_cost < cost:
            medoids[k], cost = candidates[number], new_cost
            for i in range(n_points):
                held[k, i], dropped[i] = row[i], trial_dropped[i]
                if nearest[0, i] == k or nearest[1, i] == k or row[i] < costs[1, i]:
                    _find_two_nearest(state, i)
            _cap(state, budget, cost, first, second, removals)
    return cost


@subroutine
def _find_two_nearest(state: _State, i: int) -> None:
    _, held, nearest, costs, _ = state
    best, next_best, least, next_least = 0, 0, np.inf, np.inf
    for k in range(len(held)):
        if held[k, i] < least:
            best, next_best, least, next_least = k, best, held[k, i], least
        elif held[k, i] < next_least:
            next_best, next_least = k, held[k, i]
    nearest[0, i], nearest[1, i], costs[0, i], costs[1, i] = best, next_best, least, next_least


@subroutine
def _trimmed_cost(costs: Floats, budget: _Budget, dropped: Bools) -> float:
    trim(costs, budget.outlier_costs, budget.amount, budget.n_outliers, dropped)
    total = 0.0
    for i in range(len(costs)):
        total += 0.0 if dropped[i] else costs[i]
    return total


@subroutine
def _cap(
    state: _State, budget: _Budget, cost: float, first: Floats, second: Floats, removals: Floats
) -> None:
    """Each point's two least costs, and what each medoid's removal would lose.

    Costs are capped at λ·m for the λ of the cheapest outlier, and where they pass the whole `cost`.
    """
    for k in range(len(removals)):
        removals[k] = 0.0
    costs, prices, lam = state.costs, budget.outlier_costs, 1e200
    for i in range(len(first)):
        if state.dropped[i] and prices[i] > 0:
            lam = lesser(lam, costs[0, i] / prices[i])
    for i in range(len(first)):
        cap = lesser(lam * prices[i] if prices[i] <= budget.amount else np.inf, 2 * cost)
        first[i], second[i] = lesser(costs[0, i], cap), lesser(costs[1, i], cap)
        removals[state.nearest[0, i]] += second[i] - first[i]
