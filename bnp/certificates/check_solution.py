"""Checks on all that a result claims but its bound. Each says what holds, or raises `Failed`.

They work on the caller's raw rows, and call none of the solver's code.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bnp.certificates.raw import Floats, Ints, RawMatrix, RawPoints
from bnp.certificates.verdict import Failed, require
from bnp.result import Result, Status
from bnp.wording import counted, listed

# Another machine may sum in another order.
_ROUNDING = 1e-12
_LAST_PLACES = 4 * 2.0**-52
# Outlier costs of 0.1 and 0.2 fit a budget of 0.3.
_BUDGET_ROUNDING = 1e-14
_SQUARED = ("sqeuclidean", "cosine", "correlation")


@dataclass(frozen=True)
class RawProblem:
    """The problem as the caller and the result state it. A size of 0 is no limit.

    A bare `--json` output has no K or M.
    """

    rows: RawPoints | RawMatrix
    weights: Floats
    outlier_costs: Floats | None
    n_clusters: int | None
    n_outliers: float | None
    center: str
    metric: str
    min_size: int
    max_size: int
    must_link: Ints
    cannot_link: Ints

    @property
    def rules(self) -> list[str]:
        sizes = {"min_size": self.min_size, "max_size": self.max_size}
        links = {"must_link": self.must_link, "cannot_link": self.cannot_link}
        return [f"{name} = {size:,}" for name, size in sizes.items() if size] + [
            f"{name} = [{listed([f'({a}, {b})' for a, b in pairs.tolist()], 4)}]"
            for name, pairs in links.items()
            if len(pairs)
        ]

    def __str__(self) -> str:
        parts = ["K and M not stated"]
        if self.n_clusters is not None:
            parts = [f"K = {self.n_clusters}", f"M = {self.n_outliers:.12g}"]
        parts += [f"center = {self.center}", f"metric = {self.metric}"]
        parts += ["weights"] * bool((self.weights != 1).any())
        parts += ["outlier costs"] * (self.outlier_costs is not None)
        return ", ".join(parts + (self.rules or ["no rules"]))


class _Mean(NamedTuple):
    """A cluster's mean is `shift` from its row `origin`. `distances` are its members', squared."""

    origin: int
    shift: Floats
    distances: Floats


@dataclass(frozen=True)
class Claims:
    """A result beside its problem. `asked_gap` is None for a bare `--json` output."""

    result: Result
    problem: RawProblem
    asked_gap: float | None
    is_longitude_first: bool  # in the result's centres

    @cached_property
    def _labels(self) -> Ints:
        return np.asarray(self.result.labels, dtype=np.int64)

    @cached_property
    def _clusters(self) -> list[Ints]:
        """The rows of positive weight in each."""
        rows = np.flatnonzero((self.problem.weights > 0) & (self._labels >= 0))
        rows = rows[np.argsort(self._labels[rows], kind="stable")]
        return np.split(
            rows, np.searchsorted(self._labels[rows], range(1, len(self.result.centers)))
        )

    @cached_property
    def _medoids(self) -> Ints | None:
        medoids = self.result.medoids
        require(
            (medoids is None) == (self.problem.center == "mean"), "medoids do not go with center"
        )
        if medoids is not None:
            are_members = len(medoids) == len(self._clusters) and all(
                medoid in rows for medoid, rows in zip(medoids, self._clusters, strict=True)
            )
            require(are_members, "the medoids are not one row of each cluster")
        return medoids

    @cached_property
    def _points(self) -> RawPoints:
        rows = self.problem.rows
        if isinstance(rows, RawMatrix):
            raise Failed("a matrix has no coordinates")
        return rows

    @cached_property
    def _means(self) -> list[_Mean]:
        means = []
        for rows in self._clusters:
            weights = self.problem.weights[rows]
            origin = int(rows[weights.argmax()])  # the heaviest row is never far from the mean
            offsets = self._points.offsets(rows, origin)
            shift = np.array([np.average(column, weights=weights) for column in offsets.T])
            means.append(_Mean(origin, shift, np.square(offsets - shift).sum(axis=1)))
        return means

    def _distances(self, rows: Ints, cluster: int) -> Floats:
        if self._medoids is not None:
            return self.problem.rows.distances(rows, int(self._medoids[cluster]))
        origin, shift, _ = self._means[cluster]
        return np.square(self._points.offsets(rows, origin) - shift).sum(axis=1)

    def _cost(self, rows: Ints, distances: Floats) -> tuple[float, float]:
        """The weighted sum, and how far rounding may take another's."""
        weights = self.problem.weights[rows]
        cost = float(np.sum(weights * distances))
        return cost, _ROUNDING * cost + float(np.sum(weights * self.problem.rows.leeway(distances)))

    def labels(self) -> str:
        """The other checks on the clustering take this one for granted."""
        labels, n_rows = self.result.labels, len(self.problem.rows)
        n_centres, k = len(self.result.centers), self.problem.n_clusters
        require(len(labels) == n_rows, f"there are {len(labels):,} for {counted(n_rows, 'row')}")
        if (is_bad := (labels < -1) | (labels >= n_centres)).any():
            row = is_bad.argmax()
            raise Failed(f"row {row} has {labels[row]}, with {counted(n_centres, 'centre')}")
        for cluster, rows in enumerate(self._clusters):
            require(len(rows), f"cluster {cluster} is empty")
        if k is None:
            return f"{counted(n_centres, 'cluster')}; the result states no K"
        found = f"{counted(n_centres, 'cluster')}, for K = {k}"
        require(n_centres <= k, found)
        return found

    def outliers(self) -> str:
        problem, rows = self.problem, np.flatnonzero(self._labels == -1)
        require(np.array_equal(self.result.outliers, rows), "they are not the rows labelled -1")
        require(problem.weights[rows].all(), "a row of weight 0 is among them")
        found, spent = counted(len(rows), "row"), float(len(rows))
        if problem.outlier_costs is not None:
            spent = math.fsum(problem.outlier_costs[rows])
            found += f" at a cost of {spent:.12g}"
        if problem.n_outliers is None:
            return f"{found}; the result states no M"
        found += f", for M = {problem.n_outliers:.12g}"
        require(spent <= problem.n_outliers * (1 + _BUDGET_ROUNDING), found)
        return found

    def rules(self) -> str:
        problem, sizes = self.problem, list(map(len, self._clusters))
        if least := problem.min_size:
            k = problem.n_clusters or len(sizes)
            require(
                len(sizes) == k, f"min_size asks for exactly {k:,} clusters, not {len(sizes):,}"
            )
            fault = f"a cluster has size {min(sizes):,}, but min_size is {least:,}"
            require(min(sizes) >= least, fault)
        if most := problem.max_size:
            fault = f"a cluster has size {max(sizes):,}, but max_size is {most:,}"
            require(max(sizes) <= most, fault)
        first, second = self._labels[problem.must_link.T]
        for a, b in problem.must_link[first != second]:
            raise Failed(f"rows {a} and {b} must link, but they are apart")
        first, second = self._labels[problem.cannot_link.T]
        for a, b in problem.cannot_link[(first == second) & (first != -1)]:
            raise Failed(f"rows {a} and {b} cannot link, but they share a cluster")
        return f"the labels obey {', '.join(rule.split()[0] for rule in problem.rules)}"

    def objective(self) -> str:
        costs = (
            self._cost(rows, self._distances(rows, k)) for k, rows in enumerate(self._clusters)
        )
        (cost, leeway), claimed = map(math.fsum, zip(*costs, strict=True)), self.result.objective
        require(abs(cost - claimed) <= leeway, f"the labels cost {cost:.15g}, not {claimed:.15g}")
        return f"the labels cost {cost:.10g}"

    def centers(self) -> str:
        rows, claimed, medoids = self.problem.rows, self.result.centers, self._medoids
        shape = len(self._clusters), rows.values.shape[1]
        require(claimed.shape == shape, f"their shape is not {shape}")
        if medoids is None:
            centres = np.array([rows.values[mean.origin] + mean.shift for mean in self._means])
            reaches = np.sqrt([[mean.distances.max()] for mean in self._means])
        else:
            centres, reaches = rows.values[medoids], np.zeros((1, 1))
        centres = centres[:, :: -1 if self.is_longitude_first else 1]
        is_near = np.isclose(claimed, centres, rtol=_LAST_PLACES, atol=_ROUNDING * reaches).all(
            axis=1
        )
        kind = self.problem.center
        require(is_near.all(), f"centre {is_near.argmin()} is not its cluster's {kind}")
        self._require_nearest_for_weightless()
        if medoids is not None and rows.metric not in _SQUARED:
            return "each is a row of its cluster"
        if medoids is not None:
            self._require_best_medoids()
        return f"each is its cluster's {kind}"

    def _require_nearest_for_weightless(self) -> None:
        if not len(rows := np.flatnonzero(self.problem.weights == 0)):
            return
        own, least = np.zeros(len(rows)), np.full(len(rows), np.inf)
        for k in range(len(self._clusters)):
            distances = self._distances(rows, k)
            own, least = (
                np.where(self._labels[rows] == k, distances, own),
                np.minimum(least, distances),
            )
        is_nearest = own <= least * (1 + _ROUNDING) + 2 * self.problem.rows.leeway(own)
        require(is_nearest.all(), "a row of weight 0 does not have its nearest centre's label")

    def _require_best_medoids(self) -> None:
        """Under a squared distance the member nearest to the mean is best, or tied for it."""
        excess = 0.0
        for k, rows in enumerate(self._clusters):
            best = self._points.nearest_to_mean(rows, self.problem.weights[rows])
            own, leeway = self._cost(rows, self._distances(rows, k))
            least, _ = self._cost(rows, self._points.distances(rows, best))
            excess += own - least - 2 * leeway - len(rows) * _LAST_PLACES * own
        require(excess <= 0, "other medoids would cost less")

    @property
    def has_ranges(self) -> bool:
        rows = self.problem.rows
        return isinstance(rows, RawPoints) and rows.values.shape[1] == 1

    def ranges(self) -> str:
        if self.result.ranges is None or not self.has_ranges:
            raise Failed("they belong with 1-D data, and with no other")
        values = (self._points.values[rows, 0] for rows in self._clusters)
        ends: Any = [(some.min(), some.max()) for some in values]
        require(np.array_equal(self.result.ranges, ends), "they are not the clusters' ends")
        return "each holds its cluster's ends"

    @property
    def _gap(self) -> float:
        objective, bound = self.result.objective, self.result.lower_bound
        return max(objective - bound, 0.0) / objective if objective > 0 else 0.0

    def gap(self) -> str:
        gap, bound = self._gap, self.result.lower_bound
        require(bound <= self.result.objective, f"the bound {bound:.15g} is above the objective")
        is_same = math.isclose(gap, self.result.gap, rel_tol=_ROUNDING, abs_tol=_LAST_PLACES)
        require(is_same, f"the objective and bound give {gap:.6g}, not {self.result.gap:.6g}")
        return f"{gap:.3g}, from the objective and the bound"

    def status(self) -> str:
        status = self.result.status
        if self.asked_gap is None:
            require(status != Status.OPTIMAL or self._gap < 1, "optimal, but nothing is proved")
            return f"{status}; the result does not state the gap that was asked for"
        is_closed = self._gap <= self.asked_gap
        where = f"{'within' if is_closed else 'above'} the {self.asked_gap:g} asked for"
        require(is_closed == (status == Status.OPTIMAL), f"{status}, but the gap is {where}")
        return f"{status}, with a gap {where}"
