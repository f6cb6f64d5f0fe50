"""`bnp.PartialKMeans` and `bnp.PartialKMedoids`."""

import math
import warnings
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import (
    check_array,
    check_is_fitted,
    check_non_negative,
    check_random_state,
    validate_data,
)

from bnp.api.solve import solve
from bnp.inputs.arrays import as_finite_array, as_per_point, select_columns
from bnp.inputs.data import Data, read_data
from bnp.inputs.exact import Exact
from bnp.inputs.matrices import read_distances
from bnp.inputs.metrics import check_rows, comparable, distances_to, nearest_to
from bnp.inputs.rows import read_numbers, read_rows
from bnp.inputs.rules import read_rules
from bnp.inputs.values import Seed, as_seed
from bnp.plugins import BranchingRule, Pricer
from bnp.problem import OUTLIER
from bnp.result import Result, Status, checked_bound, relative_gap
from pricing.kernels import Bools, Floats, Ints
from pricing.metrics import Metric

# An earlier step of a pipeline may round a point differently in `fit` and in `predict`.
_SLACK = 1e-9


class _Clusterer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):  # type: ignore[misc]
    _center: ClassVar[str]
    # For released pickles, and for means.
    metric = "sqeuclidean"
    min_size: int | None = None
    max_size: int | None = None
    _whitening: Floats | None = None
    # The digits that `cluster_centers_` lost, if they matter.
    _remainder: Floats | None = None
    # The columns of X that a matrix or the globe reads, in order, unless those are all as they are.
    _columns: list[int] | None = None

    def __init__(
        self,
        n_clusters: int = 8,
        n_outliers: int = 0,
        *,
        trim: float | None = None,
        min_size: int | None = None,
        max_size: int | None = None,
        method: str = "auto",
        pricer: str | Pricer = "auto",
        branching: str | BranchingRule = "auto",
        gap: float = 1e-4,
        time_limit: float | None = 30.0,
        node_limit: int | None = None,
        random_state: Seed = 0,
        threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_outliers = n_outliers
        self.trim = trim
        self.min_size = min_size
        self.max_size = max_size
        self.method = method
        self.pricer = pricer
        self.branching = branching
        self.gap = gap
        self.time_limit = time_limit
        self.node_limit = node_limit
        self.random_state = random_state
        self.threads = threads
        self.verbose = verbose

    def fit(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        must_link: ArrayLike | None = None,
        cannot_link: ArrayLike | None = None,
    ) -> Self:
        """Find the best clustering, and warn if it is not proved so. `y` is ignored.

        A weight scales its row's cost. The row still counts as one outlier. The links are pairs of
        rows of X, as for `bnp.solve`.
        """
        fewest_rows = 2 if self.n_outliers or self.trim else 1
        if self.metric == "precomputed" and len(_shape(X)) == 1:
            X = read_rows(X, self.metric).numbers.values  # as from `pdist`
        rows = read_rows(self._validate(X, reset=True), self.metric)
        n_rows = len(rows)
        # Too few rows must draw scikit-learn's own error.
        check_array(np.zeros((n_rows, 1)), estimator=self, ensure_min_samples=fewest_rows)
        weights = as_per_point("sample_weight", sample_weight, X, n_rows)
        rules = read_rules(n_rows, self.min_size, self.max_size, must_link, cannot_link)
        result = solve(
            rows,
            self.n_clusters,
            self.n_outliers,
            trim=self.trim,
            weights=weights,
            center=self._center,
            metric=self.metric,
            **vars(rules),
            method=self.method,
            pricer=self.pricer,
            branching=self.branching,
            gap=self.gap,
            time_limit=self.time_limit,
            node_limit=self.node_limit,
            seed=self._seed(),
            threads=self.threads,
            verbose=self.verbose,
        )
        self._adopt(result, read_data(rows, weights, None, self._center, self.metric), not rules)
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt  # or a grid search would go on to its next fit
        if result.status != Status.OPTIMAL:
            warnings.warn(
                f"{type(self).__name__} did not prove its clustering optimal (status "
                f"{result.status}, gap {100 * self.gap_:.3g}%). {result.message}".rstrip(),
                ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def predict(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> Ints:
        """Each row's nearest centre, or -1 if that is farther than `outlier_threshold_`.

        Given weights, a row is an outlier if its weighted cost passes `cost_threshold_`. Sizes and
        links bind only `labels_`.
        """
        nearest, costs = self._nearest(self._read(X))
        if sample_weight is None:
            return np.where(self._distances(costs) > self.outlier_threshold_, OUTLIER, nearest)
        costs *= as_per_point("sample_weight", sample_weight, X, len(costs))
        return np.where(costs > self.cost_threshold_, OUTLIER, nearest)

    def transform(self, X: ArrayLike) -> Floats:
        """Each row's distance to each centre. There may be fewer than K centres."""
        return self._distances(self._costs(self._read(X)))

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Minus the cost of X at the fitted centres, after trimming the share that `fit` did.

        Trimming by the threshold instead would reward centres that are far from every row.
        """
        _, costs = self._nearest(self._read(X))
        costs *= as_per_point("sample_weight", sample_weight, X, len(costs))
        n_trimmed = len(costs) * np.count_nonzero(self.labels_ == OUTLIER) // len(self.labels_)
        return -float(np.sort(costs)[: len(costs) - n_trimmed].sum())

    def _adopt(self, result: Result, data: Data, may_relabel: bool) -> None:
        """Label the rows as `predict` would. That settles ties, and improves a run cut short."""
        self.cluster_centers_: Any = None if self.metric == "precomputed" else result.centers
        self._n_features_out, self._whitening = len(result.centers), data.measure.whitening
        columns, weights = data.source.columns, data.weights
        self._columns = None if columns == list(range(self.n_features_in_)) else columns
        if result.medoids is not None:
            self.medoid_indices_ = result.medoids
        self._remainder = _lost_digits(result, data)
        nearest, plain = self._nearest(data.source.numbers)
        if result.medoids is not None:  # another medoid may serve one for nothing too
            nearest[result.medoids], plain[result.medoids] = np.arange(len(result.medoids)), 0.0
        costs = weights * plain
        is_outlier = costliest(costs, result.labels == OUTLIER)
        self.labels_ = np.where(is_outlier, OUTLIER, nearest)
        if not may_relabel:
            self.labels_, is_outlier = result.labels, result.labels == OUTLIER

        is_same = np.array_equal(self.labels_, result.labels)
        self.inertia_ = result.objective if is_same else float(costs[~is_outlier].sum())
        self.lower_bound_ = checked_bound(result.lower_bound, self.inertia_)
        self.gap_ = relative_gap(self.inertia_, self.lower_bound_)
        self.status_ = result.status

        counted = weights > 0
        distances = self._distances(plain)
        self.outlier_threshold_ = best_threshold(distances[counted], is_outlier[counted])
        self.cost_threshold_ = best_threshold(costs[counted], is_outlier[counted])

    @property
    def _centres(self) -> tuple[Exact, Metric]:
        """The centres as the metric reads them, and that metric."""
        is_swapped = self._columns is not None and self._columns[0] > self._columns[1]
        values = np.asarray(self.cluster_centers_, dtype=np.float64)[:, :: -1 if is_swapped else 1]
        return Exact(values, self._remainder), Metric(self.metric, whitening=self._whitening)

    def _costs(self, rows: Exact) -> Floats:
        """(rows, centres), without weights."""
        if self.metric == "precomputed":
            return rows.values[:, self.medoid_indices_]
        centres, metric = self._centres
        return distances_to(centres, rows, metric).T

    def _distances(self, costs: Floats) -> Floats:
        """As in `KMeans`, squares are shown as plain distances."""
        return np.sqrt(costs) if self.metric == "sqeuclidean" else costs

    def _nearest(self, rows: Exact) -> tuple[Ints, Floats]:
        """Each row's nearest centre, the first if they tie, and its cost there."""
        if self.metric == "precomputed":
            return (costs := self._costs(rows)).argmin(axis=1), costs.min(axis=1)
        centres, metric = self._centres
        return nearest_to(centres, rows, metric)

    def _read(self, X: Any) -> Exact:
        """New rows, in the columns that `fit` read."""
        check_is_fitted(self, "cluster_centers_")
        is_matrix = self.metric == "precomputed"
        if is_matrix and _shape(X) == (math.comb(self.n_features_in_, 2),):
            X = read_rows(X, self.metric).numbers.values
        X = self._validate(X, reset=False)
        if self._columns and hasattr(X, "columns"):
            X = select_columns(X, self._columns)
        elif self._columns:
            X = np.asarray(X)[:, self._columns]
        if is_matrix:
            return Exact(read_distances(X, self.n_features_in_))
        rows = read_numbers(X)
        check_rows(self.metric, comparable(self.metric, rows))
        return rows

    def _validate(self, X: Any, *, reset: bool) -> Any:
        """Run scikit-learn's checks, and return X as it was, since they would round it."""
        is_table = hasattr(X, "columns") or hasattr(X, "toarray")
        is_plain = not (is_table or np.ma.is_masked(X))
        if is_plain and (array := np.asarray(X)).dtype.kind in "mMO":
            is_plain = array.dtype.kind == "O" and not pd.isna(array).any()
        if not is_plain:
            validate_data(self, X, reset=reset, skip_check_array=True)
            if len(_shape(X)) != 2:
                check_array(as_finite_array("X", X), estimator=self)
            return X
        # A square matrix may be blank on one side, and any may be below 0 by rounding.
        is_square = self.metric == "precomputed" and array.shape == array.shape[:1] * 2
        finite = "allow-nan" if is_square else True
        checked = validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite=finite)
        if self.metric == "precomputed" and (checked < -1e-3 * np.abs(checked).max()).any():
            check_non_negative(checked, f"{type(self).__name__} with metric='precomputed'")
        return X

    def _seed(self) -> int:
        source = check_random_state(None) if self.random_state is None else self.random_state
        return as_seed("random_state", source)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        is_matrix, inputs = self.metric == "precomputed", tags.input_tags
        inputs.sparse, inputs.pairwise, inputs.positive_only = not is_matrix, is_matrix, is_matrix
        return tags


class PartialKMeans(_Clusterer):
    """K-means that sets the worst rows aside as outliers, solved to proven optimality.

    Parameters
    ----------
    n_clusters, n_outliers
        K and M.
    trim
        M as a share of the rows, rounded up, in place of `n_outliers`.
    min_size, max_size
        Limits on the number of rows in each cluster.
    time_limit
        Seconds for each fit, or None for no limit.
    random_state
        The seed, or a source of one.
    method, pricer, branching, gap, node_limit, threads, verbose
        As for `bnp.solve`.

    Attributes
    ----------
    labels_
        Each row's cluster, or -1 for an outlier.
    cluster_centers_
        In lexicographic order. There are fewer than K if more would not help.
    inertia_
        The weighted sum of squared distances from the rows kept to their centres.
    lower_bound_, gap_, status_
        No clustering costs less than the bound, whatever the status; see `bnp.Result`.
    outlier_threshold_
        The distance beyond which `predict` gives -1: the one that best reproduces `labels_`.
        Without weights or ties, that of the farthest row kept. Infinite if there are no outliers.
    cost_threshold_
        The same for weight × distance², which `predict` uses when it is given weights.

    Examples
    --------
    >>> model = PartialKMeans(2, n_outliers=1).fit([[0], [1], [2], [10], [11], [12], [99]])
    >>> print(model.status_, model.inertia_, model.predict([[0.5], [6], [11.5]]))
    optimal 4.0 [ 0 -1  1]
    """

    _center = "mean"


class PartialKMedoids(_Clusterer):
    """`PartialKMeans` with centres that are rows of X, under any distance.

    Parameters
    ----------
    metric
        As for `bnp.solve`; the default is squared. With "precomputed", `fit` takes a square matrix,
        and the other methods take the distances from new rows to the rows that were fitted.

    Attributes
    ----------
    medoid_indices_
        The row of each centre. With "precomputed", `cluster_centers_` is None. The other attributes
        and parameters are those of `PartialKMeans`.

    Examples
    --------
    >>> model = PartialKMedoids(2, n_outliers=1).fit([[0], [1], [3], [10], [11], [13], [99]])
    >>> print(model.medoid_indices_, model.inertia_)
    [1 4] 10.0
    """

    _center = "medoid"

    def __init__(
        self,
        n_clusters: int = 8,
        n_outliers: int = 0,
        *,
        trim: float | None = None,
        metric: str = "sqeuclidean",
        min_size: int | None = None,
        max_size: int | None = None,
        method: str = "auto",
        pricer: str | Pricer = "auto",
        branching: str | BranchingRule = "auto",
        gap: float = 1e-4,
        time_limit: float | None = 30.0,
        node_limit: int | None = None,
        random_state: Seed = 0,
        threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            n_clusters,
            n_outliers,
            trim=trim,
            min_size=min_size,
            max_size=max_size,
            method=method,
            pricer=pricer,
            branching=branching,
            gap=gap,
            time_limit=time_limit,
            node_limit=node_limit,
            random_state=random_state,
            threads=threads,
            verbose=verbose,
        )
        self.metric = metric


def _shape(X: Any) -> tuple[int, ...]:
    return X.shape if hasattr(X, "shape") else np.asarray(X).shape


def _lost_digits(result: Result, data: Data) -> Floats | None:
    """What one float lacks of each centre, where that is enough to change the cost of a row."""
    if result.medoids is not None:
        return data.source.numbers[result.medoids].remainder
    steps, weight = np.abs(np.spacing(result.centers)), data.problem.weights.sum()
    if np.square(steps).max() * weight <= _SLACK**2 * result.objective:
        return None
    return data.centres(result.labels, None).minus(Exact(result.centers)).clip(-steps, steps)


def costliest(costs: Floats, preferred: Bools) -> Bools:
    """As many of the costliest points as are `preferred`; those win ties."""
    chosen = np.zeros(len(costs), dtype=np.bool_)
    chosen[np.lexsort((preferred, costs))[len(costs) - preferred.sum() :]] = True
    return chosen


def best_threshold(values: Floats, is_outlier: Bools) -> float:
    """The t for which "value > t" mislabels the fewest points; infinite without outliers.

    It lies just above one of the values: the greatest, if several would do.
    """
    if not is_outlier.any():
        return math.inf
    levels, places = np.unique(values, return_inverse=True)
    gains = np.bincount(places, np.where(is_outlier, -1, 1)).cumsum()
    best = np.flatnonzero(gains == gains.max())[-1]
    following = levels[best + 1] if best + 1 < len(levels) else math.inf
    return float(min(levels[best] * (1 + _SLACK), np.nextafter(following, 0)))
