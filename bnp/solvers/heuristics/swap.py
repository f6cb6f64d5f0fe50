"""The best medoids so far, and a swap search in the manner of FasterPAM.

One pass over a candidate's costs finds the medoid that it had best replace, and the first swap that
gains is made (Schubert and Rousseeuw 2021). With outliers, costs are capped at what the budget
would pay to drop them. That overstates a swap's gain, so each is checked by trimming anew.

A swap leaves some points without their second nearest medoid. If the costs of all K medoids are
too many to hold, those points' costs are worked out again.
"""

from typing import NamedTuple

import numpy as np

from bnp.problem import OUTLIER, Clustering, Problem, evaluate, one_cluster_per_value
from bnp.runtime.clock import Share
from bnp.runtime.run import Run
from bnp.solvers.heuristics.initial import draw, sample_of
from bnp.solvers.heuristics.lloyd import trim
from pricing.chords import greater, lesser
from pricing.execution import Deadline
from pricing.kernels import Bools, Floats, Ints, kernel, subroutine
from pricing.sites import BATCH

# Up to here every point is a candidate. Larger data starts from samples.
_MOST_POINTS_TO_TRY_ALL, _SAMPLE_SIZE, _SAMPLE_PER_CLUSTER = 1500, 1000, 5
_CANDIDATES_NEAR, _CANDIDATES_ANYWHERE = 24, 4
_LEAST_GAIN = 1e-5
_STARTS_ON_A_SAMPLE, _SHARE_FOR_A_SAMPLE = 4, 0.6
# The medoids' costs are held if they are no more than this, or the medoids are few.
_MOST_COSTS_TO_HOLD, _FEW_MEDOIDS = 4 * BATCH, 8
# So much work takes a fraction of a second, and is done whatever the deadline.
_BRIEF_WORK = 16 * BATCH
_SHORTEST_RUN, _LEAST_STRIDE = 256, 32


class _Budget(NamedTuple):
    """By site. `n_outliers` is negative if outlier costs differ."""

    outlier_costs: Floats
    amount: float
    n_outliers: int


class _State(NamedTuple):
    """The medoids and perhaps their (K, N) costs; each point's two nearest, and its costs there."""

    medoids: Ints
    held: Floats
    nearest: Ints
    costs: Floats
    dropped: Bools


class SwapSearch:
    """K medoids, as sites of the problem, which swaps improve until the deadline."""

    def __init__(
        self, problem: Problem, medoids: Ints, deadline: Deadline, dropped: Bools | None = None
    ) -> None:
        sites, count = problem.sites, problem.outlier_count
        self._problem, self._sites, self._deadline = problem, sites, deadline
        self._budget = _Budget(
            problem.outlier_costs[sites.rows], problem.spendable, -1 if count is None else count
        )
        # Copies fill the missing places, and are the first to be swapped out.
        medoids = np.resize(medoids, problem.n_clusters)
        work = len(medoids) * len(sites) * sites.work
        is_held = work <= _MOST_COSTS_TO_HOLD or len(medoids) <= _FEW_MEDOIDS
        held = sites.costs(medoids) if is_held else np.zeros((0, len(sites)))
        dropped = np.zeros(len(sites), dtype=np.bool_) if dropped is None else dropped.copy()
        nearest, costs = np.zeros((2, len(sites)), dtype=np.int64), np.zeros((2, len(sites)))
        self._state = _State(medoids, held, nearest, costs, dropped)
        if is_held:
            _assign(self._state, held, np.arange(len(medoids)), np.arange(len(sites)))
        else:
            self._assign_anew(np.arange(len(sites)))
        self._try(medoids[:0])

    @property
    def medoids(self) -> Ints:
        return self._state.medoids

    def run(self, candidates: Ints, most_passes: int = 20, to_beat: float = np.inf) -> None:
        """Try the candidates until none gains, or the cost plainly will not get `to_beat`."""
        for _ in range(most_passes):
            before = self.cost
            for batch in self._sites.batches(candidates):
                if self._deadline.expired() or self.cost == 0:
                    return
                self._try(batch)
            if self.cost - 2 * (before - self.cost) >= min(before, to_beat):
                return

    def descend(self, rng: np.random.Generator) -> None:
        """Try every site. On large data, try some near the medoids and some anywhere."""
        sites, k, deadline = self._sites, len(self.medoids), self._deadline
        if len(sites) <= max(_MOST_POINTS_TO_TRY_ALL, _CANDIDATES_ANYWHERE * k):
            self.run(rng.permutation(len(sites)))
            return
        before = np.inf
        while self.cost < before * (1 - _LEAST_GAIN) and not deadline.expired():
            before = self.cost
            # Finding the sites near all the medoids could leave no time to try any.
            for some in sites.batches(self.medoids.copy(), _BRIEF_WORK):
                if deadline.expired():
                    return
                kept_costs = self._state.costs[0] * ~self._state.dropped
                near = sites.near(some, _CANDIDATES_NEAR, len(sites) // k, rng, deadline)
                anywhere = draw(kept_costs, _CANDIDATES_ANYWHERE * len(some), rng)
                self.run(rng.permutation(np.append(near, anywhere)), most_passes=1)

    def clustering(self) -> Clustering:
        of_row, (medoids, _, nearest, _, dropped) = self._sites.of_row, self._state
        distinct, firsts, places = np.unique(medoids, return_index=True, return_inverse=True)
        labels = np.where(dropped, OUTLIER, firsts[places][nearest[0]])  # a medoid may stand twice
        labels[distinct] = firsts  # another medoid may serve one for nothing too
        return evaluate(self._problem, labels[of_row], self._sites.rows[medoids])

    def _try(self, candidates: Ints) -> None:
        """Make each swap that gains, and bring the cost up to date."""
        state, rows = self._state, self._sites.costs(candidates)
        while True:
            self.cost, n_tried, stale = _swap(state, self._budget, rows, candidates)
            if not len(stale):
                return
            self._assign_anew(stale)
            n_tried = len(candidates) if self._deadline.expired() else n_tried
            rows, candidates = rows[n_tried:], candidates[n_tried:]

    def _assign_anew(self, points: Ints) -> None:
        """Find the two nearest medoids of ascending points, or near ones once time is up."""
        sites, medoids = self._sites, self.medoids
        work = len(medoids) * sites.work
        length = max(BATCH // work, _SHORTEST_RUN)
        stride = max(len(points) * work // (2 * _BRIEF_WORK), _LEAST_STRIDE)
        for first in range(0, len(points), length):
            run, tried = points[first : first + length], np.arange(len(medoids))
            if first * work > _BRIEF_WORK and self._deadline.expired():
                # Consecutive sites are near each other, so the medoids of a few may serve them all.
                is_tried = (run[0] <= medoids) & (medoids <= run[-1])
                is_tried[sites.costs(medoids, run[::stride]).argmin(axis=0)] = True
                tried = np.flatnonzero(is_tried)
            _assign(self._state, sites.costs(medoids[tried], run), tried, run)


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
        k = problem.n_clusters
        size = max(_SAMPLE_SIZE, _SAMPLE_PER_CLUSTER * k)
        if size >= len(problem):
            self._descend_from(rng.choice(len(problem), k, replace=False))
            return
        best = self._start_from_a_sample(size)
        # Among many medoids one start is much like another, and each takes long to judge.
        is_worthwhile = k * len(problem) <= _BRIEF_WORK or k <= _FEW_MEDOIDS
        for _ in range(_STARTS_ON_A_SAMPLE - 1 if is_worthwhile else 0):
            if not deadline.expired():
                best = min(best, self._start_from_a_sample(size), key=lambda search: search.cost)
        best.descend(rng)
        self._consider(best)

    def descend(self, start: Ints | Floats) -> None:
        """Swap from a feasible labelling, or from the sites nearest to some centres."""
        if start.ndim == 2:
            medoids = self.problem.sites.nearest(start.astype(np.float64))
            # The result must be no worse than this start, so no deadline cuts its assignment short.
            self._consider(SwapSearch(self.problem, medoids, Deadline()))
            self._descend_from(medoids)
            return
        sites, given = self.problem.sites, evaluate(self.problem, start.astype(np.int64))
        self._keep(given)
        self._descend_from(sites.of_row[given.medoids], (start == OUTLIER)[sites.rows])

    def resume(self) -> None:
        """Swap on from the best clustering."""
        self._descend_from(self.medoids, (self.best.labels == OUTLIER)[self.problem.sites.rows])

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
        search = SwapSearch(self.problem, medoids, self._run.deadline, dropped)
        if self._run.options.params.search.local_search:
            search.run(candidates, to_beat=self.best.cost)
        self._consider(search)

    def _start_from_a_sample(self, size: int) -> SwapSearch:
        problem, rng, deadline = self.problem, self._run.rng, self._run.deadline
        rows = rng.choice(len(problem), size, replace=False)
        sample, medoids = sample_of(problem, rows), rng.choice(size, problem.n_clusters, False)
        search = SwapSearch(sample, medoids, Share(deadline, _SHARE_FOR_A_SAMPLE))
        search.descend(rng)
        medoids = problem.sites.of_row[rows[sample.sites.rows[search.medoids]]]
        return SwapSearch(problem, medoids, deadline)

    def _descend_from(self, medoids: Ints, dropped: Bools | None = None) -> None:
        search = SwapSearch(self.problem, medoids, self._run.deadline, dropped)
        search.descend(self._run.rng)
        self._consider(search)

    def _consider(self, search: SwapSearch) -> None:
        if search.cost < self.best.cost * (1 - 1e-12):
            self._keep(search.clustering())

    def _keep(self, found: Clustering) -> None:
        if found.cost <= self.best.cost and self.problem.affords(found.labels == OUTLIER):
            self.best, progress = found, self._run.progress
            progress.incumbent = min(progress.incumbent, found.cost * self._cost_unit)


@kernel
def _swap(
    state: _State, budget: _Budget, rows: Floats, candidates: Ints
) -> tuple[float, int, Ints]:
    """Make each swap that gains. `rows` holds the candidates' costs.

    Returns the cost, how many were tried, and the points that must be assigned before any more are.
    """
    medoids, held, nearest, costs, dropped = state
    n_points = len(dropped)
    first, second, trial = np.empty(n_points), np.empty(n_points), np.empty(n_points)
    losses, removals = np.empty(len(medoids)), np.empty(len(medoids))
    trial_dropped, stale, n_stale = np.empty_like(dropped), np.empty(n_points, np.int64), 0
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
                dropped[i] = trial_dropped[i]
                if nearest[0, i] == k or nearest[1, i] == k or row[i] < costs[1, i]:
                    stale[n_stale], n_stale = i, n_stale + 1
            if not len(held):
                return cost, number + 1, stale[:n_stale]
            for i in range(n_points):
                held[k, i] = row[i]
            for i in stale[:n_stale]:
                _find_two_nearest(state, held, i, i)
            n_stale = 0
            _cap(state, budget, cost, first, second, removals)
    return cost, len(candidates), stale[:0]


@kernel
def _assign(state: _State, rows: Floats, tried: Ints, points: Ints) -> None:
    """Give the `points` their two nearest of the medoids `tried`, whose costs are in `rows`."""
    nearest = state.nearest
    for column, i in enumerate(points):
        _find_two_nearest(state, rows, column, i)
        nearest[0, i], nearest[1, i] = tried[nearest[0, i]], tried[nearest[1, i]]


@subroutine
def _find_two_nearest(state: _State, rows: Floats, column: int, i: int) -> None:
    _, _, nearest, costs, _ = state
    best, next_best, least, next_least = 0, 0, np.inf, np.inf
    for k in range(len(rows)):
        if rows[k, column] < least:
            best, next_best, least, next_least = k, best, rows[k, column], least
        elif rows[k, column] < next_least:
            next_best, next_least = k, rows[k, column]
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
