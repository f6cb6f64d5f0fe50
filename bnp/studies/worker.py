"""The program of a worker process, which answers pickled requests on its standard input.

It does each run with the solver or the KMeans baseline, and keeps compilation and loading out of
the measured time.
"""

import faulthandler
import gc
import logging
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
import warnings
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any, BinaryIO

import numpy as np
from numba.core import event
from threadpoolctl import threadpool_limits

from bnp.inputs.rows import prepare, read_numbers
from bnp.studies.machine import PeakMemory, describe_environment
from bnp.studies.task import Dataset, Record, Settings, Task

# A run is repeated if loading kernels took more than this share of its time.
_TOLERATED_LOADING = 0.01
_PARTS = ("center", "metric", "method", "pricer", "master", "branching", "threads")
_warm_kinds: set[object] = set()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # an interrupted run must not be recorded
    faulthandler.enable()
    if "--announce" in sys.argv:
        logging.getLogger("bnp").setLevel(logging.INFO)
        logging.basicConfig(format="\n%(message)s")
    # Whatever a library prints must stay out of the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # On Windows, OpenBLAS hangs as it loads if a thread is blocked on descriptor 0.
    incoming = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    while True:
        reply = _answer(*requests.get())
        try:
            pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
        except BrokenPipeError:
            os._exit(0)
        del reply


def _listen(incoming: BinaryIO, requests: "queue.SimpleQueue[Any]") -> None:
    """Queue the requests. Exit when the parent closes the input or dies, to leave no orphan."""
    try:
        while True:
            requests.put(pickle.load(incoming))
    finally:
        os._exit(0)


def _answer(dataset: Dataset, task: Task, options: Settings, may_restart: bool) -> Record | None:
    """The run's outcome, or None to ask for a fresh process."""
    try:
        # Compiling leaves much memory behind, which would count against every later run.
        if _warm_up(dataset, task, options) and may_restart:
            return None
        outcome = _measure(dataset, task, options)
    except Exception as error:
        message = f"{type(error).__name__}: {error}"
        failure = {"status": "failed", "message": message, "traceback": traceback.format_exc()}
        outcome = {"result": failure, "stats": {}}
    return outcome | describe_environment()


def _warm_up(dataset: Dataset, task: Task, options: Settings) -> bool:
    """Solve a tiny problem of the same kind, once. Returns whether that had to compile."""
    dimension = min(dataset.X.shape[1], 4)
    weighted, priced = dataset.weights is not None, dataset.outlier_costs is not None
    # These sizes and pairs leave the problem below feasible.
    sizes = {key: size for key, size in (("min_size", 2), ("max_size", 4)) if options.get(key)}
    pairs = {"must_link": np.array([[1, 2]]), "cannot_link": np.array([[0, 5]])}
    kind = dimension, weighted, priced, *sizes, *sorted(task.links), *map(options.get, _PARTS)
    if kind in _warm_kinds:
        return False
    _warm_kinds.add(kind)
    gc.freeze()  # so that each run's garbage collection skips the libraries' objects
    # This problem has a gap at the root, so that the branching code is loaded too.
    values = np.array([0, 10, 10.1, 20, 20.1, 50, 50.1])
    uneven = 1 + np.arange(len(values)) / 100
    X = np.tile(values[:, None], dimension)
    if options.get("metric") == "precomputed":
        X = np.abs(values[:, None] - values)
    elif options.get("metric", "sqeuclidean") != "sqeuclidean":
        X += 1 + np.random.default_rng(0).random(X.shape)  # some metrics refuse rows in a line
    tiny = Dataset(X, uneven if weighted else None, uneven if priced else None)
    links = {key: pairs[key] for key in task.links}
    brief = {"time_limit": 1, "verbose": False, "n_init": 1} | sizes
    options = {key: brief.get(key, value) for key, value in options.items()}
    with suppress(ValueError):  # the real run decides whether its options are refused
        small = replace(task, n_clusters=2, n_outliers=2, init=None, links=links)
        record = _solve(tiny, small, options)
        return bool(record["stats"].get("compile_seconds"))
    return False


def _measure(dataset: Dataset, task: Task, options: Settings) -> Record:
    """The result and statistics, with the peak memory."""
    record, loading = _attempt(dataset, task, options)
    # Numba loads each kernel on first use, and a tiny problem cannot reach them all.
    if loading > _TOLERATED_LOADING * record["stats"]["seconds"]:
        del record
        record, _ = _attempt(dataset, task, options)
    return record


def _attempt(dataset: Dataset, task: Task, options: Settings) -> tuple[Record, float]:
    loading: list[float] = []
    memory = PeakMemory()
    with event.install_timer("numba:compiler_lock", loading.append):
        record = _solve(dataset, task, options)
    record["stats"]["peak_memory_mb"] = memory.megabytes()
    return record, sum(loading)


def _solve(dataset: Dataset, task: Task, options: Settings) -> Record:
    if task.is_baseline:
        return _run_baseline(dataset, task, options)
    from bnp.api.solve import solve  # the solver must not add to a baseline's memory

    arrays: Settings = {"weights": dataset.weights, "outlier_costs": dataset.outlier_costs}
    keywords: Settings = options | arrays | {"init": task.init} | task.links
    keywords.pop("links", None)
    rows = prepare(dataset.X, options.get("metric", "sqeuclidean"))  # the plan gave its notes
    result = solve(rows, task.n_clusters, task.n_outliers, **keywords)
    names = "objective", "lower_bound", "gap", "message", "labels", "centers", "medoids"
    fields = {"status": str(result.status)} | {name: getattr(result, name) for name in names}
    if options.get("metric") == "precomputed":
        fields["centers"] = None  # they would repeat K rows of the matrix
    return {"result": fields, "stats": asdict(result.stats)}


def _run_baseline(dataset: Dataset, task: Task, options: Settings) -> Record:
    """Fit KMeans, drop the costliest points within the budget, and cost the rest at their means."""
    # Imported here, so that scikit-learn adds only to the memory of the runs that use it.
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    X, ones = dataset.X, np.ones(len(dataset.X))
    if X.dtype.kind != "f":  # too large for floats until they are centred
        X = (numbers := read_numbers(X)).minus(numbers[0])
    weights = ones if dataset.weights is None else dataset.weights
    model = KMeans(
        min(task.n_clusters, np.count_nonzero(weights)),
        n_init=options["n_init"],
        random_state=options["seed"],
    )
    with threadpool_limits(options["threads"]), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # fewer distinct points than K
        began = time.perf_counter()
        labels = model.fit(X, sample_weight=dataset.weights).labels_.copy()
        seconds = time.perf_counter() - began

    costs = weights * np.square(X - model.cluster_centers_[labels]).sum(axis=1)
    prices = ones if dataset.outlier_costs is None else dataset.outlier_costs
    order = np.argsort(-np.divide(costs, prices, out=ones * np.inf, where=prices > 0))
    order = order[prices[order] <= task.n_outliers]
    labels[order[np.cumsum(prices[order]) <= task.n_outliers]] = -1

    objective = 0.0
    for label in np.unique(labels[(labels >= 0) & (weights > 0)]):
        members = (labels == label) & (weights > 0)
        offsets = X[members] - X[members][0]  # so that far-off data keeps its digits
        offsets -= np.average(offsets, axis=0, weights=weights[members])
        objective += float(weights[members] @ np.square(offsets).sum(axis=1))
    return {
        "result": {"status": "feasible", "objective": objective, "labels": labels},
        "stats": {"seconds": seconds, "history": [(seconds, objective, None)]},
    }


if __name__ == "__main__":
    main()
