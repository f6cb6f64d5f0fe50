"""From a method's outcome to a result in the caller's terms."""

import numpy as np

from bnp.certificates.record import FORMAT_VERSION, PLAIN_VERSION, Record
from bnp.certificates.schema import numbers_of
from bnp.inputs.data import Data
from bnp.problem import OUTLIER, Clustering, Problem
from bnp.result import Bound, Result, Stats, Status, checked_bound, relative_gap
from bnp.runtime.clock import Clock
from bnp.runtime.run import Run
from bnp.solvers.methods import Outcome
from master.node import Duals
from pricing.kernels import Floats, Ints

_STOPS = {
    Status.TIME_LIMIT: "The time limit was reached.",
    Status.NODE_LIMIT: "The node limit was reached.",
    Status.INTERRUPTED: "The run was interrupted.",
}


def make_result(data: Data, problem: Problem, outcome: Outcome, run: Run, clock: Clock) -> Result:
    """Number the clusters, label the rows of weight zero, and name the status."""
    clustering, source = outcome.clustering, data.source
    labels, medoids = in_callers_rows(data, clustering)
    centres = clustering.centres
    if medoids is not None or data.origin.any():
        centres = data.centres(labels, medoids).values
    keys = clustering.centres  # for a matrix, these are the medoids' numbers
    if medoids is not None and data.metric != "precomputed":
        keys = data.points[medoids]
    order = np.lexsort(keys.T[::-1])
    centres, medoids = centres[order], None if medoids is None else medoids[order]
    labels = np.append(np.argsort(order), OUTLIER)[labels]
    present = labels[data.rows]
    if len(weightless := np.flatnonzero(data.weights == 0)):
        labels[weightless] = data.nearest(labels, medoids, weightless)

    cost, bound = cost_and_bound(data, outcome)
    gap = relative_gap(cost, bound)
    run.progress.incumbent, run.progress.bound = cost, bound
    status = Status.OPTIMAL if gap <= run.options.gap else reason_for_gap(run, clock)
    return Result(
        status=status,
        objective=cost,
        lower_bound=bound,
        gap=float(gap),
        labels=labels,
        centers=centres[:, source.callers_order],
        outliers=np.flatnonzero(labels == OUTLIER),
        medoids=medoids,
        ranges=_ranges(source.numbers.values[data.rows], present) if data.has_ranges else None,
        stats=_stats(outcome.method, run, clock),
        message="" if status == Status.OPTIMAL else _why_open(status, outcome, run),
        _points=source.numbers.values[:, source.callers_order],
        _names=source.names and source.names[source.callers_order],
        _record=_record(data, problem, run.options.gap, outcome),
    )


def in_callers_rows(data: Data, clustering: Clustering) -> tuple[Ints, Ints | None]:
    """The labels and any medoids. A row of weight zero counts as an outlier here."""
    labels = np.full(len(data.points), OUTLIER)
    labels[data.rows] = clustering.labels
    return labels, None if clustering.medoids is None else data.rows[clustering.medoids]


def cost_on_data(data: Data, clustering: Clustering) -> float:
    """The cost on the caller's own numbers, where the solver's are rounded."""
    if not data.rounding:
        return clustering.cost
    labels, medoids = in_callers_rows(data, clustering)
    return float((data.weights * data.distances(labels, medoids))[labels != OUTLIER].sum())


def cost_and_bound(data: Data, outcome: Outcome) -> tuple[float, float]:
    """What an outcome shows of the caller's own numbers."""
    cost = cost_on_data(data, outcome.clustering)
    bound = checked_bound(outcome.bound, outcome.clustering.cost)
    if data.rounding:
        bound = checked_bound(data.rounding.true_bound(bound, cost), cost)
    return cost, bound


def make_bound(
    data: Data,
    problem: Problem,
    duals: Duals | None,
    converged: bool,
    method: str,
    run: Run,
    clock: Clock,
) -> Bound:
    """Give the rows of weight zero a π of zero, and sum the duals. Without duals, all are zero."""
    pi, lam, sigma = np.zeros(len(data.points)), 0.0, 0.0
    if duals:
        pi[data.rows], lam, sigma = duals.pi, duals.lam, duals.sigma
    k = problem.n_clusters
    value = float(pi.sum() - k * sigma - problem.budget * lam)
    checked_bound(value, run.progress.incumbent)
    if data.rounding and duals:
        scale, offset = data.rounding.allowance(value, k)
        pi, lam, sigma = scale * pi, scale * lam, scale * sigma + offset
        before, value = value, float(pi.sum() - k * sigma - problem.budget * lam)
        converged = converged and relative_gap(before, value) <= run.options.gap
    return Bound(
        value=value,
        pi=pi,
        lam=lam,
        sigma=sigma,
        converged=converged,
        interrupted=clock.interrupted,
        stats=_stats(method, run, clock),
    )


def reason_for_gap(run: Run, clock: Clock) -> Status:
    """The status of a run that did not close its gap."""
    if clock.interrupted:
        return Status.INTERRUPTED
    if run.deadline.expired():
        return Status.TIME_LIMIT
    has_nodes = run.options.method in ("auto", "bnp", "sdp", "compact")
    return Status.NODE_LIMIT if has_nodes and run.is_out_of_nodes else Status.FEASIBLE


def _why_open(status: Status, outcome: Outcome, run: Run) -> str:
    sentences = [_STOPS[status]] if status in _STOPS else []
    if outcome.method in ("heuristic", "dp-heuristic"):
        if run.options.method == "auto":
            sentences.append("The problem is too large for the exact methods.")
        sentences.append("A heuristic proves nothing.")
    elif relative_gap(outcome.clustering.cost, outcome.bound) <= run.options.gap:
        sentences.append(
            "The clusters are so tight, beside the size of the numbers in X, that a proof needs "
            "more digits than a float holds."
        )
    elif not sentences and outcome.method == "sdp":
        sentences.append("The search ended at the limit of its memory or its accuracy.")
    elif not sentences:
        sentences.append("The search ended, but its arithmetic is too coarse to close the gap.")
    return " ".join([*sentences, outcome.remark]).rstrip()


def _record(data: Data, problem: Problem, gap: float, outcome: Outcome) -> Record:
    tree = outcome.tree
    is_on_sites = bool(tree and tree.is_on_sites)
    return Record(
        numbers_of(data),
        problem.n_clusters,
        problem.budget,
        "medoid" if problem.medoids else "mean",
        gap,
        tree.normalised if tree else None,
        [(leaf.path, leaf.proved_at, leaf.duals) for leaf in tree.leaves] if tree else [],
        FORMAT_VERSION if is_on_sites or problem.metric or problem.rules else PLAIN_VERSION,
        outcome.is_merged,
        is_on_sites,
        data.metric,
        data.rules,
    )


def _stats(method: str, run: Run, clock: Clock) -> Stats:
    run.progress.note(clock.seconds)
    pricer = run.options.pricer
    pricer = pricer if isinstance(pricer, str) else type(pricer).__name__
    return Stats(
        method=method,
        master=run.options.master if method == "bnp" else None,
        pricer=pricer if method == "bnp" else None,
        seconds=clock.seconds,
        compile_seconds=clock.compile_seconds,
        nodes=run.progress.nodes,
        depth=run.progress.depth,
        rounds=run.progress.rounds,
        exact_pricings=run.progress.exact_pricings,
        master_seconds=run.progress.seconds["master"],
        pricing_seconds=run.progress.seconds["pricing"],
        columns=run.progress.columns,
        root_bound=run.progress.root_bound,
        history=tuple(run.progress.history),
    )


def _ranges(points: Floats, labels: Ints) -> Floats:
    # The outliers' label, -1, falls on a spare last place.
    least, greatest = np.full(labels.max() + 2, np.inf), np.full(labels.max() + 2, -np.inf)
    np.minimum.at(least, labels, points[:, 0])
    np.maximum.at(greatest, labels, points[:, 0])
    return np.column_stack([least, greatest])[:-1]
