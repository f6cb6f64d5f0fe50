"""What the public functions return."""

from dataclasses import dataclass, field
from enum import StrEnum

from pricing.kernels import Floats, Ints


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


@dataclass(frozen=True, kw_only=True, eq=False)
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
        (clusters, L), in lexicographic order. There are fewer than K if more would not help.
    outliers
        The rows labelled -1, ascending.
    medoids
        The row of each centre if `center="medoid"`, otherwise None.
    ranges
        (clusters, 2) each cluster's least and greatest point on 1-D data, otherwise None.
    message
        Why the gap is open, or "" if it is closed.
    """

    status: Status
    objective: float
    lower_bound: float
    gap: float
    labels: Ints = field(repr=False)
    centers: Floats = field(repr=False)
    outliers: Ints = field(repr=False)
    medoids: Ints | None = field(repr=False)
    ranges: Floats | None = field(repr=False)
    stats: Stats = field(repr=False)
    message: str = field(default="", repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class Bound:
    """A lower bound from the root relaxation, with the feasible duals that prove it.

    Attributes
    ----------
    value
        sum(pi) − K·sigma − M·lam.
    pi, lam, sigma
        Non-negative, with pi[n] ≤ lam·m_n for every point, and sum(pi[p]) − sigma ≤ cost(p) for
        every subset p of the points.
    converged
        Whether `value` is within the requested gap of the relaxation's optimum. That optimum is
        itself known only to about 1e-9 of the best clustering's cost.
    interrupted
        Whether Ctrl-C cut the run short.
    """

    value: float
    pi: Floats = field(repr=False)
    lam: float
    sigma: float
    converged: bool
    interrupted: bool = field(repr=False)
    stats: Stats = field(repr=False)


def relative_gap(objective: float, bound: float) -> float:
    return max(objective - bound, 0.0) / objective if objective > 0 else 0.0
