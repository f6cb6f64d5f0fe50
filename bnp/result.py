"""What the public functions return."""

import os
from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from pricing.kernels import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUNDING = 1e-9


class Status(StrEnum):
    """How a solve ended. The bound is true in every case."""

    OPTIMAL = "optimal"
    """The gap is at most the one asked for."""
    FEASIBLE = "feasible"
    """The method finished, and its bound does not close the gap."""
    TIME_LIMIT = "time_limit"
    NODE_LIMIT = "node_limit"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True, kw_only=True)
class Stats:
    """The work that a call did.

    Attributes
    ----------
    method, master, pricer
        What ran, with "auto" resolved. The last two are None outside branch-and-price.
    seconds, compile_seconds
        Wall time without the one-time compilation, and that compilation.
    nodes, depth
        Nodes solved, and the greatest depth among them; the root has depth 0.
    rounds, exact_pricings
        Rounds of column generation, and how many of them priced exactly.
    master_seconds, pricing_seconds
        Wall time in the two halves of those rounds, with any compilation that they set off.
    columns
        Columns that pricing gave to the master.
    root_bound
        The bound proved at the root of the tree, or None if there was no tree.
    history
        (seconds, best cost, lower bound) as the run went on, ending with the result's own.
    """

    method: str
    master: str | None
    pricer: str | None
    seconds: float
    compile_seconds: float
    nodes: int
    depth: int
    rounds: int
    exact_pricings: int
    master_seconds: float
    pricing_seconds: float
    columns: int = 0
    root_bound: float | None = None
    history: tuple[tuple[float, float, float], ...] = field(default=(), repr=False)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A clustering, and a bound that no clustering beats.

    Attributes
    ----------
    objective
        The cost of `labels`, recomputed on the caller's data.
    gap
        (objective − lower_bound) / objective, or 0 if the objective is 0.
    labels
        (N,) each row's cluster, or -1 for an outlier.
    centers
        (clusters, L), in lexicographic order. There are fewer than K if more would not help,
        unless `min_size` is set. With medoids they are `X[medoids]`. So for a precomputed matrix
        they are (clusters, N), and in the order of `medoids`, which ascend. On the globe they are
        sorted by latitude, and have only the two columns that were used.
    outliers
        The rows labelled -1, ascending.
    medoids
        The row of each centre if `center="medoid"`, otherwise None.
    ranges
        (clusters, 2) each cluster's least and greatest point on 1-D data, otherwise None. A
        precomputed matrix has none.
    message
        Why the gap is open, or "" if it is closed.
    """

    status: Status
    objective: float
    lower_bound: float
    gap: float
    labels: Ints
    centers: Floats
    outliers: Ints
    medoids: Ints | None
    ranges: Floats | None
    stats: Stats
    message: str = ""
    # Kept for `plot` and `save`. They are not fields, so that `dataclasses.asdict` leaves them out.
    _points: InitVar[Floats | None] = None
    _names: InitVar[Sequence[str] | None] = None
    _record: InitVar[object] = None

    def __post_init__(self, _points: object, _names: object, _record: object) -> None:
        vars(self).update(_points=_points, _names=_names, _record=_record)

    def __repr__(self) -> str:
        return short_repr(
            self,
            status=self.status,
            objective=self.objective,
            lower_bound=self.lower_bound,
            gap=self.gap,
            n_clusters=len(self.centers),
            n_outliers=len(self.outliers),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its certificate as JSON, for `bnp.load` and `bnp.verify`."""
        from bnp.certificates.storage import save

        save(self, path)

    def plot(
        self,
        X: ArrayLike | None = None,
        *,
        names: Sequence[str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the clusters, their centres and the outliers, and return the Matplotlib axes.

        Points on a line make a histogram. Beyond two dimensions, they are shown on the first two
        principal axes of the points kept. A precomputed matrix is laid out in the plane by
        classical multidimensional scaling. With the haversine metric, longitude runs across and
        latitude up.

        Parameters
        ----------
        X
            The points or the matrix. A result that was loaded from a file does not hold them.
        names
            One for each column, to label the axes; by default those of a DataFrame.
        ax
            Where to draw; by default a new pyplot figure.
        """
        from bnp.plots.clusters import plot_clusters

        points = vars(self).get("_points") if X is None else X
        if points is None:
            raise ValueError("this result does not hold its points; pass them, as in plot(X)")
        return plot_clusters(self, points, names, ax)

    def plot_bounds(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the best cost and the lower bound over time, and return the Matplotlib axes."""
        from bnp.plots.curves import plot_bounds

        return plot_bounds(self.stats, ax)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bound:
    """A lower bound from the root relaxation, with the feasible duals that prove it.

    Attributes
    ----------
    value
        sum(pi) − K·sigma − M·lam.
    pi, lam, sigma
        They have pi[n] ≤ lam·m_n for every point, and sum(pi[p]) − sigma ≤ cost(p) for every subset
        p of the points that obeys the rules, if there are any. `lam` is never negative. `pi` and
        `sigma` can be so only under `min_size`, or under any rule with medoids.
    converged
        Whether `value` is within the requested gap of the relaxation's optimum. That optimum is
        itself known only to about 1e-9 of the best clustering's cost.
    interrupted
        Whether Ctrl-C cut the run short.
    """

    value: float
    pi: Floats
    lam: float
    sigma: float
    converged: bool
    interrupted: bool
    stats: Stats

    def __repr__(self) -> str:
        return short_repr(
            self, value=self.value, lam=self.lam, sigma=self.sigma, converged=self.converged
        )


def metric_of(result: Result) -> str:
    """The record is a `Record` after a solve, and a file's fields after loading or unpickling."""
    record = vars(result).get("_record")
    if isinstance(record, dict):
        return (record.get("problem") or {}).get("metric", "sqeuclidean")
    return getattr(record, "metric", "sqeuclidean")


def short_repr(owner: object, **shown: object) -> str:
    """`Class(name=value, ...)`, with plain numbers and a status as its word."""

    def text(name: str, value: object) -> str:
        if isinstance(value, float):
            return f"{value:.3g}" if name == "gap" else f"{value:.10g}"
        return f"'{value}'" if isinstance(value, str) else str(value)

    listed = ", ".join(f"{name}={text(name, value)}" for name, value in shown.items())
    return f"{type(owner).__name__}({listed})"


def checked_bound(bound: float, cost: float) -> float:
    """A bound to report beside a known cost: from 0 to that cost, which only rounding may pass."""
    if not bound <= cost * (1 + _ROUNDING):
        raise ValueError(
            f"the solver reached a false bound: a known clustering costs less ({cost:.12g} against "
            f"{bound:.12g}). Unless a pricer of your own is at fault, this is a bug in bnp"
        )
    return float(min(max(bound, 0.0), cost))


def relative_gap(objective: float, bound: float) -> float:
    return max(objective - bound, 0.0) / objective if objective > 0 else 0.0
