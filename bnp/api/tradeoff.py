"""`bnp.tradeoff`: the optimum as a function of K and M."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bnp.api.reporting import reason_for_gap
from bnp.api.tradeoff_rows import TradeoffRows
from bnp.inputs.data import read_data
from bnp.inputs.values import Seed, as_number, as_whole_number
from bnp.options import read_options
from bnp.plugins import BranchingRule, Pricer
from bnp.result import Status
from bnp.runtime.clock import Clock
from bnp.runtime.run import running

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_ROWS = 1_000_000


class TradeoffTable(np.recarray[Any, Any]):
    """A NumPy record array that can draw itself."""

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the cost against M, with a line for each K, and return the Matplotlib axes."""
        from bnp.plots.curves import plot_tradeoff

        return plot_tradeoff(self, ax)


def tradeoff(
    X: ArrayLike,
    n_clusters: int | Iterable[int],
    max_outliers: int | Iterable[float],
    *,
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
    seed: Seed = 0,
    threads: int | None = None,
    verbose: bool = False,
) -> TradeoffTable:
    """Solve for each K and each budget m, to show what one more outlier or cluster is worth.

    Parameters
    ----------
    n_clusters
        One K, or a list of them.
    max_outliers
        M, for m = 0…M; or a list of budgets.
    time_limit
        For the whole table. A few budgets are solved first, and then those between them. A row
        that is not reached takes its values from its neighbours. Spare time goes to open rows.
    node_limit
        For each solve. The other arguments are those of `solve`.

    Returns
    -------
    A record array with the fields `n_clusters`, `n_outliers`, `objective`, `lower_bound` and
    `status`, sorted by the first two. `pandas.DataFrame(table)` converts it, and `table.plot()`
    draws it. An entry whose rules cannot be met has the status "infeasible" and an infinite
    objective. If no entry has a clustering, that is a `ValueError`.

    Examples
    --------
    >>> table = tradeoff([0, 1, 2, 10, 11, 12, 99], n_clusters=2, max_outliers=2)
    >>> table.objective
    array([154. ,   4. ,   2.5])
    """
    clock = Clock()
    data = read_data(X, weights, outlier_costs, center, metric)
    data = data.under_rules(min_size, max_size, must_link, cannot_link)
    given = _listed("n_clusters", n_clusters)
    counts = sorted({as_whole_number("n_clusters", k, least=1) for k in given})
    budgets = sorted({as_number("max_outliers", m) for m in _listed("max_outliers", max_outliers)})
    for budget in budgets:
        largest = data.unchecked(counts[-1], budget, "max_outliers")
    is_range = not isinstance(max_outliers, Iterable)
    n_budgets = as_whole_number("max_outliers", max_outliers) + 1 if is_range else len(budgets)
    if len(counts) * n_budgets > _MAX_ROWS:
        raise ValueError(f"the table would pass {_MAX_ROWS:,} rows; give max_outliers as a list")
    budgets = list(map(float, range(n_budgets))) if is_range else budgets
    options = read_options(
        largest,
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
    )

    rows = TradeoffRows(data, largest, [min(k, largest.n_clusters) for k in counts], budgets, clock)
    with running(options, clock, largest.dimension) as run:
        rows.fill(run)
        unreached = reason_for_gap(run, clock)

    def status_of(place: Any) -> str:
        if rows.bounds[place] == math.inf:
            return "infeasible"
        is_closed = rows.is_closed(place, options.gap)
        return (Status.OPTIMAL if is_closed else rows.reasons.get(place, unreached)).value

    is_whole = all(budget.is_integer() and budget < 2**53 for budget in budgets)
    columns = {
        "n_clusters": np.repeat(counts, len(budgets)),
        "n_outliers": np.tile(budgets, len(counts)).astype(int if is_whole else float),
        "objective": rows.objectives.ravel(),
        "lower_bound": rows.bounds.ravel(),
        "status": np.array(list(map(status_of, np.ndindex(rows.bounds.shape)))),
    }
    fields = [(name, column.dtype) for name, column in columns.items()]
    return np.rec.fromarrays(columns.values(), fields).view(TradeoffTable)


def _listed(name: str, value: object) -> list[object]:
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values:
        raise ValueError(f"{name} is an empty list")
    return values
