"""Checks on all that a result claims but its bound. Each says what holds, or raises `Failed`."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bnp.certificates.schema import Statement, numbers_of
from bnp.certificates.verdict import Failed, require
from bnp.inputs.data import Data
from bnp.problem import OUTLIER, Clustering, Problem, evaluate, fit_medoids
from bnp.result import Result, Status, relative_gap
from bnp.wording import counted
from pricing.kernels import EPSILON, Ints, squared_distances
from pricing.metrics import Metric

# Another machine may sum in another order.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Claims:
    """A result beside its data. `statement` is None for a bare `--json` output."""

    result: Result
    statement: Statement | None
    data: Data
    problem: Problem

    @cached_property
    def present(self) -> Ints:
        """The labels of the rows of positive weight."""
        return np.asarray(self.result.labels, dtype=np.int64)[self.data.rows]

    @cached_property
    def clustering(self) -> Clustering:
        return evaluate(self.problem, self.present, self._medoids if self.problem.metric else None)

    @cached_property
    def _medoids(self) -> Ints:
        """The result's medoids, among the rows of positive weight."""
        medoids, clusters = self.result.medoids, np.arange(len(self.result.centers))
        if medoids is None:
            raise Failed("medoids do not go with center")
        are_members = np.isin(medoids, self.data.rows).all() and np.array_equal(
            self.result.labels[medoids], clusters
        )
        require(are_members, "the medoids are not one row of each cluster")
        return np.searchsorted(self.data.rows, medoids)

    def same_data(self) -> str:
        size = f"{counted(len(self.data.points), 'point')} of dimension {self.data.points.shape[1]}"
        if self.data.metric == "precomputed":
            size = f"{counted(len(self.data.points), 'point')} and their distances"
        if self.statement is None:
            return f"{size}; the result has no checksum to compare"
        stated, own = self.statement.metric, self.data.metric
        require(stated == own, f"it was solved with metric={stated!r}, not {own!r}")
        for name, given in numbers_of(self.data).checksums().items():
            solved = self.statement.checksums[name]
            require(given or not solved, f"it was solved with {name}, and none were given")
            require(solved or not given, f"it was solved without {name}")
            which = f"these {size}" if name == "points" else f"these {name}"
            require(given == solved, f"{which} are not the ones that were solved")
        for name, rule in vars(self.statement.rules).items():
            is_same = rule == getattr(self.data.rules, name)
            require(is_same, f"it was solved {'with another' if rule else 'without'} {name}")
        return f"{size}, with the checksums of those solved"

    def labels(self) -> str:
        """The other checks on the clustering take this one for granted."""
        labels, n_rows = self.result.labels, len(self.data.points)
        n_centres = len(self.result.centers)
        require(len(labels) == n_rows, f"there are {len(labels):,} for {counted(n_rows, 'row')}")
        if (is_bad := (labels < OUTLIER) | (labels >= n_centres)).any():
            row = is_bad.argmax()
            raise Failed(f"row {row} has {labels[row]}, with {counted(n_centres, 'centre')}")
        sizes = np.bincount(self.present + 1, minlength=n_centres + 1)[1:]
        require(sizes.all(), f"cluster {np.append(sizes, 0).argmin()} is empty")
        if self.statement is None:
            return f"{counted(n_centres, 'cluster')}; the result states no K"
        found = f"{counted(n_centres, 'cluster')}, for K = {self.statement.n_clusters}"
        require(n_centres <= self.statement.n_clusters, found)
        return found

    def outliers(self) -> str:
        rows = np.flatnonzero(self.result.labels == OUTLIER)
        require(np.array_equal(self.result.outliers, rows), "they are not the rows labelled -1")
        found, is_outlier = counted(len(rows), "row"), self.present == OUTLIER
        require(is_outlier.sum() == len(rows), "a row of weight 0 is among them")
        if self.data.outlier_costs is not None:
            found += f" at a cost of {math.fsum(self.problem.outlier_costs[is_outlier]):.12g}"
        if self.statement is None:
            return f"{found}; the result states no M"
        found += f", for M = {self.statement.n_outliers:.12g}"
        require(self.problem.affords(is_outlier), found)
        return found

    def rules(self) -> str:
        k = self.statement.n_clusters if self.statement else len(self.result.centers)
        fault = self.data.rules.broken_by(np.asarray(self.result.labels, dtype=np.int64), k)
        require(not fault, fault)
        return f"the labels obey {self.data.rules}"

    def objective(self) -> str:
        cost, claimed = self.clustering.cost, self.result.objective
        is_same = abs(cost - claimed) <= _ROUNDING * cost
        require(is_same, f"the labels cost {cost:.15g}, not {claimed:.15g}")
        return f"the labels cost {cost:.10g}"

    def centers(self) -> str:
        data, medoids, centres = self.data, self.result.medoids, self.clustering.centres
        shape = len(centres), data.points.shape[1]
        require(self.result.centers.shape == shape, f"their shape is not {shape}")
        require((medoids is not None) == self.problem.medoids, "medoids do not go with center")
        if medoids is not None:
            self._require_best_medoids()
            centres = data.points[medoids]
        radius = math.sqrt(self.clustering.cost / self.problem.weights.sum())
        is_near = np.isclose(
            self.result.centers, centres + data.origin, rtol=4 * EPSILON, atol=_ROUNDING * radius
        ).all(axis=1)
        kind = "mean" if medoids is None else "medoid"
        require(is_near.all(), f"centre {is_near.argmin()} is not its cluster's {kind}")

        weightless = np.delete(np.arange(len(data.points)), data.rows)
        if medoids is None:
            distances = squared_distances(centres, data.points[weightless])
        else:
            distances = data.distances(medoids, weightless)
        own = distances[self.result.labels[weightless], np.arange(len(weightless))]
        is_nearest = own <= distances.min(axis=0) * (1 + _ROUNDING)
        require(is_nearest.all(), "a row of weight 0 does not have its nearest centre's label")
        is_best = not self.problem.metric or self.problem.metric.is_squared_euclidean
        return f"each is its cluster's {kind}" if is_best else "each is a row of its cluster"

    def ranges(self) -> str:
        ranges, kept = self.result.ranges, self.present != OUTLIER
        if ranges is None or not self.data.has_ranges:
            raise Failed("they belong with 1-D data, and with no other")
        values = self.data.points[self.data.rows[kept], 0] + self.data.origin
        true = np.full((len(self.result.centers), 2), [np.inf, -np.inf])
        np.minimum.at(true[:, 0], self.present[kept], values)
        np.maximum.at(true[:, 1], self.present[kept], values)
        require(np.array_equal(ranges, true), "they are not the clusters' ends")
        return "each holds its cluster's ends"

    def gap(self) -> str:
        objective, bound = self.result.objective, self.result.lower_bound
        require(bound <= objective, f"the bound {bound:.15g} is above the objective")
        gap = relative_gap(objective, bound)
        is_same = math.isclose(gap, self.result.gap, rel_tol=_ROUNDING, abs_tol=4 * EPSILON)
        require(is_same, f"the objective and bound give {gap:.6g}, not {self.result.gap:.6g}")
        return f"{gap:.3g}, from the objective and the bound"

    def status(self) -> str:
        status, gap = (
            self.result.status,
            relative_gap(self.result.objective, self.result.lower_bound),
        )
        if self.statement is None:
            require(status != Status.OPTIMAL or gap < 1, "optimal, but nothing is proved")
            return f"{status}; the result does not state the gap that was asked for"
        is_closed = gap <= self.statement.gap
        where = f"{'within' if is_closed else 'above'} the {self.statement.gap:g} asked for"
        require(is_closed == (status == Status.OPTIMAL), f"{status}, but the gap is {where}")
        return f"{status}, with a gap {where}"

    def _require_best_medoids(self) -> None:
        """Any best member will do, since there may be ties."""
        metric = self.problem.metric or Metric(self.data.metric)
        cost = fit_medoids(self.problem, metric, self.present, self._medoids)[1].sum()
        slack = _ROUNDING + len(self.problem) * EPSILON
        require(cost <= self.clustering.cost * (1 + slack), "other medoids would cost less")
