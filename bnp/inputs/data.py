"""The caller's points, weights and budget, and the problem that they pose."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bnp.inputs.arrays import as_finite_array, as_per_point, check_order
from bnp.inputs.choices import CENTERS, METRICS
from bnp.inputs.exact import Exact, as_exact
from bnp.inputs.metrics import (
    FREE_OF_THE_ORIGIN,
    check_rows,
    exact_centres,
    middle_values,
    nearest_to,
    read_metric,
)
from bnp.inputs.rounding import Rounding, find_rounding
from bnp.inputs.rows import Rows, read_rows
from bnp.inputs.rules import among_rows, check_rules, read_rules
from bnp.inputs.values import as_number, as_whole_number, check_choice
from bnp.problem import OUTLIER, Problem, members_of
from pricing.kernels import Floats, Ints
from pricing.metrics import Metric
from pricing.rules import NO_RULES, Rules

# Within these, no square or sum of squares overflows or vanishes.
_LARGEST_SPREAD, _SMALLEST_SPREAD = 1e100, 1e-100
_LARGEST_WEIGHT, _SMALLEST_WEIGHT = 1e50, 1e-50


@dataclass(frozen=True)
class Data:
    """All the caller's rows, and the `problem` on those `rows` whose weight is positive.

    The `points` are the numbers of `source`, measured from `origin`. That is 0 unless the caller's
    integers outgrow a float. The `rules` name the caller's rows.
    """

    source: Rows
    points: Floats
    origin: Floats
    rows: Ints
    problem: Problem
    outlier_costs: Floats | None
    rounding: Rounding | None
    rules: Rules = NO_RULES

    @property
    def metric(self) -> str:
        return self.problem.metric.name if self.problem.metric else "sqeuclidean"

    @property
    def has_ranges(self) -> bool:
        return self.points.shape[1] == 1 and self.metric != "precomputed"

    @property
    def measure(self) -> Metric:
        """The metric, also where the problem has none because it relies on geometry."""
        return self.problem.metric or Metric(self.metric)

    @property
    def weights(self) -> Floats:
        """One for each of the caller's rows."""
        weights = np.zeros(len(self.points))
        weights[self.rows] = self.problem.weights
        return weights

    def distances(self, labels: Ints, medoids: Ints | None) -> Floats:
        """From each of the caller's rows to its centre, and from an outlier to the nearest one."""
        centres, distances = self.centres(labels, medoids), np.zeros(len(labels))
        outliers, *clusters = members_of(labels)
        for k, members in enumerate(clusters):
            own = None if medoids is None else medoids[k : k + 1]
            distances[members] = self._nearest(centres[k : k + 1], own, members)[1]
        distances[outliers] = self._nearest(centres, medoids, outliers)[1]
        return distances

    def nearest(self, labels: Ints, medoids: Ints | None, rows: Ints) -> Ints:
        """The nearest centre to each of these rows."""
        return self._nearest(self.centres(labels, medoids), medoids, rows)[0]

    def _nearest(self, centres: Exact, medoids: Ints | None, rows: Ints) -> tuple[Ints, Floats]:
        if self.measure.table is None:
            return nearest_to(centres, self.source.numbers[rows], self.measure)
        assert medoids is not None
        block = self.points[np.ix_(rows, medoids)]
        return block.argmin(axis=1), block.min(axis=1)

    def centres(self, labels: Ints, medoids: Ints | None) -> Exact:
        """For labels and medoids by the caller's rows."""
        return exact_centres(self.source.numbers, self.weights, labels, labels.max() + 1, medoids)

    def under_rules(
        self,
        min_size: int | None = None,
        max_size: int | None = None,
        must_link: ArrayLike | None = None,
        cannot_link: ArrayLike | None = None,
    ) -> "Data":
        rules = read_rules(len(self.points), min_size, max_size, must_link, cannot_link)
        if not rules:
            return self
        # Rules can keep a medoid from the centre that is nearest to it, so geometry is of no use.
        problem = self.problem.with_metric() if self.problem.medoids else self.problem
        problem = replace(problem, rules=among_rows(rules, self.rows, len(self.points)))
        return replace(self, problem=problem, rules=rules)

    def posing(self, n_clusters: object, n_outliers: object, name: str = "n_outliers") -> Problem:
        """The problem with this K and M, unless its rules plainly cannot be met."""
        problem = self.unchecked(n_clusters, n_outliers, name)
        check_rules(problem, self.rules)
        return problem

    def unchecked(self, n_clusters: object, n_outliers: object, name: str) -> Problem:
        """The problem with this K and M, whether or not its rules can be met."""
        k = as_whole_number("n_clusters", n_clusters, least=1)
        budget = as_number(name, n_outliers)
        if self.outlier_costs is None:
            if name == "n_outliers" and 0 < budget < 1:
                fix = f"for a share of the rows, give trim={budget:g}"
                raise ValueError(f"n_outliers must be a whole number, not {budget:g}; {fix}")
            as_whole_number(name, n_outliers)
        k = k if self.rules.min_size else min(k, len(self.rows))
        problem = replace(self.problem, n_clusters=k, budget=budget)
        total, what = len(self.points), "the number of rows"
        if self.outlier_costs is not None:
            total, what = self.outlier_costs.sum(), "the sum of outlier_costs"
        if problem.spendable >= total:
            raise ValueError(
                f"{name} allows every point to be an outlier: the budget {budget:.12g} must be "
                f"below {what}, {total:.12g}"
            )
        return problem

    def trimmed(self, n_clusters: object, n_outliers: object, trim: object) -> Problem:
        """The problem with this K, and M given as a budget or as a share."""
        if trim is None:
            return self.posing(n_clusters, n_outliers)
        if as_number("n_outliers", n_outliers):
            raise ValueError("give n_outliers or trim, not both")
        share = as_number("trim", trim, below=1)
        budget = budget_for_share(share, len(self.points), self.outlier_costs)
        return self.posing(n_clusters, budget, "trim")


def budget_for_share(share: float, n_points: int, outlier_costs: Floats | None) -> float:
    if outlier_costs is not None:
        return share * float(outlier_costs.sum())
    return math.ceil(share * n_points * (1 - 1e-14))  # 0.07 * 100 is a hair above 7


def read_data(
    X: ArrayLike,
    weights: ArrayLike | None,
    outlier_costs: ArrayLike | None,
    center: str,
    metric: str = "sqeuclidean",
) -> Data:
    """Check and copy the arrays."""
    check_choice("center", center, CENTERS)
    if center == "mean" and metric != "sqeuclidean" and metric in METRICS:
        raise ValueError(
            f"metric={metric!r} needs center='medoid', since a mean is the best centre only under "
            "squared Euclidean distance"
        )
    source = read_rows(X, metric)
    numbers, points = source.numbers, source.numbers.values
    point_weights = as_per_point("weights", weights, X, len(points))
    costs = as_per_point("outlier_costs", outlier_costs, X, len(points))
    rows = np.flatnonzero(point_weights > 0)
    if not len(rows):
        raise ValueError("weights are all zero")
    if metric != "precomputed":
        _check_spread(points)
    _check_weights(point_weights, costs)

    origin = np.zeros(points.shape[1])
    if numbers.remainder is not None and metric in FREE_OF_THE_ORIGIN:
        origin = np.where(numbers.remainder.any(axis=0), middle_values(points), 0.0)
        points = numbers.minus(Exact(origin))
    own, embedded = read_metric(metric, numbers, points)
    present = slice(None) if len(rows) == len(points) else rows
    arrays = np.ascontiguousarray(embedded[present]), point_weights[present], costs[present]
    problem = Problem(
        *arrays, 1, 0.0, center == "medoid", metric=None if metric == "sqeuclidean" else own
    )
    rounding = find_rounding(numbers, points, own, float(point_weights.sum()))
    stated_costs = None if outlier_costs is None else costs
    return Data(source, points, origin, rows, problem, stated_costs, rounding)


def read_init(
    init: ArrayLike | None, X: ArrayLike, data: Data, problem: Problem
) -> Ints | Floats | None:
    """A labelling of the problem's points, with one axis, or centres, with two."""
    if init is None:
        return None
    if isinstance(init, str):
        fix = "leave it out, as the search starts from k-means++ itself, or give labels or centres"
        raise ValueError(f"init cannot be {init!r}; {fix}")
    array = as_finite_array("init", init)
    n_points, dimension = data.points.shape
    is_labelling = array.shape == (n_points,) and (dimension > 1 or problem.n_clusters < n_points)
    if not is_labelling and data.metric == "precomputed":
        raise ValueError(f"init has shape {array.shape}; with a matrix, give {n_points} labels")
    if not is_labelling:
        centres = array.reshape(-1, 1) if array.ndim == dimension == 1 else array
        if centres.shape[1:] != (dimension,) or not 1 <= len(centres) <= problem.n_clusters:
            raise ValueError(
                f"init has shape {array.shape}; give {n_points} labels, or at most "
                f"{problem.n_clusters} centres of {dimension} coordinates"
            )
        if np.abs(centres / 2 - data.points[0] / 2).max() > _LARGEST_SPREAD:
            raise ValueError(f"init has a centre more than {_LARGEST_SPREAD:g} from the data")
        given = as_exact(init, centres)[:, data.source.callers_order]
        check_rows(data.metric, given.values)
        return np.ascontiguousarray(data.measure.embed(given.minus(Exact(data.origin))))

    check_order("init", init, X)
    is_bad = (array % 1 != 0) | (array < OUTLIER)
    if is_bad.any():
        row = int(is_bad.argmax())
        raise ValueError(
            f"init labels must be whole and at least -1, but row {row} has {array[row]:g}"
        )
    array = array[data.rows]
    names = np.unique(array[array != OUTLIER])
    if len(names) > problem.n_clusters:
        raise ValueError(f"init has {len(names)} clusters, but n_clusters is {problem.n_clusters}")
    if not problem.affords(array == OUTLIER):
        raise ValueError(f"init has more outliers than the budget of {problem.budget:g} allows")
    if not len(names):
        return None
    return np.where(array == OUTLIER, OUTLIER, np.searchsorted(names, array))


def _check_spread(points: Floats) -> None:
    half_spread = (points.max(axis=0) / 2 - points.min(axis=0) / 2).max()
    if half_spread > _LARGEST_SPREAD / 2:
        row = np.abs(points).max(axis=1).argmax()
        raise ValueError(f"X spans more than {_LARGEST_SPREAD:g} (see row {row}); rescale it")
    if 0 < half_spread < _SMALLEST_SPREAD / 2:
        raise ValueError(f"X spans less than {_SMALLEST_SPREAD:g}; rescale it")


def _check_weights(weights: Floats, outlier_costs: Floats) -> None:
    for name, values in {"weights": weights, "outlier_costs": outlier_costs}.items():
        is_bad = (values > _LARGEST_WEIGHT) | ((values > 0) & (values < _SMALLEST_WEIGHT))
        if is_bad.any():
            row = int(is_bad.argmax())
            raise ValueError(
                f"{name} must be 0 or between {_SMALLEST_WEIGHT:g} and {_LARGEST_WEIGHT:g}, "
                f"but row {row} has {values[row]:g}"
            )
