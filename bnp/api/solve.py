"""`bnp.solve` and `bnp.lower_bound`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bnp.api.reporting import make_bound, make_result
from bnp.inputs.choices import BOUND_METHODS
from bnp.inputs.data import Data, read_data, read_init
from bnp.inputs.values import Seed, check_choice
from bnp.options import read_options
from bnp.plugins import BranchingRule, Iteration, Pricer
from bnp.result import Bound, Result
from bnp.runtime.clock import Clock
from bnp.runtime.run import running
from bnp.solvers.methods import Hints, relax_root, run_method, tree_method
from bnp.solvers.warm_up import finish_compiling


def solve(
    X: ArrayLike,
    n_clusters: int,
    n_outliers: float = 0,
    *,
    trim: float | None = None,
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
    time_limit: float | None = None,
    node_limit: int | None = None,
    init: ArrayLike | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    verbose: bool = False,
    callback: Callable[[Iteration], object] | None = None,
) -> Result:
    """Find the best clustering with outliers, and a lower bound that proves it.

    Minimises Σ w_n |x_n − centre|² over the points kept, with at most K clusters and outliers
    that satisfy Σ m_n y_n ≤ M. A limit or Ctrl-C returns the best clustering so far, and the
    bound is true however the run ends.

    Parameters
    ----------
    X
        The points, of shape (N, L) or (N,): an array, a list or a table. Large integers keep their
        digits. A warning tells what was assumed, or looks wrong.
    n_clusters, n_outliers
        K and M. M is a whole number unless there are `outlier_costs`.
    trim
        M as a share: ⌈trim·N⌉ outliers, or that share of the sum of `outlier_costs`.
    weights, outlier_costs
        The w_n and the m_n, 1 by default. A point of weight 0 takes no part, and is labelled with
        its nearest centre.
    center
        "mean", or "medoid" for centres that are points.
    metric
        For medoids, the d of the cost Σ w_n d(x_n, medoid): "sqeuclidean", "euclidean",
        "manhattan", "cosine", "haversine" (degrees of latitude and longitude, in that order or so
        named, to kilometres), another name of SciPy's `cdist`, or "precomputed". Then `X[i, j]` is
        the cost of serving i from j, which need not be symmetric. A triangle is mirrored, and what
        `pdist` returns is unfolded.
    min_size, max_size
        Limits on the number of rows in each cluster. With `min_size` there are exactly K clusters.
    must_link, cannot_link
        Pairs of rows, from 0. Linked rows share a cluster or are all outliers. Rows that cannot
        link share no cluster.
    method
        Exact: "bnp" (branch-and-price), "sdp" (the same tree, bounded by a semidefinite programme),
        "dp" (on a line), "compact" (the big-M model), or "auto" for the fastest of them. Without
        proof: "heuristic" and "dp-heuristic".
    pricer, master, branching
        The parts of branch-and-price: "spatial", "interval" or "miqp"; "proximal", "simplex" or
        the paper's "textbook"; "ryan-foster" or "region". Naming one selects that method. `pricer`
        and `branching` also take your own `bnp.Pricer` and `bnp.BranchingRule`.
    gap
        The relative gap at which a result is optimal.
    time_limit, node_limit
        Seconds from entry, without one-time compilation; and nodes of the tree.
    init
        A start that the result is no worse than: N labels (-1 for an outlier), or up to K centres.
        Labels that break a rule only say where to look.
    seed
        The same input and seed give the same result, unless the clock stops the run. None draws
        a seed afresh, and a NumPy `Generator` or `RandomState` is asked for one.
    threads
        The most threads to use; by default, one for each core, within `OMP_NUM_THREADS` and a
        container's quota. The result does not depend on it.
    verbose
        Whether to show progress on standard error.
    callback
        Called with a `bnp.Iteration` after each round of column generation. It selects "bnp".

    Raises
    ------
    ValueError
        For bad input, options that cannot work together, or rules that cannot be met; or if a limit
        comes before any clustering that obeys the rules.

    Examples
    --------
    >>> result = solve([0, 1, 2, 10, 11, 12, 99], n_clusters=2, n_outliers=1)
    >>> print(result.status, result.objective, result.labels)
    optimal 4.0 [ 0  0  0  1  1  1 -1]
    """
    clock = Clock()
    data = read_data(X, weights, outlier_costs, center, metric)
    data = data.under_rules(min_size, max_size, must_link, cannot_link)
    problem = data.trimmed(n_clusters, n_outliers, trim)
    hints = Hints(read_init(init, X, data, problem))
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
        outcome = run_method(problem, hints, run)
        finish_compiling(outcome.method, problem, clock)
        return make_result(data, problem, outcome, run, clock)


def lower_bound(
    X: ArrayLike,
    n_clusters: int,
    n_outliers: float = 0,
    *,
    trim: float | None = None,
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
    gap: float = 1e-4,
    time_limit: float | None = None,
    init: ArrayLike | None = None,
    seed: Seed = 0,
    threads: int | None = None,
    verbose: bool = False,
    callback: Callable[[Iteration], object] | None = None,
) -> Bound:
    """Bound the optimum from below by the root relaxation, with duals that prove the bound.

    The arguments are those of `solve`, but `method` is "auto", "bnp" or "sdp", and `gap` is
    measured to the relaxation's own optimum. A limit or Ctrl-C returns a weaker bound that is still
    true.

    Examples
    --------
    >>> bound = lower_bound([0, 1, 2, 10, 11, 12, 99], n_clusters=2, n_outliers=1)
    >>> bound.converged, round(bound.value, 2)
    (True, 4.0)
    """
    clock = Clock()
    data = read_data(X, weights, outlier_costs, center, metric)
    data = data.under_rules(min_size, max_size, must_link, cannot_link)
    problem = data.trimmed(n_clusters, n_outliers, trim)
    hints = Hints(read_init(init, X, data, problem))
    check_choice("method", method, BOUND_METHODS)
    options = read_options(
        problem,
        method=method,
        pricer=pricer,
        master=master,
        branching="auto",
        gap=gap,
        time_limit=time_limit,
        node_limit=None,
        seed=seed,
        threads=threads,
        verbose=verbose,
        callback=with_every_row(callback, data),
    )
    with running(options, clock, problem.dimension) as run:
        duals, converged = relax_root(problem, hints, run)
        method = tree_method(options, bool(duals and duals.parts))
        finish_compiling(method, problem, clock)
        return make_bound(data, problem, duals, converged, method, run, clock)


def with_every_row(
    callback: Callable[[Iteration], object] | None, data: Data
) -> Callable[[Iteration], object] | None:
    """The callback, given a π of zero for the rows of weight zero, which the solver never sees."""
    if not callable(callback):
        return callback

    def relay(iteration: Iteration) -> object:
        pi = np.zeros(len(data.points))
        pi[data.rows] = iteration.pi
        return callback(replace(iteration, pi=pi))

    return relay
