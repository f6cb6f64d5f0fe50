"""`bnp.certify`: how far a given clustering is from the best."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bnp.api.reporting import cost_on_data, make_result
from bnp.api.solve import with_every_row
from bnp.inputs.arrays import check_order
from bnp.inputs.data import read_data, read_init
from bnp.inputs.values import Seed
from bnp.options import read_options
from bnp.plugins import BranchingRule, Iteration, Pricer
from bnp.problem import OUTLIER, evaluate, with_best_medoids
from bnp.result import Result, Stats, Status, checked_bound, relative_gap, short_repr
from bnp.runtime.clock import Clock, Share
from bnp.runtime.run import running
from bnp.solvers.methods import Hints, run_method
from bnp.solvers.warm_up import finish_compiling
from pricing.kernels import Ints

# A smaller saving than this may be rounding alone.
_LEAST_IMPROVEMENT = 1e-12
_NOT_ALL_TRIED = (
    "Not every medoid was tried for the given clusters, so they may cost a little less."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Assessment:
    """The cost of a given clustering, and a bound that none with its K and M beats.

    Attributes
    ----------
    objective
        The cost of the given labels, with each cluster at its best centre. If a limit came before
        every medoid of a large cluster was tried, `message` says so.
    gap
        (objective − lower_bound) / objective: no clustering saves more than this share.
    is_optimal
        Whether `gap` is at most the one asked for.
    n_clusters, n_outliers
        K and M as read from the labels. With `outlier_costs`, M is the outliers' total cost.
    better
        The best clustering found, if it costs less than the given one; otherwise None.
    search_status, message, stats
        Those of the search for the best clustering. If it ended "optimal", the bound is the
        optimum and `gap` is the true distance to it, both to within the gap asked for.
    """

    objective: float
    lower_bound: float
    gap: float
    is_optimal: bool
    n_clusters: int
    n_outliers: float
    better: Result | None
    search_status: Status
    message: str
    stats: Stats

    def __repr__(self) -> str:
        return short_repr(
            self,
            is_optimal=self.is_optimal,
            objective=self.objective,
            lower_bound=self.lower_bound,
            gap=self.gap,
            n_clusters=self.n_clusters,
            n_outliers=self.n_outliers,
            better=None if self.better is None else self.better.objective,
            search_status=self.search_status,
        )


def certify(
    X: ArrayLike,
    labels: ArrayLike,
    *,
    outlier_label: object = -1,
    weights: ArrayLike | None = None,
    outlier_costs: ArrayLike | None = None,
    center: str = "mean",
    metric: str = "sqeuclidean",
    min_size: int | None = None,
    max_size: int | None = None,
    must_link: ArrayLike | None = None,
    cannot_link: ArrayLike | None = None,
    method: str = "auto",
    pricer: str | Pricer = "auto",
    master: str = "auto",
    branching: str | BranchingRule = "auto",
    gap: float = 1e-4,
    time_limit: float | None = 60.0,
    node_limit: int | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    verbose: bool = False,
    callback: Callable[[Iteration], object] | None = None,
) -> Assessment:
    """Measure any tool's clustering against the best one with as many clusters and outliers.

    Parameters
    ----------
    labels
        One for each row of `X`, in order: numbers, text or categories. K and M are read from the
        rows of positive weight.
    outlier_label
        The label of the outliers, such as 0 for R's tclust. A number matches its text, so -1 finds
        "-1". With None, a missing label marks an outlier.
    time_limit
        Seconds, or None for no limit. The bound is true whenever the search stops. The other
        arguments are those of `solve`.

    Examples
    --------
    >>> found = certify([0, 1, 2, 10, 11, 12, 99], ["a", "a", "b", "b", "b", "b", -1])
    >>> found.objective, round(found.lower_bound, 2), found.is_optimal
    (63.25, 4.0, False)
    >>> found.better.labels
    array([ 0,  0,  0,  1,  1,  1, -1])
    """
    clock = Clock()
    data = read_data(X, weights, outlier_costs, center, metric)
    data = data.under_rules(min_size, max_size, must_link, cannot_link)
    numbered = _read_labels(labels, outlier_label, len(data.points))
    check_order("labels", labels, X)
    counted = numbered[data.rows]
    if (counted == OUTLIER).all():
        raise ValueError(f"labels name no cluster: every row is an outlier ({outlier_label!r})")
    spent = math.fsum(data.problem.outlier_costs[counted == OUTLIER])
    n_clusters = int(np.count_nonzero(np.bincount(counted + 1)[1:]))
    n_outliers = int(spent) if outlier_costs is None else spent
    if fault := data.rules.broken_by(numbered, n_clusters):
        raise ValueError(f"labels break a rule: {fault}")
    problem = data.posing(n_clusters, n_outliers, "the labelling")
    hints = Hints(read_init(numbered, X, data, problem))
    options = read_options(
        problem,
        method=method,
        pricer=pricer,
        master=master,
        branching=branching,
        gap=gap,
        time_limit=time_limit,
        node_limit=node_limit,
        seed=seed,
        threads=threads,
        verbose=verbose,
        callback=with_every_row(callback, data),
    )
    with running(options, clock, problem.dimension) as run:
        given, is_exact = with_best_medoids(problem, evaluate(problem, counted), Share(clock, 0.5))
        outcome = run_method(problem, hints, run)
        finish_compiling(outcome.method, problem, clock)
        best, cost = make_result(data, problem, outcome, run, clock), cost_on_data(data, given)

    bound = checked_bound(best.lower_bound, cost)
    distance = relative_gap(cost, bound)
    return Assessment(
        objective=cost,
        lower_bound=bound,
        gap=distance,
        is_optimal=bool(distance <= gap),
        n_clusters=n_clusters,
        n_outliers=n_outliers,
        better=best if best.objective < cost * (1 - _LEAST_IMPROVEMENT) else None,
        search_status=best.status,
        message=best.message if is_exact else f"{best.message} {_NOT_ALL_TRIED}".lstrip(),
        stats=best.stats,
    )


def _read_labels(labels: Any, outlier_label: object, n_rows: int) -> Ints:
    """Number the clusters from 0, and the outliers -1."""
    if not pd.api.types.is_scalar(outlier_label):
        raise ValueError(f"outlier_label must be one label, not a {type(outlier_label).__name__}")
    # Left to choose, NumPy would turn a list of text and NaN into text.
    array = np.asarray(labels, dtype=None if hasattr(labels, "dtype") else object)
    if array.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"labels has shape {array.shape}, but X has {n_rows} rows")
    try:
        codes, names = pd.factorize(array.ravel())
    except TypeError as error:
        raise ValueError(f"labels must be numbers or text: {error}") from error
    if np.ma.is_masked(labels):
        codes[np.ma.getmaskarray(labels).ravel()] = OUTLIER

    # pandas numbers a missing label -1, as an outlier is numbered.
    if pd.isna(outlier_label):
        return codes.astype(np.int64)
    if codes.min() == OUTLIER:
        raise ValueError(
            f"labels has no value in row {codes.argmin()}; "
            "if that marks an outlier, pass outlier_label=None"
        )
    is_outlier = np.array([_is_same_label(name, outlier_label) for name in names.tolist()])
    return np.where(is_outlier[codes], OUTLIER, codes).astype(np.int64)


def _is_same_label(one: Any, other: Any) -> bool:
    if isinstance(one, str | bytes) == isinstance(other, str | bytes):
        return bool(one == other)
    try:
        return float(one) == float(other)
    except (TypeError, ValueError, OverflowError):
        return False
