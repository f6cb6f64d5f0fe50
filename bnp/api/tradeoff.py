"""`bnp.tradeoff`: the optimum as a function of K and M."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bnp.api.reporting import reason_for_gap
from bnp.inputs.data import read_data
from bnp.inputs.rules import check_rules
from bnp.inputs.values import Seed, as_number, as_whole_number
from bnp.options import read_options
from bnp.plugins import BranchingRule, Pricer
from bnp.problem import Infeasible, NothingFound, Problem, Unsuitable
from bnp.result import Status, relative_gap
from bnp.runtime.clock import Clock, Share
from bnp.runtime.run import Run, running
from bnp.solvers import line
from bnp.solvers.methods import Hints, check_method, run_method
from pricing.rules import Rules

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_ROWS = 1_000_000

# The place in the table, the objective, the bound, and the status should a gap remain.
_Entry = tuple[tuple[int, int], float, float, Status]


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
        For the whole table. Each solve may take an equal share of what is left.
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

    shape = len(counts), len(budgets)
    objectives, bounds = np.full(shape, math.inf), np.zeros(shape)
    useful = [min(k, largest.n_clusters) for k in counts]
    with running(options, clock, largest.dimension) as run:
        reasons: dict[tuple[int, ...], Status] = {}
        for place, objective, bound, reason in _entries(
            largest, data.rules, useful, budgets, run, clock
        ):
            objectives[place], bounds[place], reasons[place] = objective, bound, reason
        unreached = reason_for_gap(run, clock)

    # A clustering stays feasible as K and m grow, and a bound stays true as they shrink.
    for axis in (1,) if data.rules.min_size else (0, 1):  # but a least size fixes K
        objectives = np.minimum.accumulate(objectives, axis)
        bounds = np.flip(np.maximum.accumulate(np.flip(bounds), axis))
    bounds = np.minimum(bounds, objectives)

    def status_of(place: tuple[int, ...]) -> str:
        if bounds[place] == math.inf:
            return "infeasible"
        is_closed = relative_gap(objectives.item(place), bounds.item(place)) <= options.gap
        return (Status.OPTIMAL if is_closed else reasons.get(place, unreached)).value

    is_whole = all(budget.is_integer() and budget < 2**53 for budget in budgets)
    columns = {
        "n_clusters": np.repeat(counts, len(budgets)),
        "n_outliers": np.tile(budgets, len(counts)).astype(int if is_whole else float),
        "objective": objectives.ravel(),
        "lower_bound": bounds.ravel(),
        "status": np.array(list(map(status_of, np.ndindex(shape)))),
    }
    fields = [(name, column.dtype) for name, column in columns.items()]
    return np.rec.fromarrays(columns.values(), fields).view(TradeoffTable)


def _listed(name: str, value: object) -> list[object]:
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values:
        raise ValueError(f"{name} is an empty list")
    return values


def _entries(
    largest: Problem, rules: Rules, counts: list[int], budgets: list[float], run: Run, clock: Clock
) -> Iterator[_Entry]:
    """Results for the table. Without rules the first place has one, however soon the run stops."""
    places = [(i, j) for i in range(len(counts)) for j in range(len(budgets))]
    known = _from_one_programme(largest, counts, budgets, run)
    if not known:
        check_method(largest, run.options)
    hints, first_of_row, has_any = Hints(), Hints(), bool(known)
    faults: list[ValueError] = []
    for n_done, (i, j) in enumerate(places):
        if (counts[i], budgets[j]) in known:
            yield (i, j), *known[counts[i], budgets[j]], Status.FEASIBLE
        elif not n_done or not clock.expired():
            run.progress.nodes, run.progress.incumbent, run.progress.bound = 0, math.inf, 0.0
            own = replace(run, deadline=Share(clock, 1 / (len(places) - n_done)))
            problem = replace(largest, n_clusters=counts[i], budget=budgets[j])
            try:
                check_rules(problem, rules)
                outcome = run_method(problem, hints if j else first_of_row, own)
            except (Infeasible, NothingFound) as fault:
                faults.append(fault)
                bound = math.inf if isinstance(fault, Infeasible) else 0.0
                yield (i, j), math.inf, bound, reason_for_gap(own, clock)
                hints = hints if j else first_of_row
                continue
            hints, has_any = Hints(outcome.clustering.labels, outcome.pi), True
            first_of_row = first_of_row if j else hints
            yield (i, j), outcome.clustering.cost, outcome.bound, reason_for_gap(own, clock)
    if not has_any:
        is_proved = sum(isinstance(fault, Infeasible) for fault in faults) == len(places)
        raise faults[-1] if is_proved else NothingFound.because(was_interrupted=clock.interrupted)


def _from_one_programme(
    largest: Problem, counts: list[int], budgets: list[float], run: Run
) -> dict[tuple[int, float], tuple[float, float]]:
    """The whole table at once if the data is on a line and the programme fits; else nothing."""
    has_unit_costs = (largest.outlier_costs == 1).all() and all(m.is_integer() for m in budgets)
    if not largest.is_on_a_line or run.options.method not in ("auto", "dp") or not has_unit_costs:
        return {}
    try:
        found = line.line_tradeoff(
            largest, sorted(set(counts)), list(map(int, budgets)), run.deadline
        )
    except Unsuitable:
        return {}
    return {(k, m): values for (k, m), values in found.items()}
